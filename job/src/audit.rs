//! An audit: answering a random few of a job's own queries exactly too.

use std::collections::BTreeSet;
use std::ops::Range;

use dblsh_common::{Neighbour, Result, SearchOptions, Strategy};
use dblsh_coordinator::recall::Score;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::{Audited, Engine, Quality, Queries, Watcher};

/// Queries answered exactly at a time.
const BATCH: usize = 256;

pub(super) struct Audit {
    chosen: BTreeSet<u64>,
    /// Each chosen query that has been answered, and its answer.
    kept: Vec<(Queries, Vec<Neighbour>)>,
}

impl Audit {
    /// The choice is the same in every run, so a resumed job audits what an undisturbed one does.
    pub(super) fn new(size: usize, range: Range<u64>) -> Self {
        let count = (range.end - range.start) as usize;
        let chosen =
            rand::seq::index::sample(&mut ChaCha8Rng::seed_from_u64(0), count, size.min(count));
        Self {
            chosen: chosen.into_iter().map(|index| range.start + index as u64).collect(),
            kept: Vec::new(),
        }
    }

    pub(super) fn observe(&mut self, first: u64, queries: &Queries, answers: &[Vec<Neighbour>]) {
        for row in self
            .chosen
            .range(first..first + queries.len() as u64)
            .map(|query| (query - first) as usize)
        {
            self.kept.push((queries.select(&[row]), answers[row].clone()));
        }
    }

    pub(super) fn finish(
        self,
        engine: &dyn Engine,
        asked: &SearchOptions,
        watcher: &dyn Watcher,
    ) -> Result<Quality> {
        let mut exact = asked.bare();
        exact.strategy = Strategy::Exact;
        let (mut progress, mut score) =
            (watcher.stage("auditing", Some(self.kept.len() as u64)), Score::default());
        for kept in self.kept.chunks(BATCH) {
            let mut queries = kept[0].0.clone();
            kept[1..].iter().try_for_each(|(query, _)| queries.append(query))?;
            for ((_, found), truth) in kept.iter().zip(engine.submit(queries, &exact)()?.neighbours)
            {
                let mut both = [found.clone(), truth];
                both.iter_mut().for_each(|answer| engine.reduce_for_scoring(answer));
                score.add(&both[0], &both[1]);
            }
            progress.advance(kept.len() as u64);
        }
        let (recall_low, recall_high) = score.interval(asked.rows_per_query());
        let audit = Some(Audited { audited: self.kept.len(), recall_low, recall_high });
        Ok(Quality { recall: score.recall(), overall_ratio: score.overall_ratio(), audit })
    }
}
