//! Reading vector files, with every row checked before it is used.

use std::path::{Path, PathBuf};

use dblsh_common::{Dtype, Error, Metric, Payloads, PointId, Result, RowError, Vectors};
use dblsh_formats::{ReadOptions, VectorReader};

use crate::Watcher;

/// Whether it is `-`.
pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether it is a file or a folder, and not a pipe.
pub fn can_be_read_twice(path: &Path) -> bool {
    !is_standard_input(path) && (path.is_file() || path.is_dir())
}

/// An open vector file.
pub struct Input {
    /// Its name.
    pub path: PathBuf,
    /// Its rows, unchecked.
    pub reader: VectorReader,
}

/// What rows have to be good for.
#[derive(Clone, Copy)]
pub struct Demands {
    /// The metric that they are searched under.
    pub metric: Metric,
    /// The type to store them in, unless they are queries.
    pub dtype: Option<Dtype>,
}

/// A run of checked rows.
pub struct Rows {
    /// The file's own ids, if it has any.
    pub ids: Option<Vec<PointId>>,
    /// Their vectors.
    pub vectors: Vectors,
    /// Their payloads, if those were asked for.
    pub payloads: Payloads,
}

impl Input {
    /// Opens a file, a folder or standard input.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        Ok(Self { path: path.to_owned(), reader: VectorReader::open_with(path, options)? })
    }

    /// Tells the user what the reader had to decide or leave out.
    pub fn tell_notes(&self, watcher: &dyn Watcher) {
        self.reader.notes().iter().for_each(|text| watcher.note(text));
    }

    /// The metric that the file names, unless the user has named one.
    pub fn metric(&self, asked: Option<Metric>) -> Result<Option<Metric>> {
        let unknown = |error: Error| {
            Error::invalid(format!("{error}; choose one with --metric"))
                .context(self.path.display())
        };
        asked.map(Ok).or_else(|| Some(self.reader.metric()?.parse().map_err(unknown))).transpose()
    }

    /// Refuses a file whose rows do not have `dim` values, as those of `other` do.
    pub fn expect_dim(&self, dim: usize, other: impl std::fmt::Display) -> Result<()> {
        match self.reader.dim() {
            Some(own) if own != dim => {
                let message =
                    format!("row 0: the vector has {own} dimensions, but {other} has {dim}");
                Err(Error::invalid(message).context(self.path.display()))
            }
            _ => Ok(()),
        }
    }

    /// Up to `most` rows.
    pub fn next_rows(&mut self, demands: Demands, most: usize) -> Result<Option<Rows>> {
        let Some(batch) = self.reader.next_batch(most)? else { return Ok(None) };
        let locate = |error: RowError| {
            Error::invalid(error.cause).context(self.reader.locate(batch.first_row + error.row))
        };
        let mut vectors = batch.vectors;
        demands.metric.check(&vectors).map_err(locate)?;
        if let Some(dtype) = demands.dtype.filter(|&dtype| dtype != vectors.dtype()) {
            vectors = vectors.convert(dtype).map_err(locate)?;
            demands.metric.check(&vectors).map_err(locate)?;
        }
        Ok(Some(Rows { ids: batch.ids, vectors, payloads: batch.payloads }))
    }
}
