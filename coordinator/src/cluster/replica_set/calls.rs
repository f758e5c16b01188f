//! The calls to one shard, between their messages and dblsh's own types.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::{Error, Filter, Id, PointId, Points, Result, Strategy, TextIds, Vectors};
use dblsh_consensus::Lane;
use dblsh_index::{AdaptivePlan, Answers, Hits, PaperPlan, Plan, Scope, Work, cost};
use dblsh_proto::cluster::v1::read_request::{Sample, Which};
use dblsh_proto::cluster::v1::*;
use dblsh_proto::{read_payloads, v1, write_filter};
use prost::Message;
use tonic::Request;

use super::{Call, CallOptions, ReplicaSet};
use crate::cluster::offload;
use crate::shard::Shard;

/// Writes above this size keep out of the way of searches.
const BULK_BYTES: usize = 256 << 10;

/// One shard's reply to a read.
pub(crate) struct Part {
    pub(crate) points: Points,
    /// Whether a page ended at one of its bounds.
    pub(crate) is_full: bool,
    /// The fields of a page's filter that no row of the shard has.
    pub(crate) absent_fields: Vec<String>,
    /// Where the next page starts, if that was the question.
    pub(crate) next: Option<Id>,
}

impl ReplicaSet {
    /// Brings [`Self::size`] up to every write acknowledged so far.
    pub(crate) async fn count(&self) -> Result<()> {
        self.count_matching(None).await.map(drop)
    }

    pub(crate) async fn count_matching(&self, filter: Option<&Filter>) -> Result<CountResponse> {
        let call: Call<'_, _> = &|link, target| {
            let request = CountRequest { target, filter: write_filter(filter) };
            Box::pin(async move { link.count(Request::new(request)).await })
        };
        let cycles = filter.map_or(0.0, |_| self.size().rows as f64);
        let reply = self.ask(self.reading(cycles), call).await?;
        self.monitor.note_size(self.group(), reply.size);
        Ok(reply)
    }

    /// The command's request id makes sending it twice safe.
    pub(crate) async fn write(&self, command: Bytes) -> Result<WriteResponse> {
        let lane = if command.len() > BULK_BYTES { Lane::Bulk } else { Lane::Requests };
        let expected = Duration::from_secs_f64(1.0 + command.len() as f64 / 1e6);
        let call: Call<'_, _> = &|link, target| {
            let request = WriteRequest { target, command: command.clone() };
            Box::pin(async move { link.write(Request::new(request)).await })
        };
        let reply = self.ask(CallOptions { is_write: true, lane, expected }, call).await?;
        self.monitor.note_size(self.group(), reply.size);
        Ok(reply)
    }

    /// Logs a command that is no client's write.
    pub(crate) async fn tell(&self, change: command::Change) -> Result<WriteResponse> {
        self.write(Command { change: Some(change), ..Command::default() }.encode_to_vec().into())
            .await
    }

    /// The reply to a read, as it is.
    pub(crate) async fn ask_to_read(&self, which: Which) -> Result<ReadResponse> {
        let call: Call<'_, _> = &|link, target| {
            let request = ReadRequest { target, which: Some(which.clone()), held: self.held };
            Box::pin(async move { link.read(Request::new(request)).await })
        };
        self.ask(self.reading(1e8), call).await
    }

    pub(crate) async fn read(&self, which: Which) -> Result<Part> {
        let ReadResponse { points, is_full, absent_fields, next, .. } =
            self.ask_to_read(which).await?;
        offload(points.as_ref().map_or(0, Message::encoded_len), move || {
            let (points, next) = (v1::Points::unpack(points)?, Ids::read_one(next)?);
            Ok(Part { points, is_full, absent_fields, next })
        })
        .await
    }

    /// What a query costs by the model.
    fn cycles(&self, plan: &Plan) -> f64 {
        let (settings, size) = (&self.collection.settings, self.size());
        let (rows, unsealed) = (size.rows as f64, size.unsealed_rows as f64);
        match *plan {
            Plan::Adaptive(AdaptivePlan { effort, budget, .. }) => {
                // Generously, since only the worker learns how wide the windows are.
                (100.0 * effort * rows.sqrt()).min(rows) * cost::scan(settings)
                    + (budget as f64).min(rows) * cost::verify(settings)
                    + unsealed * cost::exact(settings)
            }
            Plan::Paper(PaperPlan { budget, .. }) => {
                rows * cost::exact(settings) + budget as f64 * cost::verify(settings)
            }
            _ => rows * cost::exact(settings),
        }
    }
}

#[async_trait]
impl Shard for ReplicaSet {
    fn rows(&self) -> u64 {
        self.size().rows
    }

    async fn search(
        &self,
        queries: &Arc<Vectors>,
        k: usize,
        plan: Plan,
        scope: &Scope,
    ) -> Result<Hits> {
        let mut request = SearchRequest {
            queries: Some(v1::Vectors::shared(queries)),
            k: k as u32,
            filter: write_filter(scope.filter.as_ref()),
            max_distance: scope.max_distance,
            payload_bytes: scope.payload_bytes.map(|bytes| bytes as u64),
            radius: if let Plan::Near { radius, .. } = plan { Some(radius) } else { None },
            text_ids: scope.text_ids,
            per_query: v1::PerQuery::write(&scope.per_query),
            with_vector: scope.vectors,
            groups: scope.groups.as_ref().map(|it| {
                let names =
                    |it: &TextIds| groups::Names { values: it.iter().map(Into::into).collect() };
                Groups {
                    field: it.field.clone(),
                    members_of: it.members_of.iter().map(names).collect(),
                }
            }),
            ..SearchRequest::default()
        };
        request.strategy = v1::Strategy::write(Some(match plan {
            Plan::Adaptive(AdaptivePlan { effort, budget, spends_budget, share, .. }) => {
                (request.reach, request.budget) = (1.0, budget as u64);
                request.adaptive = Some(Adaptive { effort, spends_budget, share });
                Strategy::Fast
            }
            Plan::Paper(PaperPlan { ratio, width, budget })
            | Plan::Near { plan: PaperPlan { ratio, width, budget }, .. } => {
                (request.ratio, request.width, request.budget) = (ratio, width, budget as u64);
                Strategy::Paper
            }
            _ => Strategy::Exact,
        }));
        let call: Call<'_, _> = &|link, target| {
            let request = SearchRequest { target, ..request.clone() };
            Box::pin(async move { link.search(Request::new(request)).await })
        };
        // A filter widens the windows, and pages and groups take several searches.
        let is_plain =
            scope.filter.is_none() && scope.per_query.is_empty() && scope.groups.is_none();
        let widening = if is_plain { 1.0 } else { 5.0 };
        let cycles = queries.len() as f64 * self.cycles(&plan) * widening;
        let reply = self.ask(self.reading(cycles), call).await?;
        self.monitor.note_size(self.group(), reply.size);
        self.kernel.get_or_init(|| reply.kernel);
        let (mut found, mut hits) = (reply.neighbours.unwrap_or_default(), Hits::default());
        hits.text_ids = scope.text_ids.then(|| found.read_all_text_ids()).transpose()?;
        hits.payloads_in_order = read_payloads(&found.payloads);
        hits.groups = found.groups.iter().map(String::as_str).collect();
        hits.vectors =
            scope.vectors.then(|| v1::Vectors::read(found.vectors.take())).transpose()?;
        let neighbours = v1::Neighbours::read(Some(found))?;
        let rows: usize = neighbours.iter().map(Vec::len).sum();
        if neighbours.len() != queries.len()
            || hits.vectors.as_ref().is_some_and(|it| it.len() != rows)
            || (scope.groups.is_some() && hits.groups.len() != rows)
        {
            return Err(Error::internal("a worker's answer does not fit what it was asked"));
        }
        let work = Work { verified: reply.verified, scanned: reply.scanned };
        let payloads = reply.payloads.into_iter().map(|(id, payload)| (PointId(id), payload));
        (hits.answers, hits.payloads_by_id) = (Answers { neighbours, work }, payloads.collect());
        hits.absent_fields = reply.absent_fields;
        Ok(hits)
    }

    async fn sample(&self, count: usize, seed: u64) -> Result<(Vec<PointId>, Vectors)> {
        let Part { points, .. } =
            self.read(Which::Sample(Sample { count: count as u32, seed })).await?;
        Ok((points.ids, points.vectors))
    }
}
