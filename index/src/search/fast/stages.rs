//! Taking a chunk of queries through one tier: first leaves, evidence, the rest of the window.

use dblsh_common::Result;

use super::choose::{Choice, Descended};
use super::costs::Costs;
use super::plan::Rules;
use super::prepare::prepare;
use super::scan::Scanner;
use super::sharing::Sharing;
use super::shortlist::{self, Shortlist};
use super::tier::Tier;
use super::verify::Verifier;
use crate::kernels::{Candidates, PreparedQuery};
use crate::search::Work;
use crate::search::nearest::Nearest;

/// Leaves are scanned once this many are chosen, which bounds the memory for wide windows.
const MOST_CHOICES: usize = 1 << 21;

/// Returns the queries that are left to the exact scan.
pub(super) fn search(
    tier: &Tier<'_>,
    rules: &Rules,
    costs: &Costs,
    queries: &[PreparedQuery],
    nearest: &mut [Nearest],
    (work, sharing): (&mut Work, &mut Sharing),
) -> Result<Vec<usize>> {
    let (kernel, prepared) = (tier.kernel(), prepare(tier, queries));
    let mut descended = Descended::new(tier, &prepared, rules, costs);
    let mut scanner = Scanner::new(tier, &prepared, rules.standard_errors.unwrap_or(0.0));
    let mut candidates: Vec<Candidates> =
        queries.iter().map(|_| Candidates::new(rules.first_list(), f32::INFINITY)).collect();
    work.scanned += scanner.scan_all(&descended.choices, &mut candidates);
    candidates.iter_mut().for_each(|own| kernel.trim(own, 0));

    let list = |(query, start)| Shortlist::new(tier, rules, query, start);
    let lists = queries.iter().zip(&descended.starts).map(list).collect();
    let mut verifier =
        Verifier { tier, rules, queries, lists, candidates, nearest, needed_disk: false };
    let mut choices = Vec::new();
    let mut rescanned = Vec::new();
    if rules.standard_errors.is_some() {
        work.verified += verifier.verify(1)?;
        rescanned = learn(&mut verifier, &mut descended, &mut choices);
    } else if rules.effort > 0.0 {
        for (start, own) in descended.starts.iter_mut().zip(&verifier.candidates) {
            shortlist::guess(kernel, rules, own.estimates(), &mut start.evidence);
        }
    }

    let (candidates, mut is_left) = (&mut verifier.candidates, vec![false; queries.len()]);
    descended.widen(tier, &prepared, rules, costs, |query, leaves| {
        is_left[query] = leaves.is_none();
        choices.extend_from_slice(leaves.unwrap_or_default());
        if choices.len() >= MOST_CHOICES || query + 1 == queries.len() {
            work.scanned += scanner.scan_all(&choices, candidates);
            choices.clear();
        }
    });
    for query in rescanned {
        let Shortlist { rows: verified, greatest_key, .. } = &mut verifier.lists[query];
        verified.sort_unstable();
        candidates[query]
            .retain(|row, key| key > *greatest_key || verified.binary_search(&row).is_err());
    }
    for (query, own) in candidates.iter_mut().enumerate() {
        kernel.trim(own, 0);
        let found = own.rows().len() + verifier.nearest[query].len();
        is_left[query] |= found < rules.k.min(tier.live_rows);
        // About half of the candidates are verified, unless the caller has asked for all.
        is_left[query] |=
            rules.standard_errors.is_some() && costs.exact_is_cheaper(0, own.rows().len() / 2);
        if is_left[query] {
            own.clear();
        }
    }
    work.verified += verifier.verify(usize::MAX)?;
    sharing.visits += scanner.visited;
    sharing.fetches += scanner.fetched;
    sharing.needed_disk |= verifier.needed_disk;
    Ok((0..queries.len()).filter(|&query| is_left[query]).collect())
}

/// Takes in what the first step has verified: from now on, a list keeps all rows that could beat the
/// k-th distance, up to the budget. Returns the queries that have dropped such rows already, and adds
/// their first leaves to the `choices` again.
fn learn(
    verifier: &mut Verifier<'_>,
    descended: &mut Descended,
    choices: &mut Vec<Choice>,
) -> Vec<usize> {
    let (rules, mut rescanned) = (verifier.rules, Vec::new());
    let states = verifier.lists.iter_mut().zip(&mut verifier.candidates).zip(&*verifier.nearest);
    for (query, ((list, candidates), nearest)) in states.enumerate() {
        list.learn(rules, nearest, &mut descended.starts[query].evidence);
        let bound = list.bound(rules, nearest);
        if bound > candidates.cutoff() {
            candidates.clear();
            choices.extend_from_slice(descended.first_leaves(query));
            rescanned.push(query);
        }
        candidates.reopen(rules.budget - list.rows.len());
        verifier.tier.kernel().cut_off(candidates, bound);
    }
    rescanned
}
