//! A collection in a cluster, as a job's engine.

use std::collections::BTreeSet;
use std::time::Instant;

use dblsh_client::Client;
use dblsh_common::{CollectionInfo, Error, PointId, Result, SearchOptions, Vectors, limits};
use dblsh_index::Work;
use tokio::runtime::Runtime;

use crate::{Answered, Appetite, Engine, Pending};

/// A worker shares its reading of leaves among about a thousand queries on each thread.
const BATCH: usize = 2048;
/// While one batch's answers travel, the workers have the next.
const BATCHES_UNDER_WAY: usize = 2;
/// The size of the points that are read at a time.
const READ_BYTES: usize = 4 << 20;

/// A collection in a cluster.
pub struct RemoteCollection<'a> {
    /// The connection to the cluster.
    pub client: &'a Client,
    /// Runs the calls, on threads of its own.
    pub runtime: &'a Runtime,
    /// The collection.
    pub info: &'a CollectionInfo,
}

impl Engine for RemoteCollection<'_> {
    fn prepare(&self, options: &SearchOptions) -> Result<BTreeSet<String>> {
        Ok(self.submit(self.info.settings.no_vectors()?, options)()?.kernels)
    }

    fn rows(&self) -> u64 {
        self.info.rows
    }

    fn appetite(&self) -> Appetite {
        let stored_bytes = self.info.rows.saturating_mul(self.info.settings.row_bytes() as u64);
        Appetite { batch: BATCH, under_way: BATCHES_UNDER_WAY, stored_bytes }
    }

    fn submit(&self, queries: Vectors, options: &SearchOptions) -> Pending<'_> {
        let (client, name, options) =
            (self.client.clone(), self.info.name.clone(), options.clone());
        let call = self.runtime.spawn(async move {
            let start = Instant::now();
            let found = client.search(&name, queries, &options).await?;
            Ok(Answered {
                neighbours: found.neighbours,
                payloads: found.payloads,
                work: Work { verified: found.verified, scanned: found.scanned },
                missing_shards: found.missing_shards.iter().map(|shard| shard.0).collect(),
                kernels: found.kernels,
                ignored_effort: options.effort.is_some() && found.effort.is_none(),
                during: Some(start..Instant::now()),
            })
        });
        Box::new(|| {
            self.runtime.block_on(call).map_err(|cause| Error::internal(cause.to_string()))?
        })
    }

    fn get(&self, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        let (mut found, mut vectors) = (Vec::new(), self.info.settings.no_vectors()?);
        let payload = if self.info.has_payloads { limits::MAX_PAYLOAD_BYTES / 8 } else { 0 };
        for ids in ids
            .chunks(READ_BYTES / (self.info.settings.row_bytes() + size_of::<PointId>() + payload))
        {
            let points = self.runtime.block_on(self.client.get(&self.info.name, ids))?;
            found.extend(points.0);
            vectors.append(&points.1)?;
        }
        Ok((found, vectors))
    }
}
