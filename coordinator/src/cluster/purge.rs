//! Erasing deleted and replaced points from the files of every replica.
//!
//! The workers do the work. A coordinator only asks them again and again, so any other can take over.

use std::collections::BTreeMap;
use std::time::Duration;

use dblsh_common::{Error, ErrorCode, Result, limits};
use dblsh_proto::v1::PurgeResponse;
use futures::future::join_all;
use tokio::time::{Instant, sleep};

use super::Coordinator;
use super::replica_set::ReplicaSet;

const LOOK_EVERY: Duration = Duration::from_millis(200);

impl Coordinator {
    /// Purges up to the `earlier` positions, or else up to now. With a `patience`, it may return undone.
    pub(crate) async fn purge(
        &self,
        name: &str,
        earlier: &[u64],
        patience: Option<Duration>,
    ) -> Result<PurgeResponse> {
        let (start, id) = (Instant::now(), self.look_up(name).await?.id);
        self.require_format_5("a purge").await?;
        let pairs = earlier.as_chunks().0.iter().take(limits::MAX_SHARDS as usize);
        let mut positions = BTreeMap::from_iter(pairs.map(|&[group, index]| (group, index)));
        // A replica that is done may be sent the files of one that is not. So it takes a second look,
        // after all were done.
        let mut were_done = false;
        let waiting_for = loop {
            match self.advance_purge((name, id), &mut positions).await {
                Ok(None) if were_done => break None,
                Ok(None) => were_done = true,
                Err(error) if !error.is_transient() => return Err(error),
                Ok(Some(cause)) | Err(cause) => {
                    were_done = false;
                    if patience.is_some_and(|it| start.elapsed() >= it) {
                        break Some(cause.message().to_owned());
                    }
                }
            }
            sleep(LOOK_EVERY).await;
        };
        let catalog = self.catalog.cached();
        let down =
            catalog.workers.keys().filter(|&&it| waiting_for.is_none() && !self.monitor.is_up(it));
        let warning = |&worker| {
            format!(
                "the worker at {} is down; if it once held a replica, that is on its disk until it returns",
                self.monitor.address(worker)
            )
        };
        Ok(PurgeResponse {
            warnings: down.map(warning).collect(),
            done: waiting_for.is_none(),
            waiting_for: waiting_for.unwrap_or_default(),
            positions: positions.into_iter().flat_map(<[u64; 2]>::from).collect(),
        })
    }

    /// Asks all replicas once, and returns what is being waited for. `positions` are by Raft group, so a shard
    /// that has been recovered gets a new one.
    async fn advance_purge(
        &self,
        (name, id): (&str, u64),
        positions: &mut BTreeMap<u64, u64>,
    ) -> Result<Option<Error>> {
        let collection = self.look_up(name).await?;
        if collection.id != id {
            return Err(Error::new(
                ErrorCode::NotFound,
                format!("{name} was dropped during the purge"),
            ));
        }
        if self.catalog.cached().next_of(id).is_some() {
            return Ok(Some(Error::unavailable(format!("the resize of {name} to end"))));
        }
        let shards = ReplicaSet::all(&self.monitor, &collection, None);
        let steps = Vec::from_iter(
            shards.iter().map(|it| advance(it, positions.get(&it.group()).copied())),
        );
        let (indexes, outcomes): (Vec<_>, Vec<_>) = join_all(steps).await.into_iter().unzip();
        let known =
            shards.iter().zip(indexes).filter_map(|(shard, index)| Some((shard.group(), index?)));
        *positions = known.collect();
        Ok(outcomes.into_iter().find_map(Result::err))
    }
}

/// Returns the shard's position once it has one, and whether the shard is done.
async fn advance(shard: &ReplicaSet, position: Option<u64>) -> (Option<u64>, Result<()>) {
    let position = match position {
        Some(position) => Ok(position),
        None => shard.log_position().await,
    };
    match position {
        Ok(index) => (Some(index), shard.advance_purge(index).await),
        Err(error) => (None, Err(error)),
    }
}
