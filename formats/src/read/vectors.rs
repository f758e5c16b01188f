//! Streams the vectors of a file, or of a folder of parts, in any known format.

use std::fmt;
use std::path::{Path, PathBuf};

use dblsh_common::{Dtype, Error, IdKind, Result};

use super::dispatch::{self, Opener, name_of};
use super::element::Number;
use super::input::is_standard_input;
use super::options::{IdChoice, ReadOptions};
use super::source::{Batch, Opened, place};
use super::table::quoted_list;
use super::{arrow, bin, folder, hdf5, idx, json, npy, npz, parquet, text, vecs};

const FORMATS: &[(&str, Opener<Opened>)] = &[
    (".npy", |input, _| npy::open(input).map(Opened::bare)),
    (".fvecs", |input, _| vecs::open(input, Number::F32).map(Opened::bare)),
    (".bvecs", |input, _| vecs::open(input, Number::U8).map(Opened::bare)),
    (".ivecs", |input, _| vecs::open(input, Number::I32).map(Opened::bare)),
    (".fbin", |input, _| bin::open(input, Number::F32).map(Opened::bare)),
    (".u8bin", |input, _| bin::open(input, Number::U8).map(Opened::bare)),
    (".i8bin", |input, _| bin::open(input, Number::I8).map(Opened::bare)),
    (".idx", |input, _| idx::open(input).map(Opened::bare)),
    (".f16bin", |input, _| bin::open(input, Number::F16).map(Opened::bare)),
    (".npz", npz::open),
    (".hdf5", hdf5::open),
    (".h5", hdf5::open),
    (".parquet", parquet::open),
    (".pq", parquet::open),
    (".arrow", arrow::open),
    (".arrows", arrow::open),
    (".feather", arrow::open),
    (".ipc", arrow::open),
    (".csv", text::open),
    (".tsv", text::open),
    (".txt", text::open),
    (".vec", text::open),
    (".emb", text::open),
    (".json", json::open),
    (".jsonl", json::open),
    (".ndjson", json::open),
];

/// Reads a file of vectors a batch at a time, in bounded memory.
pub struct VectorReader {
    options: ReadOptions,
    form: Form,
    rows: Option<u64>,
    has_payloads: bool,
    metric: Option<String>,
    notes: Vec<String>,
    part: Part,
    later_parts: std::vec::IntoIter<PathBuf>,
    next_row: u64,
    failure: Option<Error>,
}

/// The file being read.
struct Part {
    name: String,
    opened: Opened,
    /// The rows in the parts before it.
    first_row: u64,
}

/// What the parts of a folder have to agree on.
struct Form {
    /// The part that it was taken from.
    name: String,
    dim: Option<usize>,
    dtype: Dtype,
    has_ids: bool,
    vector_columns: Vec<String>,
}

impl VectorReader {
    /// [`Self::open_with`] the default options.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with(path, &ReadOptions::default())
    }

    /// Opens a file, a folder of part files, or for `-` standard input, plain or compressed.
    ///
    /// Every part of a folder is looked at now, so parts that disagree fail before any row is used.
    pub fn open_with(path: &Path, options: &ReadOptions) -> Result<Self> {
        let mut notes = Vec::new();
        let mut paths = if path.is_dir() && !is_standard_input(path) {
            folder::parts(path, options.format.as_deref(), &mut notes)?
        } else {
            vec![path.to_owned()]
        };
        let part = Part::open(&paths.remove(0), options, 0)?;
        let (mut form, mut rows) = (Form::of(&part), part.opened.source.rows());
        let mut has_payloads = part.opened.has_payloads;
        notes.extend_from_slice(&part.opened.notes);
        for path in &paths {
            let other = Part::open(path, options, 0)?;
            form.admit(&other)?;
            has_payloads |= other.opened.has_payloads;
            rows = rows.zip(other.opened.source.rows()).and_then(|(sum, own)| sum.checked_add(own));
            for note in other.opened.notes {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
        Ok(Self {
            options: options.clone(),
            form,
            rows,
            has_payloads,
            metric: part.opened.metric.clone(),
            notes: notes.iter().map(|note| format!("{}: {note}", name_of(path))).collect(),
            part,
            later_parts: paths.into_iter(),
            next_row: 0,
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

    /// The number of rows, if the file tells it up front.
    ///
    /// A compressed file's claim is checked only as it is read, so do not allocate by it.
    pub fn rows(&self) -> Option<u64> {
        self.rows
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
        let row = row.saturating_sub(self.part.first_row);
        format!("{}: {}", self.part.name, place(row, self.part.opened.source.line(row)))
    }

    /// The next rows: at most `max_rows` and at most 8 MiB with their payloads, all of one part.
    /// `None` after the last.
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
            let batch = self.part.opened.source.next_batch(max_rows);
            if let Some(mut batch) = batch.map_err(|error| error.context(&self.part.name))? {
                batch.first_row = self.next_row;
                batch.skipped.iter_mut().for_each(|skip| skip.row += self.part.first_row);
                self.next_row = batch.end_row();
                return Ok(Some(batch));
            }
            let Some(path) = self.later_parts.next() else {
                return Ok(None);
            };
            self.part = Part::open(&path, &self.options, self.next_row)?;
            self.form.admit(&self.part)?;
        }
    }
}

impl Part {
    fn open(path: &Path, options: &ReadOptions, first_row: u64) -> Result<Self> {
        let (name, opened) = (name_of(path), dispatch::open(path, options, "vectors", FORMATS)?);
        if let Some(column) = &options.id_column
            && options.wants_ids()
            && !opened.has_ids
            && opened.source.dim().is_some()
        {
            let cause = format!("--id-column names {column:?}, but this format has no columns");
            return Err(Error::invalid(cause).context(name));
        }
        Ok(Self { name, opened, first_row })
    }
}

impl Form {
    fn of(Part { name, opened, .. }: &Part) -> Self {
        Self {
            name: name.clone(),
            dim: opened.source.dim(),
            dtype: opened.source.dtype(),
            has_ids: opened.has_ids,
            vector_columns: opened.vector_columns.clone(),
        }
    }

    /// A part without rows and without a width agrees with any other.
    fn admit(&mut self, part: &Part) -> Result<()> {
        let new = Self::of(part);
        if new.dim.is_none() {
            return Ok(());
        }
        if self.dim.is_none() {
            *self = new;
            return Ok(());
        }
        let aspects: [fn(&Self) -> String; 3] = [
            |form| format!("rows of {} {} values", form.dim.unwrap_or(0), form.dtype),
            |form| if form.has_ids { "ids" } else { "no ids" }.to_owned(),
            |form| format!("its vectors in {}", quoted_list(&form.vector_columns)),
        ];
        let differing = aspects.iter().find(|aspect| aspect(self) != aspect(&new));
        let cause = match differing {
            Some(aspect) => {
                format!("it has {}, but {} has {}", aspect(&new), self.name, aspect(self))
            }
            None if self.vector_columns == new.vector_columns => return Ok(()),
            None => format!("its columns are not those of {}", self.name),
        };
        Err(Error::invalid(cause).context(format_args!("{}: row 0", new.name)))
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
