//! Upserting and deleting points.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{
    Error, ErrorCode, Filter, FilterRules, Ids, IndexSettings, PointId, Points, Result, Selector,
    Vectors, limits,
};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::{LoggedFilter, WriteResponse};
use futures::future::join_all;

use super::origin::Origin;
use super::points::{self, Counted, check_ids, ids_by_shard};
use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, offload};

pub(crate) struct Upserted {
    pub(crate) rows: u64,
    /// How many of them replaced a point, unless a shard did not count them.
    pub(crate) replaced: Option<u64>,
}

impl Upserted {
    pub(super) fn of(replies: &[WriteResponse]) -> Self {
        Self { rows: rows(replies), replaced: counts(replies).map(|it| it.1).sum() }
    }
}

impl Coordinator {
    pub(crate) async fn upsert(
        &self,
        name: &str,
        points: Points,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Upserted> {
        let (points, format) = (&Arc::new(points), self.catalog.cached().format());
        self.on_collection("upsert", name, deadline, |collection, shards| async move {
            let (points, count) = (points.clone(), shards.len() as u32);
            let split =
                move || upsert_commands(&collection.settings, count, &points, origin, format);
            let commands = offload(usize::MAX, split).await?;
            let mut written = shards.iter().zip(&commands).filter(|(_, command)| command.is_some());
            written.try_for_each(|(shard, _)| shard.check_room())?;
            Ok(Upserted::of(&write_all(&shards, commands).await?))
        })
        .await
    }

    /// Counts the points that existed.
    pub(crate) async fn delete(
        &self,
        name: &str,
        which: &Selector,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Counted> {
        match which {
            Selector::Ids(ids) => self.delete_ids(name, ids, origin, deadline).await,
            Selector::Filter(filter) => self.delete_matching(name, filter, origin, deadline).await,
        }
    }

    async fn delete_ids(
        &self,
        name: &str,
        ids: &Ids,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Counted> {
        let encode = &origin.commands(self.catalog.cached().format(), &[b"ids", &id_bytes(ids)]);
        self.on_collection("delete", name, deadline, |collection, shards| async move {
            check_ids(&collection.settings, ids)?;
            let command =
                |ids: Ids| (!ids.is_empty()).then(|| encode(Change::Delete((&ids).into())));
            let commands = ids_by_shard(ids, shards.len()).map(command).collect();
            Ok(Counted {
                rows: rows(&write_all(&shards, commands).await?),
                absent_fields: Vec::new(),
            })
        })
        .await
    }

    /// Each shard deletes what matches when the command reaches it.
    async fn delete_matching(
        &self,
        name: &str,
        filter: &Filter,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Counted> {
        let json = filter.to_string();
        // Whatever the first rules can express is logged as ever, so all releases can replay it.
        let change = match filter.rules() {
            FilterRules::First => Change::DeleteMatching(json.clone()),
            _ => {
                self.require_format_5(
                    "a delete by $id, by a timestamp or by $prefix, $contains, $all or $elemMatch",
                )
                .await?;
                Change::DeleteUnderRules(LoggedFilter::new(filter))
            }
        };
        let encode = origin.commands(self.catalog.cached().format(), &[b"filter", json.as_bytes()]);
        let command = &encode(change);
        self.on_collection("delete", name, deadline, |collection, shards| async move {
            let absent_fields = check_filter(&collection.settings, &shards, filter).await?;
            let replies = write_all(&shards, vec![Some(command.clone()); shards.len()]).await?;
            Ok(Counted { rows: rows(&replies), absent_fields })
        })
        .await
    }
}

/// Returns the fields of a write's filter that no row has. It refuses one on `id` among those, whose
/// author meant `$id`, and which could match every row.
pub(super) async fn check_filter(
    settings: &IndexSettings,
    shards: &[ReplicaSet],
    filter: &Filter,
) -> Result<Vec<String>> {
    let absent_fields = points::count(settings, shards, Some(filter)).await?.absent_fields;
    if absent_fields.iter().any(|field| field == "id") {
        return Err(Error::invalid(
            "filter: no payload has a field \"id\"; for the points' own ids, use $id, as in {\"$id\": {\"$in\": [1, 2]}}",
        ));
    }
    Ok(absent_fields)
}

/// What stands for some ids in the checksum of a request.
fn id_bytes(ids: &Ids) -> Vec<u8> {
    match ids {
        Ids::Numbers(ids) => number_bytes(ids),
        Ids::Texts(ids) => number_bytes(&ids.hashes()),
    }
}

fn number_bytes(ids: &[PointId]) -> Vec<u8> {
    ids.iter().flat_map(|id| id.0.to_le_bytes()).collect()
}

pub(super) fn rows(replies: &[WriteResponse]) -> u64 {
    counts(replies).map(|it| it.0).sum()
}

/// The rows changed and replaced by each shard, and once each by the shards before a resize.
fn counts(replies: &[WriteResponse]) -> impl Iterator<Item = (u64, Option<u64>)> {
    let earlier = replies.iter().flat_map(|it| &it.earlier);
    let earlier = BTreeMap::from_iter(
        earlier.map(|it| ((it.checksum, it.shards, it.shard), (it.rows, it.replaced))),
    );
    replies.iter().map(|it| (it.rows, it.replaced)).chain(earlier.into_values())
}

/// Checks a whole batch. Returns its vectors in the collection's type, unless they have that.
pub(super) fn check_batch(settings: &IndexSettings, points: &Points) -> Result<Option<Vectors>> {
    let Points { ids, vectors, payloads, text_ids, .. } = points;
    if !points.is_empty() {
        settings.ids.admit(points.id_kind())?;
    }
    settings.check_vectors(vectors)?;
    let text_bytes = payloads.bytes() + text_ids.as_ref().map_or(0, |ids| ids.bytes());
    if ids.len() * settings.row_bytes() + text_bytes > limits::MAX_REQUEST_BYTES {
        return Err(Error::new(
            ErrorCode::TooLarge,
            format!("as {}, the batch would take more than 64 MiB", settings.dtype),
        ));
    }
    let converted = (vectors.dtype() != settings.dtype)
        .then(|| vectors.clone().convert(settings.dtype))
        .transpose()?;
    // Rounding to f16 can turn a tiny vector into zero.
    converted.iter().try_for_each(|converted| settings.check_vectors(converted))?;
    Ok(converted)
}

/// Checks the whole batch, and only then cuts it into a command for each shard that has a part.
fn upsert_commands(
    settings: &IndexSettings,
    shards: u32,
    points: &Points,
    origin: Origin,
    format: SegmentFormat,
) -> Result<Vec<Option<Bytes>>> {
    let (Points { ids, vectors, payloads, text_ids, .. }, converted) =
        (points, check_batch(settings, points)?);
    let vectors = converted.as_ref().unwrap_or(vectors);
    let (text, ends) = payloads.as_parts();
    let ends: Vec<u8> = ends.iter().flat_map(|end| end.to_le_bytes()).collect();
    let encode =
        origin.commands(format, &[&number_bytes(ids), vectors.as_bytes(), text.as_bytes(), &ends]);
    let command = |rows: Vec<usize>| {
        let ids = rows.iter().map(|&row| ids[row]).collect();
        let mut points = Points::new(ids, vectors.select(&rows));
        points.text_ids = text_ids.as_ref().map(|ids| ids.select(rows.iter().copied()));
        let points = points.with_payloads(payloads.select(rows));
        (!points.is_empty()).then(|| encode(Change::Upsert(points.into())))
    };
    Ok(PointId::rows_by_shard(ids, shards).into_iter().map(command).collect())
}

/// Waits for every shard even if one fails, so that no write is left in flight behind the reply.
async fn write_all(
    shards: &[ReplicaSet],
    commands: Vec<Option<Bytes>>,
) -> Result<Vec<WriteResponse>> {
    let writes =
        shards.iter().zip(commands).filter_map(|(shard, command)| Some(shard.write(command?)));
    join_all(writes).await.into_iter().collect()
}
