//! Takes the rows out of an API's reply, such as OpenAI's `{"data": [{"embedding": ...}, ...]}`.
//!
//! Each row becomes an object of its own, which also has the other fields of its reply.

use std::collections::VecDeque;
use std::ops::Range;

use dblsh_common::{Error, Result};

use super::object::Object;
use super::path;
use super::reply_form::{ReplyForm, VECTOR_FIELD};
use super::values::{is_encoded, items};
use crate::read::payload::compose;
use crate::read::table::is_id_name;

/// Arrays beside the vectors that have an item for each, and the field that it becomes.
const PARALLEL: [(&str, &str); 4] =
    [("ids", "id"), ("texts", "text"), ("documents", "document"), ("metadatas", "metadata")];

/// What a reply says about itself, and what it may say about the call.
const ABOUT_REPLY: [&str; 4] = ["object", "usage", "response_type", "schema"];
const ABOUT_CALL: [&str; 2] = ["id", "meta"];

/// The rows of one reply that are yet to be read, as ranges of its text.
pub(super) struct Reply {
    text: String,
    rows: VecDeque<Option<Range<usize>>>,
    shared: Vec<(String, Range<usize>)>,
    parallel: Vec<(String, VecDeque<Range<usize>>)>,
    /// A field that several rows must not take their ids from.
    shared_id: Option<String>,
}

impl Reply {
    /// A reply without its array, such as that to a request that failed, is one row without a vector.
    pub(super) fn open(text: String, form: &ReplyForm) -> Result<Self> {
        let range = |piece: &str| {
            let start = piece.as_ptr().addr() - text.as_ptr().addr();
            start..start + piece.len()
        };
        let array = path::follow(&text, &form.steps)?.filter(|array| array.starts_with('['));
        let rows: VecDeque<_> = match array {
            Some(array) => in_order(items(array)?).into_iter().map(range).map(Some).collect(),
            None => [None].into(),
        };
        let (mut shared, mut parallel) = (Vec::new(), Vec::new());
        for (name, value) in other_fields(&text, form)? {
            let known = PARALLEL.iter().find(|(plural, _)| *plural == name).map(|&(_, own)| own);
            if !value.starts_with('[')
                || array.is_none()
                || (known.is_none() && !form.has_many_rows)
            {
                shared.push((name, range(value)));
                continue;
            }
            let values: VecDeque<_> = items(value)?.into_iter().map(range).collect();
            if values.len() == rows.len() {
                parallel.push((known.map_or(name, str::to_owned), values));
            } else if is_id_name(&name) {
                let (ids, rows) = (values.len(), rows.len());
                return Err(Error::invalid(format!("it has {ids} ids, but {rows} vectors")));
            } else {
                shared.push((name, range(value)));
            }
        }
        let shared_id = form.id_field.clone().filter(|_| rows.len() > 1);
        Ok(Self { text, rows, shared, parallel, shared_id })
    }

    pub(super) fn next_row(&mut self) -> Result<Option<String>> {
        let Some(row) = self.rows.pop_front() else {
            return Ok(None);
        };
        let mut fields = match row.map(|row| &self.text[row]) {
            Some(row) if row.starts_with('{') && !is_encoded(row) => Object::parse(row)?.0,
            Some(row) if row != "null" => vec![(VECTOR_FIELD.to_owned(), row)],
            _ => Vec::new(),
        };
        fields.retain(|(name, value)| (&**name, *value) != ("object", "\"embedding\""));
        for (name, values) in &mut self.parallel {
            fields.extend(values.pop_front().map(|value| (name.clone(), &self.text[value])));
        }
        for (name, value) in &self.shared {
            if fields.iter().any(|(own, _)| own == name) {
                continue;
            }
            if self.shared_id.as_ref() == Some(name) {
                return Err(Error::invalid(format!(
                    "several vectors share one {name:?}; pass --row-ids to number them, and keep it \
                     as a payload field"
                )));
            }
            fields.push((name.clone(), &self.text[value.clone()]));
        }
        let mut json = "{".to_owned();
        for (name, value) in fields {
            compose::member(&mut json, &name, |json| {
                json.push_str(value);
                Ok(true)
            })?;
        }
        Ok(Some(json + "}"))
    }
}

/// The fields beside the rows that say something about them: the outermost, and the reply's own.
fn other_fields<'a>(text: &'a str, form: &ReplyForm) -> Result<Vec<(String, &'a str)>> {
    let mut fields = Vec::new();
    for depth in (0..=form.wrapping).filter(|&depth| depth == 0 || depth == form.wrapping) {
        let object = path::follow(text, &form.steps[..depth])?.filter(|own| own.starts_with('{'));
        let is_left_out = |name: &str| {
            let is_about_call = match depth {
                0 => form.describes_call && form.id_field.as_deref() != Some(name),
                _ => true,
            };
            form.steps[depth].is_field(name)
                || ABOUT_REPLY.contains(&name)
                || (is_about_call && ABOUT_CALL.contains(&name))
        };
        let own = object.map(Object::parse).transpose()?.into_iter().flat_map(|object| object.0);
        fields.extend(own.filter(|(name, _)| !is_left_out(name)));
    }
    Ok(fields)
}

/// OpenAI's `index` is the position of the input, and its order is not promised.
fn in_order(rows: Vec<&str>) -> Vec<&str> {
    let index = |row: &&str| Object::parse(row).ok()?.get("index")?.parse::<usize>().ok();
    let Some(indexes) = rows.iter().map(index).collect::<Option<Vec<_>>>() else {
        return rows;
    };
    let mut sorted: Vec<_> = indexes.into_iter().zip(rows.iter().copied()).collect();
    sorted.sort_by_key(|&(index, _)| index);
    let counts_up = sorted.iter().enumerate().all(|(at, &(index, _))| at == index);
    if counts_up { sorted.into_iter().map(|(_, row)| row).collect() } else { rows }
}
