//! Merging recent segments into a shard's regions, one region at a time.
//!
//! Each recent row goes to the region of its nearest leaf. A region is then built anew from its own
//! rows and those. If they are too many for one segment, k-means cuts them into cells, and
//! neighbouring cells make up each of the new regions. A shard without regions starts from an empty
//! one. Between steps, only the rows' positions are held.

use std::collections::VecDeque;

use dblsh_common::Result;
use rayon::prelude::*;

use crate::directory::{Cell, Centres, Descent, Entry, Placed, bisect};
use crate::frame::Frame;
use crate::kernels::Packed;
use crate::reading::Place;
use crate::segment::Segment;
use crate::{SegmentKey, SegmentKind, Selection, ShardIndex, cost};

/// The groups among whose leaves a row's region is chosen.
const GROUPS_TRIED: usize = 3;
/// Rows that are sorted at a time.
const CHUNK: usize = 512;
/// The share of a segment's bound that a split fills, which leaves room for later rows.
const FILL: f64 = 0.7;
/// Cells for each new region. More give more even regions, but more borders between them.
const CELLS_PER_REGION: usize = 8;
const MOST_CELLS: usize = 1024;
const SAMPLE_PER_CELL: usize = 128;
const CELL_ITERATIONS: usize = 10;
/// A region is left as it is if it would grow by less than this share of what regions do on average.
const LEAST_GROWTH: f64 = 0.25;

/// What a [`RegionMerge`] has come to.
pub enum MergeStep {
    /// It has sorted some rows, and should be advanced again.
    Sorted,
    /// These rows are to become a region: see [`ShardIndex::begin_region`].
    Build(Selection),
    /// Nothing is left to do.
    Done,
}

/// A merge under way. It may be given up between any two steps, and passes over segments that have
/// been compacted meanwhile.
pub struct RegionMerge {
    largest_bytes: usize,
    tasks: VecDeque<Task>,
}

enum Task {
    /// Sorts the rows of the segments `left` by the region that they belong to.
    Route { left: Vec<SegmentKey>, regions: Vec<SegmentKey>, arrivals: Vec<Selection> },
    /// Sorts the rows `left` by their nearest cell.
    Split { left: Selection, frame: Frame, centres: Centres, cells: Vec<Selection> },
    /// Builds rows that lie together, or splits them if they are too many.
    Settle(Selection),
}

impl RegionMerge {
    /// Prepares to merge the `recent` segments into regions of at most about `largest_bytes`.
    pub fn new(shard: &ShardIndex, recent: &[SegmentKey], largest_bytes: usize) -> Self {
        let regions = shard.segments.iter().filter(|segment| segment.kind() == SegmentKind::Region);
        let regions: Vec<SegmentKey> = regions.map(|region| region.key).collect();
        let arrivals = vec![Selection::default(); regions.len().max(1)];
        Self {
            largest_bytes,
            tasks: [Task::Route { left: recent.to_vec(), regions, arrivals }].into(),
        }
    }

    /// Does at most about as much work as reading one segment. `shard` is the shard as it is now.
    pub fn advance(&mut self, shard: &ShardIndex) -> Result<MergeStep> {
        shard.guarded(|| self.step(shard))
    }

    fn step(&mut self, shard: &ShardIndex) -> Result<MergeStep> {
        let next = match self.tasks.pop_front() {
            None => return Ok(MergeStep::Done),
            Some(Task::Route { mut left, regions, mut arrivals }) => match left.pop() {
                Some(key) => {
                    route(shard, key, &regions, &mut arrivals)?;
                    vec![Task::Route { left, regions, arrivals }]
                }
                None => {
                    worth_merging(shard, &regions, arrivals).into_iter().map(Task::Settle).collect()
                }
            },
            Some(Task::Split { mut left, frame, centres, mut cells }) => match left.lists.pop() {
                Some((key, positions)) => {
                    if let Some(segment) = shard.segment(key) {
                        // A region is about to give its rows away a part at a time.
                        segment
                            .sealed()
                            .filter(|it| it.is_region())
                            .map_or(Ok(()), |it| it.verify())?;
                        let placed = Placed {
                            kernel: shard.family.kernel(),
                            rows: segment.rows(),
                            frame: &frame,
                        };
                        deal(key, &positions, &mut cells, |rows| centres.assign(&placed, rows));
                    }
                    vec![Task::Split { left, frame, centres, cells }]
                }
                None => self
                    .gather_cells(shard, &centres, cells)
                    .into_iter()
                    .map(Task::Settle)
                    .collect(),
            },
            Some(Task::Settle(rows))
                if rows.len() < 2 || rows.fit_in(shard, self.largest_bytes) =>
            {
                return Ok(MergeStep::Build(rows));
            }
            Some(Task::Settle(rows)) => self.begin_split(shard, rows)?.into_iter().collect(),
        };
        next.into_iter().rev().for_each(|task| self.tasks.push_front(task));
        Ok(MergeStep::Sorted)
    }

    fn regions_for(&self, bytes: f64) -> usize {
        (bytes / (FILL * self.largest_bytes as f64)).ceil() as usize
    }

    fn begin_split(&self, shard: &ShardIndex, rows: Selection) -> Result<Option<Task>> {
        let settings = shard.family.settings();
        let cells = (CELLS_PER_REGION * self.regions_for(rows.bytes(shard))).min(MOST_CELLS);
        let sampled =
            (cells * SAMPLE_PER_CELL).min(self.largest_bytes / settings.row_bytes()).max(2);
        let places = rows.places(shard).step_by(rows.len().div_ceil(sampled));
        let sample = shard.gather_vectors(&Vec::from_iter(places))?.vectors;
        if sample.is_empty() {
            return Ok(None);
        }
        let weights = crate::segment::weights(settings.metric, &sample);
        let (sample, which) =
            (Packed::of(&sample, &weights), Vec::from_iter(0..sample.len() as u32));
        let frame = Frame::fit(&sample);
        let placed = Placed { kernel: shard.family.kernel(), rows: sample, frame: &frame };
        let (centres, _) = Centres::fit(&placed, &which, frame.origin(), cells, CELL_ITERATIONS);
        Ok(Some(Task::Split {
            left: rows,
            frame,
            cells: vec![Selection::default(); centres.len()],
            centres,
        }))
    }

    /// Puts neighbouring cells together. Each result is well smaller than all of them.
    fn gather_cells(
        &self,
        shard: &ShardIndex,
        centres: &Centres,
        cells: Vec<Selection>,
    ) -> Vec<Selection> {
        let cell = |(index, rows): (usize, Selection)| Cell {
            centre: centres.get(index),
            size: rows.bytes(shard),
            contents: rows,
        };
        let cells: Vec<_> =
            cells.into_iter().enumerate().filter(|it| it.1.len() > 0).map(cell).collect();
        let all: f64 = cells.iter().map(|cell| cell.size).sum();
        let region = |cells: Vec<Selection>| {
            let rows = Selection {
                lists: cells.into_iter().flat_map(|it| it.lists).collect(),
                is_split: true,
            };
            // Copies of one row never part, so they are cut wherever the middle is.
            if rows.bytes(shard) > 0.9 * all { rows.halves().into() } else { vec![rows] }
        };
        bisect(cells, self.regions_for(all).max(2)).into_iter().flat_map(region).collect()
    }
}

/// Adds a segment's live rows to the arrivals of their regions.
fn route(
    shard: &ShardIndex,
    key: SegmentKey,
    regions: &[SegmentKey],
    arrivals: &mut [Selection],
) -> Result<()> {
    let Some(segment) = shard.segment(key) else { return Ok(()) };
    segment.sealed().map_or(Ok(()), |sealed| sealed.verify())?;
    let positions = Vec::from_iter(segment.live_positions().map(|position| position as u32));
    let (mut frames, mut entries, mut ends) = (Vec::<&Frame>::new(), Vec::new(), vec![0]);
    for &region in regions {
        let sealed = shard.segment(region).and_then(Segment::sealed);
        entries.extend(sealed.map(|sealed| {
            let frame = sealed.frame().index_among(&mut frames);
            Entry { directory: sealed.directory(), frame, unit: sealed.frame().unit(frames[0], 2) }
        }));
        ends.push(ends[ends.len() - 1] + sealed.map_or(0, |sealed| sealed.directory().leaves()));
    }
    if entries.len() < 2 {
        arrivals[ends.iter().rposition(|&end| end == 0).unwrap_or(0).min(arrivals.len() - 1)]
            .lists
            .push((key, positions));
        return Ok(());
    }
    let (kernel, rows) = (shard.family.kernel(), segment.rows());
    let descent = Descent::new(kernel, entries);
    deal(key, &positions, arrivals, |which| {
        let points = Vec::from_iter(
            frames.iter().map(|&frame| Placed { kernel, rows, frame }.points(which)),
        );
        let region = |leaf: u32| ends.partition_point(|&end| end <= leaf as usize) as u32 - 1;
        descent.nearest_leaves(&points, GROUPS_TRIED).into_iter().map(region).collect()
    });
    Ok(())
}

/// Adds each position to the selection that `choose` names for it.
fn deal(
    key: SegmentKey,
    positions: &[u32],
    to: &mut [Selection],
    choose: impl Fn(&[u32]) -> Vec<u32> + Sync,
) {
    let choices: Vec<u32> = positions.par_chunks(CHUNK).flat_map_iter(&choose).collect();
    let mut lists = vec![Vec::new(); to.len()];
    positions
        .iter()
        .zip(choices)
        .for_each(|(&position, choice)| lists[choice as usize].push(position));
    for (selection, mut list) in to.iter_mut().zip(lists).filter(|(_, list)| !list.is_empty()) {
        list.shrink_to_fit();
        selection.lists.push((key, list));
    }
}

/// The rows of each region that gains enough to be worth rewriting, with its arrivals.
fn worth_merging(
    shard: &ShardIndex,
    regions: &[SegmentKey],
    arrivals: Vec<Selection>,
) -> Vec<Selection> {
    let own = |index: usize| regions.get(index).and_then(|&key| shard.segment(key));
    let settled: usize = (0..regions.len()).filter_map(own).map(Segment::live_rows).sum();
    let growth = arrivals.iter().map(Selection::len).sum::<usize>() as f64 / settled.max(1) as f64;
    let merged = |(index, mut rows): (usize, Selection)| {
        let least = LEAST_GROWTH * growth * own(index).map_or(0, Segment::live_rows) as f64;
        (rows.len() > 0 && rows.len() as f64 >= least).then(|| {
            rows.lists.extend(
                own(index).map(|it| (it.key, it.live_positions().map(|at| at as u32).collect())),
            );
            rows
        })
    };
    arrivals.into_iter().enumerate().filter_map(merged).collect()
}

impl Selection {
    fn len(&self) -> usize {
        self.lists.iter().map(|(_, positions)| positions.len()).sum()
    }

    /// Whether these are some of the rows of a region that has grown too large.
    pub fn is_part_of_a_split(&self) -> bool {
        self.is_split
    }

    /// About what these rows [weigh](crate::SegmentFacts::weight).
    pub fn bytes(&self, shard: &ShardIndex) -> f64 {
        self.weight(shard, |share| share)
    }

    /// Whether they are sure to weigh no more than `bytes`. Rows that lie together may well be those
    /// that have all of their segments' fields.
    fn fit_in(&self, shard: &ShardIndex, bytes: usize) -> bool {
        self.bytes(shard) <= bytes as f64
            && (self.weight(shard, f64::ceil) <= bytes as f64
                || shard.first_past(self.places(shard), bytes).is_none())
    }

    /// `field_share` gives the share of a segment's fields that rows with a share of its payloads have.
    fn weight(&self, shard: &ShardIndex, field_share: fn(f64) -> f64) -> f64 {
        let of = |(key, positions): &(SegmentKey, Vec<u32>)| {
            let segment = shard.segment(*key)?;
            let all = segment.size();
            let payloads = positions.iter().take(all.payload_bytes.min(1) * positions.len());
            let payload_bytes = payloads.filter_map(|&at| segment.payload_len(at as usize)).sum();
            let share = field_share(payload_bytes as f64 / all.payload_bytes.max(1) as f64);
            let rows = cost::weight(shard.family.settings(), positions.len(), payload_bytes);
            let (ids, with_text) = (segment.row_ids(), all.id_bytes.min(1) * positions.len());
            let id_bytes = positions[..with_text].iter().map(|&at| ids.text_bytes_of(at as usize));
            Some(
                (rows + cost::text_id_weight(id_bytes.sum())) as f64
                    + share * all.field_bytes as f64,
            )
        };
        self.lists.iter().filter_map(of).sum()
    }

    /// Those of the rows whose segments are still there.
    fn places(&self, shard: &ShardIndex) -> impl Iterator<Item = Place> {
        let lists = self.lists.iter().filter_map(|(key, positions)| {
            let index = shard.segments.iter().position(|segment| segment.key == *key)?;
            Some(positions.iter().map(move |&position| (index, position as usize)))
        });
        lists.flatten()
    }

    fn halves(self) -> [Self; 2] {
        let (mut wanted, mut halves) =
            (self.len() / 2, [(); 2].map(|()| Self { lists: Vec::new(), is_split: true }));
        for (key, mut positions) in self.lists {
            let later = positions.split_off(wanted.min(positions.len()));
            wanted -= positions.len();
            halves[0].lists.push((key, positions));
            halves[1].lists.push((key, later));
        }
        halves
    }
}
