//! Cutting a search's answers into gRPC messages.

use dblsh_proto::v1::{Neighbours, SearchResponse};

use crate::cluster::Found;

/// The answers in at least one message, each of about `bytes` at most, or else of one query.
pub(super) fn messages(mut found: Found, bytes: usize) -> impl Iterator<Item = SearchResponse> {
    let (mut next, warnings) = (Some(0), found.warnings());
    std::iter::from_fn(move || {
        // Moves all of `found` in, so that its tickets last as long as its answers.
        let Found { matches, missing, kernels, assurance, tickets: _tickets, .. } = &mut found;
        let (first, lists, mut taken) = (next?, &matches.answers.neighbours, 0);
        let fits = |&query: &usize| {
            taken += size_of_val(&lists[query][..]) + matches.detail_bytes(query);
            taken <= bytes || query == first
        };
        let queries = first..first + (first..lists.len()).take_while(fits).count();
        next = Some(queries.end).filter(|&end| end < lists.len());
        let mut neighbours = Neighbours::new(&lists[queries.clone()])
            .with_payloads(matches.payloads.get(queries.clone()).unwrap_or_default())
            .with_details(
                matches.groups.get(queries.clone()).unwrap_or_default(),
                matches.vectors.get(queries.clone()).unwrap_or_default(),
            );
        if let Some(text_ids) = matches.text_ids.get(queries).filter(|ids| !ids.is_empty()) {
            // A client that knows only numbers would take the hashes for ids.
            neighbours =
                Neighbours { ids: Default::default(), ..neighbours.with_text_ids(text_ids) };
        }
        let work = std::mem::take(&mut matches.answers.work);
        Some(SearchResponse {
            neighbours: Some(neighbours),
            missing_shards: missing.iter().map(|shard| shard.0).collect(),
            first_query: 0,
            verified: work.verified,
            scanned: work.scanned,
            kernels: kernels.iter().cloned().collect(),
            warnings: warnings.clone(),
            checked_recall: assurance.checked_recall,
            effort: assurance.effort,
            has_per_query: true,
            explain: matches.explain.take().map(Into::into),
        })
    })
}
