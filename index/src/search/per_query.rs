//! A batch in which each query has a filter and excluded ids of its own.
//!
//! Queries that share a filter share its bitmap and one search. Excluded rows are dropped from a
//! search for more neighbours: first a few more, and then enough for all that the query excludes.

use std::borrow::Cow;
use std::collections::BTreeMap;

use dblsh_common::{Filter, Ids, Neighbour, PerQuery, Result, Vectors};
use rayon::prelude::*;

use super::{Answers, Plan, places};
use crate::ShardIndex;

/// A list of up to so many numbers is quicker to go through than to sort.
const FEW_IDS: usize = 64;

impl ShardIndex {
    /// [`Self::labelled`] under each query's own conditions.
    pub(super) fn labelled_each(
        &self,
        own: &PerQuery,
        queries: &Vectors,
        k: usize,
        plan: &Plan,
    ) -> Result<Answers> {
        if own.is_empty() {
            return self.labelled(queries, k, plan);
        }
        own.check(queries.len(), self.family.settings().ids)?;
        self.family.settings().check_vectors(queries)?;
        let mut groups = own.by_filter();
        if groups.is_empty() {
            groups.push((None, (0..queries.len()).collect()));
        }
        let search = |(filter, rows): &(Option<&Filter>, Vec<usize>)| {
            let filtered = filter.map(|filter| self.filtered(filter)).transpose()?;
            filtered.as_ref().unwrap_or(self).excluding(&own.exclude, (queries, rows), k, plan)
        };
        let found: Vec<Answers> = groups.par_iter().map(search).collect::<Result<_>>()?;
        let mut all = Answers { neighbours: vec![Vec::new(); queries.len()], ..Answers::default() };
        for ((_, rows), answers) in groups.iter().zip(found) {
            all.work += answers.work;
            rows.iter().zip(answers.neighbours).for_each(|(&row, it)| all.neighbours[row] = it);
        }
        Ok(all)
    }

    /// Answers some `rows` of the queries.
    fn excluding(
        &self,
        exclude: &[Ids],
        (queries, rows): (&Vectors, &[usize]),
        k: usize,
        plan: &Plan,
    ) -> Result<Answers> {
        let excluded = |at: usize| exclude.get(rows[at]).map_or(0, Ids::len);
        let mut all = Answers { neighbours: vec![Vec::new(); rows.len()], ..Answers::default() };
        // The queries that still need a search, by the neighbours that it has to find beyond k.
        let mut due = BTreeMap::<usize, Vec<usize>>::new();
        for at in 0..rows.len() {
            let few = if excluded(at) > 1 { k.div_ceil(4) + 1 } else { excluded(at) };
            due.entry(few).or_default().push(at);
        }
        while let Some((extra, which)) = due.pop_first() {
            let asked = match which.len() == queries.len() && which.is_sorted() {
                true => Cow::Borrowed(queries),
                false => {
                    Cow::Owned(queries.select(&Vec::from_iter(which.iter().map(|&at| rows[at]))))
                }
            };
            let answers = self.labelled(&asked, k + extra, &plan.with_room_for(extra))?;
            all.work += answers.work;
            for (at, mut found) in which.into_iter().zip(answers.neighbours) {
                let may_be_more = found.len() == k + extra;
                exclude.get(rows[at]).into_iter().for_each(|ids| self.drop_ids(ids, &mut found));
                if found.len() < k && may_be_more && extra < excluded(at) {
                    // Lists of about one length share a search.
                    let step = excluded(at).next_power_of_two().div_ceil(4);
                    due.entry(excluded(at).next_multiple_of(step)).or_default().push(at);
                }
                found.truncate(k);
                all.neighbours[at] = found;
            }
        }
        Ok(all)
    }

    fn drop_ids(&self, ids: &Ids, found: &mut Vec<Neighbour>) {
        if let Ids::Numbers(ids) = ids
            && ids.len() <= FEW_IDS
        {
            return found.retain(|it| !ids.contains(&it.id));
        }
        match ids.clone().distinct() {
            Ids::Numbers(ids) => found.retain(|it| ids.binary_search(&it.id).is_err()),
            Ids::Texts(ids) if ids.is_empty() => {}
            Ids::Texts(ids) => {
                let texts = Vec::from_iter(ids.iter().map(str::as_bytes));
                found.retain(|it| texts.binary_search(&places::text(self, it.id.0)).is_err());
            }
        }
    }
}

impl Plan {
    /// The plan with a budget for `extra` more neighbours.
    fn with_room_for(mut self, extra: usize) -> Self {
        let (budget, each) = match &mut self {
            Self::Adaptive(plan) if plan.spends_budget => (&mut plan.budget, 1),
            Self::Adaptive(plan) => (&mut plan.budget, (8.0 * plan.effort).max(3.0) as usize),
            Self::Fast(plan) => (&mut plan.budget, 1),
            Self::Paper(plan) | Self::Near { plan, .. } => (&mut plan.budget, 1),
            Self::Exact => return self,
        };
        *budget = budget.saturating_add(each.saturating_mul(extra));
        self
    }
}
