//! Reading vector files, with every row checked before it is used.

use std::ops::Range;
use std::path::{Path, PathBuf};

use dblsh_common::{
    Dtype, Error, IdKind, Ids, Metric, Payloads, PointId, Points, Result, RowError, Vectors,
};
use dblsh_formats::{ReadOptions, VectorReader, as_digits};

use crate::Watcher;

/// Whether it is `-`.
pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether it is a file, a folder, a glob or a place in S3, and not a pipe.
pub fn can_be_read_twice(path: &Path) -> bool {
    dblsh_formats::can_be_read_twice(path)
}

/// An open vector file.
pub struct Input {
    /// Its name.
    pub path: PathBuf,
    /// Its rows, unchecked.
    pub reader: VectorReader,
    skips_bad_rows: bool,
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
    /// The rows of the file that it stands for, with those that were left out.
    pub range: Range<u64>,
    /// The rows that [`ReadOptions::skip_bad_rows`] left out, in order. Each cause starts with the
    /// file and the row.
    pub skipped: Vec<RowError>,
    /// The file's own ids for the other rows, if it has any.
    pub ids: Option<Ids>,
    /// Their vectors.
    pub vectors: Vectors,
    /// Their payloads, if those were asked for.
    pub payloads: Payloads,
}

impl Rows {
    /// The number of each vector's row within the file.
    pub fn numbers(&self) -> impl Iterator<Item = u64> + '_ {
        let mut skipped = self.skipped.iter().map(|skip| skip.row).peekable();
        self.range.clone().filter(move |row| skipped.next_if_eq(row).is_none())
    }

    /// Points for a collection with ids of `kind`. If the file has no ids, its row 0 gets `first_id`,
    /// which is `None` if that is too large already.
    pub fn into_points(mut self, kind: IdKind, first_id: Option<u64>) -> Result<Points> {
        let numbered = || {
            let ids = self.numbers().map(|row| first_id?.checked_add(row).map(PointId));
            ids.collect::<Option<_>>().map(Ids::Numbers)
        };
        let ids = if self.ids.is_some() { self.ids.take() } else { numbered() };
        let ids = match ids.ok_or_else(|| Error::invalid("the rows' ids would pass 2^64"))? {
            Ids::Numbers(ids) if kind == IdKind::Text => {
                Ids::Texts(as_digits(ids.iter().map(|id| id.0)))
            }
            ids => ids,
        };
        kind.admit(ids.kind())?;
        Ok(Points::with_ids(ids, self.vectors).with_payloads(self.payloads))
    }

    /// Tells of the rows that were left out, and adds them to `count`.
    pub fn tell_skipped(&self, count: &mut u64, watcher: &dyn Watcher) {
        for skip in &self.skipped {
            watcher.skipped(*count, &skip.cause);
            *count += 1;
        }
    }
}

impl Input {
    /// Opens a file, a folder or standard input.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let reader = VectorReader::open_with(path, options)?;
        Ok(Self { path: path.to_owned(), reader, skips_bad_rows: options.skip_bad_rows })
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

    /// Up to `most` rows. There are no vectors if all of them were left out.
    pub fn next_rows(&mut self, demands: Demands, most: usize) -> Result<Option<Rows>> {
        let Some(batch) = self.reader.next_batch(most)? else { return Ok(None) };
        let mut rows = Rows {
            range: batch.first_row..batch.end_row(),
            skipped: batch.skipped,
            ids: batch.text_ids.map(Ids::Texts).or(batch.ids.map(Ids::Numbers)),
            vectors: batch.vectors,
            payloads: batch.payloads,
        };
        self.check(&mut rows, demands.metric)?;
        if let Some(dtype) = demands.dtype.filter(|&dtype| dtype != rows.vectors.dtype()) {
            let none = rows.vectors.slice(0..0);
            let converted = std::mem::replace(&mut rows.vectors, none).convert(dtype);
            rows.vectors = converted.map_err(|error| self.locate(&rows, error))?;
            self.check(&mut rows, demands.metric)?;
        }
        for RowError { row, cause } in &mut rows.skipped {
            *cause = format!("{}: {cause}", self.reader.locate(*row));
        }
        Ok(Some(rows))
    }

    /// Refuses the rows that the metric cannot measure, or leaves them out.
    fn check(&self, rows: &mut Rows, metric: Metric) -> Result<()> {
        let Err(RowError { row, cause }) = metric.check(&rows.vectors) else { return Ok(()) };
        if !self.skips_bad_rows {
            let cause = format!("{cause}; --skip-bad-rows leaves such rows out");
            return Err(self.locate(rows, RowError { row, cause }));
        }
        let (mut good, mut bad) = (Vec::new(), Vec::new());
        for (at, row) in rows.numbers().enumerate() {
            match metric.check(&rows.vectors.slice(at..at + 1)) {
                Ok(()) => good.push(at),
                Err(error) => bad.push(RowError { row, ..error }),
            }
        }
        rows.skipped.append(&mut bad);
        rows.skipped.sort_by_key(|skip| skip.row);
        rows.ids = rows.ids.take().map(|ids| ids.select(good.iter().copied()));
        rows.vectors = rows.vectors.select(&good);
        rows.payloads = rows.payloads.select(good);
        Ok(())
    }

    /// `error` counts among the vectors of `rows`.
    fn locate(&self, rows: &Rows, error: RowError) -> Error {
        let row = rows.numbers().nth(error.row as usize).unwrap_or(rows.range.start);
        Error::invalid(error.cause).context(self.reader.locate(row))
    }
}
