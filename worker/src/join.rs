//! How a worker makes itself known to the coordinators.

use std::time::Duration;

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_consensus::{ClusterId, Host, Lane};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::catalog_service_client::CatalogServiceClient;
use dblsh_proto::cluster::v1::{JoinRequest, JoinResponse, Member};
use dblsh_proto::from_status;

const CALL_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY_DELAY: Duration = Duration::from_millis(100);
/// Rounds between two lines in the log.
const LOG_EVERY: u32 = 100;

/// Asks the `coordinators` in turn until one enters this worker, at `address`, in the catalog.
/// Gives up only if one belongs to another cluster, or refuses a new worker's key, and none takes it.
pub async fn join(host: &Host, address: &str, coordinators: &[String]) -> Result<ClusterId> {
    join_in_zone(host, address, "", coordinators).await
}

/// [`join`] for a worker that has a zone.
pub async fn join_in_zone(
    host: &Host,
    address: &str,
    zone: &str,
    coordinators: &[String],
) -> Result<ClusterId> {
    let worker = Some(Member { id: host.node_id().0, address: address.to_owned() });
    let mut request = JoinRequest {
        worker,
        cluster: host.cluster_id().map(|cluster| cluster.0),
        zone: zone.to_owned(),
        format: SegmentFormat::default() as u32,
        locations: Vec::new(),
    };
    let mut round = 0u32;
    loop {
        round = round.wrapping_add(1);
        let mut refusal = None;
        for coordinator in coordinators {
            let mut client =
                CatalogServiceClient::new(host.channels().get(coordinator, Lane::Control)?);
            request.locations = host.channels().locations();
            let error = match tokio::time::timeout(CALL_TIMEOUT, client.join(request.clone())).await
            {
                Ok(Ok(reply)) => {
                    let JoinResponse { cluster, locations } = reply.into_inner();
                    host.channels().learn(locations);
                    return Ok(ClusterId(cluster));
                }
                Ok(Err(status)) => from_status(status),
                Err(_) => Error::unavailable("it does not answer"),
            };
            // One that has joined before holds data, and waits for the keys to be put right.
            let has_wrong_key =
                error.code() == ErrorCode::Unauthenticated && request.cluster.is_none();
            if error.code() == ErrorCode::FailedPrecondition || has_wrong_key {
                refusal = Some(error.context(format!("the coordinator at {coordinator}")));
            } else if round % LOG_EVERY == LOG_EVERY / 5 {
                tracing::info!(coordinator, %error, "waiting to join");
            }
        }
        if let Some(refusal) = refusal {
            return Err(refusal);
        }
        tokio::time::sleep(RETRY_DELAY).await;
    }
}
