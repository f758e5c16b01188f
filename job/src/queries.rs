//! The queries of a job, which are the rows of a file, rows in memory, or the stored points themselves.

use std::ops::Range;

use dblsh_common::{
    Cursor, Error, IdKind, Ids, IndexSettings, Metric, PerQuery, Result, SearchOptions, Vectors,
};
use dblsh_coordinator::recall::Sampler;

use crate::labels::{LabelFile, Labels};
use crate::query_file::{FilePass, QueryFile};

/// A batch's size at most.
pub(super) const BATCH_BYTES: usize = 8 << 20;

/// Some queries.
#[derive(Clone, Debug, PartialEq)]
pub enum Queries {
    /// Vectors, and what each may return.
    Vectors(Vectors, PerQuery),
    /// Stored points, each of which is left out of its own results, and what else each may return.
    Stored(Ids, PerQuery),
}

impl Queries {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Vectors(vectors, _) => vectors.len(),
            Self::Stored(ids, _) => ids.len(),
        }
    }

    pub(crate) fn conditions_mut(&mut self) -> &mut PerQuery {
        let (Self::Vectors(_, own) | Self::Stored(_, own)) = self;
        own
    }

    /// Moves the queries' own conditions into the options, if they have any.
    pub(crate) fn asked_with(mut self, options: &mut SearchOptions) -> Self {
        if !self.conditions_mut().is_empty() {
            options.per_query = std::mem::take(self.conditions_mut()).into();
        }
        self
    }

    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        match self {
            Self::Vectors(vectors, own) => {
                Self::Vectors(vectors.select(rows), own.select(rows.iter().copied()))
            }
            Self::Stored(ids, own) => {
                Self::Stored(ids.select(rows.iter().copied()), own.select(rows.iter().copied()))
            }
        }
    }

    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        self.select(&Vec::from_iter(rows))
    }

    pub(crate) fn append(&mut self, later: &Self) -> Result<()> {
        match (self, later) {
            (Self::Vectors(vectors, own), Self::Vectors(later, theirs)) => {
                own.append(theirs);
                vectors.append(later)
            }
            (Self::Stored(ids, own), Self::Stored(later, theirs)) => {
                own.append(theirs);
                ids.append(later);
                Ok(())
            }
            _ => Err(Error::internal("a job has queries of both kinds")),
        }
    }
}

impl From<Vectors> for Queries {
    fn from(vectors: Vectors) -> Self {
        Self::Vectors(vectors, PerQuery::default())
    }
}

impl From<Ids> for Queries {
    fn from(ids: Ids) -> Self {
        Self::Stored(ids, PerQuery::default())
    }
}

/// All queries of a job. They are numbered from 0, and [`Self::labels`] gives their rows.
pub struct QuerySet {
    /// Without a file or `held` rows, the queries are the stored points whose ids are in the labels.
    pub(super) file: Option<QueryFile>,
    pub(super) held: Option<Vectors>,
    pub(super) labels: LabelFile,
    /// The metric that they are searched under.
    pub metric: Metric,
    /// An even sample, in random order.
    pub(super) sample: Queries,
    /// What a query took when that was drawn, which decides how many it has.
    pub(super) sampled_bytes: usize,
    /// Where each query's previous page ended, if the job is for later pages.
    pub(super) after: Vec<Option<Cursor>>,
    /// The rows of the input, with those that were left out.
    pub(super) rows: u64,
    /// The dimensions, unless the file is empty and does not say.
    pub dim: Option<usize>,
    /// The number of queries.
    pub count: u64,
    /// The bad rows of a file of queries that were left out, if that was asked for.
    pub skipped: Option<u64>,
    /// Of all the vectors and their conditions, or of the ids of stored points.
    pub checksum: u32,
}

impl QuerySet {
    /// Queries in memory, for a collection with these settings.
    pub fn of_vectors(vectors: Vectors, settings: &IndexSettings) -> Result<Self> {
        settings.check_vectors(&vectors)?;
        let count = vectors.len() as u64;
        let sampled =
            Sampler::numbers(count, vectors.row_bytes()).into_iter().map(|it| it as usize);
        Ok(Self {
            file: None,
            labels: LabelFile::of_numbers(count),
            metric: settings.metric,
            sample: vectors.select(&Vec::from_iter(sampled)).into(),
            sampled_bytes: vectors.row_bytes(),
            after: Vec::new(),
            rows: count,
            dim: Some(settings.dim),
            count,
            skipped: None,
            checksum: crc32fast::hash(vectors.as_bytes()),
            held: Some(vectors),
        })
    }

    /// The rows of the input, with those that were left out.
    pub fn rows(&self) -> u64 {
        self.rows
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
        self.runs(range, most.min(BATCH_BYTES / self.query_bytes()).max(1))
    }

    /// The most that one query takes, with its vector as floats.
    pub(super) fn query_bytes(&self) -> usize {
        4 * self.dim.unwrap_or(1) + self.file.as_ref().map_or(0, QueryFile::condition_bytes)
    }

    /// The queries in `range`, `len` at a time.
    pub(super) fn runs(&self, range: Range<u64>, len: usize) -> Result<Batches<'_>> {
        let source = match (&self.file, &self.held) {
            (Some(file), _) => Source::File(Box::new(file.read_from(range.start)?)),
            (_, Some(vectors)) => Source::Held(vectors),
            _ => Source::Stored(self.labels(range.start)?),
        };
        Ok(Batches { source, range, len, after: &self.after })
    }
}

enum Source<'a> {
    File(Box<FilePass<'a>>),
    Held(&'a Vectors),
    Stored(Labels<'a>),
}

/// A pass over some of the queries.
pub struct Batches<'a> {
    source: Source<'a>,
    range: Range<u64>,
    len: usize,
    after: &'a [Option<Cursor>],
}

impl Batches<'_> {
    /// The next batch, and the number of its first query.
    pub fn next_batch(&mut self) -> Result<Option<(u64, Queries)>> {
        if self.range.is_empty() {
            return Ok(None);
        }
        let (first, len) =
            (self.range.start, self.len.min((self.range.end - self.range.start) as usize));
        self.range.start += len as u64;
        let mut queries = match &mut self.source {
            Source::File(pass) => pass.next_queries(len)?,
            Source::Held(vectors) => vectors.slice(first as usize..first as usize + len).into(),
            Source::Stored(labels) => labels.next_ids(len)?.into(),
        };
        queries.conditions_mut().after =
            self.after.get(first as usize..first as usize + len).unwrap_or_default().to_vec();
        Ok(Some((first, queries)))
    }
}
