//! Finding, for each stored row, the nearest preferred row within a distance.
//!
//! Copies within a batch are told by their digests, and only the most preferred is searched for. A search
//! is for a few neighbours at first, and for more only while all are within the distance and none is
//! preferred. The few rows that are left after that get a filter for the preferred rows.

mod preference;
mod tally;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Instant;

use dblsh_common::{
    Error, Filter, Id, IdKind, Ids, Neighbour, Outline, OutlineOptions, PerQuery, PointId, Points,
    Result, SearchOptions, TextIds, limits,
};
use dblsh_coordinator::recall::Checked;
use dblsh_formats::IdRef;

use crate::checking::Sample;
use crate::{Answered, Appetite, Engine, Pending, Queries, QuerySet};
use preference::Standing;
pub use preference::{Keep, Preference};
pub use tally::{AtDistance, DuplicatesFound, Group, Tally};

/// The neighbours that each round searches for.
const ROUNDS: [usize; 4] = [2, 16, 128, 1024];
/// The most neighbours that one search is for.
const MOST_NEIGHBOURS: usize = 1 << 18;
/// How many times the effort finds the duplicates of a sample, and how many it takes to check on them.
const REFERENCE: f64 = 6.0;
const FEWEST_DUPLICATES: usize = 320;

/// An engine whose answer to a stored row is the nearest preferred row within
/// [`SearchOptions::max_distance`], or none.
pub struct Duplicates<'a> {
    /// The collection.
    pub engine: &'a dyn Engine,
    /// Which rows are preferred.
    pub preference: Preference,
}

/// The rows of one batch, and what has been found for them.
struct Batch<'a> {
    ids: &'a Ids,
    standings: Vec<Standing>,
    lines: Vec<Option<(Id, f64)>>,
    totals: Answered,
}

impl Duplicates<'_> {
    fn find(&self, ids: &Ids, options: &SearchOptions) -> Result<Answered> {
        let (start, mut wanted) = (Instant::now(), OutlineOptions::default());
        (wanted.digests, wanted.fields) = (true, self.preference.fields());
        let outline = self.engine.outline(ids, &wanted)?;
        let standing =
            |row: usize| self.preference.standing(ids.get(row), outline.payloads.get(row));
        let standings = (0..ids.len()).map(standing).collect::<Result<_>>()?;
        let mut batch =
            Batch { ids, standings, lines: vec![None; ids.len()], totals: Answered::default() };
        let mut open = self.settle_copies(&mut batch, &outline.digests)?;

        let mut options = options.clone();
        (options.with_payload, options.payload_fields) = (!wanted.fields.is_empty(), wanted.fields);
        for k in ROUNDS {
            options.k = k;
            let runs = open
                .chunks(MOST_NEIGHBOURS / k)
                .map(|rows| self.search(&mut batch, rows, &options));
            open = runs.collect::<Result<Vec<_>>>()?.concat();
        }
        if !open.is_empty() {
            let filters =
                open.iter().map(|&row| self.preference.above(&batch.standings[row]).map(Some));
            (options.k, options.per_query) =
                (1, PerQuery::new(filters.collect::<Result<_>>()?, Vec::new()).into());
            self.search(&mut batch, &open, &options)?;
        }
        Ok(Answered { during: Some(start..Instant::now()), ..batch.into_answered() })
    }

    /// Gives each copy its line, and returns the other rows.
    fn settle_copies(&self, batch: &mut Batch<'_>, digests: &[u128]) -> Result<Vec<usize>> {
        let mut best = HashMap::with_capacity(digests.len());
        for (row, digest) in digests.iter().enumerate() {
            let best = best.entry(digest).or_insert(row);
            if self.preference.prefers(&batch.standings[row], &batch.standings[*best])? {
                *best = row;
            }
        }
        let (open, copies): (Vec<usize>, Vec<usize>) =
            (0..digests.len()).partition(|&row| best[&digests[row]] == row);
        copies
            .into_iter()
            .for_each(|row| batch.lines[row] = Some((batch.ids.get(best[&digests[row]]), 0.0)));
        Ok(open)
    }

    /// A search for one of many copies meets them all, so a sample keeps only the first.
    fn without_copies(&self, sample: &Queries) -> Result<Queries> {
        let Queries::Stored(ids, _) = sample else { return Ok(sample.clone()) };
        let (mut wanted, mut seen) = (OutlineOptions::default(), HashSet::new());
        wanted.digests = true;
        let digests = self.engine.outline(ids, &wanted)?.digests;
        Ok(sample.select(&Vec::from_iter((0..ids.len()).filter(|&row| seen.insert(digests[row])))))
    }

    /// Returns those of the rows that have no preferred one among a full list of neighbours.
    fn search(
        &self,
        batch: &mut Batch<'_>,
        rows: &[usize],
        options: &SearchOptions,
    ) -> Result<Vec<usize>> {
        let answered =
            self.engine.submit(batch.ids.select(rows.iter().copied()).into(), options)()?;
        let mut open = Vec::new();
        for (at, &row) in rows.iter().enumerate() {
            let answer = answered.answer(at, IdRef::Number(0));
            for (rank, neighbour) in answer.neighbours.iter().enumerate() {
                let payload = answer.payloads.and_then(|payloads| payloads.get(rank));
                let other = self.preference.standing(answer.id(rank).to_id(), payload)?;
                if self.preference.prefers(&other, &batch.standings[row])? {
                    batch.lines[row] = Some((other.id, neighbour.distance));
                    break;
                }
            }
            open.extend(
                (batch.lines[row].is_none() && answer.neighbours.len() == options.k).then_some(row),
            );
        }
        let totals = &mut batch.totals;
        totals.work += answered.work;
        totals.missing_shards.extend(answered.missing_shards);
        totals.kernels.extend(answered.kernels);
        totals.warnings.extend(answered.warnings);
        Ok(open)
    }
}

impl Batch<'_> {
    fn into_answered(self) -> Answered {
        let mut answered = self.totals;
        for line in self.lines {
            let (mut neighbours, mut text_ids) = (Vec::new(), TextIds::default());
            if let Some((id, distance)) = line {
                let id = match id {
                    Id::Number(id) => id,
                    Id::Text(id) => {
                        text_ids.push(&id);
                        PointId::of_text(&id)
                    }
                };
                neighbours.push(Neighbour { id, distance });
            }
            answered.neighbours.push(neighbours);
            answered.text_ids.extend((self.ids.kind() == IdKind::Text).then_some(text_ids));
        }
        answered
    }
}

impl Engine for Duplicates<'_> {
    fn prepare(&self, options: &SearchOptions) -> Result<BTreeSet<String>> {
        self.engine.prepare(options)
    }

    fn rows(&self) -> u64 {
        self.engine.rows()
    }

    fn count(&self, filter: &Filter) -> Result<u64> {
        self.engine.count(filter)
    }

    fn appetite(&self) -> Appetite {
        self.engine.appetite()
    }

    fn submit(&self, queries: Queries, options: &SearchOptions) -> Pending<'_> {
        let options = options.clone();
        Box::new(move || match queries {
            Queries::Stored(ids, _) => self.find(&ids, &options),
            Queries::Vectors(..) => Err(Error::invalid("only stored rows have duplicates")),
        })
    }

    fn get(&self, ids: &Ids) -> Result<Points> {
        self.engine.get(ids)
    }

    fn outline(&self, ids: &Ids, options: &OutlineOptions) -> Result<Outline> {
        self.engine.outline(ids, options)
    }

    fn check_unchanged(&self) -> Result<()> {
        self.engine.check_unchanged()
    }

    /// Only the rows that have a duplicate count. If the sample has too few, the effort is the one at which
    /// rows find their nearest other row, which for most is farther and so harder to find.
    fn check(&self, queries: &QuerySet, options: &SearchOptions) -> Result<Option<Checked>> {
        let (sample, mut nearest) = (Sample::of(queries), options.clone());
        nearest.max_distance = None;
        let distinct = Sample { queries: &self.without_copies(sample.queries)?, ..sample };
        let Some(cautious) = distinct.check(self.engine, &nearest)? else { return Ok(None) };
        let mut deep = options.clone();
        deep.effort = Some((REFERENCE * cautious.effort.max(1.0)).min(*limits::EFFORT.end()));
        let (mut with_lines, mut seen) = (Vec::new(), 0);
        while seen < sample.queries.len() && with_lines.len() < 8 * FEWEST_DUPLICATES {
            let rows = seen..sample.queries.len().min(seen + 2048);
            let found = sample.answer(self, rows.clone(), &deep)?.neighbours;
            with_lines.extend(rows.clone().zip(found).filter(|it| !it.1.is_empty()).map(|it| it.0));
            seen = rows.end;
            // At this rate, the whole sample will not have enough.
            if 2 * with_lines.len() * sample.queries.len() < FEWEST_DUPLICATES * seen {
                break;
            }
        }
        if with_lines.len() < FEWEST_DUPLICATES {
            return Ok(Some(cautious));
        }
        let standing_for = (queries.count as f64 * with_lines.len() as f64 / seen as f64) as u64;
        Sample { queries: &sample.queries.select(&with_lines), standing_for, ..sample }
            .check(self, options)
    }

    /// A line counts as found whichever preferred row it names.
    fn reduce_for_scoring(&self, found: &mut [Neighbour]) {
        found.fill(Neighbour { id: PointId(0), distance: 0.0 });
    }
}
