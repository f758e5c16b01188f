//! Ids. A format only puts what a row holds into an [`IdCell`]; an [`IdCollector`] then makes
//! numbers or texts of the cells, as the options ask.

mod cell;
mod collector;
mod numbers;

pub(super) use cell::IdCell;
pub(super) use collector::IdCollector;

/// The way on from ids that cannot be used.
pub(super) const WAY_ON: &str =
    "pass --row-ids to number the rows instead, or name a column of whole numbers with --id-column";

/// The same for a table's column, which need not be lost.
pub(super) const WAY_ON_FROM_KEYS: &str = "pass --row-ids to number the rows instead and import \
    these keys as a payload field, or name a column of whole numbers with --id-column";
