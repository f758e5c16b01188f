//! The reads of jobs on a whole collection: its ids, where they lie, and their vectors as queries.

use dblsh_common::{
    Error, ErrorCode, Filter, Id, IdKind, Ids, Outline, OutlineOptions, Payloads, Result, Vectors,
    limits,
};
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::{self as wire, ReadResponse};
use dblsh_proto::{read_payloads, v1};
use futures::future::try_join_all;

use super::points::{check_ids, filter_bytes, usual_payload_bytes};
use super::replica_set::ReplicaSet;
use super::scan::{self, PAGE_BYTES};
use super::{Coordinator, Deadline, Ticket};
use crate::merge::{absent_from_all, warnings};

/// What a point takes in an outline and in the messages that make it, beside its fields.
const OUTLINE_BYTES: usize = 96;

pub(crate) struct IdPage {
    pub(crate) ids: Ids,
    /// If they were asked for.
    pub(crate) payloads: Payloads,
    /// Where the next page starts, unless this is the last.
    pub(crate) next: Option<Id>,
    pub(crate) warnings: Vec<String>,
}

impl Coordinator {
    pub(crate) async fn list_ids(
        &self,
        ticket: &Ticket,
        name: &str,
        (from, limit): (Option<&Id>, usize),
        (filter, with_payload): (Option<&Filter>, bool),
        deadline: Deadline,
    ) -> Result<IdPage> {
        self.require_format_5("listing ids").await?;
        self.on_collection("scan", name, deadline, |collection, shards| async move {
            let kind = collection.settings.ids;
            from.map_or(Ok(()), |from| kind.admit(from.kind()))?;
            // Payloads get half of a page.
            let room = PAGE_BYTES / if with_payload { 2 } else { 1 };
            let full = room / if kind == IdKind::Text { limits::MAX_ID_BYTES + 4 } else { 48 };
            let limit = if limit == 0 { full } else { limit.min(full) };
            let last_rows = shards.iter().map(|it| usual_payload_bytes(it, with_payload.into()));
            let _reading = ticket
                .take(4 * PAGE_BYTES + last_rows.sum::<usize>() + filter_bytes(filter, &shards))?;
            let bytes = if with_payload { room.div_ceil(shards.len()) } else { 0 };
            let rows = (limit.div_ceil(shards.len()) + 8).min(limit);
            let page = Which::IdPage(scan::request(from, filter, rows, bytes));
            let replies =
                try_join_all(shards.iter().map(|it| it.ask_to_read(page.clone()))).await?;
            merge_ids(kind, replies, (limit, room))
        })
        .await
    }

    pub(crate) async fn outline(
        &self,
        ticket: &Ticket,
        name: &str,
        (ids, options): (&Ids, &OutlineOptions),
        deadline: Deadline,
    ) -> Result<Outline> {
        self.require_format_5("an outline").await?;
        ticket.grow(ids.len() * OUTLINE_BYTES + ids.bytes())?;
        self.on_collection("get", name, deadline, |collection, shards| async move {
            check_ids(&collection.settings, ids)?;
            let ask = |ids: &Ids| Which::Outline(v1::OutlineRequest::new("", ids, options));
            let (rows, replies) = read_by_shard(&shards, ids, ask).await?;
            let read = |(reply, rows): (ReadResponse, &Vec<usize>)| {
                let outline = reply.outline.unwrap_or_default().read(rows.len())?;
                ticket.grow(2 * outline.payloads.bytes()).map(|()| outline)
            };
            let parts = replies.into_iter().zip(&rows).map(read).collect::<Result<Vec<_>>>()?;
            Ok(Outline::join(&rows, &parts))
        })
        .await
    }

    /// The vectors of points that all have to exist.
    pub(super) async fn vectors_of(
        &self,
        ticket: &Ticket,
        name: &str,
        ids: &Ids,
        deadline: Deadline,
    ) -> Result<Vectors> {
        self.on_collection("get", name, deadline, |collection, shards| async move {
            let settings = &collection.settings;
            check_ids(settings, ids)?;
            let bytes = ids.len() * settings.row_bytes();
            if bytes > limits::MAX_REQUEST_BYTES {
                let message =
                    "the vectors of these query_ids take more than 64 MiB; send fewer at a time";
                return Err(Error::new(ErrorCode::TooLarge, message));
            }
            ticket.grow(bytes)?;
            let _parts = ticket.take(bytes + ids.len() * OUTLINE_BYTES)?;
            let (rows, replies) =
                read_by_shard(&shards, ids, |ids| Which::Vectors(ids.into())).await?;
            let asked = replies.into_iter().zip(&rows).filter(|(_, rows)| !rows.is_empty());
            let parts =
                asked.map(|(reply, rows)| Ok((&rows[..], v1::Vectors::read(reply.vectors)?)));
            crate::merge::vectors_in_order(settings, &parts.collect::<Result<Vec<_>>>()?)
        })
        .await
    }
}

/// The page that the shards' pages make, of up to `limit` ids and about `bytes` of payloads.
fn merge_ids(
    kind: IdKind,
    replies: Vec<ReadResponse>,
    (limit, bytes): (usize, usize),
) -> Result<IdPage> {
    let absent = absent_from_all(replies.iter().map(|reply| &reply.absent_fields[..]));
    let (mut ids, mut payloads, mut horizons) = (Ids::none(kind), Payloads::default(), Vec::new());
    for reply in replies {
        payloads.append(ids.len(), &read_payloads(&reply.payloads));
        ids.append(&wire::Ids::read(reply.ids)?);
        horizons.extend(wire::Ids::read_one(reply.next)?);
    }
    let mut rows = Vec::from_iter((0..ids.len()).map(|row| (ids.get(row), row)));
    rows.sort();
    // Past the next id of a shard that has more, the page would have holes.
    let (horizon, mut taken) = (horizons.into_iter().min(), 0);
    let fits = |(id, row): &&(Id, usize)| {
        let before = taken;
        taken += payloads.get(*row).map_or(0, str::len);
        before < bytes && horizon.as_ref().is_none_or(|it| id < it)
    };
    let end = rows.iter().take(limit).take_while(fits).count();
    let next = rows.get(end).map(|it| it.0.clone()).into_iter().chain(horizon).min();
    let kept = || rows[..end].iter().map(|it| it.1);
    Ok(IdPage {
        ids: ids.select(kept()),
        payloads: payloads.select(kept()),
        next,
        warnings: warnings(&absent),
    })
}

/// Which of the ids each shard has, and its reply to a read of those.
async fn read_by_shard(
    shards: &[ReplicaSet],
    ids: &Ids,
    ask: impl Fn(&Ids) -> Which,
) -> Result<(Vec<Vec<usize>>, Vec<ReadResponse>)> {
    let rows = ids.rows_by_shard(shards.len() as u32);
    let read = |(shard, rows): (_, &Vec<usize>)| {
        let which = (!rows.is_empty()).then(|| ask(&ids.select(rows.iter().copied())));
        async move {
            let Some(which) = which else { return Ok(ReadResponse::default()) };
            ReplicaSet::ask_to_read(shard, which).await
        }
    };
    let replies = try_join_all(shards.iter().zip(&rows).map(read).collect::<Vec<_>>()).await?;
    Ok((rows, replies))
}
