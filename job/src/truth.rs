//! A file of true neighbours, and scoring answers against it.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Metric, Neighbour, PointId, Result, SearchOptions, Vectors};
use dblsh_coordinator::recall::Score;

/// The ids in a ground truth file, cut to k for each query.
pub struct Truth {
    path: PathBuf,
    ids: Vec<Vec<PointId>>,
    max_distance: Option<f64>,
}

impl Truth {
    /// Reads a file that has to hold a row for each of `queries` queries.
    pub fn read(path: &Path, queries: u64) -> Result<Self> {
        let ids = dblsh_formats::read_truth(path)?;
        if ids.len() as u64 != queries {
            let message = format!("it has {} rows, but there are {queries} queries", ids.len());
            return Err(Error::invalid(message).context(path.display()));
        }
        Ok(Self { path: path.to_owned(), ids, max_distance: None })
    }

    /// Keeps the neighbours that a search among `matching` rows should find.
    pub fn cut(mut self, options: &SearchOptions, matching: u64) -> Result<Self> {
        let wanted = matching.min(options.k as u64) as usize;
        let short = self.ids.iter().position(|ids| ids.len() < wanted);
        if let Some(row) = short.filter(|_| options.max_distance.is_none()) {
            let has = self.ids[row].len();
            let message =
                format!("row {row}: it has {has} neighbours, and {wanted} are needed; lower -k");
            return Err(Error::invalid(message).context(self.path.display()));
        }
        self.ids.iter_mut().for_each(|ids| ids.truncate(wanted));
        Ok(Self { max_distance: options.max_distance, ..self })
    }

    /// Scores the answers to the queries `rows`. `fetch` reads the true neighbours that were missed,
    /// whose distances the ratio needs.
    pub(crate) fn score(
        &self,
        metric: Metric,
        (rows, queries): (Range<usize>, &Vectors),
        answers: &[Vec<Neighbour>],
        fetch: impl FnOnce(&[PointId]) -> Result<(Vec<PointId>, Vectors)>,
        score: &mut Score,
    ) -> Result<()> {
        let truth = &self.ids[rows.clone()];
        let known: Vec<HashMap<PointId, f64>> = answers
            .iter()
            .map(|found| found.iter().map(|found| (found.id, found.distance)).collect())
            .collect();
        let mut missed: Vec<PointId> = (truth.iter().zip(&known))
            .flat_map(|(ids, known)| ids.iter().copied().filter(|id| !known.contains_key(id)))
            .collect();
        missed.sort_unstable();
        missed.dedup();
        let (fetched, vectors) = fetch(&missed)?;
        for (query, ids) in truth.iter().enumerate() {
            let measure = |&id: &PointId| {
                let stored = || {
                    Some(distance(
                        metric,
                        (queries, query),
                        (&vectors, fetched.binary_search(&id).ok()?),
                    ))
                };
                let distance = known[query].get(&id).copied().or_else(stored).ok_or_else(|| {
                    let message =
                        format!("row {}: no stored row has the id {id}", rows.start + query);
                    Error::invalid(message).context(self.path.display())
                })?;
                Ok(Neighbour { id, distance })
            };
            let mut true_neighbours =
                ids.iter().map(measure).collect::<Result<Vec<Neighbour>>>()?;
            true_neighbours.retain(|it| self.max_distance.is_none_or(|most| it.distance <= most));
            true_neighbours.sort_by(Neighbour::order);
            score.add(&answers[query], &true_neighbours);
        }
        Ok(())
    }
}

fn distance(metric: Metric, left: (&Vectors, usize), right: (&Vectors, usize)) -> f64 {
    let [left, right] = [left, right].map(|(vectors, row)| {
        let values = vectors.slice(row..row + 1).to_f32();
        let weight = metric.weight(&values);
        values.into_iter().map(move |value| f64::from(value * weight))
    });
    let term = |(left, right): (f64, f64)| {
        if metric == Metric::Dot { -left * right } else { (left - right).powi(2) }
    };
    metric.distance(left.zip(right).map(term).sum())
}
