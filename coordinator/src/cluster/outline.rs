//! The reads of jobs on a whole collection: its ids, where they lie, and their vectors as queries.

use dblsh_common::{
    Error, ErrorCode, Filter, Id, IdKind, Ids, Outline, OutlineOptions, Result, Vectors, limits,
};
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::{self as wire, ReadResponse};
use dblsh_proto::v1;
use futures::future::try_join_all;

use super::points::{check_ids, filter_bytes};
use super::replica_set::ReplicaSet;
use super::{Coordinator, Deadline, Ticket, scan};
use crate::merge::{absent_from_all, warnings};

/// The size of a page of ids at most, which fits the message limit that gRPC clients have by default.
const PAGE_BYTES: usize = 3 << 20;
/// What a point takes in an outline and in the messages that make it, beside its fields.
const OUTLINE_BYTES: usize = 96;

pub(crate) struct IdPage {
    pub(crate) ids: Ids,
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
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<IdPage> {
        self.require_format_5("listing ids").await?;
        self.on_collection("scan", name, deadline, |collection, shards| async move {
            let kind = collection.settings.ids;
            from.map_or(Ok(()), |from| kind.admit(from.kind()))?;
            let full =
                PAGE_BYTES / if kind == IdKind::Text { limits::MAX_ID_BYTES + 4 } else { 48 };
            let limit = if limit == 0 { full } else { limit.min(full) };
            let _reading = ticket.take(4 * PAGE_BYTES + filter_bytes(filter, &shards))?;
            // Each shard sends one more than it may add, which is where its next page starts.
            let share = limit.div_ceil(shards.len());
            let page = Which::IdPage(scan::request(from, filter, share + 1, 0));
            let replies =
                try_join_all(shards.iter().map(|it| it.ask_to_read(page.clone()))).await?;
            let absent = absent_from_all(replies.iter().map(|reply| &reply.absent_fields[..]));
            let parts = replies.into_iter().map(|reply| wire::Ids::read(reply.ids));
            let (mut all, mut horizons) = (Ids::none(kind), Vec::new());
            for part in parts.collect::<Result<Vec<Ids>>>()? {
                horizons.extend((part.len() > share).then(|| part.get(share)));
                all.append(&part);
            }
            let (all, horizon) = (all.distinct(), horizons.into_iter().min());
            let is_certain = |&row: &usize| horizon.as_ref().is_none_or(|it| all.get(row) < *it);
            let end = (0..all.len().min(limit)).take_while(is_certain).count();
            let next = (end < all.len()).then(|| all.get(end));
            Ok(IdPage { ids: all.select(0..end), next, warnings: warnings(&absent) })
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
