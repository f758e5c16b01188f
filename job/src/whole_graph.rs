//! A graph that is built for all rows at once before its job begins. The job then only reads it out.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Instant;

use dblsh_common::{Filter, Ids, Outline, OutlineOptions, Points, Result, SearchOptions, Strategy};
use dblsh_coordinator::EmbeddedCollection;
use dblsh_coordinator::recall::{self, Checked};
use dblsh_index::{NeighbourGraph, Work};

use crate::{Answered, Appetite, Engine, Pending, Queries, QuerySet, Summary, Watcher};

/// Fewer rows take no time anyway. With more, an interruption would lose too much.
const ROWS: RangeInclusive<usize> = 10_000..=4_000_000;
/// A sparser graph has too few neighbours' neighbours, and a denser one gains too little from them.
const K: RangeInclusive<usize> = 8..=32;

/// An engine that answers stored rows from a finished graph, if building one paid.
pub struct WholeGraph<'a> {
    collection: &'a EmbeddedCollection,
    graph: Option<NeighbourGraph>,
    checked: Checked,
    work: Work,
    check_s: f64,
    search_s: f64,
}

impl<'a> WholeGraph<'a> {
    /// `queries` are all rows of the collection. Returns none if such a job has to go row by row.
    pub fn build(
        (collection, queries): (&'a EmbeddedCollection, &QuerySet),
        (options, memory): (&SearchOptions, u64),
        watcher: &dyn Watcher,
    ) -> Result<Option<Self>> {
        let (rows, k) = (collection.len(), options.k);
        let row_bytes = collection.settings().row_bytes() + NeighbourGraph::row_bytes(k);
        let fits =
            ROWS.contains(&rows) && K.contains(&k) && (rows * row_bytes) as u64 <= memory / 4;
        let is_plain = options.filter.is_none()
            && options.farthest(collection.settings().metric).is_none()
            && options.group_by.is_none()
            && queries.after.is_empty()
            && *options == options.bare();
        if !(fits && is_plain && recall::is_promised(options) && options.check) {
            return Ok(None);
        }
        let (stage, start) = (watcher.stage("checking the recall", None), Instant::now());
        let Some(checked) = collection.check(queries, options)? else { return Ok(None) };
        drop(stage);

        let (check_s, start) = (start.elapsed().as_secs_f64(), Instant::now());
        let mut progress = watcher.stage("building the graph", Some(rows as u64));
        let built = collection.whole_graph((options, checked.effort), &mut |rows| {
            progress.advance(rows);
            progress.go_on()
        })?;
        let (graph, checked, work) = match built {
            Some((graph, checked, work)) => (Some(graph), checked, work),
            None => (None, checked, Work::default()),
        };
        let search_s = start.elapsed().as_secs_f64();
        Ok(Some(Self { collection, graph, checked, work, check_s, search_s }))
    }

    /// Adds what the building took to the job's summary.
    pub fn complete(&self, summary: &mut Summary) {
        let per_query = |rows: u64| rows as f64 / summary.queries.max(1) as f64;
        summary.verified_per_query += per_query(self.work.verified);
        summary.scanned_per_query += per_query(self.work.scanned);
        summary.check_s += self.check_s;
        summary.search_s += self.search_s;
    }
}

impl Engine for WholeGraph<'_> {
    fn prepare(&self, options: &SearchOptions) -> Result<BTreeSet<String>> {
        self.collection.prepare(options)
    }

    fn rows(&self) -> u64 {
        self.collection.rows()
    }

    fn count(&self, filter: &Filter) -> Result<u64> {
        Engine::count(self.collection, filter)
    }

    fn appetite(&self) -> Appetite {
        self.collection.appetite()
    }

    /// An audit's exact searches go to the collection.
    fn submit(&self, queries: Queries, options: &SearchOptions) -> Pending<'_> {
        match (queries, self.graph.as_ref().filter(|_| options.strategy == Strategy::Fast)) {
            (Queries::Stored(ids, _), Some(graph)) => Box::new(move || {
                let (start, (neighbours, text_ids)) = (Instant::now(), graph.answers(&ids)?);
                let during = Some(start..Instant::now());
                Ok(Answered { neighbours, text_ids, during, ..Answered::default() })
            }),
            (queries, _) => self.collection.submit(queries, options),
        }
    }

    fn get(&self, ids: &Ids) -> Result<Points> {
        self.collection.get_by_ids(ids)
    }

    /// Reading out a graph gains nothing from any order but that of the results.
    fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline> {
        if self.graph.is_none() {
            return self.collection.outline(ids, options);
        }
        let mut outline = Outline::default();
        outline.places = (0..ids.len() as u64).collect();
        Ok(outline)
    }

    fn check(&self, _: &QuerySet, _: &SearchOptions) -> Result<Option<Checked>> {
        Ok(Some(self.checked.clone()))
    }
}
