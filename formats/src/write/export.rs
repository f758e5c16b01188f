//! Writes vectors with their ids, a batch at a time.

use std::path::Path;
use std::{fmt, io};

use dblsh_common::{Dtype, Error, PointId, Result, Vectors, limits};

use super::whole_file::WholeFile;
use super::{arrow, npz, parquet, text};
use crate::ending::Ending;

/// One format's way to write rows.
pub(super) trait Encoder: Send {
    /// There are as many `ids` as `vectors`, which have the file's length and type.
    fn write(&mut self, ids: &[PointId], vectors: &Vectors) -> io::Result<()>;

    fn finish(self: Box<Self>) -> io::Result<()>;
}

type Start = fn(&WholeFile, usize, Dtype) -> io::Result<Box<dyn Encoder>>;

const FORMATS: &[(&str, Start)] = &[
    (".parquet", parquet::start_vectors),
    (".arrow", arrow::start),
    (".npz", npz::start),
    (".jsonl", text::start_json_lines),
    (".csv", text::start_csv),
];

/// Rows go to an encoder in groups of about this size, which become row groups or record batches.
const GROUP_BYTES: usize = 16 << 20;

/// Writes vectors and their ids as `.parquet`, `.arrow`, `.npz`, `.jsonl` or `.csv`, in bounded
/// memory.
///
/// The file appears only on [`Self::finish`]: dropping the writer leaves nothing behind and keeps
/// any earlier file. After an error every call fails, so a file never lacks a row.
pub struct VectorWriter {
    encoder: Box<dyn Encoder>,
    file: WholeFile,
    ids: Vec<PointId>,
    pending: Vectors,
    failure: Option<Error>,
}

impl VectorWriter {
    /// Starts a file for rows of `dim` values of `dtype`, in the format that its ending gives.
    pub fn create(path: &Path, dim: usize, dtype: Dtype) -> Result<Self> {
        let start = limits::check("dim", dim, 1..=limits::MAX_DIM)
            .and_then(|()| Ending::of_output(path).choose("vectors with their ids", FORMATS))
            .map_err(|error| error.context(path.display()))?;
        let file = WholeFile::create(path)?;
        let encoder = start(&file, dim, dtype).map_err(|cause| Error::io(path, cause))?;
        let pending = Vectors::new(dtype, dim, Vec::new())?;
        Ok(Self { encoder, file, ids: Vec::new(), pending, failure: None })
    }

    /// Adds rows of the file's length and type, each with its id.
    pub fn write(&mut self, ids: &[PointId], vectors: &Vectors) -> Result<()> {
        if self.failure.is_none() {
            let added = self.add(ids, vectors);
            self.failure = added.map_err(|error| error.context(self.file.path().display())).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Writes what is left, and durably puts the file in its place.
    pub fn finish(mut self) -> Result<()> {
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        self.flush().map_err(|error| error.context(self.file.path().display()))?;
        self.encoder.finish().map_err(|cause| Error::io(self.file.path(), cause))?;
        self.file.commit()
    }

    fn add(&mut self, ids: &[PointId], vectors: &Vectors) -> Result<()> {
        if ids.len() != vectors.len() {
            return Err(Error::invalid(format!(
                "{} ids came with {} vectors",
                ids.len(),
                vectors.len()
            )));
        }
        // Parquet's encoder holds each value in four bytes or more, whatever its type.
        let group_rows =
            GROUP_BYTES / (self.pending.dim() * size_of::<f32>() + size_of::<PointId>());
        let mut start = 0;
        while start < ids.len() {
            let end = ids.len().min(start + group_rows - self.ids.len());
            self.pending.append(&vectors.slice(start..end))?;
            self.ids.extend_from_slice(&ids[start..end]);
            if self.ids.len() == group_rows {
                self.flush()?;
            }
            start = end;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if self.ids.is_empty() {
            return Ok(());
        }
        self.encoder.write(&self.ids, &self.pending).map_err(|cause| match cause.kind() {
            io::ErrorKind::InvalidData => Error::invalid(cause.to_string()),
            _ => Error::internal(cause.to_string()),
        })?;
        self.ids.clear();
        self.pending = self.pending.slice(0..0);
        Ok(())
    }
}

impl fmt::Debug for VectorWriter {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("VectorWriter")
            .field("path", &self.file.path())
            .finish_non_exhaustive()
    }
}
