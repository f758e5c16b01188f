//! A file of queries, read twice: once to check, count and sample it, so that a bad row stops a job before
//! it has taken hours or written anything, and once in batches.

use std::path::Path;

use dblsh_common::{Dtype, Error, Metric, PerQuery, Result, Vectors};
use dblsh_coordinator::recall::Sampler;
use dblsh_formats::ReadOptions;

use crate::conditions::{ConditionColumns, ConditionFile, ConditionPass};
use crate::input::{Demands, Input, can_be_read_twice};
use crate::labels::LabelFile;
use crate::queries::BATCH_BYTES;
use crate::scratch::Scratch;
use crate::{BoundInput, Queries, QuerySet, Watcher};

pub(super) struct QueryFile {
    /// What the file was when it was checked.
    pub(super) input: BoundInput,
    /// The packed rows of input that can be read only once, in a temporary file.
    copy: Option<Scratch>,
    conditions: ConditionFile,
    metric: Metric,
    dtype: Dtype,
    dim: usize,
}

impl QuerySet {
    /// Checks a file. `expected` is the dimensions that it has to have, and whose they are.
    pub fn check(
        path: &Path,
        options: ReadOptions,
        metric: Metric,
        expected: Option<(usize, &str)>,
        watcher: &dyn Watcher,
    ) -> Result<Self> {
        let (input, columns) = (Input::open(path, &options)?, ConditionColumns::default());
        Self::check_open(input, (options, columns), metric, expected, watcher)
    }

    /// The same for a file that has just been opened with `options`, which have the `columns` as payloads.
    pub fn check_open(
        mut input: Input,
        (mut options, columns): (ReadOptions, ConditionColumns),
        metric: Metric,
        expected: Option<(usize, &str)>,
        watcher: &dyn Watcher,
    ) -> Result<Self> {
        let bound = BoundInput::new(&input.path, &options)?;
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
        let (mut conditions, mut skipped) = (ConditionFile::new(columns), 0);
        let mut progress = watcher.stage("checking queries", input.reader.rows());
        let (mut count, mut hasher, mut sampler) =
            (0, crc32fast::Hasher::new(), Sampler::default());
        while let Some(rows) = input.next_rows(Demands { metric, dtype: None }, usize::MAX)? {
            copy.iter_mut()
                .try_for_each(|copy| copy.append(rows.vectors.as_bytes()).map(drop))
                .map_err(copy_failed)?;
            progress.aside(&mut || rows.tell_skipped(&mut skipped, watcher));
            labels.add(&rows)?;
            conditions.add(&rows, |row| input.reader.locate(row))?;
            hasher.update(rows.vectors.as_bytes());
            if !rows.vectors.is_empty() {
                sampler.add(&rows.vectors);
            }
            count += rows.vectors.len() as u64;
            progress.advance(rows.range.end - rows.range.start);
        }
        hasher.combine(&conditions.checksum);
        let (dtype, dim) = (input.reader.dtype(), input.reader.dim());
        let sample = sampler.finish(dtype, dim.unwrap_or(1))?;
        let sampled = conditions.of_sample(count, sample.row_bytes())?;
        let (dim_or_1, is_skipping) = (dim.unwrap_or(1), options.skip_bad_rows || skipped > 0);
        Ok(Self {
            file: Some(QueryFile { input: bound, copy, conditions, metric, dtype, dim: dim_or_1 }),
            held: None,
            labels,
            metric,
            sampled_bytes: sample.row_bytes(),
            after: Vec::new(),
            sample: Queries::Vectors(sample, sampled),
            rows: count + skipped,
            dim,
            count,
            skipped: is_skipping.then_some(skipped),
            checksum: hasher.finalize(),
        })
    }
}

impl QueryFile {
    /// The most that one query's conditions take.
    pub(super) fn condition_bytes(&self) -> usize {
        self.conditions.longest
    }

    pub(super) fn read_from(&self, first: u64) -> Result<FilePass<'_>> {
        self.input.check_unchanged()?;
        let source = match &self.copy {
            Some(copy) => Source::Copy(copy),
            None => Source::Original(Box::new(Input::open(&self.input.path, &self.input.options)?)),
        };
        let mut pass =
            FilePass { file: self, source, conditions: self.conditions.read_from(first)?, read: 0 };
        while pass.read < first {
            pass.read_towards(first)?;
        }
        Ok(pass)
    }
}

fn copy_failed(cause: std::io::Error) -> Error {
    Error::io(&std::env::temp_dir(), cause).context("cannot keep a copy of the queries")
}

enum Source<'a> {
    Original(Box<Input>),
    Copy(&'a Scratch),
}

pub(super) struct FilePass<'a> {
    file: &'a QueryFile,
    source: Source<'a>,
    conditions: ConditionPass<'a>,
    read: u64,
}

impl FilePass<'_> {
    pub(super) fn next_queries(&mut self, len: usize) -> Result<Queries> {
        let (QueryFile { dtype, dim, .. }, end) = (self.file, self.read + len as u64);
        // A buffer that grew as it filled would take up to three times the memory.
        let mut batch = Vectors::new(*dtype, *dim, Vec::with_capacity(len * dim * dtype.size()))?;
        while self.read < end {
            let rows = self.read_towards(end)?;
            if !rows.is_empty() {
                batch.append(&rows)?;
            }
        }
        let mut own = PerQuery::default();
        (0..len).try_for_each(|_| self.conditions.read_into(&mut own))?;
        Ok(Queries::Vectors(batch, own))
    }

    /// Some rows, but none from `end` on.
    fn read_towards(&mut self, end: u64) -> Result<Vectors> {
        let QueryFile { input: BoundInput { path, .. }, dtype, metric, dim, .. } = self.file;
        let most = (BATCH_BYTES / (4 * dim)).min((end - self.read) as usize);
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
                let row_bytes = dim * dtype.size();
                let mut bytes = vec![0; most * row_bytes];
                copy.read_from(self.read * row_bytes as u64)
                    .bytes(&mut bytes)
                    .map_err(copy_failed)?;
                Vectors::new(*dtype, *dim, bytes)?
            }
        };
        self.read += vectors.len() as u64;
        Ok(vectors)
    }
}
