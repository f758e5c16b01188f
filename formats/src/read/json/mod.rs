//! JSON and JSON Lines, whose rows are vectors or objects, by themselves or in an API's replies.

mod items;
mod object;
mod path;
mod reply;
mod reply_form;
mod requested;
mod rows;
mod scanner;
mod schema;
mod stream;
mod values;

use dblsh_common::{Error, Result};

use super::element::Number;
use super::input::Input;
use super::options::ReadOptions;
use super::source::{Opened, place};
use super::table::{self, Outset, Selection};
use super::text::Utf8;
use items::Items;
use rows::Json;
use schema::Schema;
use stream::Stream;

pub(super) use object::Object;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let mut options = options.clone();
    let keeps_text = options.payloads || !options.payload_columns.is_empty();
    let stream = Stream::open(Items::new(Utf8::open(input)?, keeps_text), &mut options);
    let first = stream.sampled().enumerate().find(|&(_, text)| text != "null");
    let (schema, selection) = match first {
        Some((row, text)) if text.starts_with('{') && !is_bare_vector(text) => {
            let line = stream.sample[row].0;
            Object::parse(text).map_err(|error| error.context(place(row as u64, Some(line))))?;
            choose(&stream, &mut options)?
        }
        _ => Default::default(),
    };
    let rows = Json::new(stream, schema, selection.clone(), &options)?;
    let outset = Outset { number: Number::F64, dim: None, rows: None };
    table::open(Box::new(rows), outset, selection, &options)
}

/// Spark's vector may be a row by itself.
fn is_bare_vector(object: &str) -> bool {
    values::is_encoded(object)
        && Object::parse(object)
            .is_ok_and(|own| own.get("indices").is_some() || own.get("type") == Some("1"))
}

fn choose(stream: &Stream, options: &mut ReadOptions) -> Result<(Schema, Selection)> {
    let schema = Schema::of(stream.sampled().filter_map(|text| Object::parse(text).ok()), options);
    for flag in [&mut options.id_column, &mut options.vector_column].into_iter().flatten() {
        if !schema.positions.contains_key(flag) {
            *flag = path::spelled(flag);
        }
    }
    let top_level = schema.positions.len();
    let chosen = Selection::choose_nested(&schema.columns, top_level, None, &|_| true, options);
    let mut selection = chosen.map_err(|error| {
        let advice = "; the file is one object, where pandas' orient=\"records\" writes one a row";
        let is_single = stream.sampled().nth(1).is_none();
        Error::invalid(format!("{error}{}", if is_single { advice } else { "" }))
    })?;
    selection.has_payloads |= options.payloads && !stream.is_all_sampled();
    Ok((schema, selection))
}
