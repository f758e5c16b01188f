//! A file of queries, read twice: once to check, count and sample it, so that a bad row stops a job before
//! it has taken hours or written anything, and once in batches.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use dblsh_common::{Dtype, Error, Metric, Result, Vectors};
use dblsh_coordinator::recall::Sampler;
use dblsh_formats::ReadOptions;

use crate::Watcher;
use crate::input::{Demands, Input, can_be_read_twice};

/// A batch's size at most.
pub(super) const BATCH_BYTES: usize = 8 << 20;

/// A file whose queries are all good.
pub struct QueryFile {
    path: PathBuf,
    options: ReadOptions,
    /// The packed rows of input that can be read only once, in a temporary file.
    copy: Option<File>,
    dtype: Dtype,
    pub(super) metric: Metric,
    /// The dimensions, unless the file is empty and does not say.
    pub dim: Option<usize>,
    /// An even sample, in random order.
    pub(super) sample: Vectors,
    /// The number of queries.
    pub count: u64,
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
        let mut input = Input::open(path, &options)?;
        input.tell_notes(watcher);
        expected.map_or(Ok(()), |(dim, other)| input.expect_dim(dim, other))?;
        let mut copy =
            (!can_be_read_twice(path)).then(tempfile::tempfile).transpose().map_err(copy_failed)?;
        let mut progress = watcher.stage("checking queries", input.reader.rows());
        let (mut count, mut hasher, mut sampler) =
            (0, crc32fast::Hasher::new(), Sampler::default());
        while let Some(rows) = input.next_rows(Demands { metric, dtype: None }, usize::MAX)? {
            copy.iter_mut()
                .try_for_each(|copy| copy.write_all(rows.vectors.as_bytes()))
                .map_err(copy_failed)?;
            hasher.update(rows.vectors.as_bytes());
            sampler.add(&rows.vectors);
            count += rows.vectors.len() as u64;
            progress.advance(rows.vectors.len() as u64);
        }
        let (dtype, dim) = (input.reader.dtype(), input.reader.dim());
        Ok(Self {
            path: path.to_owned(),
            options,
            copy,
            dtype,
            metric,
            dim,
            sample: sampler.finish(dtype, dim.unwrap_or(1))?,
            count,
            checksum: hasher.finalize(),
        })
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
    Copy(&'a File),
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
            batch.append(&self.read_towards(end)?)?;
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
                copy.seek(SeekFrom::Start(self.read * row_bytes as u64))
                    .and_then(|_| copy.read_exact(&mut bytes))
                    .map_err(copy_failed)?;
                Vectors::new(*dtype, dim.unwrap_or(1), bytes)?
            }
        };
        self.read += vectors.len() as u64;
        Ok(vectors)
    }
}
