//! One shard of a cluster, for the length of one request: picks a replica, and passes over one that
//! fails or is slow.

mod calls;
mod purge;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::Lane;
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use dblsh_proto::cluster::v1::{Held, ReplicaReport, ShardSize, Target};
use dblsh_proto::{Reply, from_status};
use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Deadline;
use super::monitor::{Health, Monitor};
use crate::catalog::{Catalog, Collection, Placement, Replica, Stage};
use crate::recall::Sealed;
pub(super) use calls::Part;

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
    /// The snapshot that its reads of points go to, in the place of the shard as it is now.
    pub(super) held: Option<Held>,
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
            held: None,
            kernel: OnceLock::new(),
        };
        (0..collection.shards.len()).map(set).collect()
    }

    /// The shard's size, as last heard.
    pub(super) fn size(&self) -> ShardSize {
        self.monitor.size(self.group())
    }

    /// What one of its ids takes on average, if they are text.
    pub(super) fn usual_id_bytes(&self) -> usize {
        let size = self.size();
        (size.id_bytes / (size.rows + size.deleted_rows).max(1)) as usize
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

    pub(super) fn group(&self) -> u64 {
        self.collection.shards[self.shard].group
    }

    /// Where the shard is now, which may have changed since the request began.
    fn placement(&self) -> Placement {
        let catalog = self.monitor.catalog.cached();
        let now = self.now(&catalog).filter(|now| now.shards.len() == self.collection.shards.len());
        now.unwrap_or(&self.collection).shards[self.shard].clone()
    }

    fn now<'a>(&self, catalog: &'a Catalog) -> Option<&'a Arc<Collection>> {
        catalog.collections.get(&self.collection.name).filter(|now| now.id == self.collection.id)
    }

    /// Whether a resize has put other shards in its place, or has given this one up.
    pub(super) fn is_replaced(&self) -> bool {
        let (catalog, shards) = (self.monitor.catalog.cached(), self.collection.shards.len());
        self.now(&catalog).map_or(self.collection.is_hidden(), |now| now.shards.len() != shards)
    }

    /// Whether a resize may have frozen it for a moment.
    fn may_be_frozen(&self) -> bool {
        self.monitor.catalog.cached().resize(self.collection.id).stage != Stage::Ended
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
                if outcome.is_err() && self.is_replaced() {
                    return Err(Error::new(ErrorCode::NotFound, "a resize has replaced it"));
                }
                let may_pass = match outcome.as_ref().map_err(Error::code) {
                    Err(ErrorCode::Unavailable) => self.may_have_quorum(&placement) || is_moving(),
                    Err(ErrorCode::NotFound) => {
                        is_moving() || self.may_be_frozen() || self.collection.is_hidden()
                    }
                    _ => false,
                };
                if !may_pass || Instant::now() >= give_up {
                    return outcome;
                }
                sleep(if self.may_be_frozen() { RETRY_DELAY / 5 } else { RETRY_DELAY }).await;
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
