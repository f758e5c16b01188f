//! Creating, describing and dropping collections.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{
    CollectionInfo, CollectionOptions, Error, ErrorCode, IdKind, NodeId, Result, ShardId,
};
use dblsh_index::HashFamily;
use futures::future::join_all;

use super::replica_set::ReplicaSet;
use super::{Coordinator, aliases, offload};
use crate::catalog::{Catalog, Change, Collection, Stage};
use crate::placement::Worker;

const DEFAULT_REPLICAS: u32 = 3;
/// A follower that is no more rows behind than this has no sealing ahead of it worth waiting for.
const TRICKLE: u64 = 1024;
/// How long a new collection gets to elect its leaders.
const FOUNDING_PATIENCE: Duration = Duration::from_secs(20);
/// How long a description waits for a shard before it lists it as missing.
const COUNT_PATIENCE: Duration = Duration::from_secs(5);

impl Coordinator {
    pub(crate) async fn create(
        &self,
        name: &str,
        options: &CollectionOptions,
    ) -> Result<CollectionInfo> {
        CollectionInfo::check_name(name)?;
        let settings = options.settings()?;
        let mut catalog = self.catalog.freshest().await?;
        if catalog.collection(name).is_err() {
            check_reconciled(&catalog)?;
            self.monitor.sync_all(&catalog).await;
            self.upgrade_format().await?;
            if settings.ids == IdKind::Text {
                self.require_format_5("text ids").await?;
            }
            let (id, _alone) = (rand::random(), self.creating.lock().await);
            let shards = self.place(&self.catalog.cached(), id, options)?;
            let family_checksum =
                offload(usize::MAX, move || Ok(HashFamily::new(settings)?.checksum())).await?;
            if options.restoring {
                self.record_restoring(id, true).await?;
            }
            let name = name.to_owned();
            let change = match settings.ids {
                IdKind::Number => Change::Create { name, id, settings, family_checksum, shards },
                IdKind::Text => {
                    Change::CreateWithTextIds { name, id, settings, family_checksum, shards }
                }
            };
            catalog = self.catalog.change(&change).await?;
        }
        let collection = catalog.collection(name)?;
        check_agreement(&collection, options)?;
        self.await_leaders(&catalog, &collection, &Vec::from_iter(0..collection.shards.len()))
            .await?;
        let info = self.describe_one(&collection).await;
        if options.restoring && !info.restoring && info.rows == 0 && info.missing_shards.is_empty()
        {
            self.record_restoring(collection.id, true).await?;
            return Ok(self.describe_one(&collection).await);
        }
        Ok(info)
    }

    pub(crate) async fn describe(&self, name: &str) -> Result<CollectionInfo> {
        Ok(self.describe_one(&self.look_up(name).await?).await)
    }

    pub(crate) async fn list(&self) -> Result<Vec<CollectionInfo>> {
        let catalog = self.catalog.freshest().await?;
        let visible = catalog.collections.values().filter(|it| !it.is_hidden());
        Ok(join_all(visible.map(|collection| self.describe_one(collection))).await)
    }

    /// Returns the collection as it last was.
    pub(crate) async fn drop_collection(&self, name: &str) -> Result<CollectionInfo> {
        let catalog = self.catalog.fresh().await?;
        let collection = check_reconciled(&catalog).and(catalog.collection(name))?;
        aliases::check_unaliased(&catalog, name, &collection)?;
        let info = self.info(&collection);
        let catalog = self.catalog.change(&Change::Drop { collection: collection.id }).await?;
        // From here on, a coordinator that has not heard yet is turned away by the workers.
        self.monitor.sync_all(&catalog).await;
        Ok(info)
    }

    /// The collection's dimensions. The catalog's leader is asked only if they are not as `expected`.
    pub(crate) async fn dim(&self, name: &str, expected: Option<usize>) -> Result<usize> {
        match self.catalog.cached().collection(name) {
            Ok(known) if expected.is_none_or(|dim| dim == known.settings.dim) => {
                Ok(known.settings.dim)
            }
            _ => Ok(self.look_up(name).await?.settings.dim),
        }
    }

    /// The kind of the collection's ids. The catalog's leader is asked only if it does not `fit`.
    pub(crate) async fn id_kind(
        &self,
        name: &str,
        fits: impl Fn(IdKind) -> bool,
    ) -> Result<IdKind> {
        match self.catalog.cached().collection(name) {
            Ok(known) if fits(known.settings.ids) => Ok(known.settings.ids),
            _ => Ok(self.look_up(name).await?.settings.ids),
        }
    }

    /// The collection as the catalog's leader has it, or as last heard if there is none.
    pub(super) async fn look_up(&self, name: &str) -> Result<Arc<Collection>> {
        match self.catalog.freshest().await?.collection(name) {
            // Only a quorum can say for sure that there is none.
            Err(_) => self.catalog.fresh().await?.collection(name),
            found => found,
        }
    }

    pub(super) fn place(
        &self,
        catalog: &Catalog,
        id: u64,
        options: &CollectionOptions,
    ) -> Result<Vec<Vec<NodeId>>> {
        let layout = self.layout(catalog);
        let count = |test: fn(&Worker) -> bool| {
            layout.workers.values().filter(|it| test(it)).count() as u32
        };
        let (joined, up) =
            (count(|worker| !worker.lost && !worker.draining), count(Worker::takes_replicas));
        let replicas = options.replicas.unwrap_or(joined.clamp(1, DEFAULT_REPLICAS));
        // A majority can found a shard. The others catch up when they return, or are replaced.
        let away = layout.workers.iter().filter(|(_, it)| !it.up && !it.lost && !it.draining);
        let away = Vec::from_iter(away.map(|(&id, _)| id));
        if 2 * up <= replicas || up + (away.len() as u32) < replicas {
            let code = if joined == 0 || joined >= replicas {
                ErrorCode::Unavailable
            } else {
                ErrorCode::FailedPrecondition
            };
            return Err(Error::new(
                code,
                format!(
                    "replicas is {replicas}, which takes as many workers, and {up} are up and have room"
                ),
            ));
        }
        let mut shards =
            layout.place(id, options.shards.unwrap_or(up.max(replicas)), replicas.min(up));
        let mut away = away.into_iter().cycle();
        for workers in &mut shards {
            workers.extend(away.by_ref().take(replicas.saturating_sub(up) as usize));
        }
        let fitting = shards.iter().filter(|workers| workers.len() == replicas as usize).count();
        if fitting < shards.len() {
            let message = format!(
                "the workers have room for {fitting} more shards of {replicas} replicas, not for {}; \
                 ask for fewer, drop collections, or add workers or memory",
                shards.len()
            );
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        Ok(shards)
    }

    pub(super) async fn await_leaders(
        &self,
        catalog: &Catalog,
        collection: &Collection,
        shards: &[usize],
    ) -> Result<()> {
        let start = Instant::now();
        loop {
            self.monitor.sync_all(catalog).await;
            let reports = |shard: usize| {
                let shard = &collection.shards[shard];
                shard.holders().map(|replica| self.monitor.health(replica, shard.group).report)
            };
            let Some(shard) = shards
                .iter()
                .copied()
                .find(|&shard| !reports(shard).any(|report| report.is_leader))
            else {
                return Ok(());
            };
            if start.elapsed() > FOUNDING_PATIENCE {
                let problems: Vec<String> = reports(shard).map(|report| report.problem).collect();
                let message = format!(
                    "{} exists, but shard {shard} has no leader: {}",
                    collection.name,
                    problems.join("; ")
                );
                return Err(Error::unavailable(message));
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    pub(super) async fn describe_one(&self, collection: &Arc<Collection>) -> CollectionInfo {
        let shards = ReplicaSet::all(
            &self.monitor,
            collection,
            Some(tokio::time::Instant::now() + COUNT_PATIENCE),
        );
        let counted = join_all(shards.iter().map(ReplicaSet::count)).await;
        let now = self.catalog.cached().with_id(collection.id).cloned();
        if let Some(now) = now.filter(|_| shards.iter().any(ReplicaSet::is_replaced)) {
            return Box::pin(self.describe_one(&now)).await;
        }
        let mut info = self.info(collection);
        info.missing_shards = counted
            .iter()
            .zip(0..)
            .filter(|(count, _)| count.is_err())
            .map(|(_, shard)| ShardId(shard))
            .collect();
        info
    }

    /// A description from what was last heard.
    pub(super) fn info(&self, collection: &Collection) -> CollectionInfo {
        let Collection { name, id, settings, shards, .. } = collection;
        let mut info = CollectionInfo::new(
            name.clone(),
            *id,
            *settings,
            shards.len() as u32,
            collection.replicas,
        );
        info.tuned = collection.tuning_queries.is_some();
        let catalog = self.catalog.cached();
        let resize = catalog.resize(*id);
        info.restoring = catalog.is_restoring(collection);
        // It may have switched over since `collection` was looked up.
        let has_changed = |now: &Arc<Collection>| now.shards.len() != shards.len();
        info.resizing =
            resize.stage != Stage::Ended || catalog.with_id(*id).is_some_and(has_changed);
        info.writes = resize.write_offset;
        info.calibrations = self.calibrator.describe(collection);
        for shard in shards {
            let size = self.monitor.size(shard.group);
            // Any replica that can serve may be searched, so all of those have to be done.
            let reports =
                shard.holders().map(|replica| self.monitor.health(replica, shard.group).report);
            let mut others = reports
                .filter(|report| report.problem.is_empty() && !report.is_leader)
                .filter_map(|report| report.size);
            info.indexed &= size.indexed
                && others.all(|other| other.indexed && other.writes + TRICKLE >= size.writes);
            info.rows += size.rows;
            info.writes = info.writes.wrapping_add(size.writes);
            info.has_payloads |= size.payload_bytes > 0;
        }
        info
    }
}

/// Workers are told nothing until a recovered catalog has heard from all of them.
pub(super) fn check_reconciled(catalog: &Catalog) -> Result<()> {
    if catalog.is_unreconciled() {
        return Err(Error::unavailable(
            "the catalog was recovered, and is waiting for all workers to report",
        ));
    }
    Ok(())
}

/// Refuses options that ask for something else than the collection is.
fn check_agreement(collection: &Collection, options: &CollectionOptions) -> Result<()> {
    fn agree<T: PartialEq + std::fmt::Display>(
        field: &str,
        has: T,
        asked: Option<T>,
    ) -> Result<(), String> {
        asked
            .filter(|asked| *asked != has)
            .map_or(Ok(()), |asked| Err(format!("{field} {has}, not {asked}")))
    }
    let settings = &collection.settings;
    agree("dim", settings.dim, Some(options.dim))
        .and(agree("metric", settings.metric, options.metric))
        .and(agree("dtype", settings.dtype, options.dtype))
        .and(agree("ids", settings.ids, options.ids))
        .and(agree("shards", collection.shards.len() as u32, options.shards))
        .and(agree("replicas", collection.replicas, options.replicas))
        .and(agree("seed", settings.seed, options.seed))
        .and(agree("projections", settings.projections, options.projections))
        .and(agree("trees", settings.trees, options.trees))
        .map_err(|difference| {
            Error::new(
                ErrorCode::AlreadyExists,
                format!("{} exists already, with {difference}", collection.name),
            )
        })
}
