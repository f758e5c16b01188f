//! Streams the vectors of a file in any known format.

use std::fmt;
use std::path::{Path, PathBuf};

use dblsh_common::{Dtype, Error, Result};

use super::element::Number;
use super::input::{self, Opener};
use super::source::{Batch, Source};
use super::{bin, idx, npy, vecs};

const FORMATS: &[(&str, Opener<Box<dyn Source>>)] = &[
    (".npy", |input| Ok(Box::new(npy::open(input)?))),
    (".fvecs", |input| Ok(Box::new(vecs::open(input, Number::F32)?))),
    (".bvecs", |input| Ok(Box::new(vecs::open(input, Number::U8)?))),
    (".ivecs", |input| Ok(Box::new(vecs::open(input, Number::I32)?))),
    (".fbin", |input| Ok(Box::new(bin::open(input, Number::F32)?))),
    (".u8bin", |input| Ok(Box::new(bin::open(input, Number::U8)?))),
    (".i8bin", |input| Ok(Box::new(bin::open(input, Number::I8)?))),
    (".idx", |input| Ok(Box::new(idx::open(input)?))),
];

/// Reads a file of vectors a batch at a time, in bounded memory.
pub struct VectorReader {
    path: PathBuf,
    source: Box<dyn Source>,
    failure: Option<Error>,
}

impl VectorReader {
    /// Opens a file, plain or gzipped, in the format that its name gives.
    pub fn open(path: &Path) -> Result<Self> {
        let source = input::open_by_ending(path, "vectors", FORMATS)?;
        Ok(Self { path: path.to_owned(), source, failure: None })
    }

    /// Values in each row; `None` only if the file holds no rows and states no width.
    pub fn dim(&self) -> Option<usize> {
        self.source.dim()
    }

    /// The type of the batches: the file's own if it is a [`Dtype`], and otherwise `F32`.
    pub fn dtype(&self) -> Dtype {
        self.source.dtype()
    }

    /// The number of rows, if the file tells it up front.
    ///
    /// A gzipped file's claim is checked only as it is read, so do not allocate by it.
    pub fn rows(&self) -> Option<u64> {
        self.source.rows()
    }

    /// The next rows: at most `max_rows` and at most 8 MiB. `None` after the last.
    ///
    /// Only `None` proves that the whole file was sound. After a fault in the file, every call
    /// returns the same error.
    pub fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if max_rows == 0 {
            return Err(Error::invalid("max_rows must be at least 1").context(self.path.display()));
        }
        let batch = self.source.next_batch(max_rows);
        let batch = batch.map_err(|error| error.context(self.path.display()));
        self.failure = batch.as_ref().err().cloned();
        batch
    }
}

impl fmt::Debug for VectorReader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("VectorReader").field("path", &self.path).finish_non_exhaustive()
    }
}
