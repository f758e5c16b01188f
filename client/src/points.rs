//! The calls that write, read and count points.

use std::time::{Duration, Instant, UNIX_EPOCH};

use dblsh_common::{
    ErrorCode, Facet, Fields, Filter, Id, IdKind, Ids, PayloadUpdate, Payloads, PointId, Points,
    Result, Selector, TextIds, Vectors,
};
use dblsh_proto::{v1, write_filter, write_ids, write_start};

use crate::Client;
use crate::calls::call;

/// A write that is refused for its time this soon is not old: this machine's clock is wrong. It is
/// sent again without a time.
const FRESH: Duration = Duration::from_secs(20);
/// How often a purge says what it is waiting for.
const PURGE_REPORT_MS: u32 = 2_000;

/// Points in the order of their ids.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Page {
    /// Their ids or, if there are [`Self::text_ids`], the hashes of those.
    pub ids: Vec<PointId>,
    /// Their vectors.
    pub vectors: Vectors,
    /// Their payloads.
    pub payloads: Payloads,
    /// [`Self::next_id`], if the ids are numbers.
    pub next: Option<PointId>,
    /// Their ids, if those are text.
    pub text_ids: Option<TextIds>,
    /// Where the next page starts, unless this is the last.
    pub next_id: Option<Id>,
    /// Each field of the filter that no row has, in a sentence.
    pub warnings: Vec<String>,
    /// What [`Client::scan_snapshot`] takes for the next page.
    pub snapshot: Option<String>,
}

impl Page {
    /// Its points.
    pub fn into_points(self) -> Points {
        let mut points = Points::new(self.ids, self.vectors).with_payloads(self.payloads);
        points.text_ids = self.text_ids;
        points
    }
}

/// How many points a call was about.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counted {
    /// The points that were counted, deleted or updated.
    pub rows: u64,
    /// Each field of the filter that no row has, in a sentence.
    pub warnings: Vec<String>,
}

/// Makes a write with an id and a time, by which shards know its retries.
macro_rules! write_once {
    ($client:ident.$method:ident($request:ident)) => {{
        let (start, now) = (Instant::now(), UNIX_EPOCH.elapsed().unwrap_or_default());
        ($request.request_id, $request.first_sent_ms) = (rand::random(), now.as_millis() as u64);
        match call!($client.$method($request)) {
            Err(error)
                if error.code() == ErrorCode::FailedPrecondition && start.elapsed() < FRESH =>
            {
                $request.first_sent_ms = 0;
                call!($client.$method($request))
            }
            outcome => outcome,
        }
    }};
}

impl Client {
    /// Adds or replaces up to 64 MiB of points, and returns once they are durable. A batch with a
    /// bad row is refused whole.
    pub async fn upsert(&self, name: &str, ids: &[PointId], vectors: Vectors) -> Result<()> {
        self.upsert_points(name, Points::new(ids.to_vec(), vectors)).await
    }

    /// [`Self::upsert`] for points that have payloads or text ids. A point is replaced whole.
    pub async fn upsert_points(&self, name: &str, points: Points) -> Result<()> {
        self.upsert_counting(name, points).await.map(drop)
    }

    /// [`Self::upsert_points`], which returns how many of them replaced a point, be it an earlier one of
    /// the batch. A cluster that has nodes of an earlier release does not tell.
    pub async fn upsert_counting(&self, name: &str, points: Points) -> Result<Option<u64>> {
        let mut request = self.upsert_request(name, points)?;
        Ok(write_once!(self.upsert(request))?.replaced)
    }

    /// [`Self::upsert_counting`], under which a stored point keeps its payload. Only a new point takes the
    /// one given.
    pub async fn upsert_vectors(&self, name: &str, points: Points) -> Result<Option<u64>> {
        let mut request = self.upsert_request(name, points)?;
        Ok(write_once!(self.upsert_vectors(request))?.replaced)
    }

    fn upsert_request(&self, name: &str, points: Points) -> Result<v1::UpsertRequest> {
        points.payloads.check_rows(points.len())?;
        let (collection, points) = (self.named(name), Some(points.into()));
        Ok(v1::UpsertRequest { collection, points, ..Default::default() })
    }

    /// Returns once no replica's files hold a point that was deleted or replaced before the call. It waits for
    /// a replica that is down, and tells `waiting` what it is waiting for. Returns warnings.
    pub async fn purge(&self, name: &str, mut waiting: impl FnMut(&str)) -> Result<Vec<String>> {
        let (collection, patience_ms) = (self.named(name), Some(PURGE_REPORT_MS));
        let mut request = v1::PurgeRequest { collection, patience_ms, positions: Vec::new() };
        loop {
            let reply = call!(self.purge(request))?;
            if reply.done {
                return Ok(reply.warnings);
            }
            waiting(&reply.waiting_for);
            request.positions = reply.positions;
        }
    }

    /// The fields of the payloads, with their types.
    pub async fn fields(&self, name: &str) -> Result<Fields> {
        Ok(call!(self.list_fields(v1::ListFieldsRequest { collection: self.named(name) }))?.into())
    }

    /// The `limit` commonest values of a field among the points that match, or among all.
    pub async fn facet(
        &self,
        name: &str,
        field: &str,
        filter: Option<&Filter>,
        limit: usize,
    ) -> Result<Facet> {
        let request = v1::FacetRequest {
            collection: self.named(name),
            field: field.to_owned(),
            filter: write_filter(filter),
            limit: Some(u32::try_from(limit).unwrap_or(u32::MAX)),
        };
        Ok(call!(self.facet(request))?.into())
    }

    /// Deletes points durably, and returns how many of them existed.
    pub async fn delete(&self, name: &str, ids: &[PointId]) -> Result<u64> {
        Ok(self.delete_selected(name, &Selector::Ids(Ids::Numbers(ids.to_vec()))).await?.rows)
    }

    /// Durably deletes the points that match, and returns how many there were.
    pub async fn delete_matching(&self, name: &str, filter: &Filter) -> Result<u64> {
        Ok(self.delete_selected(name, &Selector::Filter(filter.clone())).await?.rows)
    }

    /// Durably deletes points by ids of either kind or by a filter, and counts those that existed.
    pub async fn delete_selected(&self, name: &str, which: &Selector) -> Result<Counted> {
        let mut request = v1::DeleteRequest { collection: self.named(name), ..Default::default() };
        (request.ids, request.text_ids, request.filter) = fields(which);
        let reply = write_once!(self.delete(request))?;
        Ok(Counted { rows: reply.deleted, warnings: reply.warnings })
    }

    /// Durably sets and removes fields of points' payloads, and counts the points that existed.
    pub async fn update(
        &self,
        name: &str,
        which: &Selector,
        update: &PayloadUpdate,
    ) -> Result<Counted> {
        let mut request = v1::UpdateRequest { collection: self.named(name), ..Default::default() };
        (request.ids, request.text_ids, request.filter) = fields(which);
        (request.set, request.unset) = (update.set().to_owned(), update.unset().to_vec());
        let reply = write_once!(self.update(request))?;
        Ok(Counted { rows: reply.updated, warnings: reply.warnings })
    }

    /// Counts the points that match, or all.
    pub async fn count(&self, name: &str, filter: Option<&Filter>) -> Result<u64> {
        Ok(self.count_matching(name, filter).await?.rows)
    }

    /// [`Self::count`], with warnings.
    pub async fn count_matching(&self, name: &str, filter: Option<&Filter>) -> Result<Counted> {
        let filter = write_filter(filter);
        let reply = call!(self.count(v1::CountRequest { collection: self.named(name), filter }))?;
        Ok(Counted { rows: reply.count, warnings: reply.warnings })
    }

    /// The points that exist, in the order asked.
    pub async fn get(&self, name: &str, ids: &[PointId]) -> Result<(Vec<PointId>, Vectors)> {
        self.get_points(name, ids).await.map(|points| (points.ids, points.vectors))
    }

    /// [`Self::get`], with payloads.
    pub async fn get_points(&self, name: &str, ids: &[PointId]) -> Result<Points> {
        self.get_by_ids(name, &Ids::Numbers(ids.to_vec())).await
    }

    /// [`Self::get_points`] for ids of either kind.
    pub async fn get_by_ids(&self, name: &str, ids: &Ids) -> Result<Points> {
        let (collection, (ids, text_ids)) = (self.named(name), write_ids(ids));
        v1::Points::unpack(call!(self.get(v1::GetRequest { collection, ids, text_ids }))?.points)
    }

    /// The next few megabytes of points, from the id `from` on.
    pub async fn scan(&self, name: &str, from: PointId) -> Result<Page> {
        self.scan_matching(name, from, None).await
    }

    /// [`Self::scan`] for the points that match, or all.
    pub async fn scan_matching(
        &self,
        name: &str,
        from: PointId,
        filter: Option<&Filter>,
    ) -> Result<Page> {
        let page = self.scan_from(name, Some(&Id::Number(from)), filter).await?;
        // The caller would take hashes for ids, and the first page for the last.
        page.text_ids.as_ref().map_or(Ok(()), |_| IdKind::Text.admit(IdKind::Number))?;
        Ok(page)
    }

    /// [`Self::scan_matching`] for ids of either kind. Without `from`, it is the first page.
    pub async fn scan_from(
        &self,
        name: &str,
        from: Option<&Id>,
        filter: Option<&Filter>,
    ) -> Result<Page> {
        self.scan_snapshot(name, from, filter, None).await
    }

    /// [`Self::scan_from`], which reads each shard as of one instant. `snapshot` is `"new"` for the first page,
    /// and then the last [`Page::snapshot`]. A cluster that is not fully upgraded gives none.
    pub async fn scan_snapshot(
        &self,
        name: &str,
        from: Option<&Id>,
        filter: Option<&Filter>,
        snapshot: Option<&str>,
    ) -> Result<Page> {
        let snapshot = snapshot.unwrap_or_default().to_owned();
        let mut request =
            v1::ScanRequest { collection: self.named(name), snapshot, ..Default::default() };
        ((request.from_id, request.from_text_id), request.filter) =
            (write_start(from), write_filter(filter));
        let reply = call!(self.scan(request))?;
        let Points { ids, vectors, payloads, text_ids, .. } = v1::Points::unpack(reply.points)?;
        let next = reply.next_id.map(PointId);
        let next_id = next.map(Id::Number).or(reply.next_text_id.map(Id::Text));
        let snapshot = Some(reply.snapshot).filter(|it| !it.is_empty());
        Ok(Page {
            ids,
            vectors,
            payloads,
            next,
            text_ids,
            next_id,
            warnings: reply.warnings,
            snapshot,
        })
    }
}

/// The fields `ids`, `text_ids` and `filter` of a request.
fn fields(which: &Selector) -> (Vec<u64>, Vec<String>, String) {
    match which {
        Selector::Ids(ids) => {
            let (numbers, texts) = write_ids(ids);
            (numbers, texts, String::new())
        }
        Selector::Filter(filter) => (Vec::new(), Vec::new(), filter.to_string()),
    }
}
