//! Answering a coordinator's search.

use dblsh_common::{Result, Strategy};
use dblsh_index::{AdaptivePlan, FastPlan, Groups, PaperPlan, Plan, Scope};
use dblsh_proto::cluster::v1::{self as wire, Adaptive, SearchRequest, SearchResponse};
use dblsh_proto::{read_filter, v1};

use crate::shard::View;

pub(crate) fn search(view: &View, request: SearchRequest) -> Result<SearchResponse> {
    let (plan, mut scope) = (plan(&request)?, Scope::default());
    (scope.filter, scope.max_distance) = (read_filter(&request.filter)?, request.max_distance);
    scope.payload_bytes = request.payload_bytes.map(|bytes| bytes as usize);
    (scope.text_ids, scope.vectors) = (request.text_ids, request.with_vector);
    scope.per_query = v1::PerQuery::read(request.per_query)?.into();
    scope.groups = request.groups.map(groups);
    let queries = v1::Vectors::read(request.queries)?;
    let hits = view.index.search_hits(&scope, &queries, request.k as usize, &plan)?;
    let neighbours = v1::Neighbours::new(&hits.answers.neighbours)
        .with_text_ids(hits.text_ids.as_slice())
        .with_payloads_in_order(&hits.payloads_in_order)
        .with_details(&[hits.groups], hits.vectors.as_slice());
    Ok(SearchResponse {
        neighbours: Some(neighbours),
        verified: hits.answers.work.verified,
        scanned: hits.answers.work.scanned,
        kernel: view.index.family().kernel().name().to_owned(),
        size: Some(view.size),
        payloads: hits.payloads_by_id.into_iter().map(|(id, payload)| (id.0, payload)).collect(),
        absent_fields: hits.absent_fields,
    })
}

/// Whether it is a plain `fast` search for one query, which takes one thread and little time.
pub(crate) fn is_brief(request: &SearchRequest) -> bool {
    let is_single = |it: &v1::Vectors| {
        let dtype = v1::Dtype::read(it.dtype).ok().flatten();
        dtype.is_some_and(|dtype| it.data.len() == it.dim as usize * dtype.size())
    };
    request.adaptive.is_some()
        && request.queries.as_ref().is_some_and(is_single)
        && request.filter.is_empty()
        && request.per_query.is_none()
        && request.groups.is_none()
}

fn plan(request: &SearchRequest) -> Result<Plan> {
    let &SearchRequest { reach, ratio, width, .. } = request;
    let budget = usize::try_from(request.budget).unwrap_or(usize::MAX);
    let paper = PaperPlan { ratio, width, budget };
    Ok(match (v1::Strategy::read(request.strategy)?, request.radius) {
        (Some(Strategy::Fast), _) => match request.adaptive {
            Some(Adaptive { effort, spends_budget, share }) => {
                let mut plan = AdaptivePlan::new(effort, budget);
                (plan.spends_budget, plan.share) = (spends_budget, share);
                Plan::Adaptive(plan)
            }
            None => Plan::Fast(FastPlan { reach, budget }),
        },
        (Some(Strategy::Paper), None) => Plan::Paper(paper),
        (Some(Strategy::Paper), Some(radius)) => Plan::Near { plan: paper, radius },
        _ => Plan::Exact,
    })
}

fn groups(wire::Groups { field, members_of }: wire::Groups) -> Groups {
    let (mut groups, lists) = (Groups::by(&field), members_of.iter());
    groups.members_of = lists.map(|it| it.values.iter().map(String::as_str).collect()).collect();
    groups
}
