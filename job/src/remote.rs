//! A collection in a cluster, as a job's engine.

use std::collections::BTreeSet;
use std::time::Instant;

use dblsh_client::Client;
use dblsh_common::{
    CollectionInfo, Error, Filter, IdKind, Ids, Outline, OutlineOptions, PointId, Points, Result,
    SearchOptions, limits,
};
use dblsh_index::Work;
use tokio::runtime::Runtime;

use crate::{Answered, Appetite, Engine, Pending, Queries};

/// A worker shares its reading of leaves among about a thousand queries on each thread.
const BATCH: usize = 2048;
/// While one batch's answers travel, the workers have the next.
const BATCHES_UNDER_WAY: usize = 2;
/// The size of the points that are read at a time.
const READ_BYTES: usize = 4 << 20;

/// The rows of one request for an outline.
const OUTLINED_ROWS: usize = 1 << 14;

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
        Ok(self.submit(self.info.settings.no_vectors()?.into(), options)()?.kernels)
    }

    fn rows(&self) -> u64 {
        self.info.rows
    }

    fn count(&self, filter: &Filter) -> Result<u64> {
        self.runtime.block_on(self.client.count(&self.info.name, Some(filter)))
    }

    fn appetite(&self) -> Appetite {
        let stored_bytes = self.info.rows.saturating_mul(self.info.settings.row_bytes() as u64);
        Appetite {
            batch: BATCH,
            under_way: BATCHES_UNDER_WAY,
            stored_bytes,
            ids: self.info.settings.ids,
        }
    }

    fn submit(&self, queries: Queries, options: &SearchOptions) -> Pending<'_> {
        let (client, name, mut options) =
            (self.client.clone(), self.info.name.clone(), options.clone());
        let call = self.runtime.spawn(async move {
            let start = Instant::now();
            let found = match queries.asked_with(&mut options) {
                Queries::Vectors(vectors, _) => client.search(&name, vectors, &options).await?,
                Queries::Stored(ids, _) => client.search_stored(&name, &ids, &options).await?,
            };
            Ok(Answered {
                neighbours: found.neighbours,
                text_ids: found.text_ids,
                payloads: found.payloads,
                vectors: found.vectors,
                explain: found.explain,
                work: Work { verified: found.verified, scanned: found.scanned },
                missing_shards: found.missing_shards.iter().map(|shard| shard.0).collect(),
                kernels: found.kernels,
                warnings: found.warnings.into_iter().filter(|it| !is_about_recall(it)).collect(),
                ignored_effort: options.effort.is_some() && found.effort.is_none(),
                during: Some(start..Instant::now()),
            })
        });
        Box::new(|| {
            self.runtime.block_on(call).map_err(|cause| Error::internal(cause.to_string()))?
        })
    }

    fn get(&self, ids: &Ids) -> Result<Points> {
        let CollectionInfo { name, settings, has_payloads, .. } = self.info;
        let payload = if *has_payloads { limits::MAX_PAYLOAD_BYTES / 8 } else { 0 };
        let text = if ids.kind() == IdKind::Text { limits::MAX_ID_BYTES } else { 0 };
        let step = READ_BYTES / (settings.row_bytes() + size_of::<PointId>() + text + payload);
        let mut found = settings.no_points()?;
        for first in (0..ids.len()).step_by(step) {
            let ids = ids.select(first..ids.len().min(first + step));
            let points = self.runtime.block_on(self.client.get_by_ids(name, &ids))?;
            found.append(&points.with_payloads(Default::default()))?;
        }
        Ok(found)
    }

    fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline> {
        let mut all = Outline::default();
        for first in (0..ids.len()).step_by(OUTLINED_ROWS) {
            let ids = ids.select(first..ids.len().min(first + OUTLINED_ROWS));
            let part =
                self.runtime.block_on(self.client.outline(&self.info.name, &ids, options))?;
            (0..ids.len()).for_each(|row| all.payloads.push(first + row, part.payloads.get(row)));
            all.places.extend(part.places);
            all.digests.extend(part.digests);
        }
        Ok(all)
    }

    fn check_unchanged(&self) -> Result<()> {
        let now = self.runtime.block_on(self.client.describe(&self.info.name))?;
        if now.writes <= self.info.writes {
            return Ok(());
        }
        let (name, rows) = (&now.name, now.writes - self.info.writes);
        Err(Error::invalid(format!(
            "{rows} rows of {name} have been written or deleted since the job began; stop the writes, or run it \
             on an export"
        )))
    }
}

/// A job checks its recall itself, which the server cannot tell from a batch.
fn is_about_recall(warning: &str) -> bool {
    warning.starts_with("the recall ")
}
