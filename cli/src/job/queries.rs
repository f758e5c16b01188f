//! A file of queries, read twice: once to check and count it, so that a bad row stops a job before
//! it has taken hours or written anything, and once in batches.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Metric, Result, Vectors};
use dblsh_formats::ReadOptions;
use tempfile::NamedTempFile;

use crate::input::{Demands, Input, is_standard_input};
use crate::progress;

/// A batch's size at most.
const BATCH_BYTES: usize = 8 << 20;

pub(crate) struct QueryFile {
    path: PathBuf,
    options: ReadOptions,
    /// A copy of input that can be read only once.
    spool: Option<NamedTempFile>,
    pub(super) metric: Metric,
    pub(crate) dim: Option<usize>,
    pub(crate) count: u64,
    /// Of all the vectors.
    pub(crate) checksum: u32,
}

impl QueryFile {
    /// Checks the file. `expected` is the dimensions that it has to have, and whose they are.
    pub(crate) fn check(
        path: &Path,
        mut options: ReadOptions,
        metric: Metric,
        expected: Option<(usize, &str)>,
    ) -> Result<Self> {
        let once = is_standard_input(path)
            || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir());
        if once && options.format.is_none() {
            let ending = path
                .file_name()
                .and_then(|name| Some(name.to_str()?.split_once('.')?.1.to_owned()));
            let unknown = || {
                Error::invalid("say with --format what it holds, such as csv or npy")
                    .context(path.display())
            };
            options.format = Some(ending.ok_or_else(unknown)?);
        }
        let spool =
            once.then(|| spool(path).map_err(|cause| Error::io(path, cause))).transpose()?;
        let mut file = Self {
            path: path.to_owned(),
            options,
            spool,
            metric,
            dim: None,
            count: 0,
            checksum: 0,
        };
        let mut input = file.open()?;
        input.tell_notes();
        expected.map_or(Ok(()), |(dim, other)| input.expect_dim(dim, other))?;
        let (bar, mut hasher) =
            (progress::counting("checking queries", input.reader.rows()), crc32fast::Hasher::new());
        while let Some(vectors) = file.next(&mut input, usize::MAX)? {
            hasher.update(vectors.as_bytes());
            bar.inc(vectors.len() as u64);
        }
        (file.dim, file.count, file.checksum) =
            (input.reader.dim(), bar.position(), hasher.finalize());
        Ok(file)
    }

    /// The queries in `range`, in batches that are the same in every run.
    pub(crate) fn batches(&self, range: Range<u64>, most: usize) -> Result<Batches<'_>> {
        let len = most.min(BATCH_BYTES / (4 * self.dim.unwrap_or(1))).max(1);
        Ok(Batches { file: self, input: self.open()?, read: 0, range, len })
    }

    fn open(&self) -> Result<Input> {
        let path = self.spool.as_ref().map_or(&*self.path, NamedTempFile::path);
        let input = Input::open(path, &self.options).map_err(|error| self.rename(error))?;
        Ok(Input { path: self.path.clone(), ..input })
    }

    fn next(&self, input: &mut Input, most: usize) -> Result<Option<Vectors>> {
        let rows = input
            .next_rows(Demands { metric: self.metric, dtype: None }, most)
            .map_err(|error| self.rename(error))?;
        Ok(rows.map(|rows| rows.vectors))
    }

    /// Has an error name the user's input instead of its copy.
    fn rename(&self, error: Error) -> Error {
        let Some(spool) = &self.spool else { return error };
        let name = if is_standard_input(&self.path) {
            "standard input".into()
        } else {
            self.path.to_string_lossy()
        };
        Error::new(error.code(), error.message().replace(&*spool.path().to_string_lossy(), &name))
    }
}

fn spool(path: &Path) -> io::Result<NamedTempFile> {
    let mut copy = tempfile::Builder::new().prefix("dblsh-queries-").tempfile()?;
    if is_standard_input(path) {
        io::copy(&mut io::stdin().lock(), &mut copy)?;
    } else {
        io::copy(&mut std::fs::File::open(path)?, &mut copy)?;
    }
    Ok(copy)
}

pub(crate) struct Batches<'a> {
    file: &'a QueryFile,
    input: Input,
    read: u64,
    range: Range<u64>,
    len: usize,
}

impl Batches<'_> {
    /// The next batch, and the number of its first query.
    pub(crate) fn next(&mut self) -> Result<Option<(u64, Vectors)>> {
        if self.read.max(self.range.start) >= self.range.end {
            return Ok(None);
        }
        while self.read < self.range.start {
            self.read_until(self.range.start)?;
        }
        let (first, end) = (self.read, self.range.end.min(self.read + self.len as u64));
        let mut batch = self.read_until(end)?;
        while self.read < end {
            batch.append(&self.read_until(end)?)?;
        }
        Ok(Some((first, batch)))
    }

    fn read_until(&mut self, end: u64) -> Result<Vectors> {
        let changed = || {
            Error::invalid(format!("row {}: the file has become shorter", self.read))
                .context(self.file.path.display())
        };
        let vectors =
            self.file.next(&mut self.input, (end - self.read) as usize)?.ok_or_else(changed)?;
        self.read += vectors.len() as u64;
        Ok(vectors)
    }
}
