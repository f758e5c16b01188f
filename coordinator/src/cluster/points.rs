//! Writing and reading points.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, IndexSettings, PointId, Result, Vectors, limits};
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::read_request::{Page, Which};
use dblsh_proto::cluster::v1::{Command, Ids};
use dblsh_proto::{raw_ids, v1};
use futures::future::{join_all, try_join_all};
use prost::Message;

use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, offload};

/// The size of a full page, which fits the message limit that gRPC clients have by default.
const PAGE_BYTES: usize = 3 << 20;

type Points = (Vec<PointId>, Vectors);

impl Coordinator {
    /// A `request_id` of 0 means that the client sent none.
    pub(crate) async fn upsert(
        &self,
        name: &str,
        points: Points,
        request_id: u64,
        deadline: Deadline,
    ) -> Result<u64> {
        let (points, request_id) = (&Arc::new(points), some_id(request_id));
        self.on_collection(name, deadline, |collection, shards| async move {
            let (points, count) = (points.clone(), shards.len() as u32);
            let split = move || upsert_commands(&collection.settings, count, &points, request_id);
            write_all(&shards, offload(usize::MAX, split).await?).await
        })
        .await
    }

    /// Returns how many of the points existed.
    pub(crate) async fn delete(
        &self,
        name: &str,
        ids: &[PointId],
        request_id: u64,
        deadline: Deadline,
    ) -> Result<u64> {
        let request_id = some_id(request_id);
        self.on_collection(name, deadline, |_, shards| async move {
            let command =
                |ids: Ids| (!ids.ids.is_empty()).then(|| encode(request_id, Change::Delete(ids)));
            write_all(&shards, ids_by_shard(ids, shards.len()).map(command).collect()).await
        })
        .await
    }

    /// The points that exist, in the order asked.
    pub(crate) async fn get(
        &self,
        name: &str,
        ids: &[PointId],
        deadline: Deadline,
    ) -> Result<Points> {
        self.on_collection(name, deadline, |collection, shards| async move {
            let bytes = ids.len() * (collection.settings.row_bytes() + size_of::<PointId>());
            if bytes > limits::MAX_REQUEST_BYTES {
                let message = format!(
                    "{} points would take more than 64 MiB; ask for fewer at a time",
                    ids.len()
                );
                return Err(Error::new(ErrorCode::TooLarge, message));
            }
            let _ticket = self.admission.take(bytes)?;
            let asked = shards
                .iter()
                .zip(ids_by_shard(ids, shards.len()))
                .filter(|(_, ids)| !ids.ids.is_empty());
            let parts = try_join_all(asked.map(|(shard, ids)| shard.read(Which::Ids(ids)))).await?;
            let (found, vectors) = concatenate(&collection.settings, parts)?;
            let row_of: HashMap<PointId, usize> = found.into_iter().zip(0..).collect();
            let (ids, rows): (Vec<PointId>, Vec<usize>) =
                ids.iter().filter_map(|id| Some((id, row_of.get(id)?))).unzip();
            Ok((ids, vectors.select(&rows)))
        })
        .await
    }

    /// A page of points in the order of their ids, and the id at which the next page starts.
    pub(crate) async fn scan(
        &self,
        name: &str,
        from: PointId,
        limit: usize,
        deadline: Deadline,
    ) -> Result<(Points, Option<PointId>)> {
        self.on_collection(name, deadline, |collection, shards| async move {
            let _ticket = self.admission.take(2 * PAGE_BYTES)?;
            let full = PAGE_BYTES / (collection.settings.row_bytes() + size_of::<PointId>());
            let limit = if limit == 0 { full } else { limit.min(full) };
            // Ids are spread evenly, so each shard has about its share of the page.
            let each = (limit.div_ceil(shards.len()) + 8).min(limit);
            let page = Which::Page(Page { from_id: from.0, limit: each as u32 });
            let parts = try_join_all(shards.iter().map(|shard| shard.read(page.clone()))).await?;
            // Past the last id of a shard that has more, the page would have holes.
            let horizon = parts.iter().filter_map(|(ids, _)| ids.get(each - 1).copied()).min();
            let (ids, vectors) = concatenate(&collection.settings, parts)?;
            let mut rows: Vec<usize> = (0..ids.len())
                .filter(|&row| horizon.is_none_or(|horizon| ids[row] <= horizon))
                .collect();
            rows.sort_by_key(|&row| ids[row]);
            let has_more = horizon.is_some() || rows.len() > limit;
            rows.truncate(limit);
            let next = rows
                .last()
                .filter(|_| has_more)
                .and_then(|&row| ids[row].0.checked_add(1))
                .map(PointId);
            Ok(((rows.iter().map(|&row| ids[row]).collect(), vectors.select(&rows)), next))
        })
        .await
    }
}

fn some_id(request_id: u64) -> u64 {
    if request_id == 0 { rand::random() } else { request_id }
}

fn encode(request_id: u64, change: Change) -> Bytes {
    Command { request_id, change: Some(change) }.encode_to_vec().into()
}

/// Checks the whole batch, and only then cuts it into a command for each shard that has a part.
fn upsert_commands(
    settings: &IndexSettings,
    shards: u32,
    (ids, vectors): &Points,
    request_id: u64,
) -> Result<Vec<Option<Bytes>>> {
    settings.check_vectors(vectors)?;
    if ids.len() * settings.row_bytes() > limits::MAX_REQUEST_BYTES {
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
    let command = |rows: Vec<usize>| {
        let ids: Vec<PointId> = rows.iter().map(|&row| ids[row]).collect();
        let points = v1::Points::new(&ids, converted.as_ref().unwrap_or(vectors).select(&rows));
        (!rows.is_empty()).then(|| encode(request_id, Change::Upsert(points)))
    };
    Ok(PointId::rows_by_shard(ids, shards).into_iter().map(command).collect())
}

/// Waits for every shard even if one fails, so that no write is left in flight behind the reply.
async fn write_all(shards: &[ReplicaSet], commands: Vec<Option<Bytes>>) -> Result<u64> {
    let writes =
        shards.iter().zip(commands).filter_map(|(shard, command)| Some(shard.write(command?)));
    join_all(writes).await.into_iter().sum()
}

fn ids_by_shard(ids: &[PointId], shards: usize) -> impl Iterator<Item = Ids> {
    let of_shard = |rows: Vec<usize>| Ids {
        ids: raw_ids(&rows.into_iter().map(|row| ids[row]).collect::<Vec<_>>()),
    };
    PointId::rows_by_shard(ids, shards as u32).into_iter().map(of_shard)
}

fn concatenate(settings: &IndexSettings, parts: Vec<Points>) -> Result<Points> {
    let (mut all_ids, mut all_vectors) = (Vec::new(), settings.no_vectors()?);
    for (ids, vectors) in parts {
        all_ids.extend(ids);
        all_vectors.append(&vectors)?;
    }
    Ok((all_ids, all_vectors))
}
