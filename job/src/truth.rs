//! A file of true neighbours, and scoring answers against it.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use dblsh_common::{
    Error, IdKind, Ids, Metric, Neighbour, PointId, Points, Result, SearchOptions, TextIds, Vectors,
};
use dblsh_coordinator::recall::Score;
use dblsh_formats::{GroundTruth, IdRef};

use crate::{Answered, Label, QuerySet};

/// The ids in a ground truth file, cut to k for each query.
pub struct Truth {
    path: PathBuf,
    kind: IdKind,
    /// For each query, its row among the queries and its neighbours.
    lists: Vec<(u64, Ids)>,
    max_distance: Option<f64>,
}

impl Truth {
    /// Reads the neighbours of all `queries`, in a collection whose ids are of `kind`.
    ///
    /// Earlier results are matched by the queries' ids if both have them, and otherwise by row.
    pub fn read(path: &Path, queries: &QuerySet, kind: IdKind) -> Result<Self> {
        let none = Ids::parse(kind, [""; 0])?;
        let truth = GroundTruth::read(path, kind, queries.id_kind().is_some());
        let lists = match truth.map_err(|error| lack_of_query_ids(path, kind).unwrap_or(error))? {
            GroundTruth::ByQuery(lists) => {
                let by_id = |label: Label<'_>| match label.name {
                    IdRef::Number(id) => id.to_string(),
                    IdRef::Text(id) => id.to_owned(),
                };
                let mut keys = for_each_query(queries, by_id)?;
                if !is_matched(&lists, &keys) {
                    keys = for_each_query(queries, |label| label.row.to_string())?;
                }
                if !is_matched(&lists, &keys) {
                    let cause = "its column query holds neither the queries' ids nor their rows";
                    return Err(Error::invalid(cause).context(path.display()));
                }
                let list = |key: String| lists.get(&key).unwrap_or(&none).clone();
                keys.into_iter().map(|(row, key)| (row, list(key))).collect()
            }
            GroundTruth::ByRow(mut lists) => {
                // Results have no lines for rows that were left out at the end.
                let rows = queries.labels(queries.count)?.next_row()..=queries.rows();
                if !rows.contains(&(lists.len() as u64)) {
                    let (has, rows) = (lists.len(), rows.end());
                    let message = format!("it has {has} rows, but there are {rows} queries");
                    return Err(Error::invalid(message).context(path.display()));
                }
                for_each_query(queries, |label| {
                    std::mem::replace(&mut lists[label.row as usize], none.clone())
                })?
            }
        };
        Ok(Self { path: path.to_owned(), kind, lists, max_distance: None })
    }

    /// Keeps the neighbours that a search among `matching` rows should find. Unless it `is_sure` that
    /// each query has that many, a shorter list is no error.
    pub fn cut(
        mut self,
        (options, metric): (&SearchOptions, Metric),
        matching: u64,
        is_sure: bool,
    ) -> Result<Self> {
        let max_distance = options.farthest(metric);
        let wanted = matching.min(options.rows_per_query() as u64) as usize;
        let short = self.lists.iter().find(|(_, ids)| ids.len() < wanted);
        if let Some((row, ids)) = short.filter(|_| is_sure && max_distance.is_none()) {
            let has = ids.len();
            let message =
                format!("row {row}: it has {has} neighbours, and {wanted} are needed; lower -k");
            return Err(Error::invalid(message).context(self.path.display()));
        }
        self.lists.iter_mut().for_each(|(_, ids)| *ids = ids.select(0..wanted.min(ids.len())));
        Ok(Self { max_distance, ..self })
    }

    /// Scores the answers to the queries from `first` on. `fetch` reads the true neighbours that
    /// were missed, whose distances the ratio needs.
    ///
    /// [`Score`] compares numbers, so each neighbour goes by its rank in the answer, and a missed
    /// one by a number beyond those.
    pub(crate) fn score(
        &self,
        metric: Metric,
        (first, queries): (usize, &Vectors),
        answered: &Answered,
        fetch: impl FnOnce(&Ids) -> Result<Points>,
        score: &mut Score,
    ) -> Result<()> {
        let truth = &self.lists[first..first + queries.len()];
        let ranks_of = |query: usize| {
            let answer = answered.answer(query, IdRef::Number(0));
            HashMap::from_iter((0..answer.neighbours.len()).map(|rank| (answer.id(rank), rank)))
        };
        let ranks: Vec<HashMap<IdRef<'_>, usize>> = (0..truth.len()).map(ranks_of).collect();
        let missed = (truth.iter().zip(&ranks))
            .flat_map(|((_, ids), ranks)| each(ids).filter(|id| !ranks.contains_key(id)));
        let fetched = fetch(&self.gather(missed.collect()))?;
        let places: HashMap<IdRef<'_>, usize> =
            (0..fetched.len()).map(|at| (IdRef::of_point(&fetched, at), at)).collect();
        for (query, ((row, ids), found)) in truth.iter().zip(&answered.neighbours).enumerate() {
            let measure = |id: IdRef<'_>| match (ranks[query].get(&id), places.get(&id)) {
                (Some(&rank), _) => Ok(numbered(rank, found[rank].distance)),
                (None, Some(&at)) => {
                    let distance = distance(metric, (queries, query), (&fetched.vectors, at));
                    Ok(numbered(found.len() + at, distance))
                }
                (None, None) => {
                    let message = format!("row {row}: no stored row has the id {}", id.to_id());
                    Err(Error::invalid(message).context(self.path.display()))
                }
            };
            let mut true_neighbours = each(ids).map(measure).collect::<Result<Vec<_>>>()?;
            true_neighbours.retain(|it| self.max_distance.is_none_or(|most| it.distance <= most));
            true_neighbours.sort_by(Neighbour::order);
            let found = found.iter().enumerate().map(|(rank, it)| numbered(rank, it.distance));
            score.add(&Vec::from_iter(found), &true_neighbours);
        }
        Ok(())
    }

    fn gather(&self, ids: HashSet<IdRef<'_>>) -> Ids {
        let (mut numbers, mut texts) = (Vec::new(), TextIds::default());
        ids.into_iter().for_each(|id| match id {
            IdRef::Number(id) => numbers.push(PointId(id)),
            IdRef::Text(id) => texts.push(id),
        });
        if self.kind == IdKind::Text { texts.into() } else { numbers.into() }
    }
}

/// The error for results that could not be read by row because their queries have names.
fn lack_of_query_ids(path: &Path, kind: IdKind) -> Option<Error> {
    let truth = path.is_file().then(|| GroundTruth::read(path, kind, true))?;
    let Ok(GroundTruth::ByQuery(lists)) = truth else { return None };
    let cause = "its column query holds ids, not row numbers; add --query-ids";
    let has_names = lists.keys().any(|query| query.parse::<u32>().is_err());
    has_names.then(|| Error::invalid(cause).context(path.display()))
}

/// Each query's row, with what `take` makes of its label.
fn for_each_query<T>(
    queries: &QuerySet,
    mut take: impl FnMut(Label<'_>) -> T,
) -> Result<Vec<(u64, T)>> {
    let mut labels = queries.labels(0)?;
    (0..queries.count).map(|_| labels.next_label().map(|label| (label.row, take(label)))).collect()
}

/// Whether every key has a list, or every list a key. Results lack a query that found nothing.
fn is_matched(lists: &HashMap<String, Ids>, keys: &[(u64, String)]) -> bool {
    let keys: HashSet<&String> = keys.iter().map(|(_, key)| key).collect();
    let shared = keys.iter().filter(|&&key| lists.contains_key(key)).count();
    shared == keys.len().min(lists.len())
}

fn each(ids: &Ids) -> impl Iterator<Item = IdRef<'_>> {
    (0..ids.len()).map(|at| IdRef::of(ids, at))
}

fn numbered(number: usize, distance: f64) -> Neighbour {
    Neighbour { id: PointId(number as u64), distance }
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
