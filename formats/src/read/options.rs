//! What a user can say about a file where the file itself leaves a choice.

use std::path::PathBuf;
use std::str::FromStr;

use dblsh_common::{Error, IdKind, Result};

/// How to read a file of vectors. Errors name the fields by their command-line flags.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// What the vectors are for.
    pub role: Role,
    /// `--id-column`: the column or array that holds the ids.
    pub id_column: Option<String>,
    /// `--row-ids`: number the rows. The file's ids or words are then a column like any other.
    pub row_number_ids: bool,
    /// `--vector-column`: the column, array or dataset that holds the vectors; or, for one column
    /// a dimension, several as `x,y,z` or `first..last`.
    pub vector_column: Option<String>,
    /// `--format`: the ending to go by instead of the name's, such as `csv` or `npy.gz`.
    pub format: Option<String>,
    /// `--header`: whether the first row of a text table names its columns.
    pub header: Option<Header>,
    /// `--delimiter`: what separates the cells of a text table.
    pub delimiter: Option<Delimiter>,
    /// `--decimal`: the decimal mark of a text table.
    pub decimal: Option<Decimal>,
    /// Whether the columns that give neither ids nor vectors become payloads. If not, they are
    /// left out unread.
    pub payloads: bool,
    /// If there are any, only these columns become payloads, in either role. They have to exist, and
    /// are never taken for the vector or the ids.
    ///
    /// Each is a field of exactly this name, unless it is null, `""`, `[]` or `{}`. A cell of a text
    /// table is an array or an object if it spells one, and otherwise a string.
    pub payload_columns: Vec<String>,
    /// `--slice I/N`: read only the I-th of N runs of the input, counting from 0. Rows without ids
    /// keep the numbers that they have in the whole input.
    pub slice: Option<(u32, u32)>,
    /// Where several inputs are sliced as one, the [bytes](super::input_bytes) of those before this
    /// one and of those after it.
    pub slice_among: (u64, u64),
    /// `--ids`: whether the ids are read as numbers or as text.
    pub ids: IdChoice,
    /// `--query-ids`: read the ids of a file in [`Role::Queries`] too, whatever
    /// `row_number_ids` says.
    pub query_ids: bool,
    /// `--skip-bad-rows`: a row whose vector is null or missing goes into
    /// [`Batch::skipped`](super::Batch::skipped), and is no error.
    pub skip_bad_rows: bool,
    /// `--cell-types`: type the payloads of a text table cell by cell, not by column.
    pub cell_types: bool,
    /// Whether a file of no bytes is an error, since it is more often a failed download than a
    /// table without rows. As a part of a folder, or in a format that writes no
    /// bytes for no rows, it never is.
    pub refuse_empty_file: bool,
    /// Files that are no parts of the folder being read, such as an output that lies in it.
    pub exclude: Vec<PathBuf>,
    /// The types of the payload columns of text, which the reader finds in all parts on opening.
    pub(super) column_types: super::text::ColumnTypes,
    pub(super) versions: super::version::Versions,
}

impl ReadOptions {
    pub(super) fn is_payload_column(&self, name: &str) -> bool {
        self.payload_columns.iter().any(|column| column == name)
    }

    /// Binds these options and their later clones to the version in which they first meet an input.
    /// A job that opens it again then gets an error if it has changed.
    pub fn pin_versions(&mut self) {
        self.versions.pin();
    }

    /// Whether [`Self::slice`] takes anything of an input with this many bytes.
    pub fn slice_reaches(&self, bytes: u64) -> bool {
        let slice = super::slice::Slice::of(self, bytes).ok().flatten();
        slice.is_none_or(|slice| slice.share(0, bytes).is_some())
    }

    pub(super) fn wants_ids(&self) -> bool {
        match self.role {
            Role::Base => !self.row_number_ids,
            Role::Queries => self.query_ids,
        }
    }
}

/// How a file's ids are read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IdChoice {
    /// As whole numbers. Any other id is an error.
    #[default]
    Number,
    /// As text: a string exactly as it is, and a whole number as its digits.
    Text,
    /// As numbers if all of them are plain whole numbers, and otherwise as text. Opening reads
    /// through the ids to find out; of a pipe, only through the first; for a slice, only the very first.
    Auto,
}

impl From<IdKind> for IdChoice {
    fn from(kind: IdKind) -> Self {
        match kind {
            IdKind::Number => Self::Number,
            IdKind::Text => Self::Text,
        }
    }
}

/// What a file's vectors are for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// Vectors to search among: HDF5's `train`.
    #[default]
    Base,
    /// Vectors to search for: HDF5's `test`. Their ids are read only with
    /// [`ReadOptions::query_ids`].
    Queries,
}

/// Whether a text table has a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    /// The first row names the columns.
    Yes,
    /// The first row is data.
    No,
}

/// What separates the cells of a text table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delimiter {
    /// `,`
    Comma,
    /// `;`
    Semicolon,
    /// One tab.
    Tab,
    /// `|`
    Pipe,
    /// Any run of spaces and tabs.
    Space,
}

/// The mark before the fraction of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    /// `1.5`
    Point,
    /// `1,5`
    Comma,
}

fn misspelled<T>(field: &str, choices: &str, text: &str) -> Result<T> {
    Err(Error::invalid(format!("{field} must be one of {choices}, not {text:?}")))
}

impl FromStr for Role {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "base" => Ok(Self::Base),
            "queries" => Ok(Self::Queries),
            _ => misspelled("role", "base, queries", text),
        }
    }
}

impl FromStr for IdChoice {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "number" => Ok(Self::Number),
            "text" => Ok(Self::Text),
            "auto" => Ok(Self::Auto),
            _ => misspelled("ids", "number, text, auto", text),
        }
    }
}

impl FromStr for Header {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "yes" => Ok(Self::Yes),
            "no" => Ok(Self::No),
            _ => misspelled("header", "yes, no", text),
        }
    }
}

impl FromStr for Delimiter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "comma" | "," => Ok(Self::Comma),
            "semicolon" | ";" => Ok(Self::Semicolon),
            "tab" | "\t" | "\\t" => Ok(Self::Tab),
            "pipe" | "|" => Ok(Self::Pipe),
            "space" | " " => Ok(Self::Space),
            _ => misspelled("delimiter", "comma, semicolon, tab, pipe, space", text),
        }
    }
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => misspelled("decimal", "point, comma", text),
        }
    }
}
