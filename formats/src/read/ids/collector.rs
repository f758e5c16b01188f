//! Gathers the ids of a batch, as numbers or as text.

use std::borrow::Cow;

use dblsh_common::{Error, PointId, Result, TextIds};

use super::WAY_ON;
use super::cell::{Form, IdCell};
use super::numbers::{self, Written};
use super::spelling::Spelling;
use crate::read::options::IdChoice;
use crate::read::source::Batch;
use crate::read::text::excerpt;

/// Under [`IdChoice::Auto`] it gathers numbers, and refuses any id that should have been text.
/// Whoever finds such an id beforehand makes a collector of [`IdChoice::Text`] instead.
pub(in crate::read) struct IdCollector {
    choice: IdChoice,
    numbers: Vec<PointId>,
    texts: TextIds,
}

impl IdCollector {
    pub(in crate::read) fn new(choice: IdChoice) -> Self {
        Self { choice, numbers: Vec::new(), texts: TextIds::default() }
    }

    pub(in crate::read) fn push(&mut self, cell: &IdCell) -> Result<()> {
        match self.choice {
            IdChoice::Number => self.numbers.push(number(cell)?),
            IdChoice::Auto => self.numbers.push(plain_number(cell)?),
            IdChoice::Text => {
                let text = text(cell)?;
                TextIds::check(&text)
                    .map_err(|cause| Error::invalid(format!("{cause}; {WAY_ON}")))?;
                self.texts.push(&text);
            }
        }
        Ok(())
    }

    /// The length of the text ids gathered so far.
    pub(in crate::read) fn text_bytes(&self) -> usize {
        self.texts.bytes()
    }

    /// Moves the ids gathered so far into their batch.
    pub(in crate::read) fn finish(&mut self, batch: &mut Batch) {
        match self.choice {
            IdChoice::Text => batch.text_ids = Some(std::mem::take(&mut self.texts)),
            IdChoice::Number | IdChoice::Auto => {
                batch.ids = Some(std::mem::take(&mut self.numbers))
            }
        }
    }
}

fn number(cell: &IdCell) -> Result<PointId> {
    let Form::Binary(number) = cell.form else {
        return numbers::from_text(&String::from_utf8_lossy(&cell.bytes));
    };
    let id = numbers::from_binary(number, &cell.bytes)?;
    u64::try_from(id).map(PointId).map_err(|_| numbers::refusal(id, "is negative"))
}

fn plain_number(cell: &IdCell) -> Result<PointId> {
    if matches!(cell.form, Form::Binary(_)) {
        return number(cell);
    }
    let text = String::from_utf8_lossy(&cell.bytes);
    match Spelling::of(&text) {
        Spelling::Plain(id) => Ok(PointId(id)),
        Spelling::Doubtful => numbers::from_text(&text),
        Spelling::Text => {
            Err(numbers::refusal(excerpt(&text), "is no plain whole number, as the first ids are"))
        }
    }
}

fn text(cell: &IdCell) -> Result<Cow<'_, str>> {
    if let Form::Binary(number) = cell.form {
        return numbers::from_binary(number, &cell.bytes).map(|id| id.to_string().into());
    }
    let text = str::from_utf8(&cell.bytes).map_err(|_| {
        let shown = excerpt(&String::from_utf8_lossy(&cell.bytes));
        Error::invalid(format!("the id {shown} is not UTF-8; {WAY_ON}"))
    })?;
    match cell.form {
        Form::Absent => Err(Error::invalid("the id is missing")),
        Form::Literal => literal(text),
        _ => Ok(text.into()),
    }
}

/// A whole number as its digits, and any other as it is written.
fn literal(text: &str) -> Result<Cow<'_, str>> {
    let written = Written::parse(text).ok_or_else(|| {
        Error::invalid(format!("the id {} is neither text nor a number; {WAY_ON}", excerpt(text)))
    })?;
    if written.is_integer() {
        return Ok(text.into());
    }
    let sign = if text.starts_with('-') { "-" } else { "" };
    Ok(written.magnitude().map_or(text.into(), |digits| format!("{sign}{digits}").into()))
}
