//! The calls that coordinators make.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use async_trait::async_trait;
use dblsh_common::{Error, ErrorCode, NodeId, PointId, Result};
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use dblsh_proto::cluster::v1::*;
use dblsh_proto::{Reply, point_ids, respond, to_status, v1};
use tonic::Request;

use crate::pool::{blocking, is_thread_lent};
use crate::replica::Replica;
use crate::shard::View;
use crate::{Worker, reading, searching};

impl Worker {
    /// The group that a call concerns, if the call is meant for this worker.
    fn group(&self, target: Option<Target>) -> Result<u64> {
        let target = target.unwrap_or_default();
        match self.host.cluster_id() {
            None => Err(Error::unavailable("it has not joined its cluster yet")),
            Some(cluster)
                if (cluster.0, self.host.node_id().0) == (target.cluster, target.node) =>
            {
                Ok(target.group)
            }
            Some(_) => Err(Error::unavailable("another worker now answers at its address")),
        }
    }

    fn replica(&self, target: Option<Target>) -> Result<Arc<Replica>> {
        self.replicas.get(self.group(target)?)
    }

    /// Computes a reply from the up-to-date shard, on the search threads.
    async fn compute<T: Send + 'static>(
        &self,
        target: Option<Target>,
        job: impl FnOnce(&View) -> Result<T> + Send + 'static,
    ) -> Reply<T> {
        self.compute_on(false, target, job).await
    }

    async fn compute_on<T: Send + 'static>(
        &self,
        this_thread: bool,
        target: Option<Target>,
        job: impl FnOnce(&View) -> Result<T> + Send + 'static,
    ) -> Reply<T> {
        respond(async {
            let start = Instant::now();
            let replica = self.replica(target)?;
            let view = replica.read().await?;
            // Enough for a client's two batches in flight, on every replica here.
            let burst = 2 * self.replicas.current().replicas.len() + 2;
            let checked = move || {
                let reply = job(&view);
                view.index.check_readable().and(reply)
            };
            let reply =
                if this_thread { checked() } else { self.searches.run(burst, checked).await };
            let reply =
                self.counting_refusals(reply).inspect_err(|error| replica.note_damage(error))?;
            self.counters.read_seconds.observe(start.elapsed().as_secs_f64());
            Ok(reply)
        })
        .await
    }

    fn counting_refusals<T>(&self, outcome: Result<T>) -> Result<T> {
        let is_refusal =
            outcome.as_ref().is_err_and(|it| it.code() == ErrorCode::ResourceExhausted);
        self.counters.refused.inc_by(is_refusal.into());
        outcome
    }
}

#[async_trait]
impl WorkerService for Worker {
    async fn sync(&self, request: Request<SyncRequest>) -> Reply<SyncResponse> {
        let SyncRequest { target, assignments, locations, verdict } = request.into_inner();
        respond(async {
            self.group(target)?;
            self.host.channels().learn(locations);
            self.watched.notify_one();
            // A worker whose disk is full is still up, and can be read.
            if let Some(assignments) = assignments
                && let Err(error) = self.replicas.assign(assignments).await
            {
                tracing::warn!(%error, "cannot store the catalog's assignments");
            }
            let mut report = self.replicas.report();
            for replica in report.replicas.iter_mut().filter(|_| self.is_leaving.load(Relaxed)) {
                replica.problem = "its worker is shutting down".into();
            }
            let mut readiness = self.readiness.lock();
            readiness.hear(verdict, Instant::now());
            Ok(SyncResponse {
                locations: self.host.channels().locations(),
                run: readiness.run,
                wants_verdict: readiness.wants_verdict(),
                coordinators: readiness.coordinators(),
                machine: self.machine.get().cloned().unwrap_or_default(),
                usage: self.host.usage(),
                ..report
            })
        })
        .await
    }

    async fn write(&self, request: Request<WriteRequest>) -> Reply<WriteResponse> {
        let WriteRequest { target, command } = request.into_inner();
        respond(async {
            let replica = self.replica(target)?;
            let reply =
                self.counting_refusals(replica.write(command, &self.replicas.disk).await)?;
            Ok(WriteResponse { size: Some(replica.shard.view().size), ..reply })
        })
        .await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        let CountRequest { target, filter } = request.into_inner();
        if filter.is_empty() {
            return respond(async {
                let size = self.replica(target)?.read().await?.size;
                Ok(CountResponse {
                    size: Some(size),
                    matching: size.rows,
                    absent_fields: Vec::new(),
                })
            })
            .await;
        }
        self.compute(target, move |view| {
            let (matching, absent_fields) = reading::matching(&view.index, &filter)?;
            Ok(CountResponse {
                size: Some(view.size),
                matching: matching.len() as u64,
                absent_fields,
            })
        })
        .await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Reply<ReadResponse> {
        let ReadRequest { target, which, held } = request.into_inner();
        if let Some(Which::Export(page_bytes)) = which {
            return respond(async {
                let replica = self.replica(target)?;
                replica.group.read_barrier().await?;
                let shard = replica.shard.clone();
                let export = blocking(move || shard.draft_export().fill(page_bytes as usize)).await;
                let export = export.inspect_err(|error| replica.note_damage(error))?;
                Ok(ReadResponse { export: Some(export), ..ReadResponse::default() })
            })
            .await;
        }
        let snapshot = async {
            let Some(held) = held else { return Ok(None) };
            let replica = self.replica(target)?;
            replica.group.read_barrier().await?;
            replica.shard.snapshots.lock().get(held).map(Some)
        };
        let snapshot = snapshot.await.map_err(to_status)?;
        self.compute(target, move |now| {
            let index = &snapshot.as_deref().unwrap_or(now).index;
            let reply = reading::read(index, which);
            index.check_readable().and(reply)
        })
        .await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        let request = request.into_inner();
        let (scanned, verified) = (self.counters.scanned.clone(), self.counters.verified.clone());
        let this_thread = is_thread_lent() && searching::is_brief(&request);
        self.compute_on(this_thread, request.target, move |view| {
            let reply = searching::search(view, request)?;
            scanned.inc_by(reply.scanned);
            verified.inc_by(reply.verified);
            Ok(reply)
        })
        .await
    }

    async fn reshape(&self, request: Request<ReshapeRequest>) -> Reply<ReshapeResponse> {
        respond(async {
            let replica = self.replica(request.get_ref().target)?;
            // A step runs to its end even if its caller stops waiting, so that no two overlap.
            let step = tokio::spawn(async move { replica.reshape(request.into_inner()).await });
            let outcome = step.await.map_err(|cause| Error::internal(cause.to_string()))??;
            Ok(ReshapeResponse { outcome: outcome.into() })
        })
        .await
    }

    async fn hand_over(&self, request: Request<HandOverRequest>) -> Reply<HandOverResponse> {
        let HandOverRequest { target, successor } = request.into_inner();
        respond(async {
            self.replica(target)?.group.transfer_leadership(NodeId(successor)).await?;
            Ok(HandOverResponse {})
        })
        .await
    }

    async fn purge(&self, request: Request<PurgeRequest>) -> Reply<PurgeResponse> {
        let PurgeRequest { target, index, is_applied_by_all } = request.into_inner();
        respond(async { self.replica(target)?.purge(index, is_applied_by_all).await }).await
    }

    async fn depths(&self, request: Request<DepthsRequest>) -> Reply<DepthsResponse> {
        let DepthsRequest { target, queries, wanted } = request.into_inner();
        self.compute(target, move |view| {
            let wanted: Vec<Vec<PointId>> = wanted.iter().map(|ids| point_ids(&ids.ids)).collect();
            let depths = view.index.depths(&v1::Vectors::read(queries)?, &wanted)?.into_iter().map(
                |depths| {
                    let (reaches, budgets) =
                        depths.iter().map(|depth| (depth.reach, depth.budget)).unzip();
                    depths_response::Depths { reaches, budgets }
                },
            );
            Ok(DepthsResponse { queries: depths.collect() })
        })
        .await
    }
}
