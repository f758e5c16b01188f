//! Reads the id, the vector and the payload of each row of JSON.

use dblsh_common::{Error, Result};

use super::items::Item;
use super::object::Object;
use super::path::{self, Step};
use super::requested::Requested;
use super::schema::Schema;
use super::stream::Stream;
use super::values::{Fault, NUMBER, append_number, append_vector, kind_of};
use crate::read::options::ReadOptions;
use crate::read::payload::not_utf8;
use crate::read::table::{Row, Rows, Selection, is_id_name, vector_text};
use crate::read::text::excerpt;

pub(super) struct Json {
    stream: Stream,
    schema: Schema,
    selection: Selection,
    /// For each top-level column that goes into the payload, as any field of a later row does, the
    /// ways to the id and the vector within it.
    kept: Vec<Option<Vec<Vec<Step>>>>,
    /// What would have been chosen from a field that only a later row has.
    takes_any_id: bool,
    takes_every_number: bool,
    skips_bad_rows: bool,
    requested: Requested,
}

impl Json {
    pub(super) fn new(
        stream: Stream,
        schema: Schema,
        selection: Selection,
        options: &ReadOptions,
    ) -> Result<Self> {
        let mut requested = Requested::new(&selection);
        stream.sampled().for_each(|text| requested.look_in(text));
        if stream.is_all_sampled() {
            requested.check_all_seen()?;
        }
        let mut kept = vec![None; schema.positions.len()];
        selection.fields.iter().for_each(|field| kept[field.column] = Some(Vec::new()));
        for (top, steps) in
            selection.vector.iter().chain(&selection.id).map(|&at| &schema.paths[at])
        {
            kept[*top].iter_mut().for_each(|used| used.push(steps.clone()));
        }
        let takes_any_id = selection.id.is_none() && options.wants_ids();
        let takes_every_number = !selection.is_list && options.vector_column.is_none();
        Ok(Self {
            requested,
            stream,
            schema,
            selection,
            kept,
            takes_any_id,
            takes_every_number,
            skips_bad_rows: options.skip_bad_rows,
        })
    }

    fn fetch(&mut self, row: &mut Row) -> Result<Option<Item>> {
        let (line, item) = self.stream.next();
        row.line = Some(line);
        item
    }

    fn read_object(&self, item: &Item, row: &mut Row) -> Result<()> {
        let values = self.read_fields(&item.text, row)?;
        for &at in &self.selection.vector {
            let append = if self.selection.is_list { append_vector } else { append_number };
            let at_field = |error: Error| error.context(format_args!("field {:?}", self.name(at)));
            let Some(value) = self.value(&values, at)? else {
                reject(self.absence(&values, at), item, row);
                return Ok(());
            };
            match append(value, &mut row.values) {
                Ok(()) => {}
                Err(Fault::Malformed(error)) => return Err(at_field(error)),
                Err(Fault::Missing(error)) => {
                    reject(at_field(error), item, row);
                    return Ok(());
                }
            }
        }
        self.read_id(&values, item, row)
    }

    /// Fills the payload, and returns the value of each top-level column.
    fn read_fields<'a>(&self, text: &'a str, row: &mut Row) -> Result<Vec<Option<&'a str>>> {
        let mut values = vec![None; self.kept.len()];
        for (name, value) in Object::parse(text)?.0 {
            let is_wanted = || {
                (self.takes_any_id && is_id_name(&name))
                    || (self.takes_every_number && kind_of(value) == NUMBER)
            };
            let refuse =
                |fault| Err(Error::invalid(format!("it has the field {}{fault}", excerpt(&name))));
            let used = match self.schema.positions.get(&name) {
                Some(&at) if values[at].replace(value).is_some() => return refuse(" twice"),
                None if is_wanted() => return refuse(", which the first rows lack"),
                Some(&at) => self.kept[at].as_deref(),
                None => {
                    (self.selection.has_payloads && self.requested.is_empty()).then_some(&[][..])
                }
            };
            match used {
                None => {}
                Some(_) if !self.requested.is_empty() => row.payload.add_requested(&name, value)?,
                Some([]) => row.payload.add_json(&name, value)?,
                Some(used) => {
                    let used: Vec<&[Step]> = used.iter().map(Vec::as_slice).collect();
                    if let Some(rest) = path::without(value, &used)? {
                        row.payload.add_json(&name, &rest)?;
                    }
                }
            }
        }
        Ok(values)
    }

    fn read_id(&self, values: &[Option<&str>], item: &Item, row: &mut Row) -> Result<()> {
        let Some(at) = self.selection.id else {
            return Ok(());
        };
        let value = self.value(values, at)?.ok_or_else(|| self.absence(values, at))?;
        if !value.starts_with('"') {
            row.id.set_literal(value);
            return Ok(());
        }
        let id: String = serde_json::from_str(value).map_err(|_| {
            Error::invalid(format!("the id {} has half of a surrogate pair", excerpt(value)))
        })?;
        if !item.is_utf8 && id.contains(char::REPLACEMENT_CHARACTER) {
            return Err(not_utf8(&id).context("the id"));
        }
        row.id.set_text(id);
        Ok(())
    }

    /// A column's value, unless it is absent or null.
    fn value<'a>(&self, values: &[Option<&'a str>], at: usize) -> Result<Option<&'a str>> {
        let (top, steps) = &self.schema.paths[at];
        let Some(value) = values[*top].filter(|&value| value != "null") else {
            return Ok(None);
        };
        path::follow(value, steps)
            .map_err(|error| error.context(format_args!("field {:?}", self.name(at))))
    }

    fn absence(&self, values: &[Option<&str>], at: usize) -> Error {
        Error::invalid(match values.get(at) {
            Some(Some(_)) => format!("the field {:?} is null", self.name(at)),
            _ => format!("it lacks the field {:?}", self.name(at)),
        })
    }

    fn name(&self, at: usize) -> &str {
        &self.schema.columns[at].name
    }
}

fn reject(cause: Error, item: &Item, row: &mut Row) {
    let alternatives = if item.had_nan { ", NaN or infinite" } else { "" };
    let is_null = cause.to_string().ends_with("null");
    row.reject_vector(if is_null {
        Error::invalid(format!("{cause}{alternatives}"))
    } else {
        cause
    });
}

impl Rows for Json {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        let Some(item) = self.fetch(row)? else {
            row.line = None;
            return self.requested.check_all_seen().map(|()| false);
        };
        self.requested.look_in(&item.text);
        if item.text == "null" {
            reject(Error::invalid("the row is null"), &item, row);
        } else if !self.schema.columns.is_empty() {
            self.read_object(&item, row)?;
        } else {
            match append_vector(&item.text, &mut row.values) {
                Ok(()) => {}
                Err(Fault::Missing(error)) => reject(error, &item, row),
                Err(Fault::Malformed(error)) => return Err(error),
            }
        }
        if self.skips_bad_rows
            && let Some(cause) = vector_text::not_finite(&row.values)
        {
            row.reject_vector(cause);
        }
        Ok(true)
    }

    fn next_id(&mut self, row: &mut Row) -> Result<bool> {
        let Some(item) = self.fetch(row)? else {
            return Ok(false);
        };
        if let Some(at) = self.selection.id.filter(|_| item.text != "null") {
            let top = self.schema.paths[at].0;
            let mut values = vec![None; self.kept.len()];
            values[top] = Object::parse(&item.text)?.get(self.name(top));
            if self.value(&values, at)?.is_some() {
                self.read_id(&values, &item, row)?;
            }
        }
        Ok(true)
    }
}
