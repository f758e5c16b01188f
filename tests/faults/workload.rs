//! The clients. They are paced, and record every call in the history.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use dblsh_client::{
    Client, Error, ErrorCode, Filter, IdKind, PointId, Points, Result, SearchOptions, Selector,
    Strategy,
};
use futures::StreamExt;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::cluster::Cluster;
use crate::history::{Action, History};
use crate::naming::named;
use crate::replicas::Replicas;
use crate::rows::{self, COLLECTION, Contents, SHARDS};
use crate::waiting::HUNG;

/// Written before any fault, and hardly ever again.
const COLD_IDS: Range<u64> = 0..2_000;
/// Rewritten over and over, in batches, so that segments are sealed and merged.
pub(crate) const BULK_IDS: Range<u64> = 2_000..12_000;
const BATCH: u64 = 100;
/// Clients contend for this many ids, which follow the bulk ones.
const HOT_IDS: u64 = 4;
/// So often, a fresh hot id replaces the oldest. A write with an unknown outcome could explain away
/// a later anomaly of its id, so they must not pile up.
const HOT_ID_TURNOVER: Duration = Duration::from_secs(2);
/// A replica keeps 1,000 entries of its log, and until it has more, a new one needs no snapshot.
/// This shard is given them beforehand. The others get there in a few minutes.
pub(crate) const SHARD_WITH_LONG_LOG: u32 = 0;
const LONG_LOG: usize = 1_050;
/// Writes stop for the end of each cycle, since a shard seals when it is quiet.
const CYCLE_MILLIS: u128 = 3_000;
const LULL_MILLIS: u128 = 650;
const PATIENT: Duration = Duration::from_secs(20);
const HASTY: Duration = Duration::from_millis(1_500);

struct Shared {
    history: Arc<History>,
    next_value: AtomicU64,
    is_stopping: AtomicBool,
    ids: IdKind,
}

/// One client's way to the cluster.
#[derive(Clone)]
struct Caller {
    shared: Arc<Shared>,
    client: Client,
    limit: Duration,
}

pub(crate) struct Workload {
    patient: Caller,
    clients: JoinSet<()>,
}

impl Workload {
    /// Writes the cold and the bulk ids.
    pub(crate) async fn fill(cluster: &Cluster, history: Arc<History>) -> Self {
        let shared = Shared {
            history,
            next_value: AtomicU64::new(1),
            is_stopping: false.into(),
            ids: cluster.ids,
        };
        let client = cluster.client.clone().with_patience(HUNG);
        let filler = Caller { shared: Arc::new(shared), client, limit: HUNG };
        let unused = filler.select(&[rows::unused_id(SHARD_WITH_LONG_LOG)]);
        let lengthen = async |_| {
            assert_eq!(filler.client.delete_selected(COLLECTION, &unused).await.unwrap().rows, 0)
        };
        futures::stream::iter(0..LONG_LOG).for_each_concurrent(64, lengthen).await;
        for batch in ids(COLD_IDS.start..BULK_IDS.end).chunks(6_000) {
            filler.upsert("first upsert", batch).await;
        }
        Self { patient: Caller { limit: PATIENT, ..filler }, clients: JoinSet::new() }
    }

    /// Patient clients retry through all coordinators. Hasty ones keep to one, and soon give up.
    pub(crate) fn start(&mut self, cluster: &Cluster, replicas: &Arc<Replicas>, seed: u64) {
        let mut seeds = ChaCha8Rng::seed_from_u64(seed);
        for client in &cluster.pinned_clients {
            let hasty = Caller { client: client.clone(), limit: HASTY, ..self.patient.clone() };
            let mut random = || ChaCha8Rng::from_rng(&mut seeds);
            self.clients.spawn(self.patient.clone().contend(random()));
            self.clients.spawn(hasty.clone().audit(replicas.clone(), cluster.workers(), random()));
            self.clients.spawn(hasty.contend(random()));
        }
        self.clients.spawn(self.patient.clone().churn(ChaCha8Rng::from_rng(&mut seeds)));
        // Runs with numbers include those on earlier releases, which have no updates.
        if cluster.ids == IdKind::Text {
            self.clients.spawn(self.patient.clone().update(ChaCha8Rng::from_rng(&mut seeds)));
        }
    }

    /// For a while, also reads and writes one shard at one worker. The writes go to cold ids, where
    /// no later write hides a loss.
    pub(crate) async fn aim_at(
        &self,
        node: usize,
        shard: u32,
        replicas: &Replicas,
        time: Duration,
    ) {
        const EVERY: Duration = Duration::from_millis(200);
        let caller = &Caller { limit: HASTY, ..self.patient.clone() };
        let of_shard =
            |range| Vec::from_iter(ids(range).into_iter().filter(|id| id.shard(SHARDS).0 == shard));
        let (cold, first) = (&of_shard(COLD_IDS), caller.shared.next_value.load(Relaxed) as usize);
        let calls = (0..time.div_duration_f64(EVERY) as u32).map(async |turn| {
            sleep(turn * EVERY).await;
            let latest = of_shard(caller.hot_ids().start.saturating_sub(20)..caller.hot_ids().end);
            let id = cold[(first + turn as usize) % cold.len()];
            tokio::join!(
                caller.read_replica(replicas, node, &latest),
                caller.write_replica(replicas, node, id)
            );
        });
        futures::future::join_all(calls).await;
    }

    /// Panics if a client has.
    pub(crate) fn assert_sound(&mut self) {
        if let Some(outcome) = self.clients.try_join_next() {
            outcome.unwrap();
        }
    }

    pub(crate) async fn stop(&mut self) {
        self.patient.shared.is_stopping.store(true, Relaxed);
        std::mem::take(&mut self.clients).join_all().await;
    }

    /// Reads every id that was ever used, as the last entry of its history.
    pub(crate) async fn read_everything(&self) -> Contents {
        let (caller, mut contents) =
            (Caller { limit: HUNG, ..self.patient.clone() }, Contents::new());
        for batch in ids(0..caller.hot_ids().end).chunks(2_000) {
            contents.extend(caller.get("last get", batch).await.expect("the last get failed"));
        }
        contents
    }
}

/// Whether a fault may be behind an error.
pub(crate) fn is_excused(error: &Error) -> bool {
    error.is_transient() || error.code() == ErrorCode::DeadlineExceeded
}

fn ids(range: Range<u64>) -> Vec<PointId> {
    range.map(PointId).collect()
}

impl Caller {
    async fn contend(self, mut random: ChaCha8Rng) {
        while self.rest(random.random_range(0..250)).await {
            let id = [PointId(random.random_range(self.hot_ids()))];
            match random.random_range(if self.is_lull() { 6..10 } else { 0..10 }) {
                0..4 => self.upsert("upsert", &id).await,
                4..6 => self.delete("delete", &id).await,
                6..8 => drop(self.get("get", &id).await),
                _ => self.search(id[0]).await,
            }
        }
    }

    /// Reads each batch before it rewrites it, so that no write goes unchecked.
    async fn churn(self, mut random: ChaCha8Rng) {
        for first in BULK_IDS.step_by(BATCH as usize).cycle() {
            if !self.rest(150).await {
                return;
            }
            let batch = ids(first..first + BATCH);
            self.get("bulk get", &batch).await;
            while self.is_lull() {
                self.rest(50).await;
            }
            if random.random_bool(0.15) {
                self.delete("bulk delete", &batch).await;
            } else {
                self.upsert("bulk upsert", &batch).await;
            }
        }
    }

    /// Updates the hot ids, by their ids or by a filter, while others write and delete them.
    async fn update(self, mut random: ChaCha8Rng) {
        let update = rows::padding_update();
        while self.rest(random.random_range(0..400)).await {
            let hot = self.hot_ids();
            let which = if random.random_bool(0.5) {
                let filter = format!(r#"{{"value":{{"$gt":0}},"id":{{"$gte":{}}}}}"#, hot.start);
                Selector::Filter(filter.parse::<Filter>().unwrap())
            } else {
                self.select(&ids(hot))
            };
            if !self.is_lull() {
                self.call(self.client.update(COLLECTION, &which, &update)).await;
            }
        }
    }

    /// Coordinators prefer healthy leaders. This asks any replica: cut off, deposed or half built.
    async fn audit(self, replicas: Arc<Replicas>, workers: Range<usize>, mut random: ChaCha8Rng) {
        while self.rest(random.random_range(0..300)).await {
            let shard = PointId(random.random_range(self.hot_ids())).shard(SHARDS);
            let first = random.random_range(0..BULK_IDS.end - 30);
            let mut ids = [ids(self.hot_ids()), ids(first..first + 30)].concat();
            ids.retain(|id| id.shard(SHARDS) == shard);
            if ids.is_empty() {
                continue;
            }
            self.read_replica(&replicas, random.random_range(workers.clone()), &ids).await;
        }
    }

    async fn read_replica(&self, replicas: &Replicas, node: usize, ids: &[PointId]) {
        let start = self.shared.history.now();
        if let Ok(Ok(points)) = timeout(self.limit, replicas.get(node, ids)).await {
            self.record_read("replica read", start, ids, &points);
        }
    }

    async fn write_replica(&self, replicas: &Replicas, node: usize, id: PointId) {
        let (history, value) = (&self.shared.history, self.shared.next_value.fetch_add(1, Relaxed));
        let (points, start) = (rows::points(self.shared.ids, &[id], value), history.now());
        let is_acknowledged = timeout(self.limit, replicas.upsert(node, points)).await == Ok(true);
        let span = (start, is_acknowledged.then(|| history.now()));
        history.record("replica write", span, [(id, Action::Upsert(value))]);
    }

    async fn upsert(&self, route: &'static str, ids: &[PointId]) {
        let Shared { history, next_value, .. } = &*self.shared;
        let value = next_value.fetch_add(1, Relaxed);
        let (points, start) = (rows::points(self.shared.ids, ids, value), history.now());
        let reply = self.call(self.client.upsert_points(COLLECTION, points)).await;
        let span = (start, reply.map(|()| history.now()));
        history.record(route, span, ids.iter().map(|&id| (id, Action::Upsert(value))));
    }

    async fn delete(&self, route: &'static str, ids: &[PointId]) {
        let (history, start) = (&self.shared.history, self.shared.history.now());
        let deleted = self.call(self.client.delete_selected(COLLECTION, &self.select(ids))).await;
        let deleted = deleted.map(|deleted| deleted.rows);
        let existed = deleted.filter(|_| ids.len() == 1).map(|deleted| deleted > 0);
        let span = (start, deleted.map(|_| history.now()));
        history.record(route, span, ids.iter().map(|&id| (id, Action::Delete { existed })));
    }

    async fn get(&self, route: &'static str, ids: &[PointId]) -> Option<Contents> {
        let start = self.shared.history.now();
        let points =
            self.call(self.client.get_by_ids(COLLECTION, &named(self.shared.ids, ids))).await?;
        Some(self.record_read(route, start, ids, &points))
    }

    async fn search(&self, id: PointId) {
        let (history, mut options) = (&self.shared.history, SearchOptions::new(2));
        (options.strategy, options.with_payload) = (Strategy::Exact, true);
        let start = history.now();
        if let Some(found) =
            self.call(self.client.search(COLLECTION, rows::query(id), &options)).await
        {
            let span = (start, Some(history.now()));
            history.record("search", span, [(id, Action::Read(rows::value_found(id, &found)))]);
        }
    }

    fn record_read(
        &self,
        route: &'static str,
        start: Duration,
        ids: &[PointId],
        points: &Points,
    ) -> Contents {
        let (span, found) = ((start, Some(self.shared.history.now())), rows::contents(points));
        let reads = ids.iter().map(|id| (*id, Action::Read(found.get(id).copied())));
        self.shared.history.record(route, span, reads);
        found
    }

    /// Panics at an error that no fault excuses, such as that the collection does not exist.
    async fn call<T>(&self, call: impl Future<Output = Result<T>>) -> Option<T> {
        let reply = timeout(self.limit, call).await.ok()?;
        reply.inspect_err(|error| assert!(is_excused(error), "a client was told {error:?}")).ok()
    }

    /// Returns whether to go on.
    async fn rest(&self, millis: u64) -> bool {
        sleep(Duration::from_millis(millis)).await;
        !self.shared.is_stopping.load(Relaxed)
    }

    fn select(&self, ids: &[PointId]) -> Selector {
        Selector::Ids(named(self.shared.ids, ids))
    }

    fn hot_ids(&self) -> Range<u64> {
        let turns = self.shared.history.now().div_duration_f64(HOT_ID_TURNOVER) as u64;
        BULK_IDS.end + turns..BULK_IDS.end + turns + HOT_IDS
    }

    fn is_lull(&self) -> bool {
        self.shared.history.now().as_millis() % CYCLE_MILLIS >= CYCLE_MILLIS - LULL_MILLIS
    }
}
