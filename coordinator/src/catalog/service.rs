//! The calls that other nodes make to a coordinator.

use async_trait::async_trait;
use dblsh_common::{Error, ErrorCode, NodeId};
use dblsh_proto::cluster::v1::catalog_service_server::CatalogService;
use dblsh_proto::cluster::v1::*;
use dblsh_proto::{Reply, respond};
use tonic::{Request, Response};

use super::{CHANGE, CatalogGroup, Change};

#[async_trait]
impl CatalogService for CatalogGroup {
    async fn identify(&self, _: Request<IdentifyRequest>) -> Reply<IdentifyResponse> {
        Ok(Response::new(self.identity()))
    }

    async fn join(&self, request: Request<JoinRequest>) -> Reply<JoinResponse> {
        let JoinRequest { worker, cluster: claimed } = request.into_inner();
        let Member { id, address } = worker.unwrap_or_default();
        respond(async {
            self.group()?;
            let cluster = self.host.cluster_id().map_or(0, |cluster| cluster.0);
            if let Some(claimed) = claimed.filter(|&claimed| claimed != cluster) {
                let message = format!("the worker's data folder belongs to another cluster: {claimed}, and this is {cluster}");
                return Err(Error::new(ErrorCode::FailedPrecondition, message));
            }
            let worker = NodeId(id);
            self.host.set_address(worker, &address)?;
            if self.cached().address(worker) != address {
                tracing::info!(%worker, address, "a worker joins");
                self.change(&Change::Join { worker, address }).await?;
            }
            Ok(JoinResponse { cluster })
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
