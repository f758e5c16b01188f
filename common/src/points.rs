//! A batch of points: ids, vectors and payloads, row by row.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::record::Format;
use crate::{Payloads, PointId, Result, Vectors};

/// Points, each with an id and a vector, and perhaps a payload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Points {
    /// One for each vector.
    pub ids: Vec<PointId>,
    /// Their vectors.
    pub vectors: Vectors,
    /// Their payloads.
    pub payloads: Payloads,
}

impl Points {
    /// Points without payloads.
    pub fn new(ids: Vec<PointId>, vectors: Vectors) -> Self {
        Self { ids, vectors, payloads: Payloads::default() }
    }

    /// The same points with these payloads.
    #[must_use]
    pub fn with_payloads(self, payloads: Payloads) -> Self {
        Self { payloads, ..self }
    }

    /// Unpacks a record of points, whose version 1 had no payloads.
    pub fn decode(format: &Format, record: &[u8]) -> Result<Self> {
        match Format::version_of(record) {
            1 => format.decode(record).map(|(ids, vectors)| Self::new(ids, vectors)),
            _ => format.decode(record),
        }
    }

    /// The number of points.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// The size of the ids, vectors and payloads together.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.ids[..]) + self.vectors.as_bytes().len() + self.payloads.bytes()
    }

    /// A copy of the given rows, in the given order. Panics if one does not exist.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            ids: rows.iter().map(|&row| self.ids[row]).collect(),
            vectors: self.vectors.select(rows),
            payloads: self.payloads.select(rows.iter().copied()),
        }
    }

    /// A copy of a run of rows. Panics if it reaches past the end.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self {
            ids: self.ids[rows.clone()].to_vec(),
            vectors: self.vectors.slice(rows.clone()),
            payloads: self.payloads.select(rows),
        }
    }

    /// Adds points whose vectors have the same length and type.
    pub fn append(&mut self, later: &Self) -> Result<()> {
        self.vectors.append(&later.vectors)?;
        self.payloads.append(self.ids.len(), &later.payloads);
        self.ids.extend(&later.ids);
        Ok(())
    }

    /// Cuts the rows into runs of at most `bytes`, or else of one row.
    pub fn runs(&self, bytes: usize) -> impl Iterator<Item = Range<usize>> {
        let mut start = 0;
        std::iter::from_fn(move || {
            let mut taken = 0;
            let fits = |&row: &usize| {
                let payload = self.payloads.get(row).map_or(0, str::len);
                taken += size_of::<PointId>() + self.vectors.row_bytes() + payload;
                taken <= bytes || row == start
            };
            let end = (start..self.len()).take_while(fits).last()? + 1;
            Some(std::mem::replace(&mut start, end)..end)
        })
    }
}
