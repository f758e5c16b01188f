//! One row's id, as its file holds it.

use super::numbers;
use super::spelling::Spelling;
use crate::read::element::Number;
use crate::read::text::excerpt;

/// An id that shows that those of its file are not all plain whole numbers.
pub(in crate::read) struct TextId {
    pub(in crate::read) row: u64,
    /// For a message.
    pub(in crate::read) shown: String,
}

/// One row's id before it is judged. It is reused from row to row.
#[derive(Default)]
pub(in crate::read) struct IdCell {
    pub(super) form: Form,
    pub(super) bytes: Vec<u8>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Form {
    #[default]
    Absent,
    Binary(Number),
    Literal,
    Text,
}

impl IdCell {
    /// One little-endian number.
    pub(in crate::read) fn set_number(&mut self, number: Number, bytes: &[u8]) {
        self.set(Form::Binary(number), bytes);
    }

    /// A number in writing, which the format knows to be no string: JSON's `12`, `12.0` or `-5`.
    pub(in crate::read) fn set_literal(&mut self, number: &str) {
        self.set(Form::Literal, number.as_bytes());
    }

    /// A string, or any cell of a text table, without its quotes and escapes. As a text id it is
    /// kept exactly, so the format takes off any padding that is not part of it. Bytes that are
    /// not UTF-8 are refused later.
    pub(in crate::read) fn set_text(&mut self, text: impl AsRef<[u8]>) {
        self.set(Form::Text, text.as_ref());
    }

    /// Whether its type holds nothing but number ids, so that the later rows need no look.
    pub(in crate::read) fn is_unsigned(&self) -> bool {
        matches!(self.form, Form::Binary(Number::U8 | Number::U16 | Number::U32 | Number::U64))
    }

    /// This id, if it is clearly text.
    pub(in crate::read) fn text_id(&self, row: u64) -> Option<TextId> {
        let shown = match self.form {
            Form::Absent => return None,
            Form::Binary(number) => {
                numbers::from_binary(number, &self.bytes).ok().filter(|&id| id < 0)?.to_string()
            }
            Form::Literal | Form::Text => {
                let text = String::from_utf8_lossy(&self.bytes);
                (Spelling::of(&text) == Spelling::Text).then(|| excerpt(&text))?
            }
        };
        Some(TextId { row, shown })
    }

    pub(in crate::read) fn clear(&mut self) {
        self.set(Form::Absent, &[]);
    }

    fn set(&mut self, form: Form, bytes: &[u8]) {
        self.form = form;
        self.bytes.clear();
        self.bytes.extend_from_slice(bytes);
    }
}
