//! Streams the vectors of a file, or of a folder of parts, in any known format.

use std::fmt;
use std::path::Path;

use dblsh_common::{Dtype, Error, IdKind, Result, Vectors};

use super::dispatch::name_of;
use super::folder::{PartFile, Partition};
use super::ids::IdCollector;
use super::input::is_standard_input;
use super::opening::{Opening, needs_column_types};
use super::options::{IdChoice, ReadOptions};
use super::part::{Form, Part};
use super::slice::{Share, Slice};
use super::source::{BATCH_BYTES, Batch, place};
use super::survey::Survey;
use super::version;

/// Reads a file of vectors a batch at a time, in bounded memory.
pub struct VectorReader {
    /// As given, except that the choice of text ids has been made.
    options: ReadOptions,
    form: Form,
    rows: Option<u64>,
    estimated_rows: Option<u64>,
    lacks_column_types: bool,
    has_payloads: bool,
    metric: Option<String>,
    notes: Vec<String>,
    /// The file being read.
    file: PartFile,
    part: Part,
    /// The rows in the parts before it.
    earlier_rows: u64,
    later: std::vec::IntoIter<(PartFile, Option<Share>)>,
    next_row: u64,
    /// The row before which this part is left, unless it ends earlier.
    end_row: u64,
    failure: Option<Error>,
}

impl VectorReader {
    /// [`Self::open_with`] the default options.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with(path, &ReadOptions::default())
    }

    /// Opens a file, a folder of part files, a glob, any of those at `s3://`, or for `-` standard
    /// input, plain or compressed.
    ///
    /// Every part of a folder is looked at now, so parts that disagree fail before any row is used.
    /// Only a [slice](ReadOptions::slice) leaves each of its parts until its turn. A part that
    /// changes from now on is an error.
    pub fn open_with(path: &Path, options: &ReadOptions) -> Result<Self> {
        let payloads = options.payloads && options.payload_columns.is_empty();
        let options = &ReadOptions { payloads, ..options.clone() };
        let mut notes = Vec::new();
        let (files, options) = version::bind(path, options, &mut notes)?;
        let bytes: Option<u64> = files.iter().map(PartFile::size).sum();
        let opening = match Slice::of(&options, bytes.unwrap_or(0))? {
            None => Opening::whole(files, options, notes)?,
            Some(slice) if bytes.is_some() => Opening::slice(files, &slice, options, notes)?,
            Some(_) => {
                if !is_standard_input(path) {
                    path.metadata().map_err(|cause| Error::io(path, cause))?;
                }
                let cause = "--slice cannot divide a pipe; name a file, or use --part";
                return Err(Error::invalid(cause).context(name_of(path)));
            }
        };
        let Survey { form, rows, has_payloads, metric, notes, .. } = opening.survey;
        let earlier_rows = opening.earlier_rows;
        Ok(Self {
            options: opening.options,
            form,
            rows,
            estimated_rows: opening.estimated_rows,
            lacks_column_types: opening.lacks_column_types,
            has_payloads,
            metric,
            notes: notes.iter().map(|note| format!("{}: {note}", name_of(path))).collect(),
            file: opening.file,
            part: opening.part,
            earlier_rows,
            later: opening.later.into_iter(),
            next_row: earlier_rows.saturating_add(opening.rows.start),
            end_row: earlier_rows.saturating_add(opening.rows.end),
            failure: None,
        })
    }

    /// Values in each row; `None` only if the file holds no rows and states no width.
    pub fn dim(&self) -> Option<usize> {
        self.form.dim
    }

    /// The type of the batches: the file's own if it is a [`Dtype`], and otherwise `F32`.
    pub fn dtype(&self) -> Dtype {
        self.form.dtype
    }

    /// The number of rows, with any that will be skipped, if the file tells it up front.
    ///
    /// A compressed file's claim is checked only as it is read, so do not allocate by it.
    pub fn rows(&self) -> Option<u64> {
        self.rows
    }

    /// About as many as [`Self::rows`], which a slice of several parts does not know exactly.
    pub fn estimated_rows(&self) -> Option<u64> {
        self.estimated_rows
    }

    /// Whether the batches come with ids. Those of queries do only with
    /// [`ReadOptions::query_ids`].
    pub fn has_ids(&self) -> bool {
        self.form.has_ids
    }

    /// Whether the ids come in [`Batch::ids`] or in [`Batch::text_ids`]. A file without ids has
    /// row numbers, and so [`IdKind::Number`].
    pub fn id_kind(&self) -> IdKind {
        match self.options.ids {
            IdChoice::Text if self.has_ids() => IdKind::Text,
            _ => IdKind::Number,
        }
    }

    /// Whether batches may come with payloads, which takes [`ReadOptions::payloads`].
    ///
    /// Any row of JSON may bring new fields, so only a short file of objects is known to have none.
    pub fn has_payloads(&self) -> bool {
        self.has_payloads
    }

    /// The metric that an HDF5 file states: `l2`, `cosine`, `dot`, or any other as it is written.
    pub fn metric(&self) -> Option<String> {
        self.metric.clone()
    }

    /// What the user should be told, such as the columns left out. Each starts with the path, and
    /// all are known on opening.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Names a row of the latest batch as this crate's errors do: `a/part-1.csv: row 5 (line 7)`.
    ///
    /// `row` counts as [`Batch::first_row`] does, and the result counts within the part.
    pub fn locate(&self, row: u64) -> String {
        let row = row.saturating_sub(self.earlier_rows);
        format!("{}: {}", self.part.name, place(row, self.part.opened.source.line(row)))
    }

    /// The next rows: at most `max_rows` with the skipped ones, at most 8 MiB with their payloads,
    /// and all of one part. `None` after the last.
    ///
    /// Only `None` proves that the whole file was sound. After a fault in the file, every call
    /// returns the same error.
    pub fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if max_rows == 0 {
            return Err(Error::invalid("max_rows must be at least 1").context(&self.part.name));
        }
        let batch = self.read_on(max_rows);
        self.failure = batch.as_ref().err().cloned();
        batch
    }

    fn read_on(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        loop {
            let left = usize::try_from(self.end_row - self.next_row).unwrap_or(usize::MAX);
            let most = max_rows.min(self.fitting_rows()).min(left);
            if most > 0 {
                self.check_column_types()?;
                if let Some(batch) = self.part.next_batch(&self.file, &self.options, most)? {
                    return self.complete(batch).map(Some);
                }
            }
            let Some((file, share)) = self.later.next() else {
                return Ok(None);
            };
            self.part = Part::open(&file, &self.options)?;
            (self.file, self.earlier_rows) = (file, self.next_row);
            self.form.admit(&self.part)?;
            // A share that follows another starts with its part.
            let rows =
                share.map(|share| share.enter(&mut self.part, &mut Vec::new())).transpose()?;
            self.end_row = rows.map_or(u64::MAX, |rows| self.next_row.saturating_add(rows.end));
        }
    }

    fn check_column_types(&self) -> Result<()> {
        if !self.lacks_column_types || !needs_column_types(&self.file, &self.part, &self.options) {
            return Ok(());
        }
        let cause = "it has columns that the first part lacks, on whose types the slices cannot \
                     agree; add --cell-types or --no-payload";
        Err(Error::invalid(cause).context(&self.part.name))
    }

    /// How many rows fit a batch once each has its partition's values.
    fn fitting_rows(&self) -> usize {
        let row_bytes = self.dim().unwrap_or(1) * self.dtype().size();
        let fitting = |partition: &Partition| BATCH_BYTES / (row_bytes + partition.bytes());
        self.file.partition.as_ref().map_or(usize::MAX, fitting).max(1)
    }

    /// Makes a batch of the part into one of the whole folder.
    fn complete(&mut self, mut batch: Batch) -> Result<Batch> {
        if let Some(partition) = &self.file.partition {
            partition.add_to(&mut batch).map_err(|error| error.context(&self.part.name))?;
        }
        // A part whose rows are all skipped need not have the form of the others.
        if batch.vectors.is_empty() {
            batch.vectors = Vectors::new(self.dtype(), self.dim().unwrap_or(1), Vec::new())?;
            (batch.ids, batch.text_ids) = (None, None);
            if self.has_ids() {
                IdCollector::new(self.options.ids).finish(&mut batch);
            }
        }
        batch.first_row = self.next_row;
        batch.skipped.iter_mut().for_each(|skip| skip.row += self.earlier_rows);
        self.next_row = batch.end_row();
        Ok(batch)
    }
}

impl fmt::Debug for VectorReader {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("VectorReader")
            .field("path", &self.part.name)
            .finish_non_exhaustive()
    }
}
