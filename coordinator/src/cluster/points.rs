//! Counting and reading points.

use std::collections::HashMap;

use dblsh_common::{Error, ErrorCode, Filter, IndexSettings, PointId, Points, Result, limits};
use dblsh_proto::cluster::v1::Ids;
use dblsh_proto::cluster::v1::read_request::{Page, Which};
use dblsh_proto::{raw_ids, write_filter};
use futures::future::try_join_all;

use super::{Coordinator, Deadline};

/// The size of a full page, which fits the message limit that gRPC clients have by default.
const PAGE_BYTES: usize = 3 << 20;

impl Coordinator {
    pub(crate) async fn count(
        &self,
        name: &str,
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<u64> {
        self.on_collection("count", name, deadline, |_, shards| async move {
            Ok(try_join_all(shards.iter().map(|shard| shard.count_matching(filter)))
                .await?
                .iter()
                .sum())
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
        self.on_collection("get", name, deadline, |collection, shards| async move {
            let check = |bytes: usize| match bytes {
                ..=limits::MAX_REQUEST_BYTES => self.admission.take(bytes),
                _ => Err(Error::new(
                    ErrorCode::TooLarge,
                    format!(
                        "{} points would take more than 64 MiB; ask for fewer at a time",
                        ids.len()
                    ),
                )),
            };
            let bytes = ids.len() * (collection.settings.row_bytes() + size_of::<PointId>());
            let _ticket = check(bytes)?;
            let asked = shards
                .iter()
                .zip(ids_by_shard(ids, shards.len()))
                .filter(|(_, ids)| !ids.ids.is_empty());
            let parts = try_join_all(asked.map(|(shard, ids)| shard.read(Which::Ids(ids)))).await?;
            let _with_payloads = check(parts.iter().map(|(part, _)| part.bytes()).sum())?;
            let found = concatenate(&collection.settings, &parts)?;
            let row_of: HashMap<PointId, usize> = found.ids.iter().copied().zip(0..).collect();
            Ok(found
                .select(&ids.iter().filter_map(|id| row_of.get(id).copied()).collect::<Vec<_>>()))
        })
        .await
    }

    /// A page of points in the order of their ids, and the id at which the next page starts.
    pub(crate) async fn scan(
        &self,
        name: &str,
        (from, limit): (PointId, usize),
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<(Points, Option<PointId>)> {
        self.on_collection("scan", name, deadline, |collection, shards| async move {
            let _ticket = self.admission.take(2 * PAGE_BYTES)?;
            let full = PAGE_BYTES / (collection.settings.row_bytes() + size_of::<PointId>());
            let limit = if limit == 0 { full } else { limit.min(full) };
            // Ids are spread evenly, so each shard has about its share of the page.
            let page = Which::Page(Page {
                from_id: from.0,
                limit: (limit.div_ceil(shards.len()) + 8).min(limit) as u32,
                filter: write_filter(filter),
                bytes: PAGE_BYTES.div_ceil(shards.len()) as u64,
            });
            let parts = try_join_all(shards.iter().map(|shard| shard.read(page.clone()))).await?;
            // Past the last id of a shard that has more, the page would have holes.
            let last_ids =
                parts.iter().filter_map(|(part, is_full)| part.ids.last().filter(|_| *is_full));
            let (horizon, all) = (last_ids.min(), concatenate(&collection.settings, &parts)?);
            let mut rows: Vec<usize> = (0..all.len())
                .filter(|&row| horizon.is_none_or(|&horizon| all.ids[row] <= horizon))
                .collect();
            rows.sort_by_key(|&row| all.ids[row]);
            let mut page = all.select(&rows[..limit.min(rows.len())]);
            let fitting = page.runs(PAGE_BYTES).next().filter(|fitting| fitting.end < page.len());
            page = fitting.map(|fitting| page.slice(fitting)).unwrap_or(page);
            let has_more = horizon.is_some() || page.len() < rows.len();
            let next = page.ids.last().filter(|_| has_more).and_then(|id| id.0.checked_add(1));
            Ok((page, next.map(PointId)))
        })
        .await
    }
}

pub(super) fn ids_by_shard(ids: &[PointId], shards: usize) -> impl Iterator<Item = Ids> {
    let of_shard = |rows: Vec<usize>| Ids {
        ids: raw_ids(&rows.into_iter().map(|row| ids[row]).collect::<Vec<_>>()),
    };
    PointId::rows_by_shard(ids, shards as u32).into_iter().map(of_shard)
}

fn concatenate(settings: &IndexSettings, parts: &[(Points, bool)]) -> Result<Points> {
    let mut all = settings.no_points()?;
    parts.iter().try_for_each(|(part, _)| all.append(part)).map(|()| all)
}
