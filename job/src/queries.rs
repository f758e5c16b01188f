//! A file of queries, read twice: once to check, count and sample it, so that a bad row stops a job before
//! it has taken hours or written anything, and once in batches.

use std::ops::Range;
use std::path::{Path, PathBuf};

use dblsh_common::{Dtype, Error, IdKind, Metric, Result, Vectors};
use dblsh_coordinator::recall::Sampler;
use dblsh_formats::ReadOptions;

use crate::Watcher;
use crate::input::{Demands, Input, can_be_read_twice};
use crate::labels::{LabelFile, Labels};
use crate::scratch::Scratch;

/// A batch's size at most.
pub(super) const BATCH_BYTES: usize = 8 << 20;

/// The good queries of a file. They are numbered from 0, and [`Self::labels`] gives their rows.
pub struct QueryFile {
    path: PathBuf,
    options: ReadOptions,
    /// The packed rows of input that can be read only once, in a temporary file.
    copy: Option<Scratch>,
    labels: LabelFile,
    dtype: Dtype,
    pub(super) metric: Metric,
    /// The dimensions, unless the file is empty and does not say.
    pub dim: Option<usize>,
    /// An even sample, in random order.
    pub(super) sample: Vectors,
    /// The number of queries.
    pub count: u64,
    /// The bad rows that were left out, if that was asked for.
    pub skipped: Option<u64>,
    /// Of all the vectors.
    pub checksum: u32,
}

impl QueryFile {
    /// Checks the file. `expected` is the dimensions that it has to have, and whose they are.
    pub fn check(
        path: &Path,
        options: ReadOptions,
        metric: Metric,
        expected: Option<(usize, &str)>,
        watcher: &dyn Watcher,
    ) -> Result<Self> {
        Self::check_open(Input::open(path, &options)?, options, metric, expected, watcher)
    }

    /// The same for a file that has just been opened with `options`.
    pub fn check_open(
        mut input: Input,
        mut options: ReadOptions,
        metric: Metric,
        expected: Option<(usize, &str)>,
        watcher: &dyn Watcher,
    ) -> Result<Self> {
        input.tell_notes(watcher);
        expected.map_or(Ok(()), |(dim, other)| input.expect_dim(dim, other))?;
        if options.query_ids && !input.reader.has_ids() && input.reader.dim().is_some() {
            let cause = "it has no ids for --query-ids; name their column with --query-id-column";
            return Err(Error::invalid(cause).context(input.path.display()));
        }
        // The second pass need not find the kind of the ids again.
        options.ids = input.reader.id_kind().into();
        let mut labels = LabelFile::new(options.query_ids.then(|| input.reader.id_kind()));
        let mut copy = (!can_be_read_twice(&input.path)).then(Scratch::default);
        let mut skipped = 0;
        let mut progress = watcher.stage("checking queries", input.reader.rows());
        let (mut count, mut hasher, mut sampler) =
            (0, crc32fast::Hasher::new(), Sampler::default());
        while let Some(rows) = input.next_rows(Demands { metric, dtype: None }, usize::MAX)? {
            copy.iter_mut()
                .try_for_each(|copy| copy.append(rows.vectors.as_bytes()).map(drop))
                .map_err(copy_failed)?;
            progress.aside(&mut || rows.tell_skipped(&mut skipped, watcher));
            labels.add(&rows)?;
            hasher.update(rows.vectors.as_bytes());
            if !rows.vectors.is_empty() {
                sampler.add(&rows.vectors);
            }
            count += rows.vectors.len() as u64;
            progress.advance(rows.range.end - rows.range.start);
        }
        let (dtype, dim) = (input.reader.dtype(), input.reader.dim());
        Ok(Self {
            path: input.path,
            skipped: options.skip_bad_rows.then_some(skipped),
            options,
            copy,
            labels,
            dtype,
            metric,
            dim,
            sample: sampler.finish(dtype, dim.unwrap_or(1))?,
            count,
            checksum: hasher.finalize(),
        })
    }

    /// The rows of the file, with those that were left out.
    pub fn rows(&self) -> u64 {
        self.count + self.skipped.unwrap_or(0)
    }

    /// The kind of the queries' ids, if those were asked for.
    pub fn id_kind(&self) -> Option<IdKind> {
        self.labels.ids
    }

    /// The rows and ids of the queries from `first` on.
    pub fn labels(&self, first: u64) -> Result<Labels<'_>> {
        self.labels.read_from(first)
    }

    /// The queries in `range`, in batches that are the same in every run.
    pub fn batches(&self, range: Range<u64>, most: usize) -> Result<Batches<'_>> {
        self.runs(range, most.min(BATCH_BYTES / (4 * self.dim.unwrap_or(1))).max(1))
    }

    /// The queries in `range`, `len` at a time.
    pub(super) fn runs(&self, range: Range<u64>, len: usize) -> Result<Batches<'_>> {
        let source = match &self.copy {
            Some(copy) => Source::Copy(copy),
            None => Source::Original(Box::new(Input::open(&self.path, &self.options)?)),
        };
        Ok(Batches { file: self, source, read: 0, range, len })
    }
}

fn copy_failed(cause: std::io::Error) -> Error {
    Error::io(&std::env::temp_dir(), cause).context("cannot keep a copy of the queries")
}

enum Source<'a> {
    Original(Box<Input>),
    Copy(&'a Scratch),
}

/// A pass over some of the queries.
pub struct Batches<'a> {
    file: &'a QueryFile,
    source: Source<'a>,
    read: u64,
    range: Range<u64>,
    len: usize,
}

impl Batches<'_> {
    /// The next batch, and the number of its first query.
    pub fn next_batch(&mut self) -> Result<Option<(u64, Vectors)>> {
        if self.read.max(self.range.start) >= self.range.end {
            return Ok(None);
        }
        while self.read < self.range.start {
            self.read_towards(self.range.start)?;
        }
        let (first, end) = (self.read, self.range.end.min(self.read + self.len as u64));
        // A buffer that grew as it filled would take up to three times the memory.
        let QueryFile { dtype, dim, .. } = *self.file;
        let room = Vec::with_capacity((end - first) as usize * dim.unwrap_or(1) * dtype.size());
        let mut batch = Vectors::new(dtype, dim.unwrap_or(1), room)?;
        while self.read < end {
            let rows = self.read_towards(end)?;
            if !rows.is_empty() {
                batch.append(&rows)?;
            }
        }
        Ok(Some((first, batch)))
    }

    /// Some rows, but none from `end` on.
    fn read_towards(&mut self, end: u64) -> Result<Vectors> {
        let QueryFile { path, dtype, metric, dim, .. } = self.file;
        let most = (BATCH_BYTES / (4 * dim.unwrap_or(1))).min((end - self.read) as usize);
        let vectors = match &mut self.source {
            Source::Original(input) => {
                let shorter = || {
                    Error::invalid(format!("row {}: the file has become shorter", self.read))
                        .context(path.display())
                };
                input
                    .next_rows(Demands { metric: *metric, dtype: None }, most)?
                    .ok_or_else(shorter)?
                    .vectors
            }
            Source::Copy(copy) => {
                let row_bytes = dim.unwrap_or(1) * dtype.size();
                let mut bytes = vec![0; most * row_bytes];
                copy.read_from(self.read * row_bytes as u64)
                    .bytes(&mut bytes)
                    .map_err(copy_failed)?;
                Vectors::new(*dtype, dim.unwrap_or(1), bytes)?
            }
        };
        self.read += vectors.len() as u64;
        Ok(vectors)
    }
}
