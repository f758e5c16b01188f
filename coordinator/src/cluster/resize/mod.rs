//! Changing a collection's shards and replicas while it is in use.
//!
//! Replicas are added and dropped by healing. For other shards, the catalog's leader copies the old ones
//! to new ones until those are close behind, freezes the old ones, copies the rest, and switches over.

mod copying;
mod driver;

use dblsh_common::{CollectionInfo, CollectionOptions, Error, ErrorCode, Result};

use super::Coordinator;
use super::collections::check_reconciled;
use crate::catalog::{Catalog, Change, Collection, ResizeStep, Stage};

/// What a caller asks for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted {
    pub(crate) shards: Option<u32>,
    pub(crate) replicas: Option<u32>,
    pub(crate) cancel: bool,
}

impl Coordinator {
    /// Returns once the wish is recorded. Asking again for what is under way, or done, does nothing.
    pub(crate) async fn resize(&self, name: &str, wanted: Wanted) -> Result<CollectionInfo> {
        if wanted.cancel == wanted.shards.or(wanted.replicas).is_some() {
            return Err(Error::invalid("give shards, replicas or both, or else cancel"));
        }
        self.require_format_5("a resize").await?;
        self.monitor.sync_all(&self.catalog.cached()).await;
        let _alone = self.creating.lock().await;
        let mut catalog = self.catalog.fresh().await?;
        // A step that has lost a race with the resize's own steps is made again.
        loop {
            let collection = check_reconciled(&catalog).and(catalog.collection(name))?;
            let Some(step) = self.next_step(&catalog, &collection, wanted)? else {
                return Ok(self.info(&collection));
            };
            let epoch = catalog.resize(collection.id).epoch;
            catalog = self
                .catalog
                .change(&Change::Resize { collection: collection.id, epoch, step })
                .await?;
        }
    }

    fn next_step(
        &self,
        catalog: &Catalog,
        collection: &Collection,
        wanted: Wanted,
    ) -> Result<Option<ResizeStep>> {
        let (name, stage) = (&collection.name, catalog.resize(collection.id).stage);
        if wanted.cancel {
            return Ok(match stage {
                Stage::Ended | Stage::Cancelling => None,
                Stage::Replicas { before } if before == collection.replicas => None,
                _ => Some(ResizeStep::Cancel),
            });
        }
        let goal = catalog.next_of(collection.id).map_or(collection, |next| next);
        let (shards, replicas) = (
            wanted.shards.unwrap_or(goal.shards.len() as u32),
            wanted.replicas.unwrap_or(goal.replicas),
        );
        let mut options = CollectionOptions::new(collection.settings.dim);
        (options.shards, options.replicas) = (Some(shards), Some(replicas));
        options.settings()?;
        let refuse = |message| Err(Error::new(ErrorCode::FailedPrecondition, message));
        let keeps_shards = shards as usize == goal.shards.len();
        match stage {
            _ if keeps_shards && replicas == goal.replicas => Ok(None),
            Stage::Cancelling => Err(Error::unavailable(format!(
                "the last resize of {name} is still being cancelled"
            ))),
            Stage::Ended | Stage::Replicas { .. } if keeps_shards => {
                let workers = self.layout(catalog).workers.into_values();
                let workers = workers.filter(|it| !it.lost && !it.draining).count();
                if replicas as usize > workers && replicas > goal.replicas {
                    return refuse(format!(
                        "replicas is {replicas}, which takes as many workers, and there are {workers}"
                    ));
                }
                Ok(Some(ResizeStep::SetReplicas(replicas)))
            }
            Stage::Ended => {
                let next = rand::random::<u64>().max(1);
                Ok(Some(ResizeStep::Begin { next, shards: self.place(catalog, next, &options)? }))
            }
            _ => refuse(format!(
                "{name} is being resized to {} shards of {} replicas; wait for that, or cancel it",
                goal.shards.len(),
                goal.replicas
            )),
        }
    }

    /// For the status.
    pub(super) fn about_resize(&self, catalog: &Catalog, id: u64) -> Option<String> {
        let old = catalog.with_id(id)?;
        let rows = |it: &Collection| {
            it.shards.iter().map(|shard| self.monitor.size(shard.group).rows).sum::<u64>()
        };
        let rest = match (catalog.resize(id).stage, catalog.next_of(id)) {
            (Stage::Replicas { .. }, _) => {
                format!("is being resized to {} replicas of each shard.", old.replicas)
            }
            (Stage::Frozen, _) => {
                "is switching over to its new shards. Its reads and writes wait for that."
                    .to_owned()
            }
            (_, Some(next)) => format!(
                "is being resized from {} to {} shards of {} replicas. {} of its {} rows have been copied.",
                old.shards.len(),
                next.shards.len(),
                next.replicas,
                rows(next).min(rows(old)),
                rows(old)
            ),
            (_, None) => "is giving up its resize.".to_owned(),
        };
        Some(format!("The collection {} {rest}", old.name))
    }
}
