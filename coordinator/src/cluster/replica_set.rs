//! One shard of a cluster, for the length of one request: picks a replica, and passes over one that
//! fails or is slow.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Filter, NodeId, PointId, Points, Result, Strategy, Vectors};
use dblsh_consensus::Lane;
use dblsh_index::{AdaptivePlan, Answers, PaperPlan, PayloadsById, Plan, Scope, Work, cost};
use dblsh_proto::cluster::v1::read_request::{Sample, Which};
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use dblsh_proto::cluster::v1::*;
use dblsh_proto::{Reply, from_status, v1, write_filter};
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use prost::Message;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tonic::Request;

use super::monitor::{Health, Monitor};
use super::{Deadline, offload};
use crate::catalog::{Collection, Placement, Replica};
use crate::recall::Sealed;
use crate::shard::Shard;

/// How long a call waits for a shard to elect a leader.
const PATIENCE: Duration = Duration::from_secs(7);
const RETRY_DELAY: Duration = Duration::from_millis(100);
/// A replica is slow, and the next is asked as well, this long after it should have answered.
const GRACE: Duration = Duration::from_millis(300);
/// What a worker that is known to be down gets to prove otherwise.
const LAST_CHANCE: Duration = Duration::from_secs(1);
/// A call to a worker that is up is given this long, and a hundred times what it should take.
const LONGEST_CALL: Duration = Duration::from_secs(120);
/// Seconds for each cycle of the cost model, on a slow and busy machine.
const SECONDS_PER_CYCLE: f64 = 4e-9;
/// Writes above this size keep out of the way of searches.
const BULK_BYTES: usize = 256 << 10;

type Call<'a, T> =
    &'a (dyn Fn(Arc<dyn WorkerService>, Option<Target>) -> BoxFuture<'static, Reply<T>> + Sync);

/// How to go about one call.
#[derive(Clone, Copy)]
struct CallOptions {
    /// Whether only the leader can take it.
    is_write: bool,
    lane: Lane,
    /// The longest that it should take.
    expected: Duration,
}

pub(crate) struct ReplicaSet {
    monitor: Arc<Monitor>,
    collection: Arc<Collection>,
    shard: usize,
    deadline: Deadline,
    /// The kernel of the worker that answered a search.
    pub(super) kernel: OnceLock<String>,
}

impl ReplicaSet {
    pub(super) fn all(
        monitor: &Arc<Monitor>,
        collection: &Arc<Collection>,
        deadline: Deadline,
    ) -> Vec<Self> {
        let set = |shard| Self {
            monitor: monitor.clone(),
            collection: collection.clone(),
            shard,
            deadline,
            kernel: OnceLock::new(),
        };
        (0..collection.shards.len()).map(set).collect()
    }

    /// The shard's size, as last heard.
    pub(super) fn size(&self) -> ShardSize {
        self.monitor.size(self.group())
    }

    /// The sealed part of a collection, as last heard.
    pub(super) fn sealed(shards: &[Self]) -> Sealed {
        shards.iter().map(Self::size).fold(Sealed::default(), |sum, size| Sealed {
            rows: sum.rows + size.rows.saturating_sub(size.unsealed_rows),
            deleted: sum.deleted + size.deleted_rows,
            segments: sum.segments + u64::from(size.segments),
            writes: sum.writes + size.writes.saturating_sub(size.unsealed_rows),
        })
    }

    /// Brings [`Self::size`] up to every write acknowledged so far.
    pub(super) async fn count(&self) -> Result<()> {
        self.count_matching(None).await.map(drop)
    }

    pub(super) async fn count_matching(&self, filter: Option<&Filter>) -> Result<u64> {
        let call: Call<'_, _> = &|link, target| {
            let request = CountRequest { target, filter: write_filter(filter) };
            Box::pin(async move { link.count(Request::new(request)).await })
        };
        let cycles = filter.map_or(0.0, |_| self.size().rows as f64);
        let reply = self.ask(self.reading(cycles), call).await?;
        self.monitor.note_size(self.group(), reply.size);
        Ok(reply.matching)
    }

    /// Returns the rows that the command changed. Its request id makes sending it twice safe.
    pub(super) async fn write(&self, command: Bytes) -> Result<u64> {
        let lane = if command.len() > BULK_BYTES { Lane::Bulk } else { Lane::Requests };
        let expected = Duration::from_secs_f64(1.0 + command.len() as f64 / 1e6);
        let call: Call<'_, _> = &|link, target| {
            let request = WriteRequest { target, command: command.clone() };
            Box::pin(async move { link.write(Request::new(request)).await })
        };
        let reply = self.ask(CallOptions { is_write: true, lane, expected }, call).await?;
        self.monitor.note_size(self.group(), reply.size);
        Ok(reply.rows)
    }

    /// Also returns whether a page ended at one of its bounds.
    pub(super) async fn read(&self, which: Which) -> Result<(Points, bool)> {
        let call: Call<'_, _> = &|link, target| {
            let request = ReadRequest { target, which: Some(which.clone()) };
            Box::pin(async move { link.read(Request::new(request)).await })
        };
        let ReadResponse { points, is_full } = self.ask(self.reading(1e8), call).await?;
        offload(points.as_ref().map_or(0, Message::encoded_len), move || {
            Ok((v1::Points::unpack(points)?, is_full))
        })
        .await
    }

    /// Refuses to add rows if the workers that still have room are no majority: the others would
    /// have to take the rows too, until they stopped.
    pub(super) fn check_room(&self) -> Result<()> {
        let placement = self.placement();
        let full: Vec<NodeId> =
            placement.workers().filter(|&worker| self.monitor.is_full(worker)).collect();
        if 2 * full.len() < placement.replicas.len() {
            return Ok(());
        }
        let full: Vec<String> =
            full.into_iter().map(|worker| self.monitor.address(worker)).collect();
        let message = format!(
            "the disk is full on the worker at {}; free some space, delete rows, or add workers",
            full.join(" and at ")
        );
        Err(self.named(Error::new(ErrorCode::ResourceExhausted, message)))
    }

    fn group(&self) -> u64 {
        self.collection.shards[self.shard].group
    }

    /// Where the shard is now, which may have changed since the request began.
    fn placement(&self) -> Placement {
        let catalog = self.monitor.catalog.cached();
        let now = catalog
            .collections
            .get(&self.collection.name)
            .filter(|now| now.id == self.collection.id);
        now.unwrap_or(&self.collection).shards[self.shard].clone()
    }

    fn named(&self, error: Error) -> Error {
        error.context(format!("shard {} of {}", self.shard, self.collection.name))
    }

    fn reading(&self, cycles: f64) -> CallOptions {
        CallOptions {
            is_write: false,
            lane: Lane::Requests,
            expected: Duration::from_secs_f64((cycles * SECONDS_PER_CYCLE).min(1e6)),
        }
    }

    /// Sends the call to one replica after another until one answers. The error names the shard, and what each replica said.
    async fn ask<T>(&self, options: CallOptions, call: Call<'_, T>) -> Result<T> {
        let give_up = Instant::now() + PATIENCE;
        let rounds = async {
            loop {
                let placement = self.placement();
                let outcome = self.round(&placement, options, call).await;
                let is_moving = || {
                    placement.moving.is_some() || self.placement().revision != placement.revision
                };
                let may_pass = match outcome.as_ref().map_err(Error::code) {
                    Err(ErrorCode::Unavailable) => self.may_have_quorum(&placement) || is_moving(),
                    Err(ErrorCode::NotFound) => is_moving(),
                    _ => false,
                };
                if !may_pass || Instant::now() >= give_up {
                    return outcome;
                }
                sleep(RETRY_DELAY).await;
            }
        };
        let late = |_| {
            Err(Error::new(ErrorCode::DeadlineExceeded, "no replica answered within the deadline"))
        };
        let outcome = match self.deadline {
            Some(deadline) => timeout_at(deadline, rounds).await.unwrap_or_else(late),
            None => rounds.await,
        };
        outcome.map_err(|error| self.named(error))
    }

    /// Asks each replica at most once: the next as soon as one fails or is slow.
    async fn round<T>(
        &self,
        placement: &Placement,
        options: CallOptions,
        call: Call<'_, T>,
    ) -> Result<T> {
        let mut waiting = self.best_first(placement, options).into_iter();
        let (mut running, mut failures) = (FuturesUnordered::new(), Vec::new());
        loop {
            running.extend(waiting.next().map(|replica| self.attempt(replica, options, call)));
            tokio::select! {
                outcome = running.next() => match outcome {
                    None => return Err(summarise(&failures)),
                    Some(Ok(reply)) => return Ok(reply),
                    Some(Err(error)) => match error.code() {
                        ErrorCode::InvalidArgument | ErrorCode::TooLarge => return Err(error),
                        ErrorCode::ResourceExhausted | ErrorCode::FailedPrecondition if options.is_write => return Err(error),
                        ErrorCode::ResourceExhausted => {
                            self.monitor.note_refusal();
                            failures.push(error);
                        }
                        _ => failures.push(error),
                    },
                },
                () = self.too_slow(options), if waiting.len() > 0 => {}
            }
        }
    }

    /// In an overloaded cluster every replica is slow, and asking a second would add to the load.
    async fn too_slow(&self, options: CallOptions) {
        sleep(options.expected + GRACE).await;
        if self.monitor.is_overloaded() {
            sleep(options.expected + 2 * LAST_CHANCE).await;
        }
    }

    async fn attempt<T>(
        &self,
        replica: Replica,
        options: CallOptions,
        call: Call<'_, T>,
    ) -> Result<T> {
        let (worker, group) = (replica.worker, self.group());
        let Health { calls: _counted, report: ReplicaReport { term, .. }, .. } =
            self.monitor.health(replica, group);
        let reply = async {
            let (link, target) = self.monitor.link(worker, group, options.lane)?;
            let mut reply = call(link, target);
            let give_up = Instant::now() + LONGEST_CALL + 100 * options.expected;
            loop {
                match timeout(LAST_CHANCE, &mut reply).await {
                    Ok(reply) => {
                        return reply.map(tonic::Response::into_inner).map_err(from_status);
                    }
                    // A leader whose disk hangs hands over, and then cannot even say so.
                    Err(_) if options.is_write && self.is_led_elsewhere(worker, term) => {
                        return Err(Error::unavailable("it does not answer, and no longer leads"));
                    }
                    Err(_) if self.monitor.is_up(worker) && Instant::now() < give_up => {}
                    Err(_) => return Err(Error::unavailable("it does not answer")),
                }
            }
        };
        reply.await.map_err(|error| {
            error.context(format!("the worker at {}", self.monitor.address(worker)))
        })
    }

    /// Healthy replicas first. A write wants the leader; a read the least busy, and then the
    /// leader, which needs one message fewer to know that it is up to date.
    fn best_first(&self, placement: &Placement, options: CallOptions) -> Vec<Replica> {
        let is_filled =
            |&it: &Replica| self.monitor.health(it, placement.group).report.problem.is_empty();
        let mut replicas = placement.replicas.clone();
        replicas.extend(placement.joining().filter(is_filled));
        replicas.sort_by_cached_key(|&replica| {
            let health = self.monitor.health(replica, placement.group);
            let load = if options.is_write { 0 } else { Arc::strong_count(&health.calls) };
            (
                !health.worker_is_up,
                !health.report.problem.is_empty(),
                load,
                std::cmp::Reverse((health.report.term, health.report.is_leader)),
            )
        });
        replicas
    }

    /// Whether another worker has been elected since `term`.
    fn is_led_elsewhere(&self, worker: NodeId, term: u64) -> bool {
        let (leader, latest) = self.monitor.leader(&self.placement());
        latest > term && leader.is_some_and(|leader| leader != worker)
    }

    fn may_have_quorum(&self, placement: &Placement) -> bool {
        2 * placement.workers().filter(|&worker| self.monitor.is_up(worker)).count()
            > placement.replicas.len()
    }

    /// What a query costs by the model.
    fn cycles(&self, plan: &Plan) -> f64 {
        let (settings, size) = (&self.collection.settings, self.size());
        let (rows, unsealed) = (size.rows as f64, size.unsealed_rows as f64);
        match *plan {
            Plan::Adaptive(AdaptivePlan { effort, budget, .. }) => {
                // Generously, since only the worker learns how wide the windows are.
                (100.0 * effort * rows.sqrt()).min(rows) * cost::scan(settings)
                    + (budget as f64).min(rows) * cost::verify(settings)
                    + unsealed * cost::exact(settings)
            }
            Plan::Paper(PaperPlan { budget, .. }) => {
                rows * cost::exact(settings) + budget as f64 * cost::verify(settings)
            }
            _ => rows * cost::exact(settings),
        }
    }
}

/// One error for all replicas' failures. It is `NotFound` only if none knows the shard, and
/// `DataLoss` only if all are damaged.
fn summarise(failures: &[Error]) -> Error {
    let all =
        |code: ErrorCode| failures.iter().all(|failure| failure.code() == code).then_some(code);
    let busy = failures.iter().map(Error::code).find(|&code| code == ErrorCode::ResourceExhausted);
    let code = busy
        .or(all(ErrorCode::NotFound))
        .or(all(ErrorCode::DataLoss))
        .unwrap_or(ErrorCode::Unavailable);
    Error::new(code, failures.iter().map(Error::message).collect::<Vec<_>>().join("; "))
}

#[async_trait]
impl Shard for ReplicaSet {
    fn rows(&self) -> u64 {
        self.size().rows
    }

    async fn search(
        &self,
        queries: &Arc<Vectors>,
        k: usize,
        plan: Plan,
        scope: &Scope,
    ) -> Result<(Answers, PayloadsById)> {
        let mut request = SearchRequest {
            queries: Some(v1::Vectors::shared(queries)),
            k: k as u32,
            filter: write_filter(scope.filter.as_ref()),
            max_distance: scope.max_distance,
            payload_bytes: scope.payload_bytes.map(|bytes| bytes as u64),
            radius: if let Plan::Near { radius, .. } = plan { Some(radius) } else { None },
            ..SearchRequest::default()
        };
        request.strategy = v1::Strategy::write(Some(match plan {
            Plan::Adaptive(AdaptivePlan { effort, budget, spends_budget, share, .. }) => {
                (request.reach, request.budget) = (1.0, budget as u64);
                request.adaptive = Some(Adaptive { effort, spends_budget, share });
                Strategy::Fast
            }
            Plan::Paper(PaperPlan { ratio, width, budget })
            | Plan::Near { plan: PaperPlan { ratio, width, budget }, .. } => {
                (request.ratio, request.width, request.budget) = (ratio, width, budget as u64);
                Strategy::Paper
            }
            _ => Strategy::Exact,
        }));
        let call: Call<'_, _> = &|link, target| {
            let request = SearchRequest { target, ..request.clone() };
            Box::pin(async move { link.search(Request::new(request)).await })
        };
        // A filter widens the windows.
        let widening = if scope.filter.is_some() { 5.0 } else { 1.0 };
        let cycles = queries.len() as f64 * self.cycles(&plan) * widening;
        let reply = self.ask(self.reading(cycles), call).await?;
        self.monitor.note_size(self.group(), reply.size);
        self.kernel.get_or_init(|| reply.kernel);
        let neighbours = v1::Neighbours::read(reply.neighbours)?;
        if neighbours.len() != queries.len() {
            return Err(Error::internal(
                "a worker answered another number of queries than it was asked",
            ));
        }
        let work = Work { verified: reply.verified, scanned: reply.scanned };
        let payloads = reply.payloads.into_iter().map(|(id, payload)| (PointId(id), payload));
        Ok((Answers { neighbours, work }, payloads.collect()))
    }

    async fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)> {
        let (points, _) = self.read(Which::Sample(Sample { count: count as u32, seed })).await?;
        Ok((points.ids, points.vectors))
    }
}
