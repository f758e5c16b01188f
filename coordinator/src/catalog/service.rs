//! The calls that other nodes make to a coordinator.

use async_trait::async_trait;
use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_consensus::ClusterId;
use dblsh_proto::cluster::v1::catalog_service_server::CatalogService;
use dblsh_proto::cluster::v1::*;
use dblsh_proto::{Reply, respond};
use tonic::{Request, Response};

use super::{CHANGE, CatalogGroup, Change, RETRY_DELAY};

impl CatalogGroup {
    /// [`Self::enter`] for the worker of this very node, once the cluster is founded.
    pub(crate) async fn enter_own(&self, zone: &str) -> Result<ClusterId> {
        loop {
            match self.enter(self.host.node_id(), self.address.clone(), zone.to_owned()).await {
                Err(error) if error.is_transient() => tokio::time::sleep(RETRY_DELAY / 5).await,
                outcome => return outcome.and(self.check_cluster(None)).map(ClusterId),
            }
        }
    }

    async fn enter(&self, worker: NodeId, address: String, zone: String) -> Result<()> {
        self.host.set_address(worker, &address)?;
        let catalog = self.freshest().await?;
        let known = catalog.workers.get(&worker).filter(|known| !known.superseded);
        if known.is_none_or(|known| (&known.address, &known.zone) != (&address, &zone)) {
            tracing::info!(%worker, address, zone, "a worker joins");
            self.change(&Change::JoinInZone { worker, address, zone }).await?;
        }
        Ok(())
    }

    /// This cluster's id, unless a node that wants to join has `claimed` another.
    fn check_cluster(&self, claimed: Option<u64>) -> Result<u64> {
        self.group()?;
        let cluster = self.host.cluster_id().map_or(0, |cluster| cluster.0);
        if let Some(claimed) = claimed.filter(|&claimed| claimed != cluster) {
            let message = format!(
                "the node's data folder belongs to another cluster: {claimed}, and this is {cluster}"
            );
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        Ok(cluster)
    }
}

#[async_trait]
impl CatalogService for CatalogGroup {
    async fn identify(&self, request: Request<IdentifyRequest>) -> Reply<IdentifyResponse> {
        self.host.channels().learn(request.into_inner().locations);
        Ok(Response::new(self.identity()))
    }

    async fn join(&self, request: Request<JoinRequest>) -> Reply<JoinResponse> {
        let JoinRequest { worker, cluster: claimed, zone, format, locations } =
            request.into_inner();
        let Member { id, address } = worker.unwrap_or_default();
        respond(async {
            let cluster = self.check_cluster(claimed)?;
            self.cached().check_format(format)?;
            self.host.channels().learn(locations);
            self.enter(NodeId(id), address, zone).await?;
            Ok(JoinResponse { cluster, locations: self.host.channels().locations() })
        })
        .await
    }

    async fn enlist(&self, request: Request<EnlistRequest>) -> Reply<EnlistResponse> {
        let EnlistRequest { coordinator, cluster, format } = request.into_inner();
        let Member { id, address } = coordinator.unwrap_or_default();
        respond(async {
            self.check_cluster(Some(cluster))?;
            self.cached().check_format(format)?;
            self.admit(NodeId(id), address).await.map(|()| EnlistResponse {})
        })
        .await
    }

    async fn propose(&self, request: Request<ProposeRequest>) -> Reply<ProposeResponse> {
        let ProposeRequest { target, change } = request.into_inner();
        respond(async {
            let (group, target) = (self.group()?, target.unwrap_or_default());
            if (self.host.cluster_id().map(|cluster| cluster.0), self.host.node_id().0)
                != (Some(target.cluster), target.node)
            {
                return Err(Error::unavailable(
                    "another coordinator now answers at the leader's address",
                ));
            }
            // A change that cannot be read would stop every replica.
            CHANGE.decode::<Change>(&change)?;
            group.write(change).await?;
            Ok(ProposeResponse {})
        })
        .await
    }
}
