//! The bodies that create and describe collections.

use dblsh_common::{CollectionInfo, CollectionOptions, Result};
use dblsh_proto::v1;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Id;

/// A new collection. A field that is left out agrees with any collection that has the name already.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewCollection {
    /// Values in each vector: 1 to 16,384.
    dim: usize,
    /// `l2` (the default), `cosine` or `dot`.
    metric: Option<String>,
    /// `f32` (the default), `f16`, `u8` or `i8`.
    dtype: Option<String>,
    /// What the points' ids are: `number` (the default) or `text`.
    ids: Option<String>,
    /// Default: one for each worker.
    shards: Option<u32>,
    /// Default: three, or one for each worker if there are fewer.
    replicas: Option<u32>,
    /// The seed of the projections. Default: 0.
    seed: Option<Id>,
    /// The paper's K. Default: 10.
    projections: Option<usize>,
    /// The paper's L. Default: 5.
    trees: Option<usize>,
    /// Marks a new or empty collection as being restored, so that it answers no reads until `finish_restore`.
    restoring: Option<bool>,
}

impl NewCollection {
    pub(crate) fn options(self) -> Result<CollectionOptions> {
        let mut options = CollectionOptions::new(self.dim);
        options.metric = self.metric.as_deref().map(str::parse).transpose()?;
        options.dtype = self.dtype.as_deref().map(str::parse).transpose()?;
        options.ids = self.ids.as_deref().map(str::parse).transpose()?;
        (options.shards, options.replicas, options.seed) =
            (self.shards, self.replicas, self.seed.map(|seed| seed.0));
        (options.projections, options.trees) = (self.projections, self.trees);
        options.restoring = self.restoring.unwrap_or_default();
        Ok(options)
    }
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Collection {
    name: String,
    dim: usize,
    metric: &'static str,
    dtype: &'static str,
    /// `number` or `text`.
    ids: &'static str,
    shards: u32,
    replicas: u32,
    seed: Id,
    projections: usize,
    trees: usize,
    /// Live rows.
    rows: u64,
    /// Whether sealing and merging have nothing left to do.
    indexed: bool,
    /// Whether calibration uses queries given to `tune`.
    tuned: bool,
    /// Whether it is being restored, and so answers no reads.
    restoring: bool,
    /// Whether its shards or replicas are being changed. `shards` changes only at the end.
    resizing: bool,
    /// Shards that did not answer, whose rows are counted as last known.
    missing_shards: Vec<u32>,
    /// By k.
    calibrations: Vec<Calibration>,
}

#[derive(Serialize, ToSchema)]
struct Calibration {
    k: usize,
    /// A search that asks for more is exact.
    highest_recall: f64,
}

impl From<CollectionInfo> for Collection {
    fn from(
        CollectionInfo {
            name,
            settings,
            shards,
            replicas,
            rows,
            indexed,
            tuned,
            restoring,
            resizing,
            missing_shards,
            calibrations,
            ..
        }: CollectionInfo,
    ) -> Self {
        Self {
            name,
            dim: settings.dim,
            metric: settings.metric.name(),
            dtype: settings.dtype.name(),
            ids: settings.ids.name(),
            shards,
            replicas,
            seed: Id(settings.seed),
            projections: settings.projections,
            trees: settings.trees,
            rows,
            indexed,
            tuned,
            restoring,
            resizing,
            missing_shards: missing_shards.iter().map(|shard| shard.0).collect(),
            calibrations: calibrations
                .into_iter()
                .map(|(k, highest_recall)| Calibration { k, highest_recall })
                .collect(),
        }
    }
}

/// All collections, by name.
#[derive(Serialize, ToSchema)]
pub struct Collections {
    collections: Vec<Collection>,
}

impl From<Vec<CollectionInfo>> for Collections {
    fn from(collections: Vec<CollectionInfo>) -> Self {
        Self { collections: collections.into_iter().map(Into::into).collect() }
    }
}

/// A field that is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Resize {
    pub(crate) shards: Option<u32>,
    pub(crate) replicas: Option<u32>,
    /// In the place of both: gives up a resize, unless it has switched over.
    pub(crate) cancel: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewAlias {
    pub(crate) collection: String,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Alias {
    name: String,
    collection: String,
}

impl From<v1::Alias> for Alias {
    fn from(v1::Alias { name, collection }: v1::Alias) -> Self {
        Self { name, collection }
    }
}

/// All aliases, by name.
#[derive(Serialize, ToSchema)]
pub(crate) struct Aliases {
    aliases: Vec<Alias>,
}

impl From<Vec<v1::Alias>> for Aliases {
    fn from(aliases: Vec<v1::Alias>) -> Self {
        Self { aliases: aliases.into_iter().map(Into::into).collect() }
    }
}
