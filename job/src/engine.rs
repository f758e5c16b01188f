//! What a job needs of the collection that it searches, and how one in this process supplies it.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Instant;

use dblsh_common::{
    Explain, Filter, IdKind, Ids, Neighbour, Outline, OutlineOptions, Payloads, Points, Result,
    SearchOptions, TextIds, Vectors,
};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_coordinator::recall::Checked;
use dblsh_formats::{Answer, IdRef};
use dblsh_index::Work;

use crate::checking::Sample;
use crate::{Queries, QuerySet};

/// Queries that a thread answers between two writes of results.
const QUERIES_PER_THREAD: usize = 1024;

/// The answers to one batch.
#[derive(Default)]
pub struct Answered {
    /// For each query.
    pub neighbours: Vec<Vec<Neighbour>>,
    /// For each query, if the ids are text. Those in `neighbours` are then only hashes.
    pub text_ids: Vec<TextIds>,
    /// For each query, if they were asked for.
    pub payloads: Vec<Payloads>,
    /// For each query, if they were asked for.
    pub vectors: Vec<Vectors>,
    /// If it was asked for, and this run has searched.
    pub explain: Option<Explain>,
    /// What finding them took.
    pub work: Work,
    /// The shards left out under `allow_partial`.
    pub missing_shards: BTreeSet<u32>,
    /// The kernels that ran.
    pub kernels: BTreeSet<String>,
    /// What a server has to say about the search, other than about its recall.
    pub warnings: BTreeSet<String>,
    /// Whether a server has passed over the effort asked, as one of an earlier release does.
    pub ignored_effort: bool,
    /// When the search ran, unless an earlier run did it.
    pub during: Option<Range<Instant>>,
}

impl Answered {
    /// The answer at a place in the batch, under the name of its query.
    pub fn answer<'a>(&'a self, at: usize, query: IdRef<'a>) -> Answer<'a> {
        let mut answer = Answer::new(query, &self.neighbours[at]);
        (answer.text_ids, answer.payloads) = (self.text_ids.get(at), self.payloads.get(at));
        answer.vectors = self.vectors.get(at);
        answer
    }
}

/// Waits for a batch's answers.
pub type Pending<'a> = Box<dyn FnOnce() -> Result<Answered> + 'a>;

/// How an engine is best fed.
pub struct Appetite {
    /// Queries in a batch.
    pub batch: usize,
    /// Batches to keep under way.
    pub under_way: usize,
    /// The size of the vectors that it searches.
    pub stored_bytes: u64,
    /// The kind of the ids in its answers.
    pub ids: IdKind,
}

/// What does the searching.
pub trait Engine {
    /// Does now what the first search with these options would have to wait for. Returns the kernels.
    fn prepare(&self, options: &SearchOptions) -> Result<BTreeSet<String>>;

    /// The live rows of the collection.
    fn rows(&self) -> u64;

    /// The rows that match.
    fn count(&self, filter: &Filter) -> Result<u64>;

    /// How it is best fed.
    fn appetite(&self) -> Appetite;

    /// Starts to search a batch.
    fn submit(&self, queries: Queries, options: &SearchOptions) -> Pending<'_>;

    /// The rows with these ids, of those that exist.
    fn get(&self, ids: &Ids) -> Result<Points>;

    /// The outline of rows that all have to exist.
    fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline>;

    /// Fails if a row has been written or deleted since the job began.
    fn check_unchanged(&self) -> Result<()> {
        Ok(())
    }

    /// Finds the effort that the recall needs, on a sample of the queries. Returns none if the engine takes
    /// no effort.
    fn check(&self, queries: &QuerySet, options: &SearchOptions) -> Result<Option<Checked>> {
        Sample::of(queries).check(self, options)
    }

    /// Leaves of an answer only what its recall depends on.
    fn reduce_for_scoring(&self, _found: &mut [Neighbour]) {}
}

impl Engine for EmbeddedCollection {
    fn prepare(&self, options: &SearchOptions) -> Result<BTreeSet<String>> {
        self.calibrate(options).map(|()| [self.kernel().name().to_owned()].into())
    }

    fn rows(&self) -> u64 {
        self.len() as u64
    }

    fn count(&self, filter: &Filter) -> Result<u64> {
        EmbeddedCollection::count(self, Some(filter)).map(|rows| rows as u64)
    }

    fn appetite(&self) -> Appetite {
        let stored_bytes = (self.len() * self.settings().row_bytes()) as u64;
        Appetite {
            batch: QUERIES_PER_THREAD * rayon::current_num_threads(),
            under_way: 1,
            stored_bytes,
            ids: self.settings().ids,
        }
    }

    fn submit(&self, queries: Queries, options: &SearchOptions) -> Pending<'_> {
        let mut options = options.clone();
        Box::new(move || {
            let start = Instant::now();
            let found = match queries.asked_with(&mut options) {
                Queries::Vectors(vectors, _) => self.find(&vectors, &options)?,
                Queries::Stored(ids, _) => self.find_stored(&ids, &options)?,
            };
            Ok(Answered {
                neighbours: found.answers.neighbours,
                text_ids: found.text_ids,
                payloads: found.payloads,
                vectors: found.vectors,
                explain: found.explain,
                work: found.answers.work,
                warnings: found.warnings.into_iter().collect(),
                during: Some(start..Instant::now()),
                ..Answered::default()
            })
        })
    }

    fn get(&self, ids: &Ids) -> Result<Points> {
        self.get_by_ids(ids)
    }

    fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline> {
        EmbeddedCollection::outline(self, ids, options)
    }
}
