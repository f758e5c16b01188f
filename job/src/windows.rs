//! Answering a job's queries a window at a time.
//!
//! Within a window of a large collection's queries, those that lie together share a batch, and so
//! share most of their reads from memory or from disk. So do those that have the same filter.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant};

use dblsh_common::{Explain, IdKind, Metric, OutlineOptions, Result, SearchOptions, Strategy};
use dblsh_index::{Work, order_by_region};

use super::collator::Collator;
use super::queries::BATCH_BYTES;
use super::{Answered, Appetite, Engine, Journal, Progress, Queries};

/// A window's queries at most, counted as floats, and the neighbours that are held for them.
const WINDOW_BYTES: usize = 256 << 20;
const WINDOW_NEIGHBOURS: usize = 1 << 22;
const LONGEST_WINDOW: usize = 1 << 18;
/// About how many times as much room a neighbour takes if its id is text.
const TEXT_ID_WEIGHT: usize = 4;
/// One batch reads most of a smaller collection anyway, so its queries stay in their order.
const LEAST_ORDERED_BYTES: u64 = 256 << 20;

/// How many times as long a batch of ordered queries is. Each also wants a few rows from all over the
/// collection, and the longer it is, the more of those share a read from disk.
const ORDERED_BATCH: usize = 6;

/// Sums over the batches.
#[derive(Default)]
pub(super) struct Totals {
    pub(super) work: Work,
    pub(super) missing_shards: BTreeSet<u32>,
    pub(super) kernels: BTreeSet<String>,
    pub(super) warnings: BTreeSet<String>,
    pub(super) explain: Option<Explain>,
    /// The queries that this run searched for, and the time that ordering and searching them took.
    pub(super) searched: u64,
    pub(super) searching: Duration,
    busy_until: Option<Instant>,
}

impl Totals {
    fn add(&mut self, answered: &Answered) {
        self.work += answered.work;
        self.missing_shards.extend(&answered.missing_shards);
        self.kernels.extend(answered.kernels.iter().cloned());
        self.warnings.extend(answered.warnings.iter().cloned());
        Explain::add(&mut self.explain, answered.explain.clone());
        if let Some(during) = answered.during.clone() {
            self.searched += answered.neighbours.len() as u64;
            self.add_time(during);
        }
    }

    fn add_time(&mut self, Range { start, end }: Range<Instant>) {
        let start = self.busy_until.map_or(start, |until| until.max(start));
        self.searching += end.saturating_duration_since(start);
        self.busy_until = self.busy_until.max(Some(end));
    }
}

pub(super) struct Windows<'a> {
    engine: &'a dyn Engine,
    options: &'a SearchOptions,
    /// The metric by which vectors are ordered, if they are.
    order: Option<Metric>,
    under_way: usize,
    pub(super) batch_len: usize,
    pub(super) window_len: usize,
    pub(super) answers: Collator,
    pub(super) totals: Totals,
}

impl<'a> Windows<'a> {
    /// The queries are like `sample`, and each takes up to `query_bytes`.
    pub(super) fn new(
        engine: &'a dyn Engine,
        options: &'a SearchOptions,
        (sample, query_bytes, metric): (&Queries, usize, Metric),
    ) -> Self {
        let Appetite { batch, under_way, stored_bytes, ids } = engine.appetite();
        let weight = if ids == IdKind::Text { TEXT_ID_WEIGHT } else { 1 };
        let (k, is_heavy) = (options.rows_per_query(), options.with_payload || options.with_vector);
        let neighbours = match (options.with_vector, options.with_payload) {
            (true, _) => (1 << 14).min(4 * BATCH_BYTES / query_bytes),
            (_, true) => 1 << 14,
            _ => (1 << 20) / weight,
        };
        let by_region = stored_bytes >= LEAST_ORDERED_BYTES && options.strategy == Strategy::Fast;
        let (has_order, held_bytes) = match sample {
            Queries::Vectors(_, own) => (by_region || !own.filters.is_empty(), query_bytes),
            Queries::Stored(..) => (true, 1),
        };
        // Payloads and vectors may be too large to hold for many queries.
        let is_ordered = has_order && !is_heavy;
        let scale = if is_ordered { ORDERED_BATCH } else { 1 };
        let batch_len = (scale * batch)
            .min(neighbours / k)
            .min(scale.min(2) * BATCH_BYTES / query_bytes)
            .max(1);
        let window_len = if is_ordered {
            (WINDOW_BYTES / held_bytes).min(WINDOW_NEIGHBOURS / weight / k).min(LONGEST_WINDOW)
        } else {
            // Where batches overlap, they fail to do so only at the end of a window.
            batch_len * if under_way > 1 && !is_heavy { 8 } else { under_way }
        };
        let (order, answers, totals) =
            (by_region.then_some(metric), Collator::default(), Totals::default());
        Self { engine, options, order, under_way, batch_len, window_len, answers, totals }
    }

    /// Puts the answers to a window, whose first query has the number `first`, in [`Self::answers`].
    pub(super) fn answer(
        &mut self,
        (first, queries): (u64, &Queries),
        mut journal: Option<&mut Journal<'_>>,
        progress: &mut dyn Progress,
    ) -> Result<()> {
        let number = |&row: &usize| first + row as u64;
        while let Some(journal) = &mut journal
            && !self.answers.reaches(number(&queries.len()))
            && let Some((numbers, answered)) = journal.replay()?
        {
            if !answered.missing_shards.is_empty() && !self.options.allow_partial {
                return Err(journal.refusal("it has partial answers, which need --allow-partial"));
            }
            progress.skip(numbers.len() as u64);
            self.totals.add(&answered);
            self.answers.put(&numbers, answered);
        }
        let rows = self.rows_left(first, queries)?;
        let (mut batches, mut under_way) = (rows.chunks(self.batch_len), VecDeque::new());
        loop {
            progress.go_on()?;
            let submit = |rows| (rows, self.engine.submit(queries.select(rows), self.options));
            let room = self.under_way - under_way.len();
            under_way.extend(batches.by_ref().take(room).map(submit));
            let Some((rows, pending)) = under_way.pop_front() else { return Ok(()) };
            let (numbers, answered) = (Vec::from_iter(rows.iter().map(number)), pending()?);
            journal.iter_mut().try_for_each(|journal| journal.append(&numbers, &answered))?;
            progress.advance(numbers.len() as u64);
            self.totals.add(&answered);
            self.answers.put(&numbers, answered);
        }
    }

    /// The rows of a window that have no answer yet, in the order in which to ask them.
    fn rows_left(&mut self, first: u64, queries: &Queries) -> Result<Vec<usize>> {
        let is_left = |&row: &usize| !self.answers.has(first + row as u64);
        let mut left: Vec<usize> = (0..queries.len()).filter(is_left).collect();
        if left.len() <= self.batch_len {
            return Ok(left);
        }
        let start = Instant::now();
        match queries {
            Queries::Stored(ids, _) => {
                let places = self.engine.outline(ids, &OutlineOptions::default())?.places;
                left.sort_unstable_by_key(|&row| places[row]);
            }
            Queries::Vectors(vectors, own) => {
                if let Some(metric) = self.order {
                    left = order_by_region(vectors, metric)?.into_iter().filter(is_left).collect();
                }
                let mut groups = vec![0; own.filters.len()];
                for (group, (_, rows)) in own.by_filter().into_iter().enumerate() {
                    rows.into_iter().for_each(|row| groups[row] = group);
                }
                left.sort_by_key(|&row| groups.get(row));
            }
        }
        self.totals.add_time(start..Instant::now());
        Ok(left)
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use dblsh_common::{Error, Filter, Ids, Neighbour, Outline, PointId, Points, Vectors};

    use super::*;
    use crate::Pending;

    /// Answers a query with its second value as an id, and fails after `lasts` batches.
    struct Echo {
        lasts: usize,
        batches: RefCell<Vec<Vec<f32>>>,
    }

    impl Engine for Echo {
        fn prepare(&self, _: &SearchOptions) -> Result<BTreeSet<String>> {
            unreachable!("no job is run")
        }

        fn rows(&self) -> u64 {
            unreachable!("nothing is checked")
        }

        fn count(&self, _: &Filter) -> Result<u64> {
            unreachable!("nothing is filtered")
        }

        fn appetite(&self) -> Appetite {
            Appetite { batch: 80, under_way: 2, stored_bytes: u64::MAX, ids: IdKind::Number }
        }

        fn submit(&self, queries: Queries, _: &SearchOptions) -> Pending<'_> {
            let Queries::Vectors(queries, _) = queries else { unreachable!("none is stored") };
            Box::new(move || {
                let (values, mut batches) = (queries.to_f32(), self.batches.borrow_mut());
                if batches.len() == self.lasts {
                    return Err(Error::internal("interrupted"));
                }
                let found =
                    |query: &[f32]| vec![Neighbour { id: PointId(query[1] as u64), distance: 0.0 }];
                let neighbours = values.chunks(2).map(found).collect();
                batches.push(values.into_iter().step_by(2).collect());
                Ok(Answered {
                    neighbours,
                    during: Some(Instant::now()..Instant::now()),
                    ..Answered::default()
                })
            })
        }

        fn get(&self, _: &Ids) -> Result<Points> {
            unreachable!("nothing is scored")
        }

        fn outline(&self, _: &Ids, _: &OutlineOptions) -> Result<Outline> {
            unreachable!("none is stored")
        }
    }

    #[test]
    fn queries_that_lie_together_share_a_batch_and_an_interrupted_window_is_resumed() {
        // Two far clusters take turns, in two windows.
        let query = |number: u32| [(number % 7 % 2) as f32 * 1e6, number as f32];
        let queries = Vectors::from_f32(2, &Vec::from_iter((0..8_000).flat_map(query))).unwrap();
        let queries = Queries::from(queries);
        let (folder, options) = (tempfile::tempdir().unwrap(), SearchOptions::new(1));
        let run = |lasts: usize| {
            let engine = Echo { lasts, batches: RefCell::default() };
            let mut journal = Journal::open(&folder.path().join("out"), "job", true, &()).unwrap();
            let mut windows = Windows::new(&engine, &options, (&queries, 8, Metric::L2));
            let outcome = [0, 4_000].into_iter().try_for_each(|first| {
                let window = (first as u64, &queries.slice(first..first + 4_000));
                windows.answer(window, Some(&mut journal), &mut ())
            });
            let found = outcome.map(|()| windows.answers.take(0..8_000).neighbours.concat());
            (found, engine.batches.take())
        };
        let batches = [run(3).1, run(7).1].concat();
        let is_mixed = |batch: &&Vec<f32>| batch.iter().any(|&side| side != batch[0]);
        assert!(batches.len() == 10 && batches.iter().filter(is_mixed).count() <= 2);

        let (found, rest) = run(usize::MAX);
        assert!(found.unwrap().iter().map(|it| it.id.0).eq(0..8_000));
        // Each window takes nine batches.
        assert_eq!(rest.len(), 8);
    }
}
