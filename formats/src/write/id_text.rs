//! An id as it is written in CSV, JSON and TREC's run files.

use dblsh_common::{Error, Id, Ids, PointId, Points, Result};

use crate::formula::harmless_id;

/// An id of either kind that borrows its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IdRef<'a> {
    /// A whole number.
    Number(u64),
    /// Text.
    Text(&'a str),
}

impl<'a> IdRef<'a> {
    /// A row's id. Panics if there is no such row.
    pub fn of(ids: &'a Ids, row: usize) -> Self {
        match ids {
            Ids::Numbers(ids) => Self::Number(ids[row].0),
            Ids::Texts(ids) => Self::Text(ids.get(row)),
        }
    }

    /// A point's id. Panics if there is no such row.
    pub fn of_point(points: &'a Points, row: usize) -> Self {
        match &points.text_ids {
            Some(ids) => Self::Text(ids.get(row)),
            None => Self::Number(points.ids[row].0),
        }
    }

    /// A copy, which also shows the id in a message.
    pub fn to_id(self) -> Id {
        match self {
            Self::Number(id) => Id::Number(PointId(id)),
            Self::Text(id) => Id::Text(id.to_owned()),
        }
    }

    /// As a cell of CSV, in quotes unless it is plain.
    #[inline]
    pub(super) fn put_csv(self, bytes: &mut Vec<u8>) {
        match self {
            Self::Text(id) if is_plain(id) => bytes.extend_from_slice(id.as_bytes()),
            _ => self.put_quoted_csv(bytes),
        }
    }

    /// As a cell of CSV, with any text in quotes.
    #[inline]
    pub(super) fn put_quoted_csv(self, bytes: &mut Vec<u8>) {
        match self {
            Self::Number(id) => put_number(id, bytes),
            Self::Text(id) if is_plain(id) => put_in_quotes(id, bytes),
            Self::Text(id) => put_in_quotes(&harmless_id(id).replace('"', "\"\""), bytes),
        }
    }

    /// As a JSON string. So is a number, because JavaScript rounds those above 2^53.
    #[inline]
    pub(super) fn put_json(self, bytes: &mut Vec<u8>) {
        match self {
            Self::Number(id) => put_in_quotes(itoa::Buffer::new().format(id), bytes),
            Self::Text(id) if is_plain(id) => put_in_quotes(id, bytes),
            Self::Text(id) => serde_json::to_writer(bytes, id).expect("memory takes any string"),
        }
    }

    /// As a field of a run file, which has no quotes.
    pub(super) fn put_trec(self, bytes: &mut Vec<u8>) -> Result<()> {
        let divides = |letter: char| letter.is_whitespace() || letter.is_control();
        match self {
            Self::Number(id) => put_number(id, bytes),
            Self::Text(id) if is_plain(id) || !id.contains(divides) => {
                bytes.extend_from_slice(id.as_bytes());
            }
            Self::Text(_) => {
                return Err(Error::invalid(format!(
                    "the id {} has white space or a control character, which a run file cannot \
                     hold; use .csv, .jsonl or .parquet",
                    self.to_id()
                )));
            }
        }
        Ok(())
    }
}

#[inline]
pub(super) fn put_number(number: u64, bytes: &mut Vec<u8>) {
    bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

fn put_in_quotes(text: &str, bytes: &mut Vec<u8>) {
    bytes.push(b'"');
    bytes.extend_from_slice(text.as_bytes());
    bytes.push(b'"');
}

/// Whether no format needs quotes or escapes for it, as with UUIDs and most keys. The test has no
/// branches, so it takes many bytes at a time.
#[inline]
fn is_plain(id: &str) -> bool {
    let is_plain = |byte: u8| {
        (b'-'..=b':').contains(&byte) | (byte | 0x20).is_ascii_lowercase() | (byte == b'_')
    };
    !id.starts_with('-') && id.bytes().fold(true, |all, byte| all & is_plain(byte))
}
