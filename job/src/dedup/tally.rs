//! The summary of a search for duplicates, which helps to choose its distance.

use std::collections::HashMap;

use dblsh_common::{PointId, Result};
use dblsh_formats::IdRef;
use serde::Serialize;

use crate::{Answered, Labels};

/// The shares of the distance at which duplicates are counted.
const SHARES: [f64; 6] = [1.0, 0.75, 0.5, 0.25, 0.125, 0.0];
const LARGEST_GROUPS: usize = 5;
/// Groups are found in memory, for up to so many duplicates.
const MOST_LINKS: usize = 1 << 22;

/// The field names are part of the command line's interface.
#[derive(Serialize)]
pub struct DuplicatesFound {
    /// The rows that have a preferred row within the distance.
    pub duplicates: u64,
    /// The same at the distance and at smaller ones.
    pub by_distance: Vec<AtDistance>,
    /// The largest first, unless there are too many duplicates to tell.
    pub largest_groups: Option<Vec<Group>>,
}

/// The rows that would go at one distance.
#[derive(Serialize)]
pub struct AtDistance {
    /// The distance.
    pub max_distance: f64,
    /// Their number.
    pub duplicates: u64,
}

/// A row that is kept, and all that lead to it through `duplicate_of`.
#[derive(Serialize)]
pub struct Group {
    /// The id of the row that is kept, as a string.
    pub id: String,
    /// The rows, with that one.
    pub rows: u64,
}

/// Counts the answers of [`Duplicates`](super::Duplicates), in the order of their queries.
pub struct Tally<'a> {
    labels: Labels<'a>,
    by_distance: Vec<AtDistance>,
    /// Each duplicate's preferred row, until there are too many. Text ids go by their hashes.
    links: Option<HashMap<PointId, PointId>>,
    texts: HashMap<PointId, Box<str>>,
}

impl<'a> Tally<'a> {
    /// `labels` start at the first query.
    pub fn new(labels: Labels<'a>, max_distance: f64) -> Self {
        let mut distances = Vec::from(SHARES.map(|share| share * max_distance));
        distances.dedup();
        let by_distance =
            distances.into_iter().map(|max_distance| AtDistance { max_distance, duplicates: 0 });
        Self {
            labels,
            by_distance: by_distance.collect(),
            links: Some(HashMap::new()),
            texts: HashMap::new(),
        }
    }

    /// Counts the next answers.
    pub fn add(&mut self, answered: &Answered) -> Result<()> {
        for (at, found) in answered.neighbours.iter().enumerate() {
            let (own, Some(preferred)) = (self.labels.next_label()?.name, found.first()) else {
                continue;
            };
            for count in &mut self.by_distance {
                count.duplicates += u64::from(preferred.distance <= count.max_distance);
            }
            self.links.take_if(|links| links.len() >= MOST_LINKS);
            let Some(links) = &mut self.links else { continue };
            let own = match own {
                IdRef::Number(id) => PointId(id),
                IdRef::Text(id) => PointId::of_text(id),
            };
            links.insert(own, preferred.id);
            if let Some(ids) =
                answered.text_ids.get(at).filter(|_| !links.contains_key(&preferred.id))
            {
                self.texts.entry(preferred.id).or_insert_with(|| ids.get(0).into());
            }
        }
        Ok(())
    }

    /// The summary.
    pub fn finish(self) -> DuplicatesFound {
        let group = |(kept, rows): (PointId, u64)| {
            let id = self.texts.get(&kept).map_or_else(|| kept.to_string(), ToString::to_string);
            Group { id, rows }
        };
        let largest_groups =
            self.links.map(|links| largest_groups(links).into_iter().map(group).collect());
        DuplicatesFound {
            duplicates: self.by_distance[0].duplicates,
            by_distance: self.by_distance,
            largest_groups,
        }
    }
}

fn largest_groups(mut links: HashMap<PointId, PointId>) -> Vec<(PointId, u64)> {
    let (mut sizes, mut path) = (HashMap::<PointId, u64>::new(), Vec::new());
    for mut row in Vec::from_iter(links.keys().copied()) {
        // Each link is taken out as it is followed, so that even ids with one hash make no loop.
        while let Some(preferred) = links.remove(&row) {
            path.push(std::mem::replace(&mut row, preferred));
        }
        links.extend(path.drain(..).map(|passed| (passed, row)));
        *sizes.entry(row).or_insert(1) += 1;
    }
    let mut sizes = Vec::from_iter(sizes);
    sizes.sort_unstable_by_key(|&(kept, rows)| (std::cmp::Reverse(rows), kept));
    sizes.truncate(LARGEST_GROUPS);
    sizes
}
