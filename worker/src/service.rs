//! The calls that coordinators make.

use std::sync::Arc;

use async_trait::async_trait;
use dblsh_common::{Error, PointId, Result, Strategy};
use dblsh_index::{FastPlan, PaperPlan, Plan};
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::worker_service_server::WorkerService;
use dblsh_proto::cluster::v1::*;
use dblsh_proto::{Reply, point_ids, respond, v1};
use tonic::Request;

use crate::Worker;
use crate::replica::Replica;
use crate::shard::View;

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
        respond(async {
            let view = self.replica(target)?.read().await?;
            self.searches.run(move || job(&view)).await
        })
        .await
    }
}

#[async_trait]
impl WorkerService for Worker {
    async fn sync(&self, request: Request<SyncRequest>) -> Reply<SyncResponse> {
        let SyncRequest { target, assignments } = request.into_inner();
        respond(async {
            self.group(target)?;
            if let Some(assignments) = assignments {
                self.replicas.assign(assignments).await?;
            }
            Ok(self.replicas.report())
        })
        .await
    }

    async fn write(&self, request: Request<WriteRequest>) -> Reply<WriteResponse> {
        let WriteRequest { target, command } = request.into_inner();
        respond(async {
            let replica = self.replica(target)?;
            let rows = replica.write(command).await?;
            Ok(WriteResponse { rows, size: Some(replica.shard.view().size) })
        })
        .await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        respond(async {
            let view = self.replica(request.into_inner().target)?.read().await?;
            Ok(CountResponse { size: Some(view.size) })
        })
        .await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Reply<ReadResponse> {
        let ReadRequest { target, which } = request.into_inner();
        self.compute(target, move |view| {
            let (ids, vectors) = match which
                .ok_or_else(|| Error::invalid("the read names no rows"))?
            {
                Which::Ids(ids) => view.index.get(&point_ids(&ids.ids)),
                Which::Sample(sample) => view.index.sample(sample.count as usize, sample.seed),
                Which::Page(page) => view.index.page(PointId(page.from_id), page.limit as usize),
            }?;
            Ok(ReadResponse { points: Some(v1::Points::new(&ids, vectors)) })
        })
        .await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        let SearchRequest { target, queries, k, strategy, budget, reach, ratio, width } =
            request.into_inner();
        self.compute(target, move |view| {
            let budget = usize::try_from(budget).unwrap_or(usize::MAX);
            let plan = match v1::Strategy::read(strategy)? {
                Some(Strategy::Fast) => Plan::Fast(FastPlan { reach, budget }),
                Some(Strategy::Paper) => Plan::Paper(PaperPlan { ratio, width, budget }),
                _ => Plan::Exact,
            };
            let answers = view.index.search(&v1::Vectors::read(queries)?, k as usize, &plan)?;
            Ok(SearchResponse {
                neighbours: Some(v1::Neighbours::new(&answers.neighbours)),
                verified: answers.work.verified,
                scanned: answers.work.scanned,
                kernel: view.index.family().kernel().name().to_owned(),
                size: Some(view.size),
            })
        })
        .await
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
