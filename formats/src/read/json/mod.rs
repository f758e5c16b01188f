//! JSON and JSON Lines, whose rows are arrays of numbers or objects.

mod items;
mod object;

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};

use dblsh_common::{Error, Result};
use serde_json::value::RawValue;

use super::element::Number;
use super::input::Input;
use super::options::ReadOptions;
use super::source::{Opened, place};
use super::table::{self, Column, Kind, Outset, Row, Rows, Selection, is_id_name};
use super::text::{self, MAX_ROW_BYTES, Utf8, excerpt};
use items::Items;
use object::not_json;

pub(super) use object::Object;

/// The rows whose fields make up the columns.
const SAMPLE_ROWS: usize = 32;

const NUMBER: Kind = Kind::Number(Number::F64);
const LIST: Kind = Kind::List(Number::F64);

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    let mut json = Json {
        items: Items::new(Utf8::open(input)?, options.payloads),
        sample: VecDeque::new(),
        columns: Vec::new(),
        positions: HashMap::new(),
        selection: Selection::default(),
        is_kept: Vec::new(),
        takes_any_id: false,
        takes_every_number: false,
    };
    json.read_sample();
    if let Some((line, Ok(Some(first)))) = json.sample.front()
        && first.starts_with('{')
    {
        Object::parse(first).map_err(|error| error.context(place(0, Some(*line))))?;
        json.choose(options)?;
    }
    let selection = json.selection.clone();
    table::open(
        Box::new(json),
        Outset { number: Number::F64, dim: None, rows: None },
        selection,
        options,
    )
}

struct Json {
    items: Items,
    /// What was read ahead, each with its line.
    sample: VecDeque<(u64, Result<Option<String>>)>,
    /// None if the rows are arrays.
    columns: Vec<Column>,
    positions: HashMap<String, usize>,
    selection: Selection,
    /// For each column, whether it goes into the payload, as any field of a later row then does.
    is_kept: Vec<bool>,
    /// What would have been chosen from a field that only a later row has.
    takes_any_id: bool,
    takes_every_number: bool,
}

impl Json {
    fn read_sample(&mut self) {
        let mut bytes = 0;
        while self.sample.len() < SAMPLE_ROWS && bytes < MAX_ROW_BYTES / 8 {
            let item = self.items.next();
            bytes += item.as_ref().ok().and_then(Option::as_ref).map_or(MAX_ROW_BYTES, String::len);
            self.sample.push_back((self.items.item_line, item));
        }
    }

    fn choose(&mut self, options: &ReadOptions) -> Result<()> {
        let texts = self.sample.iter().filter_map(|(_, item)| item.as_ref().ok()?.as_deref());
        for (name, value) in
            texts.filter_map(|text| Object::parse(text).ok()).flat_map(|object| object.0)
        {
            let at = *self.positions.entry(name.clone()).or_insert(self.columns.len());
            if at == self.columns.len() {
                self.columns.push(Column { name, kind: Kind::Blank });
            }
            // The most vector-like value decides, so that a faulty one is refused, not left out.
            let (known, new) = (self.columns[at].kind, kind_of(value));
            let kinds = [LIST, NUMBER, Kind::Text, Kind::Other];
            self.columns[at].kind =
                kinds.into_iter().find(|kind| [known, new].contains(kind)).unwrap_or(known);
        }
        for column in self.columns.iter_mut().filter(|column| column.kind == Kind::Blank) {
            column.kind = NUMBER;
        }
        let is_single = !matches!(self.sample.get(1), Some((_, Ok(Some(_)))));
        self.selection = Selection::choose(&self.columns, None, options).map_err(|error| {
            let advice =
                "; the file is one object, where pandas' orient=\"records\" writes one a row";
            Error::invalid(format!("{error}{}", if is_single { advice } else { "" }))
        })?;
        self.is_kept = vec![false; self.columns.len()];
        self.selection.fields.iter().for_each(|field| self.is_kept[field.column] = true);
        let is_all_known = self.sample.back().is_some_and(|(_, item)| matches!(item, Ok(None)));
        self.selection.has_payloads |= options.payloads && !is_all_known;
        self.takes_any_id = self.selection.id.is_none() && options.wants_ids();
        self.takes_every_number = !self.selection.is_list && options.vector_column.is_none();
        Ok(())
    }

    fn read_object(&self, text: &str, row: &mut Row) -> Result<()> {
        let mut values = vec![None; self.columns.len()];
        for (name, value) in Object::parse(text)?.0 {
            let is_wanted = || {
                (self.takes_any_id && is_id_name(&name))
                    || (self.takes_every_number && kind_of(value) == NUMBER)
            };
            let fault = match self.positions.get(&name) {
                Some(&at) if values[at].replace(value).is_some() => " twice",
                None if is_wanted() => ", which the first rows lack",
                at if self.selection.has_payloads && at.is_none_or(|&at| self.is_kept[at]) => {
                    row.payload.add_json(&name, value)?;
                    continue;
                }
                _ => continue,
            };
            return Err(Error::invalid(format!("it has the field {}{fault}", excerpt(&name))));
        }
        let value = |at: usize| match values[at] {
            None => Err(Error::invalid(format!("it lacks the field {:?}", self.columns[at].name))),
            Some("null") => {
                Err(Error::invalid(format!("the field {:?} is null", self.columns[at].name)))
            }
            Some(value) => Ok(value),
        };
        if let Some(at) = self.selection.id {
            match value(at)? {
                string if string.starts_with('"') => row.id.set_text(&*unquoted(string)),
                literal => row.id.set_literal(literal),
            }
        }
        for &at in &self.selection.vector {
            let append = if self.selection.is_list { append_list } else { append_number };
            let appended = append(value(at)?, &mut row.values);
            appended.map_err(|error| {
                error.context(format_args!("field {:?}", self.columns[at].name))
            })?;
        }
        Ok(())
    }
}

impl Rows for Json {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let (line, item) = self.sample.pop_front().unwrap_or_else(|| {
            let item = self.items.next();
            (self.items.item_line, item)
        });
        row.line = Some(line);
        match item? {
            None => return Ok(false),
            Some(text) if self.columns.is_empty() => append_list(&text, &mut row.values)?,
            Some(text) => self.read_object(&text, row)?,
        }
        Ok(true)
    }
}

/// A null tells nothing, and is [`Kind::Blank`].
fn kind_of(value: &str) -> Kind {
    let starts_number =
        |text: &str| text.starts_with(|sign: char| sign == '-' || sign.is_ascii_digit());
    let first_item = value.trim_start_matches('"').strip_prefix('[');
    let first_item =
        first_item.map(|rest| rest.trim_start_matches(['[', '"', ' ', '\t', '\r', '\n']));
    match value {
        "null" => Kind::Blank,
        _ if starts_number(value) => NUMBER,
        _ if first_item.is_some_and(|item| item.starts_with("null") || is_item_number(item)) => {
            LIST
        }
        _ if value.starts_with('"') => Kind::Text,
        _ => Kind::Other,
    }
}

fn is_item_number(item: &str) -> bool {
    item.split([',', ']', '"', ' ', '\t', '\r', '\n']).next().and_then(text::parse_plain).is_some()
}

fn unquoted(value: &str) -> Cow<'_, str> {
    if !value.starts_with('"') {
        return value.into();
    }
    serde_json::from_str::<String>(value).map_or(value.into(), Cow::Owned)
}

fn append_number(value: &str, values: &mut Vec<u8>) -> Result<()> {
    let number = text::parse_plain(unquoted(value).trim());
    let number = number.ok_or_else(|| match value {
        "null" => Error::invalid(format!("value {} is null", values.len() / size_of::<f64>())),
        _ => Error::invalid(format!("{} is not a number", excerpt(&unquoted(value)))),
    })?;
    values.extend_from_slice(&number.to_le_bytes());
    Ok(())
}

/// PostgreSQL exports a pgvector as a string that holds the list.
fn append_list(value: &str, values: &mut Vec<u8>) -> Result<()> {
    if value.starts_with('"') {
        return text::append_list(unquoted(value).trim(), values);
    }
    let items: Vec<&RawValue> =
        serde_json::from_str(value).map_err(|cause| not_json(value, &cause))?;
    items.iter().try_for_each(|item| append_number(item.get(), values))
}
