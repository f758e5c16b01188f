//! Writes vectors with their ids and payloads, a batch at a time.

use std::path::Path;
use std::{fmt, io};

use dblsh_common::{
    Dtype, Error, IdKind, Payloads, PointId, Points, Result, TextIds, Vectors, limits,
};

use super::whole_file::WholeFile;
use super::{arrow, npz, parquet, text};
use crate::ending::Ending;

/// One format's way to write rows.
pub(super) trait Encoder: Send {
    /// There are as many ids as vectors, which have the file's length and type. The points have
    /// `text_ids` exactly if the file's ids are text.
    fn write(&mut self, points: &Points) -> io::Result<()>;

    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// The columns of a file.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) dim: usize,
    pub(super) dtype: Dtype,
    pub(super) ids: IdKind,
    pub(super) has_payloads: bool,
}

type Start = fn(&WholeFile, Layout) -> io::Result<Box<dyn Encoder>>;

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
    layout: Layout,
    pending: Points,
    failure: Option<Error>,
}

impl VectorWriter {
    /// Starts a file for rows of `dim` values of `dtype`, in the format that its ending gives.
    pub fn create(path: &Path, dim: usize, dtype: Dtype) -> Result<Self> {
        Self::create_for(path, dim, dtype, IdKind::Number, false)
    }

    /// The same with a column `payload`, for which `.npz` has no room.
    #[deprecated(note = "use `create_for`")]
    pub fn create_with_payloads(path: &Path, dim: usize, dtype: Dtype) -> Result<Self> {
        Self::create_for(path, dim, dtype, IdKind::Number, true)
    }

    /// The same for ids of either kind, with or without payloads. Text ids are written with
    /// [`Self::write_points`].
    pub fn create_for(
        path: &Path,
        dim: usize,
        dtype: Dtype,
        ids: IdKind,
        has_payloads: bool,
    ) -> Result<Self> {
        if has_payloads && !Self::can_hold_payloads(path) {
            let cause = ".npz cannot hold payloads; use .parquet, .arrow, .jsonl or .csv, or leave \
                         them out with --no-payload";
            return Err(Error::invalid(cause).context(path.display()));
        }
        let layout = Layout { dim, dtype, ids, has_payloads };
        let start = limits::check("dim", dim, 1..=limits::MAX_DIM)
            .and_then(|()| Ending::of_output(path).choose("vectors with their ids", FORMATS))
            .map_err(|error| error.context(path.display()))?;
        let file = WholeFile::create(path)?;
        let encoder = start(&file, layout).map_err(|cause| Error::io(path, cause))?;
        let pending = Points::new(Vec::new(), Vectors::new(dtype, dim, Vec::new())?);
        Ok(Self { encoder, file, layout, pending, failure: None })
    }

    /// Whether the format that the ending gives has room for payloads.
    pub fn can_hold_payloads(path: &Path) -> bool {
        !Ending::of_output(path).is(".npz")
    }

    /// Adds rows of the file's length and type, each with its id and without a payload.
    pub fn write(&mut self, ids: &[PointId], vectors: &Vectors) -> Result<()> {
        self.write_rows(ids, None, vectors, &Payloads::default())
    }

    /// Adds points. Their payloads are ignored if the file has no column for them.
    pub fn write_points(&mut self, points: &Points) -> Result<()> {
        let none = Payloads::default();
        let payloads = if self.layout.has_payloads { &points.payloads } else { &none };
        self.write_rows(&points.ids, points.text_ids.as_ref(), &points.vectors, payloads)
    }

    fn write_rows(
        &mut self,
        ids: &[PointId],
        text_ids: Option<&TextIds>,
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<()> {
        if self.failure.is_none() {
            let added = self.add(ids, text_ids, vectors, payloads);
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

    fn add(
        &mut self,
        ids: &[PointId],
        text_ids: Option<&TextIds>,
        vectors: &Vectors,
        payloads: &Payloads,
    ) -> Result<()> {
        let counts = [ids.len(), text_ids.map_or(ids.len(), TextIds::len)];
        if let Some(count) = counts.into_iter().find(|&count| count != vectors.len()) {
            return Err(Error::invalid(format!("{count} ids came with {} vectors", vectors.len())));
        }
        if !ids.is_empty() && text_ids.is_some() != (self.layout.ids == IdKind::Text) {
            return Err(Error::invalid(format!(
                "the file was started for {} ids",
                self.layout.ids
            )));
        }
        // Parquet's encoder holds each value in four bytes or more, whatever its type.
        let row_bytes = self.pending.vectors.dim() * size_of::<f32>() + size_of::<PointId>();
        let mut start = 0;
        while start < ids.len() {
            let mut bytes = self.pending.len() * row_bytes + self.pending.payloads.bytes();
            bytes += self.pending.text_ids.as_ref().map_or(0, TextIds::bytes);
            let mut end = start;
            while end < ids.len() && bytes + row_bytes <= GROUP_BYTES {
                bytes += row_bytes + payloads.get(end).map_or(0, str::len);
                bytes += text_ids.map_or(0, |ids| ids.get(end).len());
                end += 1;
            }
            let mut rows = Points::new(ids[start..end].to_vec(), vectors.slice(start..end));
            rows.text_ids = text_ids.map(|ids| ids.select(start..end));
            self.pending.append(&rows.with_payloads(payloads.select(start..end)))?;
            if bytes + row_bytes > GROUP_BYTES {
                self.flush()?;
            }
            start = end;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        self.encoder.write(&self.pending).map_err(|cause| match cause.kind() {
            io::ErrorKind::InvalidData => Error::invalid(cause.to_string()),
            _ => Error::internal(cause.to_string()),
        })?;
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
