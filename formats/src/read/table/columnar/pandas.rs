//! The index of a pandas frame, which only the file's metadata tells from the other columns.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};
use dblsh_common::{Error, Result};
use serde::Deserialize;

use super::{Groups, Slices};

const SLICE_ROWS: u64 = 4_096;

/// The name that pandas gives an index without one, when it stores it as a column.
pub(super) const UNNAMED: &str = "__index_level_0__";

#[derive(Deserialize)]
struct Metadata {
    index_columns: Vec<Index>,
    #[serde(default)]
    columns: Vec<Described>,
}

#[derive(Deserialize)]
struct Described {
    field_name: Option<String>,
    pandas_type: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
pub(super) enum Index {
    /// The column of this name.
    Stored(String),
    Range(RangeIndex),
}

/// Evenly spaced numbers, of which no column holds any.
#[derive(Clone, Deserialize)]
pub(super) struct RangeIndex {
    name: Option<String>,
    start: i64,
    stop: i64,
    step: i64,
}

impl Index {
    /// The index that may tell rows apart, which one of several levels or of categories does not.
    pub(super) fn of(metadata: &str) -> Option<Self> {
        let Metadata { index_columns, columns } = serde_json::from_str(metadata).ok()?;
        let [index] = <[_; 1]>::try_from(index_columns).ok()?;
        let is_categorical = |column: &Described| {
            column.field_name.as_deref() == Some(index.name())
                && column.pandas_type.as_deref() == Some("categorical")
        };
        (!columns.iter().any(is_categorical)).then_some(index)
    }

    pub(super) fn name(&self) -> &str {
        match self {
            Self::Stored(name) => name,
            Self::Range(range) => range.name(),
        }
    }
}

impl RangeIndex {
    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(UNNAMED)
    }

    pub(super) fn is_row_numbers(&self) -> bool {
        (self.start, self.step) == (0, 1)
    }

    fn len(&self) -> u64 {
        let (span, step) = (i128::from(self.stop) - i128::from(self.start), i128::from(self.step));
        let steps = (span + step - step.signum()).checked_div(step);
        steps.and_then(|steps| steps.try_into().ok()).unwrap_or(0)
    }

    /// The metadata outlives filtering, partitioning and appending, and then describes other rows.
    pub(super) fn fits(&self, rows: u64) -> bool {
        rows == self.len()
    }

    pub(super) fn mismatch(&self) -> Error {
        Error::invalid(format!(
            "pandas' index {:?} is a range of {} ids, which does not fit this file's rows; save \
             the frame with index=True, or pass --row-ids to number the rows",
            self.name(),
            self.len()
        ))
    }
}

/// A file's groups, with a range as one more column.
pub(super) struct WithRange {
    pub(super) groups: Box<dyn Groups>,
    pub(super) index: RangeIndex,
    pub(super) column: usize,
    /// The rows of the present group, counted within the file.
    pub(super) rows: std::ops::Range<u64>,
}

impl Groups for WithRange {
    fn advance(&mut self) -> Result<Option<u64>> {
        let rows = self.groups.advance()?;
        self.rows = self.rows.end..self.rows.end.saturating_add(rows.unwrap_or(0));
        // A stream does not tell its rows beforehand.
        if self.rows.end > self.index.len() || (rows.is_none() && !self.index.fits(self.rows.end)) {
            return Err(self.index.mismatch());
        }
        Ok(rows)
    }

    fn lengths(&self) -> Option<Vec<u64>> {
        self.groups.lengths()
    }

    fn slices(&mut self, column: usize) -> Result<Slices> {
        if column != self.column {
            return self.groups.slices(column);
        }
        let (RangeIndex { start, step, .. }, end) = (&self.index, self.rows.end);
        let (start, step) = (*start, *step);
        let slice = move |first: u64| {
            let rows = first..end.min(first.saturating_add(SLICE_ROWS));
            let values = rows.map(|row| start.wrapping_add(step.wrapping_mul(row as i64)));
            Ok(Arc::new(Int64Array::from_iter_values(values)) as ArrayRef)
        };
        Ok(Box::new(self.rows.clone().step_by(SLICE_ROWS as usize).map(slice)))
    }
}
