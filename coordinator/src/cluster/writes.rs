//! Upserting and deleting points.

use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Filter, IndexSettings, PointId, Points, Result, limits};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::Ids;
use dblsh_proto::cluster::v1::command::Change;
use futures::future::join_all;

use super::origin::Origin;
use super::points::ids_by_shard;
use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, offload};

impl Coordinator {
    pub(crate) async fn upsert(
        &self,
        name: &str,
        points: Points,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<u64> {
        let (points, format) = (&Arc::new(points), self.catalog.cached().format());
        self.on_collection("upsert", name, deadline, |collection, shards| async move {
            let (points, count) = (points.clone(), shards.len() as u32);
            let split =
                move || upsert_commands(&collection.settings, count, &points, origin, format);
            let commands = offload(usize::MAX, split).await?;
            let mut written = shards.iter().zip(&commands).filter(|(_, command)| command.is_some());
            written.try_for_each(|(shard, _)| shard.check_room())?;
            write_all(&shards, commands).await
        })
        .await
    }

    /// Returns how many of the points existed.
    pub(crate) async fn delete(
        &self,
        name: &str,
        ids: &[PointId],
        origin: Origin,
        deadline: Deadline,
    ) -> Result<u64> {
        let encode = &origin.commands(self.catalog.cached().format(), &[b"ids", &id_bytes(ids)]);
        self.on_collection("delete", name, deadline, |_, shards| async move {
            let command = |ids: Ids| (!ids.ids.is_empty()).then(|| encode(Change::Delete(ids)));
            write_all(&shards, ids_by_shard(ids, shards.len()).map(command).collect()).await
        })
        .await
    }

    /// Each shard deletes what matches when the command reaches it. Returns how many did.
    pub(crate) async fn delete_matching(
        &self,
        name: &str,
        filter: &Filter,
        origin: Origin,
        deadline: Deadline,
    ) -> Result<u64> {
        let filter = filter.to_string();
        let encode =
            origin.commands(self.catalog.cached().format(), &[b"filter", filter.as_bytes()]);
        let command = &encode(Change::DeleteMatching(filter));
        self.on_collection("delete", name, deadline, |_, shards| async move {
            write_all(&shards, vec![Some(command.clone()); shards.len()]).await
        })
        .await
    }
}

fn id_bytes(ids: &[PointId]) -> Vec<u8> {
    ids.iter().flat_map(|id| id.0.to_le_bytes()).collect()
}

/// Checks the whole batch, and only then cuts it into a command for each shard that has a part.
fn upsert_commands(
    settings: &IndexSettings,
    shards: u32,
    Points { ids, vectors, payloads, .. }: &Points,
    origin: Origin,
    format: SegmentFormat,
) -> Result<Vec<Option<Bytes>>> {
    settings.check_vectors(vectors)?;
    if ids.len() * settings.row_bytes() + payloads.bytes() > limits::MAX_REQUEST_BYTES {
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
    let vectors = converted.as_ref().unwrap_or(vectors);
    let (text, ends) = payloads.as_parts();
    let ends: Vec<u8> = ends.iter().flat_map(|end| end.to_le_bytes()).collect();
    let encode =
        origin.commands(format, &[&id_bytes(ids), vectors.as_bytes(), text.as_bytes(), &ends]);
    let command = |rows: Vec<usize>| {
        let ids = rows.iter().map(|&row| ids[row]).collect();
        let points = Points::new(ids, vectors.select(&rows));
        let points = points.with_payloads(payloads.select(rows));
        (!points.is_empty()).then(|| encode(Change::Upsert(points.into())))
    };
    Ok(PointId::rows_by_shard(ids, shards).into_iter().map(command).collect())
}

/// Waits for every shard even if one fails, so that no write is left in flight behind the reply.
async fn write_all(shards: &[ReplicaSet], commands: Vec<Option<Bytes>>) -> Result<u64> {
    let writes =
        shards.iter().zip(commands).filter_map(|(shard, command)| Some(shard.write(command?)));
    join_all(writes).await.into_iter().sum()
}
