//! A collection's own rows as the queries of a job. Only their ids are listed, in a temporary file.

use dblsh_common::{Filter, IdKind, Ids, IndexSettings, Result};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_coordinator::recall::Sampler;

use crate::QuerySet;
use crate::labels::LabelFile;

/// The ids that are looked up at a time.
const PAGE: usize = 1 << 16;

/// A list of stored rows, in the order in which they are to be reported.
pub struct StoredRows {
    labels: LabelFile,
    kind: IdKind,
    count: u64,
    /// The rows of the input, with those that were left out.
    rows: u64,
    checksum: crc32fast::Hasher,
}

impl StoredRows {
    /// No rows yet, in a collection with such ids.
    pub fn new(kind: IdKind) -> Self {
        Self {
            labels: LabelFile::new(Some(kind)),
            kind,
            count: 0,
            rows: 0,
            checksum: Default::default(),
        }
    }

    /// Adds the next rows of a collection.
    pub fn add(&mut self, ids: &Ids) -> Result<()> {
        let end = self.rows + ids.len() as u64;
        self.add_of_file(self.rows..end, ids, end)
    }

    /// Adds those of a file's rows before `end` that have these numbers and ids.
    pub fn add_of_file(
        &mut self,
        rows: impl Iterator<Item = u64>,
        ids: &Ids,
        end: u64,
    ) -> Result<()> {
        (self.count, self.rows) = (self.count + ids.len() as u64, end);
        match ids {
            Ids::Numbers(ids) => {
                ids.iter().for_each(|id| self.checksum.update(&id.0.to_le_bytes()))
            }
            Ids::Texts(ids) => self.checksum.update(ids.as_parts().0.as_bytes()),
        }
        self.labels.add_rows(rows, Some(ids))
    }

    /// Only the rows that match in `collection`.
    pub fn matching(self, collection: &EmbeddedCollection, filter: &Filter) -> Result<Self> {
        let (matching, mut kept) = (collection.filtered(filter)?, Self::new(self.kind));
        let (mut ids, mut labels) = (self.labels.read_from(0)?, self.labels.read_from(0)?);
        for first in (0..self.count).step_by(PAGE) {
            let ids = ids.next_ids(PAGE.min((self.count - first) as usize))?;
            let rows = (0..ids.len())
                .map(|_| Ok(labels.next_label()?.row))
                .collect::<Result<Vec<u64>>>()?;
            let found = matching.existing(&ids)?;
            kept.add_of_file(
                found.iter().map(|&at| rows[at]),
                &ids.select(found.iter().copied()),
                self.rows,
            )?;
        }
        Ok(Self { rows: self.rows, ..kept })
    }

    /// The rows as the queries of a job on a collection with these settings.
    pub fn into_queries(self, settings: &IndexSettings) -> Result<QuerySet> {
        let numbers = Sampler::numbers(self.count, settings.row_bytes());
        let mut rising = numbers.clone();
        rising.sort_unstable();
        let (mut sampled, mut labels, mut next) =
            (Ids::none(self.kind), self.labels.read_from(0)?, 0);
        for &number in &rising {
            labels.skip(number - std::mem::replace(&mut next, number + 1))?;
            sampled.append(&labels.next_ids(1)?);
        }
        let sample =
            sampled.select(numbers.iter().map(|number| rising.partition_point(|it| it < number)));
        Ok(QuerySet {
            file: None,
            held: None,
            labels: self.labels,
            metric: settings.metric,
            sample: sample.into(),
            sampled_bytes: settings.row_bytes(),
            after: Vec::new(),
            rows: self.rows,
            dim: Some(settings.dim),
            count: self.count,
            skipped: None,
            checksum: self.checksum.finalize(),
        })
    }
}
