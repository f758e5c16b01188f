//! Counting points, and reading them by id.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{
    Error, ErrorCode, Filter, Ids, IndexSettings, Payloads, PointId, Points, Result, Vectors,
    limits,
};
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::write_filter;
use futures::future::try_join_all;
use tokio::sync::Semaphore;

use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, Ticket};
use crate::merge::{absent_from_all, warnings};

/// How many points a request was about.
pub(crate) struct Counted {
    pub(crate) rows: u64,
    /// The fields of its filter that no row has.
    pub(super) absent_fields: Vec<String>,
}

impl Counted {
    pub(crate) fn warnings(&self) -> Vec<String> {
        warnings(&self.absent_fields)
    }
}

impl Coordinator {
    /// Charges for what an upsert takes beyond its points: sorting them by shard, and widening them
    /// to the collection's type.
    pub(crate) fn charge_upsert(&self, ticket: &Ticket, name: &str, points: &Points) -> Result<()> {
        let row_bytes =
            self.catalog.cached().collection(name).map_or(0, |it| it.settings.row_bytes());
        let stored = (points.len() * row_bytes).min(limits::MAX_REQUEST_BYTES);
        ticket.grow_for_ids(points.len())?;
        ticket.grow(stored.saturating_sub(points.vectors.as_bytes().len()))
    }

    pub(crate) async fn count(
        &self,
        ticket: &Ticket,
        name: &str,
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<Counted> {
        self.on_collection("count", name, deadline, |collection, shards| async move {
            let _filters = ticket.take(filter_bytes(filter, &shards))?;
            count(&collection.settings, &shards, filter).await
        })
        .await
    }

    /// The points that exist, in the order asked.
    pub(crate) async fn get(
        &self,
        ticket: &Ticket,
        name: &str,
        ids: &Ids,
        deadline: Deadline,
    ) -> Result<Points> {
        self.on_collection("get", name, deadline, |collection, shards| async move {
            check_ids(&collection.settings, ids)?;
            let bytes = ids.len() * collection.settings.row_bytes() + ids.bytes();
            check_reply(ids, bytes)?;
            let reading = ticket.take(bytes)?;
            reading.grow_for_ids(ids.len())?;
            let parts = read_by_id(&reading, &collection.settings, &shards, ids).await?;
            in_order(ticket, &collection.settings, &parts, ids)
        })
        .await
    }
}

pub(super) async fn count(
    settings: &IndexSettings,
    shards: &[ReplicaSet],
    filter: Option<&Filter>,
) -> Result<Counted> {
    filter.map_or(Ok(()), |filter| filter.check_ids(settings.ids))?;
    let replies = try_join_all(shards.iter().map(|shard| shard.count_matching(filter))).await?;
    Ok(Counted {
        rows: replies.iter().map(|reply| reply.matching).sum(),
        absent_fields: absent_from_all(replies.iter().map(|reply| &reply.absent_fields[..])),
    })
}

pub(super) fn check_ids(settings: &IndexSettings, ids: &Ids) -> Result<()> {
    if ids.is_empty() { Ok(()) } else { settings.ids.admit(ids.kind()) }
}

fn check_reply(ids: &Ids, bytes: usize) -> Result<()> {
    if bytes <= limits::MAX_REQUEST_BYTES {
        return Ok(());
    }
    let message =
        format!("{} points would take more than 64 MiB; ask for fewer at a time", ids.len());
    Err(Error::new(ErrorCode::TooLarge, message))
}

/// Each shard's points, sorted by id.
///
/// Only a shard knows how large its payloads are. So no more shards are asked at once than could
/// fill one reply, and no further one once their parts are too large together.
async fn read_by_id(
    ticket: &Ticket,
    settings: &IndexSettings,
    shards: &[ReplicaSet],
    ids: &Ids,
) -> Result<Vec<Points>> {
    let (room, received) = (&Semaphore::new(limits::MAX_REQUEST_BYTES), &AtomicUsize::new(0));
    let read = async |shard: &ReplicaSet, asked: Ids| {
        if asked.is_empty() {
            return settings.no_points();
        }
        let asked = asked.distinct();
        let most = most_payload_bytes(shard, asked.len());
        let _turn = room.acquire_many(most as u32).await;
        let expected = ticket.take(usual_payload_bytes(shard, asked.len()).min(most))?;
        let part = shard.read(Which::Ids((&asked).into())).await?.points;
        check_reply(ids, received.fetch_add(part.bytes(), Relaxed) + part.bytes())?;
        drop(expected);
        ticket.grow(part.payloads.bytes()).map(|()| part)
    };
    let asked = shards.iter().zip(ids_by_shard(ids, shards.len()));
    try_join_all(asked.map(|(shard, asked)| read(shard, asked)).collect::<Vec<_>>()).await
}

/// The points of `parts` in the order of `ids`, in which an id may come many times.
fn in_order(
    ticket: &Ticket,
    settings: &IndexSettings,
    parts: &[Points],
    ids: &Ids,
) -> Result<Points> {
    let place = |row: usize| {
        let part = &parts[ids.shard_of(row, parts.len() as u32).0 as usize];
        let found = match (ids, &part.text_ids) {
            (Ids::Numbers(ids), _) => part.ids.binary_search(&ids[row]).ok(),
            (Ids::Texts(ids), own) => own.as_ref()?.find_among_sorted(ids.get(row)),
        };
        Some((part, found?))
    };
    let places: Vec<(&Points, usize)> = (0..ids.len()).filter_map(place).collect();
    let texts = || places.iter().filter_map(|&(part, row)| Some(part.text_ids.as_ref()?.get(row)));
    let payloads = || places.iter().map(|&(part, row)| part.payloads.get(row));
    let bytes = places.len() * (settings.row_bytes() + size_of::<PointId>())
        + payloads().flatten().chain(texts()).map(str::len).sum::<usize>();
    check_reply(ids, bytes)?;
    ticket.grow(bytes)?;
    let mut values = Vec::with_capacity(places.len() * settings.row_bytes());
    places.iter().for_each(|&(part, row)| values.extend_from_slice(part.vectors.row(row)));
    let vectors = Vectors::new(settings.dtype, settings.dim, values)?;
    let found = match ids {
        Ids::Numbers(_) => Ids::Numbers(places.iter().map(|&(part, row)| part.ids[row]).collect()),
        Ids::Texts(_) => Ids::Texts(texts().collect()),
    };
    Ok(Points::with_ids(found, vectors).with_payloads(payloads().collect::<Payloads>()))
}

/// The most that a shard's reply can hold in payloads of so many distinct rows.
fn most_payload_bytes(shard: &ReplicaSet, rows: usize) -> usize {
    let (size, most) = (shard.size(), rows * limits::MAX_PAYLOAD_BYTES);
    // A shard that has not been heard from has a size of zero too.
    let stored = if size.rows == 0 { usize::MAX } else { size.payload_bytes as usize };
    most.min(stored).min(limits::MAX_REQUEST_BYTES)
}

/// What the payloads of so many of a shard's rows take on average.
pub(super) fn usual_payload_bytes(shard: &ReplicaSet, rows: usize) -> usize {
    let size = shard.size();
    let mean = size.payload_bytes / (size.rows + size.deleted_rows).max(1);
    (mean * size.rows.min(rows as u64)) as usize
}

/// What a filter takes in the calls to shards, each of which has its own copy.
pub(super) fn filter_bytes(filter: Option<&Filter>, shards: &[ReplicaSet]) -> usize {
    write_filter(filter).len() * shards.len()
}

pub(super) fn ids_by_shard(ids: &Ids, shards: usize) -> impl Iterator<Item = Ids> {
    ids.rows_by_shard(shards as u32).into_iter().map(|rows| ids.select(rows))
}
