//! Gathers the ids of a batch, as numbers or as text.

use dblsh_common::{Error, PointId, Result, TextIds};

use super::cell::{Form, IdCell};
use super::numbers;
use crate::read::options::IdChoice;
use crate::read::source::Batch;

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
        let number = || match cell.form {
            Form::Binary(number) => numbers::from_number(number, &cell.bytes),
            _ => numbers::from_text(&String::from_utf8_lossy(&cell.bytes)),
        };
        match (self.choice, cell.form) {
            (IdChoice::Text, Form::Text) => {
                let text = str::from_utf8(&cell.bytes);
                let text = text.map_err(|_| Error::invalid("the id is not UTF-8"))?;
                TextIds::check(text).map_err(Error::invalid)?;
                self.texts.push(text);
            }
            (IdChoice::Text, _) => self.texts.push(&number()?.to_string()),
            _ => self.numbers.push(number()?),
        }
        Ok(())
    }

    /// Moves the ids gathered so far into their batch.
    pub(in crate::read) fn finish(&mut self, batch: &mut Batch) {
        match self.choice {
            IdChoice::Text => batch.text_ids = Some(std::mem::take(&mut self.texts)),
            _ => batch.ids = Some(std::mem::take(&mut self.numbers)),
        }
    }
}
