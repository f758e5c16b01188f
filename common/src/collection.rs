//! Collections, as users ask for them and see them.

use crate::{Dtype, Error, IdKind, IndexSettings, Metric, Result, ShardId, limits};

/// What a new collection is to be. Start from [`CollectionOptions::new`]; whatever stays `None`
/// gets its default, and agrees with any collection that already has the name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CollectionOptions {
    /// Values in each vector.
    pub dim: usize,
    /// Default: l2.
    pub metric: Option<Metric>,
    /// Default: f32.
    pub dtype: Option<Dtype>,
    /// Default: numbers.
    pub ids: Option<IdKind>,
    /// Default: one for each worker.
    pub shards: Option<u32>,
    /// Copies of each shard. Default: three, or one for each worker if there are fewer.
    pub replicas: Option<u32>,
    /// See [`IndexSettings::seed`].
    pub seed: Option<u64>,
    /// See [`IndexSettings::projections`].
    pub projections: Option<usize>,
    /// See [`IndexSettings::trees`].
    pub trees: Option<usize>,
    /// Marks a new or empty collection as [`CollectionInfo::restoring`]. A cluster that still has
    /// nodes of an earlier release ignores this.
    pub restoring: bool,
}

impl CollectionOptions {
    /// A collection of vectors with `dim` values.
    pub fn new(dim: usize) -> Self {
        Self { dim, ..Self::default() }
    }

    /// The index that these options ask for. Refuses values out of range, naming the field.
    pub fn settings(&self) -> Result<IndexSettings> {
        limits::check("shards", self.shards.unwrap_or(1), 1..=limits::MAX_SHARDS)?;
        limits::check("replicas", self.replicas.unwrap_or(1), 1..=limits::MAX_REPLICAS)?;
        let mut settings = IndexSettings::new(
            self.dim,
            self.dtype.unwrap_or_default(),
            self.metric.unwrap_or_default(),
        );
        settings.ids = self.ids.unwrap_or_default();
        settings.seed = self.seed.unwrap_or(settings.seed);
        settings.projections = self.projections.unwrap_or(settings.projections);
        settings.trees = self.trees.unwrap_or(settings.trees);
        settings.check().map(|()| settings)
    }
}

/// A collection's settings and size.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CollectionInfo {
    /// Its name.
    pub name: String,
    /// Differs between collections that had the same name.
    pub id: u64,
    /// Its index.
    pub settings: IndexSettings,
    /// The number of shards.
    pub shards: u32,
    /// Copies of each shard.
    pub replicas: u32,
    /// Live rows.
    pub rows: u64,
    /// Whether sealing and merging have nothing left to do.
    pub indexed: bool,
    /// Whether it is calibrated on a user's queries instead of on stored rows.
    pub tuned: bool,
    /// Whether it stores any payload, that of a deleted row included.
    pub has_payloads: bool,
    /// The rows that were ever upserted, updated or deleted. It stays the same while the points do.
    pub writes: u64,
    /// Whether it is being restored. It then takes writes, and refuses reads and searches.
    pub restoring: bool,
    /// Whether its shards or replicas are being changed. [`Self::shards`] changes only at the end.
    pub resizing: bool,
    /// Shards that did not answer, whose rows are counted as last known.
    pub missing_shards: Vec<ShardId>,
    /// For each k that is calibrated, the highest recall that `fast` delivers without turning exact.
    pub calibrations: Vec<(usize, f64)>,
}

/// A recall is never NaN.
impl Eq for CollectionInfo {}

impl CollectionInfo {
    /// A collection without rows.
    pub fn new(name: String, id: u64, settings: IndexSettings, shards: u32, replicas: u32) -> Self {
        Self {
            name,
            id,
            settings,
            shards,
            replicas,
            rows: 0,
            indexed: true,
            tuned: false,
            has_payloads: false,
            writes: 0,
            restoring: false,
            resizing: false,
            missing_shards: Vec::new(),
            calibrations: Vec::new(),
        }
    }

    /// Refuses a name that would need quoting in a URL, a shell or a log.
    pub fn check_name(name: &str) -> Result<()> {
        let allowed = |letter: char| letter.is_ascii_alphanumeric() || "_-.".contains(letter);
        if (1..=128).contains(&name.len())
            && name.chars().all(allowed)
            && !name.starts_with(['-', '.'])
        {
            return Ok(());
        }
        let shown: String = name.chars().take(130).collect();
        Err(Error::invalid(format!(
            "a collection's name is 1 to 128 of A-Z a-z 0-9 _ - . and starts with neither - nor . ; {shown:?} is not"
        )))
    }
}
