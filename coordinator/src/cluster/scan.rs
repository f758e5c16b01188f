//! Reading points a page at a time, in the order of their ids.

use dblsh_common::{ErrorCode, Filter, Id, PointId, Points, Result, limits};
use dblsh_proto::cluster::v1::read_request::{self, Which};
use dblsh_proto::{write_filter, write_start};
use futures::future::try_join_all;

use super::points::{filter_bytes, usual_payload_bytes};
use super::replica_set::Part;
use super::snapshot::{self, Snapshot};
use super::{Coordinator, Deadline, Ticket};
use crate::merge::{absent_from_all, warnings};

/// The size of a full page, which fits the message limit that gRPC clients have by default.
pub(super) const PAGE_BYTES: usize = 3 << 20;

pub(crate) struct Page {
    pub(crate) points: Points,
    /// Where the next page starts, unless this is the last.
    pub(crate) next: Option<Id>,
    pub(crate) warnings: Vec<String>,
    /// For the next page, if one was asked for and could be taken.
    pub(crate) snapshot: Option<String>,
}

impl Coordinator {
    pub(crate) async fn scan(
        &self,
        ticket: &Ticket,
        name: &str,
        (from, limit): (Option<&Id>, usize),
        (filter, mut snapshot): (Option<&Filter>, Option<&str>),
        deadline: Deadline,
    ) -> Result<Page> {
        if snapshot == Some(snapshot::NEW) && self.require_format_5("a snapshot").await.is_err() {
            snapshot = None;
        }
        self.on_collection("scan", name, deadline, |collection, mut shards| async move {
            let settings = &collection.settings;
            from.map_or(Ok(()), |from| settings.ids.admit(from.kind()))?;
            filter.map_or(Ok(()), |filter| filter.check_ids(settings.ids))?;
            // A shard's part ends with the row that takes it past its share.
            let last_row = |shard| settings.row_bytes() + usual_payload_bytes(shard, 1);
            let _reading = ticket.take(
                2 * PAGE_BYTES
                    + shards.iter().map(last_row).sum::<usize>()
                    + filter_bytes(filter, &shards),
            )?;
            let full = PAGE_BYTES / (settings.row_bytes() + size_of::<PointId>());
            let limit = if limit == 0 { full } else { limit.min(full) };
            // Ids are spread evenly, so each shard has about its share of the page.
            let rows = (limit.div_ceil(shards.len()) + 8).min(limit);
            let page = Which::Page(request(from, filter, rows, PAGE_BYTES.div_ceil(shards.len())));
            let snapshot = match snapshot {
                Some(text) => Some(Snapshot::open(text, &mut shards).await?),
                None => None,
            };
            let parts = try_join_all(shards.iter().map(|shard| shard.read(page.clone()))).await;
            let parts = parts.map_err(|error| match error.code() {
                ErrorCode::DataLoss if snapshot.is_some() => snapshot::lost(error.message()),
                _ => error,
            })?;
            let mut page = merge(settings.no_points()?, &parts, limit)?;
            if let Some(snapshot) = snapshot {
                page.snapshot = Some(snapshot.pass_on(&shards, page.next.is_none()).await);
            }
            Ok(page)
        })
        .await
    }
}

/// What asks a shard for a page of up to so many rows and bytes.
pub(super) fn request(
    from: Option<&Id>,
    filter: Option<&Filter>,
    rows: usize,
    bytes: usize,
) -> read_request::Page {
    let ((from_id, from_text_id), filter) = (write_start(from), write_filter(filter));
    read_request::Page { from_id, from_text_id, limit: rows as u32, filter, bytes: bytes as u64 }
}

fn merge(mut all: Points, parts: &[Part], limit: usize) -> Result<Page> {
    // Past the last id of a shard that has more, the page would have holes.
    let with_more = parts.iter().filter(|part| part.is_full && !part.points.is_empty());
    let horizon = with_more.map(|part| order(&part.points, part.points.len() - 1)).min();
    parts.iter().try_for_each(|part| all.append(&part.points))?;
    let is_within = |&row: &usize| horizon.is_none_or(|horizon| order(&all, row) <= horizon);
    let mut rows = Vec::from_iter((0..all.len()).filter(is_within));
    rows.sort_by_key(|&row| order(&all, row));
    let mut points = all.select(&rows[..limit.min(rows.len())]);
    let fitting = points.runs(PAGE_BYTES).next().filter(|fitting| fitting.end < points.len());
    points = fitting.map(|fitting| points.slice(fitting)).unwrap_or(points);
    let has_more = horizon.is_some() || points.len() < rows.len();
    let next = points
        .len()
        .checked_sub(1)
        .filter(|_| has_more)
        .and_then(|last| successor(points.id(last)));
    let warnings = warnings(&absent_from_all(parts.iter().map(|part| &part.absent_fields[..])));
    Ok(Page { points, next, warnings, snapshot: None })
}

/// What sorts as the ids do.
fn order(points: &Points, row: usize) -> (&str, PointId) {
    (points.text_ids.as_ref().map_or("", |ids| ids.get(row)), points.ids[row])
}

/// The first id that can follow this one.
fn successor(id: Id) -> Option<Id> {
    let mut text = match id {
        Id::Number(id) => return id.0.checked_add(1).map(PointId).map(Id::Number),
        Id::Text(text) if text.len() < limits::MAX_ID_BYTES => return Some(Id::Text(text + "\0")),
        Id::Text(text) => text,
    };
    while let Some(last) = text.pop() {
        let next = (last..=char::MAX).nth(1);
        if let Some(next) = next.filter(|it| text.len() + it.len_utf8() <= limits::MAX_ID_BYTES) {
            text.push(next);
            return Some(Id::Text(text));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_successor_of_a_text_id_is_itself_an_id() {
        let next = |text: String| successor(Id::Text(text));
        let start = "a".repeat(510);
        assert_eq!(next("a".into()), Some(Id::Text("a\0".into())));
        assert_eq!(next(format!("{start}é")), Some(Id::Text(format!("{start}ê"))));
        assert_eq!(next(format!("{start}a\u{7f}")), Some(Id::Text(format!("{start}b"))));
        assert_eq!(next(char::MAX.to_string().repeat(128)), None);
    }
}
