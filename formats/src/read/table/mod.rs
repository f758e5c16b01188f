//! Turns the rows of a table, from any format with columns, into batches.
//!
//! A format lists its [`Column`]s, [`Selection`] chooses among them, and the format then fills one
//! [`Row`] at a time.

mod ahead;
mod batches;
pub(super) mod columnar;
mod columns;
mod fields;
mod rows;
mod selection;
mod sparse_text;
mod vector_choice;
pub(super) mod vector_text;

pub(super) use batches::{Outset, open};
pub(super) use columns::{Column, Kind, PANDAS_INDEX, is_id_name, is_vector_name, quoted_list};
pub(super) use fields::Field;
pub(super) use rows::{Row, Rows};
pub(super) use selection::Selection;
