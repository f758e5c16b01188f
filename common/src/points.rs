//! A batch of points: ids, vectors and payloads, row by row.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::record::Format;
use crate::{Id, IdKind, Ids, Payloads, PointId, Result, TextIds, Vectors};

/// Points, each with an id and a vector, and perhaps a payload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Points {
    /// One for each vector. Where there are [`Self::text_ids`], these are only their hashes.
    pub ids: Vec<PointId>,
    /// Their vectors.
    pub vectors: Vectors,
    /// Their payloads.
    pub payloads: Payloads,
    /// Their ids, if those are text. A stored record of points has them beside it, not within.
    #[serde(skip)]
    pub text_ids: Option<TextIds>,
}

impl Points {
    /// Points without payloads.
    pub fn new(ids: Vec<PointId>, vectors: Vectors) -> Self {
        Self { ids, vectors, payloads: Payloads::default(), text_ids: None }
    }

    /// [`Self::new`] for ids of either kind.
    pub fn with_ids(ids: impl Into<Ids>, vectors: Vectors) -> Self {
        match ids.into() {
            Ids::Numbers(ids) => Self::new(ids, vectors),
            Ids::Texts(ids) => {
                let hashed = Self::new(ids.hashes(), vectors);
                Self { text_ids: Some(ids), ..hashed }
            }
        }
    }

    /// The kind of their ids.
    pub fn id_kind(&self) -> IdKind {
        if self.text_ids.is_some() { IdKind::Text } else { IdKind::Number }
    }

    /// A row's id. Panics if there is no such row.
    pub fn id(&self, row: usize) -> Id {
        match &self.text_ids {
            Some(ids) => Id::Text(ids.get(row).to_owned()),
            None => Id::Number(self.ids[row]),
        }
    }

    /// All ids as the user gave them.
    pub fn given_ids(&self) -> Ids {
        self.text_ids.clone().map_or_else(|| Ids::Numbers(self.ids.clone()), Ids::Texts)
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
        let ids = size_of_val(&self.ids[..]) + self.text_ids.as_ref().map_or(0, TextIds::bytes);
        ids + self.vectors.as_bytes().len() + self.payloads.bytes()
    }

    /// A copy of the given rows, in the given order. Panics if one does not exist.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            ids: rows.iter().map(|&row| self.ids[row]).collect(),
            vectors: self.vectors.select(rows),
            payloads: self.payloads.select(rows.iter().copied()),
            text_ids: self.text_ids.as_ref().map(|ids| ids.select(rows.iter().copied())),
        }
    }

    /// A copy of a run of rows. Panics if it reaches past the end.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self {
            ids: self.ids[rows.clone()].to_vec(),
            vectors: self.vectors.slice(rows.clone()),
            payloads: self.payloads.select(rows.clone()),
            text_ids: self.text_ids.as_ref().map(|ids| ids.select(rows)),
        }
    }

    /// Adds points whose vectors have the same length and type, and whose ids are of the same kind.
    pub fn append(&mut self, later: &Self) -> Result<()> {
        if !self.is_empty() && !later.is_empty() {
            self.id_kind().admit(later.id_kind())?;
        }
        self.vectors.append(&later.vectors)?;
        match (&mut self.text_ids, &later.text_ids) {
            (Some(own), Some(later)) => own.append(later),
            _ if !later.is_empty() => self.text_ids.clone_from(&later.text_ids),
            _ => {}
        }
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
                let text = self.text_ids.as_ref().map_or(0, |ids| ids.get(row).len());
                taken += size_of::<PointId>() + text + self.vectors.row_bytes() + payload;
                taken <= bytes || row == start
            };
            let end = (start..self.len()).take_while(fits).last()? + 1;
            Some(std::mem::replace(&mut start, end)..end)
        })
    }
}
