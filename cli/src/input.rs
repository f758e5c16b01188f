//! Reading vector files, with every row checked before it is used.

use std::path::{Path, PathBuf};

use dblsh_common::{Error, Metric, Result, Vectors};
use dblsh_formats::{Batch, VectorReader};

use crate::progress;

/// A vector file whose rows a metric has to be able to measure.
pub(crate) struct Input {
    pub(crate) path: PathBuf,
    pub(crate) reader: VectorReader,
}

impl Input {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), reader: VectorReader::open(path)? })
    }

    /// Refuses a file whose rows do not have `dim` values, as those of `other` do.
    pub(crate) fn expect_dim(&self, dim: usize, other: impl std::fmt::Display) -> Result<()> {
        match self.reader.dim() {
            Some(own) if own != dim => {
                let message =
                    format!("row 0: the vector has {own} dimensions, but {other} has {dim}");
                Err(Error::invalid(message).context(self.path.display()))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn next_batch(&mut self, metric: Metric, rows: usize) -> Result<Option<Batch>> {
        let Some(batch) = self.reader.next_batch(rows)? else { return Ok(None) };
        metric.check(&batch.vectors).map_err(|error| {
            Error::from(error.after(batch.first_row)).context(self.path.display())
        })?;
        Ok(Some(batch))
    }

    /// All rows, which have `dim` values.
    pub(crate) fn read_all(mut self, metric: Metric, dim: usize) -> Result<Vectors> {
        let bar = progress::counting("reading", self.reader.rows());
        let mut vectors = Vectors::new(self.reader.dtype(), dim, Vec::new())?;
        while let Some(batch) = self.next_batch(metric, usize::MAX)? {
            vectors.append(&batch.vectors)?;
            bar.set_position(vectors.len() as u64);
        }
        Ok(vectors)
    }
}
