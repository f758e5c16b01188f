//! What a shard's segments need next. No I/O.
//!
//! New rows are sealed into recent segments, which lie on top of the shard's regions. Once they are
//! too large a share, they are merged into the regions.

#[cfg(test)]
mod tests;

use dblsh_common::IndexSettings;
use dblsh_index::{SegmentFacts, SegmentFormat, SegmentKey, SegmentKind, cost};

/// Fewer unsealed rows than this are cheaper to scan than to index.
const LEAST_SEALED: usize = 1024;
/// Any worker has the memory to build this much, however small its segments are meant to be.
const ALWAYS_BUILT_BYTES: usize = 16 << 20;

/// How the shard is being written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Traffic {
    /// Writes keep coming, so waiting makes for larger segments and fewer merges.
    Flowing,
    /// Writes keep coming, but rows have waited long enough or take too much memory.
    Overdue,
    /// Writes have paused, so work that speeds up searches is worth more.
    Quiet,
}

/// All that a choice depends on, beside the segments.
#[derive(Clone, Copy)]
pub(crate) struct Situation<'a> {
    pub(crate) traffic: Traffic,
    /// Whether rows arrive about as fast as they can be sealed. Merging them into regions then
    /// waits, since it would hold up the import and have to be done again.
    pub(crate) is_bulk: bool,
    /// The size up to which segments grow.
    pub(crate) largest_bytes: usize,
    /// The bytes of disk that a merge into regions may take. It frees those of its recent segments
    /// only at its end.
    pub(crate) room: usize,
    pub(crate) format: SegmentFormat,
    /// The recent segments of a merge into regions that is under way.
    pub(crate) merging: Option<&'a [SegmentKey]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Job {
    /// Make one segment of these.
    Compact(Vec<SegmentKey>),
    /// Begin to merge these into the regions.
    BeginMerge(Vec<SegmentKey>),
    /// Take the merge that is under way a step further.
    AdvanceMerge,
    /// Give it up. What it has built stays.
    AbandonMerge,
    /// Finish a purge: erase the log up to this entry, and the files that no checkpoint lists.
    Erase(u64),
}

/// A segment's weight, in rows without payloads.
#[derive(Clone, Copy)]
struct Weighed {
    key: SegmentKey,
    rows: usize,
    /// That of its live rows, if they are like the deleted ones.
    live: usize,
    /// The most that its live rows can weigh.
    most_live: usize,
}

impl Weighed {
    fn new(settings: &IndexSettings, segment: &SegmentFacts) -> Self {
        let row_bytes = cost::stored_bytes(settings);
        let rows = segment.weight(settings) / row_bytes;
        Self {
            key: segment.key,
            rows,
            live: (rows * segment.live).div_ceil(segment.rows.max(1)),
            most_live: segment.most_live_weight(settings).div_ceil(row_bytes),
        }
    }
}

/// The weight that a [`Job::Compact`] may build at once. Only a job of a single segment can have
/// more, such as one large write, and it is then chosen again until all of that is done.
pub(crate) fn most_built(settings: &IndexSettings, largest_bytes: usize) -> usize {
    largest_bytes.max(LEAST_SEALED * cost::stored_bytes(settings)).max(ALWAYS_BUILT_BYTES)
}

pub(crate) fn choose(
    settings: &IndexSettings,
    segments: &[(SegmentKind, SegmentFacts)],
    situation: &Situation<'_>,
) -> Option<Job> {
    let row_bytes = cost::stored_bytes(settings);
    let of_kind = |wanted: fn(SegmentKind) -> bool| -> Vec<Weighed> {
        let chosen = segments.iter().filter(|(kind, _)| wanted(*kind));
        chosen.map(|(_, segment)| Weighed::new(settings, segment)).collect()
    };
    let growing = of_kind(|kind| kind == SegmentKind::Growing);
    let mut regions = of_kind(|kind| kind == SegmentKind::Region);
    let mut recent = of_kind(|kind| matches!(kind, SegmentKind::Recent | SegmentKind::Outdated));
    recent.retain(|segment| !situation.merging.is_some_and(|keys| keys.contains(&segment.key)));
    recent.sort_by_key(|segment| segment.live);
    regions.sort_by_key(|segment| segment.live);

    let is_quiet = situation.traffic == Traffic::Quiet;
    let most = (situation.largest_bytes / row_bytes).max(LEAST_SEALED);
    let rules = Rules {
        most,
        larger: if is_quiet { 2 } else { 1 },
        deleted_share: if is_quiet { 0.2 } else { 0.3 },
    };
    if let Some(keys) = rules.seal(&growing, &recent, situation.traffic) {
        return Some(Job::Compact(keys));
    }
    if situation.merging.is_some() {
        return Some(if situation.is_bulk { Job::AbandonMerge } else { Job::AdvanceMerge });
    }
    if situation.format >= SegmentFormat::Three && !situation.is_bulk {
        let share = if is_quiet { 0.1 } else { 1.0 / 3.0 };
        if let Some(keys) = to_merge(&recent, &regions, share, situation.room / row_bytes, most) {
            return Some(Job::BeginMerge(keys));
        }
        if let Some(outdated) = of_kind(|kind| kind == SegmentKind::Outdated).first() {
            return Some(Job::Compact(rules.widen(&[*outdated], &recent)));
        }
    }
    // Regions are joined only while that leaves them room to grow.
    rules
        .tidy(&recent)
        .or_else(|| Rules { most: most / 2, ..rules }.tidy(&regions))
        .map(Job::Compact)
}

fn live(segments: &[Weighed]) -> usize {
    segments.iter().map(|segment| segment.live).sum()
}

/// The recent segments to merge into the regions, as far as there is `room`, if more than `share`
/// of the rows lie outside the regions or, where that is larger, outside the largest segment.
fn to_merge(
    recent: &[Weighed],
    regions: &[Weighed],
    share: f64,
    room: usize,
    most: usize,
) -> Option<Vec<SegmentKey>> {
    let all = live(recent) + live(regions);
    let on_top = all - live(regions).max(recent.last()?.live);
    let mut needed = live(regions).min(most);
    let fitting = recent.iter().rev().take_while(|segment| {
        needed += segment.live;
        needed <= room
    });
    let keys: Vec<SegmentKey> = fitting.map(|segment| segment.key).collect();
    (on_top as f64 > share * all as f64 && keys.len() > usize::from(regions.is_empty()))
        .then_some(keys)
}

/// Which segments become one.
///
/// A segment joins others if it is not much larger than they are together. Sizes then rise
/// geometrically, which keeps their number, and the times a row is rewritten, logarithmic.
#[derive(Clone, Copy)]
struct Rules {
    most: usize,
    /// How many times as large it may be.
    larger: usize,
    /// From this share of deleted rows on, a segment is rewritten.
    deleted_share: f64,
}

impl Rules {
    fn seal(
        &self,
        growing: &[Weighed],
        sealed: &[Weighed],
        traffic: Traffic,
    ) -> Option<Vec<SegmentKey>> {
        let unsealed: usize = growing.iter().map(|segment| segment.rows).sum();
        let mut rows = 0;
        let fitting = growing.iter().take_while(|segment| {
            rows += segment.most_live;
            rows <= self.most
        });
        (unsealed >= if traffic == Traffic::Flowing { self.most } else { LEAST_SEALED })
            .then(|| self.widen(&growing[..fitting.count().max(1)], sealed))
    }

    /// Reclaims deleted rows, or joins small segments. `sealed` has the smallest first.
    fn tidy(&self, sealed: &[Weighed]) -> Option<Vec<SegmentKey>> {
        let wasteful =
            |it: &&Weighed| (it.rows - it.live) as f64 >= self.deleted_share * it.rows as f64;
        if let Some(&segment) = sealed.iter().find(wasteful) {
            return Some(self.widen(&[segment], sealed));
        }
        let mut joins = sealed.iter().map(|&first| self.widen(&[first], sealed));
        joins.find(|keys| keys.len() > 1 && self.is_even(sealed, keys))
    }

    fn widen(&self, chosen: &[Weighed], candidates: &[Weighed]) -> Vec<SegmentKey> {
        let (mut keys, mut rows) =
            (Vec::from_iter(chosen.iter().map(|segment| segment.key)), live(chosen));
        let mut most_rows: usize = chosen.iter().map(|segment| segment.most_live).sum();
        for candidate in candidates {
            if !keys.contains(&candidate.key)
                && candidate.live <= self.larger * rows
                && most_rows + candidate.most_live <= self.most
            {
                keys.push(candidate.key);
                rows += candidate.live;
                most_rows += candidate.most_live;
            }
        }
        keys
    }

    /// Whether the largest of some segments is small enough beside the rest to be worth rewriting.
    fn is_even(&self, sealed: &[Weighed], keys: &[SegmentKey]) -> bool {
        let sizes = || {
            sealed.iter().filter(|segment| keys.contains(&segment.key)).map(|segment| segment.live)
        };
        let largest = sizes().max().unwrap_or(0);
        largest <= self.larger * (sizes().sum::<usize>() - largest)
    }
}
