//! Messages to and from dblsh's own types. Whatever comes from the wire is checked.

use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{
    CollectionInfo, CollectionOptions, Dtype, Error, Filter, IndexSettings, Metric, Neighbour,
    Payloads, PointId, Points, Result, SearchOptions, ShardId, Strategy, Vectors,
};

use crate::cluster::v1::Assignment;
use crate::v1;

/// Ids as they come from the wire.
pub fn point_ids(ids: &[u64]) -> Vec<PointId> {
    ids.iter().copied().map(PointId).collect()
}

/// Ids as they go on the wire.
pub fn raw_ids(ids: &[PointId]) -> Vec<u64> {
    ids.iter().map(|id| id.0).collect()
}

/// The filter in a field; none if it is empty.
pub fn read_filter(json: &str) -> Result<Option<Filter>> {
    (!json.is_empty()).then(|| json.parse()).transpose()
}

/// The field's value for a filter.
pub fn write_filter(filter: Option<&Filter>) -> String {
    filter.map(Filter::to_string).unwrap_or_default()
}

/// A text for each of `rows` rows, empty where it has no payload.
fn texts(payloads: &Payloads, rows: usize) -> impl Iterator<Item = String> {
    (0..rows).map(|row| payloads.get(row).unwrap_or_default().to_owned())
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
enumeration!(Metric, "metric", L2, Cosine, Dot);
enumeration!(Strategy, "strategy", Fast, Paper, Exact);

impl From<Vectors> for v1::Vectors {
    fn from(vectors: Vectors) -> Self {
        Self::shared(&Arc::new(vectors))
    }
}

impl v1::Vectors {
    /// The message for vectors that go to many, without copying them.
    pub fn shared(vectors: &Arc<Vectors>) -> Self {
        struct Owner(Arc<Vectors>);
        impl AsRef<[u8]> for Owner {
            fn as_ref(&self) -> &[u8] {
                self.0.as_bytes()
            }
        }
        let data = Bytes::from_owner(Owner(vectors.clone()));
        Self { dtype: v1::Dtype::write(Some(vectors.dtype())), dim: vectors.dim() as u32, data }
    }

    /// The vectors in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<Vectors> {
        let Self { dtype, dim, data } = field.unwrap_or_default();
        let dim = if data.is_empty() { dim.max(1) } else { dim };
        Vectors::new(v1::Dtype::read(dtype)?.unwrap_or_default(), dim as usize, data.into())
    }
}

impl From<Points> for v1::Points {
    fn from(Points { ids, vectors, payloads, .. }: Points) -> Self {
        let payloads = texts(&payloads, if payloads.is_empty() { 0 } else { ids.len() }).collect();
        Self { ids: raw_ids(&ids), vectors: Some(vectors.into()), payloads }
    }
}

impl v1::Points {
    /// The message for points without payloads.
    pub fn new(ids: &[PointId], vectors: Vectors) -> Self {
        Points::new(ids.to_vec(), vectors).into()
    }

    /// The ids and vectors in a field; none if it is unset.
    pub fn read(field: Option<Self>) -> Result<(Vec<PointId>, Vectors)> {
        Self::unpack(field).map(|points| (points.ids, points.vectors))
    }

    /// The points in a field; none if it is unset.
    pub fn unpack(field: Option<Self>) -> Result<Points> {
        let Self { ids, vectors, payloads } = field.unwrap_or_default();
        let vectors = v1::Vectors::read(vectors)?;
        let mismatch = |count: usize, what: &str| {
            Err(Error::invalid(format!("there are {count} {what} for {} vectors", vectors.len())))
        };
        if ids.len() != vectors.len() {
            return mismatch(ids.len(), "ids");
        }
        if ![0, vectors.len()].contains(&payloads.len()) {
            return mismatch(payloads.len(), "payloads");
        }
        Ok(Points::new(point_ids(&ids), vectors).with_payloads(Payloads::from_json(payloads)?))
    }
}

impl v1::Neighbours {
    /// The message for these answers.
    pub fn new(answers: &[Vec<Neighbour>]) -> Self {
        let bytes = 8 * answers.iter().map(Vec::len).sum::<usize>();
        let (mut ids, mut distances) = (Vec::with_capacity(bytes), Vec::with_capacity(bytes));
        for neighbour in answers.iter().flatten() {
            ids.extend_from_slice(&neighbour.id.0.to_le_bytes());
            distances.extend_from_slice(&neighbour.distance.to_le_bytes());
        }
        let counts = answers.iter().map(|found| found.len() as u32).collect();
        Self { counts, ids: ids.into(), distances: distances.into(), payloads: Vec::new() }
    }

    /// The same message with each query's payloads.
    #[must_use]
    pub fn with_payloads(mut self, payloads: &[Payloads]) -> Self {
        if payloads.iter().any(|payloads| !payloads.is_empty()) {
            let lists = payloads.iter().zip(&self.counts);
            self.payloads =
                lists.flat_map(|(payloads, &count)| texts(payloads, count as usize)).collect();
        }
        self
    }

    /// Each query's payloads.
    pub fn read_payloads(&self) -> Result<Vec<Payloads>> {
        let mut all = self.payloads.iter();
        let list = |&count: &u32| Ok(Payloads::from_json(all.by_ref().take(count as usize))?);
        self.counts.iter().map(list).collect()
    }

    /// The answers in a field.
    pub fn read(field: Option<Self>) -> Result<Vec<Vec<Neighbour>>> {
        let Self { counts, ids, distances, .. } = field.unwrap_or_default();
        let bytes = 8 * counts.iter().map(|&count| u64::from(count)).sum::<u64>();
        if (ids.len() as u64, distances.len() as u64) != (bytes, bytes) {
            return Err(Error::internal("a reply's neighbours do not match their counts"));
        }
        let neighbour = |(id, distance): (&[u8; 8], &[u8; 8])| Neighbour {
            id: PointId(u64::from_le_bytes(*id)),
            distance: f64::from_le_bytes(*distance),
        };
        let mut all = ids.as_chunks().0.iter().zip(distances.as_chunks().0).map(neighbour);
        Ok(counts.iter().map(|&count| all.by_ref().take(count as usize).collect()).collect())
    }
}

impl v1::SearchRequest {
    /// The message for a search.
    pub fn new(collection: &str, queries: Vectors, options: &SearchOptions) -> Self {
        Self {
            collection: collection.to_owned(),
            queries: Some(queries.into()),
            k: u32::try_from(options.k).unwrap_or(u32::MAX),
            recall: Some(options.recall),
            strategy: v1::Strategy::write(Some(options.strategy)),
            budget: options.budget,
            c: Some(options.ratio),
            allow_partial: options.allow_partial,
            filter: write_filter(options.filter.as_ref()),
            max_distance: options.max_distance,
            with_payload: options.with_payload,
            radius: options.radius,
            check: Some(options.check),
            effort: options.effort,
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
        options.max_distance = self.max_distance;
        options.with_payload = self.with_payload;
        options.radius = self.radius;
        (options.check, options.effort) = (self.check.unwrap_or(true), self.effort);
        options.check().map(|()| options)
    }
}

impl Assignment {
    /// The settings of the replica's collection.
    pub fn settings(&self) -> Result<IndexSettings> {
        settings(self.dim, self.dtype, self.metric, (self.seed, self.projections, self.trees))
    }
}

impl v1::Collection {
    /// The collection in a field.
    pub fn read(field: Option<Self>) -> Result<CollectionInfo> {
        let it = field.unwrap_or_default();
        let settings = settings(it.dim, it.dtype, it.metric, (it.seed, it.projections, it.trees))?;
        let mut info = CollectionInfo::new(it.name, it.id, settings, it.shards, it.replicas);
        (info.rows, info.indexed, info.tuned) = (it.rows, it.indexed, it.tuned);
        (info.has_payloads, info.restoring) = (it.has_payloads, it.restoring);
        info.missing_shards = it.missing_shards.into_iter().map(ShardId).collect();
        info.calibrations =
            it.calibrations.iter().map(|it| (it.k as usize, it.highest_recall)).collect();
        Ok(info)
    }
}

fn settings(
    dim: u32,
    dtype: i32,
    metric: i32,
    (seed, projections, trees): (u64, u32, u32),
) -> Result<IndexSettings> {
    let (dtype, metric) = (v1::Dtype::read(dtype)?, v1::Metric::read(metric)?);
    let mut settings =
        IndexSettings::new(dim as usize, dtype.unwrap_or_default(), metric.unwrap_or_default());
    (settings.seed, settings.projections, settings.trees) =
        (seed, projections as usize, trees as usize);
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
        Ok(options)
    }
}
