//! A batch whose queries have conditions of their own, or ask for groups.
//!
//! Queries that share a filter share its bitmap and one search. Rows that a query cannot use are dropped
//! from a search for more neighbours: first for a few more, and then for many, until enough are left.

use std::borrow::Cow;
use std::collections::BTreeMap;

use dblsh_common::{Cursor, Filter, Ids, Neighbour, PerQuery, Result, Vectors};
use rayon::prelude::*;

use super::barred::Barred;
use super::{Groups, Plan, Work};
use crate::ShardIndex;

/// How many times as many neighbours each further search for a page or for groups asks.
const GROWTH: usize = 4;
/// A page that lies deeper in the shard than this is found by measuring every row.
const DEEPEST_PAGE: usize = 1 << 16;
/// If so many rows for each group hold too few groups, the groups found are hidden instead.
const ROWS_PER_GROUP: usize = 48;
/// The most neighbours that one search is for.
const MOST_NEIGHBOURS: usize = 1 << 21;
/// The rows that are measured at a time for a deep page.
const RUN: usize = 1024;

/// A batch, and all that it asks beside the filter of the whole search.
#[derive(Clone, Copy)]
pub(super) struct Batch<'a> {
    pub(super) queries: &'a Vectors,
    pub(super) own: &'a PerQuery,
    pub(super) groups: Option<&'a Groups>,
    pub(super) farthest: f64,
    pub(super) k: usize,
    pub(super) plan: &'a Plan,
}

/// One query's answer, with labels for ids.
#[derive(Clone, Default)]
pub(super) struct Found {
    pub(super) rows: Vec<Neighbour>,
    /// Each row's group as JSON, if groups were asked for.
    pub(super) groups: Vec<String>,
}

impl Batch<'_> {
    pub(super) fn excluded(&self, query: usize) -> usize {
        self.own.exclude.get(query).map_or(0, Ids::len)
    }

    fn cursor(&self, query: usize) -> Option<&Cursor> {
        self.own.after.get(query)?.as_ref()
    }

    /// The neighbours beyond k that a query's first search asks for.
    fn first_extra(&self, query: usize) -> usize {
        let excluded = self.excluded(query);
        let few = if excluded > 1 { self.k.div_ceil(4) + 1 } else { excluded };
        match (self.cursor(query), self.groups) {
            (Some(_), _) => few + 2 * self.k,
            (_, Some(_)) => few + self.k.div_ceil(2) + 1,
            _ => few,
        }
    }

    /// Those of its next search, if a further one could find more.
    fn next_extra(&self, query: usize, extra: usize) -> Option<usize> {
        if self.cursor(query).is_some() || self.groups.is_some() {
            return Some(GROWTH * (self.k + extra) - self.k);
        }
        // Lists of about one length share a search.
        let excluded = self.excluded(query);
        (extra < excluded)
            .then(|| excluded.next_multiple_of(excluded.next_power_of_two().div_ceil(4)))
    }

    /// The plan of a search for `extra` more neighbours.
    pub(super) fn plan_for(&self, extra: usize) -> Plan {
        let mut plan = *self.plan;
        if let Plan::Adaptive(plan) = &mut plan
            && (self.groups.is_some() || !self.own.after.is_empty())
        {
            // The rows to be dropped are all this shard's own.
            plan.share = (extra as f64 + self.k as f64 * plan.share) / (extra + self.k) as f64;
        }
        let (budget, each) = match &mut plan {
            Plan::Adaptive(plan) if plan.spends_budget => (&mut plan.budget, 1),
            Plan::Adaptive(plan) => (&mut plan.budget, (8.0 * plan.effort).max(3.0) as usize),
            Plan::Fast(plan) => (&mut plan.budget, 1),
            Plan::Paper(plan) | Plan::Near { plan, .. } => (&mut plan.budget, 1),
            Plan::Exact => return plan,
        };
        *budget = budget.saturating_add(each.saturating_mul(extra));
        plan
    }
}

impl ShardIndex {
    /// [`Self::labelled`] under each query's own conditions.
    pub(super) fn labelled_each(&self, batch: Batch<'_>) -> Result<(Vec<Found>, Work)> {
        let (count, mut filters) = (batch.queries.len(), batch.own.by_filter());
        batch.own.check(count, self.family.settings().ids)?;
        self.family.settings().check_vectors(batch.queries)?;
        if filters.is_empty() {
            filters.push((None, (0..count).collect()));
        }
        let search = |(filter, which): &(Option<&Filter>, Vec<usize>)| {
            let filtered = filter.map(|filter| self.filtered(filter)).transpose()?;
            let shard = filtered.as_ref().unwrap_or(self);
            match batch.groups.filter(|groups| !groups.members_of.is_empty()) {
                Some(groups) => shard.members(batch, groups, which),
                None => shard.widening(batch, which),
            }
        };
        let parts: Vec<(Vec<Found>, Work)> =
            filters.par_iter().map(search).collect::<Result<_>>()?;
        let (mut all, mut work) = (vec![Found::default(); count], Work::default());
        for ((_, which), part) in filters.iter().zip(parts) {
            work += part.1;
            which.iter().zip(part.0).for_each(|(&query, found)| all[query] = found);
        }
        Ok((all, work))
    }

    /// Answers some of the queries.
    pub(super) fn widening(&self, batch: Batch<'_>, which: &[usize]) -> Result<(Vec<Found>, Work)> {
        let (mut all, mut work) = (vec![Found::default(); which.len()], Work::default());
        // The queries that still need a search, by the neighbours that it has to find beyond k.
        let (mut due, mut beyond) = (BTreeMap::<usize, Vec<usize>>::new(), Vec::new());
        for (at, &query) in which.iter().enumerate() {
            if !batch.cursor(query).is_some_and(Cursor::is_end) {
                due.entry(batch.first_extra(query)).or_default().push(at);
            }
        }
        let most = if batch.groups.is_some() { ROWS_PER_GROUP * batch.k } else { DEEPEST_PAGE };
        while let Some((extra, mut now)) = due.pop_first() {
            let k = batch.k + extra;
            let later = now.split_off(now.len().min(MOST_NEIGHBOURS.div_ceil(k)));
            due.extend((!later.is_empty()).then_some((extra, later)));
            let rows = Vec::from_iter(now.iter().map(|&at| which[at]));
            let asked = match rows.len() == batch.queries.len() && rows.is_sorted() {
                true => Cow::Borrowed(batch.queries),
                false => Cow::Owned(batch.queries.select(&rows)),
            };
            let answers = self.labelled(&asked, k, &batch.plan_for(extra))?;
            work += answers.work;
            let keep = |(&query, rows): (&usize, Vec<Neighbour>)| {
                let mut found = Found::default();
                self.keep(batch, query, (rows, k), &mut found).map(|is_short| (found, is_short))
            };
            let kept = rows.par_iter().zip(answers.neighbours).with_min_len(64).map(keep);
            for (at, (found, is_short)) in now.into_iter().zip(kept.collect::<Result<Vec<_>>>()?) {
                all[at] = found;
                match batch.next_extra(which[at], extra).filter(|_| is_short) {
                    Some(next) if next <= most => due.entry(next).or_default().push(at),
                    Some(_) => beyond.push(at),
                    None => {}
                }
            }
        }
        let finish = |&at: &usize| match batch.groups {
            Some(groups) => self.further_groups(batch, groups, which[at], all[at].clone()),
            None => Ok(self.deep_page(batch, which[at])),
        };
        let finished = beyond.par_iter().map(finish).collect::<Result<Vec<_>>>()?;
        for (at, (found, own)) in beyond.into_iter().zip(finished) {
            all[at] = found;
            work += own;
        }
        Ok((all, work))
    }

    /// Takes what a query can use of a search for `asked` rows. Returns whether it lacks some that a wider
    /// search could find.
    pub(super) fn keep(
        &self,
        batch: Batch<'_>,
        query: usize,
        (mut rows, asked): (Vec<Neighbour>, usize),
        found: &mut Found,
    ) -> Result<bool> {
        let may_be_more = rows.get(asked - 1).is_some_and(|last| last.distance <= batch.farthest);
        let barred = Barred::new(self, batch.own, query, batch.farthest);
        rows.retain(|row| barred.admits(row));
        if let Some(groups) = batch.groups {
            self.add_groups(&groups.field, &rows, batch.k, found)?;
        } else {
            rows.truncate(batch.k);
            if asked > 2 * batch.k {
                rows.shrink_to_fit();
            }
            found.rows = rows;
        }
        Ok(may_be_more && found.rows.len() < batch.k)
    }

    /// Holds only k rows, however many come before them.
    fn deep_page(&self, batch: Batch<'_>, query: usize) -> (Found, Work) {
        let (barred, target) = (
            Barred::new(self, batch.own, query, batch.farthest),
            self.target(batch.queries, query),
        );
        let rows = self.with_labels(batch.k, |shard, none| {
            let mut nearest = none.clone();
            for segment in &shard.segments {
                let live = Vec::from_iter(segment.live_positions().map(|it| it as u32));
                live.chunks(RUN)
                    .for_each(|run| barred.measure((segment, run), &target, &mut nearest));
            }
            nearest.finish(self.family.settings().metric)
        });
        let all = self.len() as u64;
        (Found { rows, groups: Vec::new() }, Work { verified: all, scanned: all })
    }
}
