//! Settings, options and filters to and from their messages. Whatever comes from the wire is checked.

use dblsh_common::{
    CollectionInfo, CollectionOptions, Dtype, Error, Filter, FilterRules, IdKind, IndexSettings,
    Metric, Result, SearchOptions, ShardId, Strategy, Vectors,
};

use crate::cluster::v1::{Assignment, LoggedFilter};
use crate::v1;

/// The filter in a field; none if it is empty.
pub fn read_filter(json: &str) -> Result<Option<Filter>> {
    (!json.is_empty()).then(|| json.parse()).transpose()
}

/// The field's value for a filter.
pub fn write_filter(filter: Option<&Filter>) -> String {
    filter.map(Filter::to_string).unwrap_or_default()
}

impl LoggedFilter {
    /// The message for a filter.
    pub fn new(filter: &Filter) -> Self {
        Self { json: filter.to_string(), rules: filter.rules() as u32 }
    }

    /// The filter, as it was meant when it was logged.
    pub fn read(&self) -> Result<Filter> {
        Filter::under(FilterRules::numbered(self.rules)?, &self.json)
    }
}

macro_rules! enumeration {
    ($name:ident, $field:literal, $($variant:ident),+) => {
        impl v1::$name {
            /// The field's value for `value`.
            pub fn write(value: Option<$name>) -> i32 {
                let known = [$(($name::$variant, Self::$variant)),+];
                known.into_iter().find(|known| Some(known.0) == value).map_or(0, |known| known.1.into())
            }

            /// What a field's value stands for. A number from a newer release is refused.
            pub fn read(number: i32) -> Result<Option<$name>> {
                match Self::try_from(number) {
                    Ok(Self::Unspecified) => Ok(None),
                    $(Ok(Self::$variant) => Ok(Some($name::$variant)),)+
                    Err(_) => Err(Error::invalid(format!("{} {number} is not known", $field))),
                }
            }
        }
    };
}

enumeration!(Dtype, "dtype", F32, F16, U8, I8);
enumeration!(IdKind, "ids", Number, Text);
enumeration!(Metric, "metric", L2, Cosine, Dot);
enumeration!(Strategy, "strategy", Fast, Paper, Exact);

impl v1::SearchRequest {
    /// The message for a search.
    pub fn new(collection: &str, queries: Vectors, options: &SearchOptions) -> Self {
        Self {
            collection: collection.to_owned(),
            queries: Some(queries.into()),
            k: u32::try_from(options.k).unwrap_or(u32::MAX),
            recall: options.chosen_recall(),
            strategy: v1::Strategy::write(Some(options.strategy)),
            budget: options.budget,
            c: options.chosen_ratio(),
            allow_partial: options.allow_partial,
            filter: write_filter(options.filter.as_ref()),
            max_distance: options.max_distance,
            with_payload: options.with_payload,
            radius: options.radius,
            check: Some(options.check),
            effort: options.effort,
            payload_fields: options
                .payload_fields
                .iter()
                .filter(|_| options.with_payload)
                .cloned()
                .collect(),
            per_query: v1::PerQuery::write(&options.per_query),
            min_similarity: options.min_similarity,
            group_by: options.group_by.clone(),
            group_size: Some(u32::try_from(options.group_size).unwrap_or(u32::MAX)),
            with_vector: options.with_vector,
            explain: options.explain,
            ..Self::default()
        }
    }

    /// The options asked, with defaults for the rest.
    pub fn options(&self) -> Result<SearchOptions> {
        let is_near = self.radius.is_some();
        let mut options = SearchOptions::new(self.k.max(is_near.into()) as usize);
        options.recall = self.recall.unwrap_or(options.recall);
        options.strategy = v1::Strategy::read(self.strategy)?
            .or(is_near.then_some(Strategy::Paper))
            .unwrap_or_default();
        options.budget = self.budget;
        options.ratio = self.c.unwrap_or(options.ratio);
        options.allow_partial = self.allow_partial;
        options.filter = read_filter(&self.filter)?;
        options.per_query = v1::PerQuery::read(self.per_query.clone())?.into();
        options.max_distance = self.max_distance;
        options.with_payload = self.with_payload || !self.payload_fields.is_empty();
        options.payload_fields.clone_from(&self.payload_fields);
        options.radius = self.radius;
        (options.check, options.effort) = (self.check.unwrap_or(true), self.effort);
        (options.names_recall, options.names_ratio) = (self.recall.is_some(), self.c.is_some());
        (options.with_vector, options.explain) = (self.with_vector, self.explain);
        options.min_similarity = self.min_similarity;
        options.group_by.clone_from(&self.group_by);
        options.group_size = self.group_size.map_or(1, |size| size as usize);
        options.check().map(|()| options)
    }

    /// Whether it asks for something that a server without [`v1::SearchResponse::has_per_query`] ignores.
    pub fn needs_per_query(&self) -> bool {
        self.per_query.is_some()
            || self.min_similarity.is_some()
            || self.group_by.is_some()
            || self.with_vector
            || self.explain
    }
}

impl Assignment {
    /// The settings of the replica's collection.
    pub fn settings(&self) -> Result<IndexSettings> {
        settings(
            self.dim,
            [self.dtype, self.metric, self.ids],
            (self.seed, self.projections, self.trees),
        )
    }
}

impl v1::Collection {
    /// The collection in a field.
    pub fn read(field: Option<Self>) -> Result<CollectionInfo> {
        let it = field.unwrap_or_default();
        let settings =
            settings(it.dim, [it.dtype, it.metric, it.ids], (it.seed, it.projections, it.trees))?;
        let mut info = CollectionInfo::new(it.name, it.id, settings, it.shards, it.replicas);
        (info.rows, info.indexed, info.tuned, info.resizing) =
            (it.rows, it.indexed, it.tuned, it.resizing);
        (info.has_payloads, info.restoring, info.writes) =
            (it.has_payloads, it.restoring, it.writes);
        info.missing_shards = it.missing_shards.into_iter().map(ShardId).collect();
        info.calibrations =
            it.calibrations.iter().map(|it| (it.k as usize, it.highest_recall)).collect();
        Ok(info)
    }
}

fn settings(
    dim: u32,
    [dtype, metric, ids]: [i32; 3],
    (seed, projections, trees): (u64, u32, u32),
) -> Result<IndexSettings> {
    let (dtype, metric) = (v1::Dtype::read(dtype)?, v1::Metric::read(metric)?);
    let mut settings =
        IndexSettings::new(dim as usize, dtype.unwrap_or_default(), metric.unwrap_or_default());
    (settings.seed, settings.projections, settings.trees) =
        (seed, projections as usize, trees as usize);
    settings.ids = v1::IdKind::read(ids)?.unwrap_or_default();
    settings.check().map(|()| settings)
}

impl From<CollectionInfo> for v1::Collection {
    fn from(info: CollectionInfo) -> Self {
        Self {
            name: info.name,
            id: info.id,
            dim: info.settings.dim as u32,
            metric: v1::Metric::write(Some(info.settings.metric)),
            dtype: v1::Dtype::write(Some(info.settings.dtype)),
            seed: info.settings.seed,
            projections: info.settings.projections as u32,
            trees: info.settings.trees as u32,
            shards: info.shards,
            replicas: info.replicas,
            rows: info.rows,
            indexed: info.indexed,
            tuned: info.tuned,
            has_payloads: info.has_payloads,
            restoring: info.restoring,
            resizing: info.resizing,
            writes: info.writes,
            ids: v1::IdKind::write(Some(info.settings.ids)),
            missing_shards: info.missing_shards.iter().map(|shard| shard.0).collect(),
            calibrations: (info.calibrations.iter())
                .map(|&(k, highest_recall)| v1::Calibration { k: k as u32, highest_recall })
                .collect(),
        }
    }
}

impl v1::CreateCollectionRequest {
    /// The message that asks for a collection.
    pub fn new(name: &str, options: &CollectionOptions) -> Self {
        let narrow = |value: usize| u32::try_from(value).unwrap_or(u32::MAX);
        Self {
            name: name.to_owned(),
            dim: narrow(options.dim),
            metric: v1::Metric::write(options.metric),
            dtype: v1::Dtype::write(options.dtype),
            shards: options.shards,
            replicas: options.replicas,
            seed: options.seed,
            projections: options.projections.map(narrow),
            trees: options.trees.map(narrow),
            restoring: options.restoring,
            ids: v1::IdKind::write(options.ids),
        }
    }

    /// The options asked.
    pub fn options(&self) -> Result<CollectionOptions> {
        let mut options = CollectionOptions::new(self.dim as usize);
        options.metric = v1::Metric::read(self.metric)?;
        options.dtype = v1::Dtype::read(self.dtype)?;
        (options.shards, options.replicas, options.seed) = (self.shards, self.replicas, self.seed);
        options.projections = self.projections.map(|count| count as usize);
        options.trees = self.trees.map(|count| count as usize);
        options.restoring = self.restoring;
        options.ids = v1::IdKind::read(self.ids)?;
        Ok(options)
    }
}
