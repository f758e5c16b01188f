//! Auditing a trickle of live queries in the background, and the efforts that follow from it.
//!
//! A sampled query waits in memory until it has been answered twice more, and is then dropped.

mod allowance;
mod delivered;

use std::collections::{HashMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Result, SearchOptions, Vectors, record};
use dblsh_index::Answers;
use dblsh_proto::v1;
use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::index::sample;
use tokio::sync::Notify;

use super::calibrator::rung;
use super::monitor::Monitor;
use super::replica_set::ReplicaSet;
use crate::catalog::{Catalog, Collection};
use crate::fan_out;
use crate::recall::stream::Stream;
use crate::recall::{Checked, EXACT, Score};
use allowance::{Allowance, cycles};
use delivered::Delivered;

/// How many times the effort an audit's reference has.
pub(super) const REFERENCE: f64 = 8.0;
/// The most queries that wait, and the most that are audited together.
const MOST_WAITING: usize = 128;
const BATCH: usize = 32;
/// How long queries gather, so that they share their calls.
const GATHER: Duration = Duration::from_millis(5);
/// Beyond this many streams, the one that was used longest ago is forgotten.
const MOST_STREAMS: usize = 1024;

/// Which stream a search belongs to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key {
    collection: u64,
    tuning: u64,
    k: usize,
    recall: u64,
    is_filtered: bool,
    is_paged: bool,
    /// The checksum of the field that it groups by, and the size of a group.
    groups: Option<(u32, usize)>,
}

impl Key {
    fn of(collection: &Collection, options: &SearchOptions) -> Self {
        Self {
            collection: collection.id,
            tuning: collection.tuning,
            k: rung(options.k),
            recall: options.recall.to_bits(),
            is_filtered: options.filter.is_some() || !options.per_query.is_empty(),
            is_paged: !options.per_query.after.is_empty(),
            groups: (options.group_by.as_ref())
                .map(|field| (record::checksum(&[field.as_bytes()]), options.group_size)),
        }
    }
}

/// A sampled query.
struct Waiting {
    collection: Arc<Collection>,
    /// With the effort that it was served at.
    options: Arc<SearchOptions>,
    query: Vectors,
    era: u64,
    is_urgent: bool,
    /// The cycles that have been paid for it.
    paid: f64,
}

struct State {
    /// Each with the time of its last use.
    streams: HashMap<Key, (Instant, Stream)>,
    waiting: VecDeque<Waiting>,
    allowance: Allowance,
    random: StdRng,
    delivered: HashMap<u64, Delivered>,
}

impl State {
    fn stream(&mut self, collection: &Collection, options: &SearchOptions) -> &mut Stream {
        let (key, now) = (Key::of(collection, options), Instant::now());
        if self.streams.len() >= MOST_STREAMS && !self.streams.contains_key(&key) {
            let oldest = self.streams.iter().min_by_key(|(_, entry)| entry.0).map(|(&key, _)| key);
            self.streams.retain(|&key, _| Some(key) != oldest);
        }
        let entry = self.streams.entry(key).or_insert_with(|| (now, Stream::new(options.recall)));
        entry.0 = now;
        &mut entry.1
    }
}

pub(super) struct Auditor {
    monitor: Arc<Monitor>,
    state: Mutex<State>,
    arrived: Notify,
}

impl Auditor {
    pub(super) fn new(monitor: Arc<Monitor>) -> Self {
        let state = State {
            streams: HashMap::new(),
            waiting: VecDeque::new(),
            allowance: Allowance::new(Instant::now()),
            random: StdRng::seed_from_u64(0),
            delivered: HashMap::new(),
        };
        Self { monitor, state: Mutex::new(state), arrived: Notify::new() }
    }

    /// Reads or changes the stream that a search belongs to.
    pub(super) fn with_stream<T>(
        &self,
        collection: &Collection,
        options: &SearchOptions,
        visit: impl FnOnce(&mut Stream) -> T,
    ) -> T {
        visit(self.state.lock().stream(collection, options))
    }

    /// Draws `size` of `count` rows.
    pub(super) fn draw(&self, count: usize, size: usize) -> Vec<usize> {
        sample(&mut self.state.lock().random, count, size).into_vec()
    }

    /// Takes note of what a large batch has measured on itself.
    pub(super) fn adopt(
        &self,
        collection: &Collection,
        options: &SearchOptions,
        checked: &Checked,
    ) {
        self.with_stream(collection, options, |stream| stream.adopt(checked));
        self.report(collection, options, &checked.misses);
    }

    pub(super) fn report(&self, collection: &Collection, options: &SearchOptions, misses: &[f64]) {
        let delivered = &mut self.state.lock().delivered;
        delivered.entry(collection.id).or_default().add(Instant::now(), options.recall, misses);
    }

    pub(super) fn report_exact(&self, collection: &Collection, options: &SearchOptions) {
        let delivered = &mut self.state.lock().delivered;
        delivered.entry(collection.id).or_default().add_exact(Instant::now(), options.recall);
    }

    /// Samples as many of some answered queries as the allowance pays for.
    pub(super) fn offer(
        &self,
        collection: &Arc<Collection>,
        options: &SearchOptions,
        queries: &Vectors,
        answers: &Answers,
    ) {
        let count = answers.neighbours.len();
        let served = cycles(&collection.settings, collection.shards.len(), count, answers.work);
        let paid = (1.0 + REFERENCE) * served / count as f64;
        let state = &mut *self.state.lock();
        let stream = state.stream(collection, options);
        let (era, is_urgent) = (stream.era, !stream.is_settled());
        let room = count.min(MOST_WAITING.saturating_sub(state.waiting.len()));
        let taken = (0..room).take_while(|_| state.allowance.take(is_urgent, paid)).count();
        // Earning comes second, or the dearest queries would be the likeliest to be sampled.
        state.allowance.earn(served, Instant::now());
        if taken > 0 {
            for row in sample(&mut state.random, count, taken) {
                let (collection, options) =
                    (collection.clone(), Arc::new(options.for_queries(row..row + 1)));
                let query = queries.slice(row..row + 1);
                state.waiting.push_back(Waiting {
                    collection,
                    options,
                    query,
                    era,
                    is_urgent,
                    paid,
                });
            }
            self.arrived.notify_one();
        }
    }

    /// The recall of each collection that has been audited lately.
    pub(super) fn summary(&self, catalog: &Catalog) -> Vec<v1::Recall> {
        let (state, now) = (self.state.lock(), Instant::now());
        let of = |it: &Arc<Collection>| state.delivered.get(&it.id)?.summary(now, &it.name);
        catalog.collections.values().filter_map(of).collect()
    }

    pub(super) async fn run(&self) -> Infallible {
        loop {
            self.arrived.notified().await;
            tokio::time::sleep(GATHER).await;
            while let Some(batch) = self.next_batch() {
                // An overloaded cluster has better things to do. Of a failure, the searches tell.
                if !self.monitor.is_overloaded() {
                    let _ = self.audit(&batch).await;
                }
            }
            let catalog = self.monitor.catalog.cached();
            let exists = |id: &u64| catalog.collections.values().any(|it| it.id == *id);
            self.state.lock().delivered.retain(|id, _| exists(id));
        }
    }

    /// The query that has waited longest, and those that can be asked together with it.
    fn next_batch(&self) -> Option<Vec<Waiting>> {
        let waiting = &mut self.state.lock().waiting;
        let mut batch = vec![waiting.pop_front()?];
        for other in std::mem::take(waiting) {
            let first = &batch[0];
            let is_alike = (other.collection.id, other.era, other.query.dtype(), &other.options)
                == (first.collection.id, first.era, first.query.dtype(), &first.options);
            if is_alike && batch.len() < BATCH {
                batch.push(other)
            } else {
                waiting.push_back(other)
            }
        }
        Some(batch)
    }

    /// Asks at the effort that was served once more, since rows may have changed meanwhile.
    async fn audit(&self, batch: &[Waiting]) -> Result<()> {
        let Waiting { collection, options, query, era, is_urgent, .. } = &batch[0];
        let mut queries = query.clone();
        batch[1..].iter().try_for_each(|other| queries.append(&other.query))?;
        let shards = ReplicaSet::all(&self.monitor, collection, None);
        let (effort, mut asked) = (options.effort.unwrap_or(EXACT), SearchOptions::clone(options));
        asked.allow_partial = false;
        // Only queries with the same conditions are audited together.
        let mut asked = asked.for_queries(std::iter::repeat_n(0, batch.len()));
        let (mut found, mut spent) = (Vec::new(), 0.0);
        for effort in [effort, (REFERENCE * effort).min(EXACT)] {
            asked.effort = Some(effort);
            let answers =
                fan_out::measure(&collection.settings, &shards, queries.clone(), asked.clone())
                    .await?;
            spent += cycles(&collection.settings, shards.len(), batch.len(), answers.work);
            found.push(answers.neighbours);
        }
        let misses: Vec<f64> = Score::misses(&found[0], &found[1]).collect();
        self.report(collection, options, &misses);
        let state = &mut *self.state.lock();
        state.allowance.settle(*is_urgent, spent - batch.iter().map(|it| it.paid).sum::<f64>());
        let stream = state.stream(collection, options);
        if stream.era == *era {
            stream.learn(effort, &misses);
        }
        Ok(())
    }
}
