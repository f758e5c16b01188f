//! Ids. A format only puts what a row holds into an [`IdCell`]; an [`IdCollector`] then makes
//! numbers or texts of the cells, as the options ask.

mod cell;
mod collector;
mod numbers;
mod spelling;

pub(super) use cell::{IdCell, TextId};
pub(super) use collector::IdCollector;

/// The way on from ids that cannot be used.
pub(super) const WAY_ON: &str =
    "pass --row-ids to number the rows instead, or name other ids with --id-column";

/// The same for a table's column, which need not be lost.
pub(super) const WAY_ON_FROM_KEYS: &str = "pass --row-ids to number the rows instead and import \
    these keys as a payload field, or name other ids with --id-column";

/// What precedes either, if the id can be read as text.
const AS_TEXT: &str = "pass --ids text to read the ids as text, or";
