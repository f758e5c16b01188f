//! How a calibration ages as its collection changes. No I/O.

use dblsh_index::Layout;
use dblsh_proto::cluster::v1::ShardSize;
use serde::{Deserialize, Serialize};

use super::{Calibration, Setting};

/// From this drift on, calibration is redone in the background.
const STALE: f64 = 0.1;
/// From this drift on, the old one is of no use meanwhile.
const USELESS: f64 = 0.5;
/// Once the overlap has changed by a factor outside these, calibration is redone.
const SAME_OVERLAP: std::ops::RangeInclusive<f64> = 0.8..=1.25;

/// The sealed part of a collection, which is all that calibration depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sealed {
    pub(crate) rows: u64,
    /// The rows ever upserted or deleted, less those that await sealing.
    writes: u64,
    segments: u64,
    /// Deleted rows that are not reclaimed yet.
    deleted: u64,
}

/// A collection as it is now.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Present {
    pub(crate) sealed: Sealed,
    /// The mean layout of its shards, if each is taken from its best replica, or from its worst.
    best: Layout,
    worst: Layout,
    /// Whether no replica has sealing or merging left to do.
    is_settled: bool,
}

impl Present {
    /// For each shard: its latest size, and then those that its replicas have reported.
    pub(crate) fn of(shards: impl ExactSizeIterator<Item = Vec<ShardSize>>) -> Self {
        let (weight, none) =
            ((shards.len() as f64).recip(), Layout { overlap: 0.0, outdated: 0.0 });
        let mut all = Self { sealed: Sealed::default(), best: none, worst: none, is_settled: true };
        for sizes in shards {
            let (size, sealed) = (sizes[0], &mut all.sealed);
            sealed.rows += size.rows.saturating_sub(size.unsealed_rows);
            sealed.writes += size.writes.saturating_sub(size.unsealed_rows);
            sealed.segments += u64::from(size.segments);
            sealed.deleted += size.deleted_rows;
            all.is_settled &= sizes.iter().all(|size| size.indexed);
            for (sum, pick) in
                [(&mut all.best, f64::min as fn(f64, f64) -> f64), (&mut all.worst, f64::max)]
            {
                let layouts = || sizes.iter().filter_map(layout);
                sum.overlap += weight * layouts().map(|it| it.overlap).reduce(pick).unwrap_or(1.0);
                sum.outdated +=
                    weight * layouts().map(|it| it.outdated).reduce(pick).unwrap_or(0.0);
            }
        }
        all
    }

    /// The best layout of either.
    pub(crate) fn best_beside(self, Self { best, .. }: Self) -> Layout {
        Layout {
            overlap: self.best.overlap.min(best.overlap),
            outdated: self.best.outdated.min(best.outdated),
        }
    }
}

/// A replica's layout, if it has sealed rows.
fn layout(size: &ShardSize) -> Option<Layout> {
    let sealed = size.rows.checked_sub(size.unsealed_rows).filter(|&rows| rows > 0)?;
    Some(match size.overlap {
        0 => Layout { overlap: 1.0, outdated: 1.0 },
        overlap => Layout {
            overlap: f64::from(overlap) / 1000.0,
            outdated: size.outdated_rows as f64 / sealed as f64,
        },
    })
}

/// A calibration, and the state of the collection that it was made on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StampedCalibration {
    pub(crate) calibration: Calibration,
    pub(crate) sealed: Sealed,
    /// The collection's count of tunings.
    pub(crate) tuning: u64,
    /// The layout that it was made for. The catalog stores this apart.
    #[serde(skip)]
    pub(crate) layout: Option<Layout>,
}

impl StampedCalibration {
    /// How far the collection may be from what was measured, as a share of its rows then.
    ///
    /// Rows that were deleted but still stored count from the start. Reclaiming them makes leaves
    /// coarser, and any replica may do so at any moment.
    pub(crate) fn drift(&self, now: Present) -> f64 {
        self.share(now.sealed.writes.abs_diff(self.sealed.writes) + self.sealed.deleted)
    }

    /// Whether calibrating again would learn something new. Merging leaves the settings safe, but
    /// cheaper ones may then do.
    pub(crate) fn is_stale(&self, now: Present) -> bool {
        let then = self.layout_or(now.best);
        let is_rewritten = then.outdated > 0.0 && now.worst.outdated == 0.0;
        let reclaimed = self.sealed.deleted.saturating_sub(now.sealed.deleted);
        self.share(now.sealed.writes.abs_diff(self.sealed.writes) + reclaimed) >= STALE
            || (now.is_settled
                && (is_rewritten || !SAME_OVERLAP.contains(&(now.best.overlap / then.overlap))))
    }

    fn share(&self, rows: u64) -> f64 {
        rows as f64 / self.sealed.rows.max(1) as f64
    }

    pub(crate) fn is_usable(&self, now: Present) -> bool {
        self.drift(now) < USELESS
    }

    /// The setting for `recall`, widened by twice the drift so as to err toward recall, and further
    /// if any replica has a worse layout than was measured. There is none once the calibration is of
    /// no use.
    pub(crate) fn setting(&self, recall: f64, now: Present) -> Option<Setting> {
        let setting = self.calibration.setting(recall).filter(|_| self.is_usable(now))?;
        let (then, margin) = (self.layout_or(now.worst), 1.0 + 2.0 * self.drift(now));
        let overlap = (now.worst.overlap / then.overlap).max(1.0);
        // Leaves of format 2 may take many times the reach, and either format's codes may be longer.
        let reach = if now.worst.outdated > then.outdated + 0.01 {
            1.0
        } else {
            setting.reach * margin * overlap
        };
        let formats = if then.outdated + now.worst.outdated > 0.0 { 2.0 } else { 1.0 };
        let budget = (setting.budget as f64 * margin * overlap.sqrt() * formats).ceil() as u64;
        Some(Setting { reach: reach.min(1.0), budget, ..setting })
    }

    /// One that names no layout was made on format 2, whose overlap is taken to be unchanged.
    fn layout_or(&self, now: Layout) -> Layout {
        self.layout.unwrap_or(Layout { outdated: 1.0, ..now })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn size(rows: u64, unsealed_rows: u64, deleted_rows: u64) -> ShardSize {
        let (writes, segments, overlap, indexed) = (rows, 1, 1_000, true);
        ShardSize {
            rows,
            unsealed_rows,
            deleted_rows,
            writes,
            segments,
            overlap,
            indexed,
            ..ShardSize::default()
        }
    }

    /// One shard with these replicas.
    fn of(replicas: &[ShardSize]) -> Present {
        Present::of([replicas.to_vec()].into_iter())
    }

    fn sealed(rows: u64, unsealed_rows: u64, deleted_rows: u64) -> Present {
        of(&[size(rows, unsealed_rows, deleted_rows)])
    }

    fn stamped(then: Present) -> StampedCalibration {
        let settings = vec![Setting { recall: 0.9, reach: 0.25, budget: 100 }];
        let calibration = Calibration { k: 1, sample_size: 9, settings };
        StampedCalibration { calibration, sealed: then.sealed, tuning: 0, layout: Some(then.best) }
    }

    fn work(stamped: &StampedCalibration, now: Present) -> (f64, u64) {
        stamped.setting(0.9, now).map(|setting| (setting.reach, setting.budget)).unwrap()
    }

    #[test]
    fn only_sealed_changes_age_a_calibration() {
        let (stamped, grown) = (stamped(sealed(1_000, 0, 0)), sealed(1_250, 0, 0));
        assert!(!stamped.is_stale(sealed(9_000, 8_000, 0)));
        assert!(stamped.is_stale(grown) && stamped.is_usable(grown));
        assert_eq!(work(&stamped, grown), (0.375, 150));
        assert!(!stamped.is_usable(sealed(9_000, 0, 0)));
    }

    #[test]
    fn one_made_among_many_deleted_rows_is_never_trusted_and_is_redone_once_they_are_reclaimed() {
        let (before, after) = (sealed(1_000, 0, 3_000), sealed(1_000, 0, 0));
        let stamped = stamped(before);
        assert!(!stamped.is_usable(before) && !stamped.is_stale(before));
        assert!(!stamped.is_usable(after) && stamped.is_stale(after));
    }

    #[test]
    fn settings_suit_the_replica_that_has_merged_least() {
        let merged = size(1_000, 0, 0);
        let (layered, outdated) = (
            ShardSize { overlap: 2_250, indexed: false, ..merged },
            ShardSize { outdated_rows: 500, ..merged },
        );
        let on_merged = stamped(of(&[merged, layered]));
        assert_eq!(work(&on_merged, of(&[merged, merged])), (0.25, 100));
        assert_eq!(work(&on_merged, of(&[merged, layered])), (0.5625, 150));
        assert_eq!(work(&on_merged, of(&[merged, outdated])), (1.0, 200));

        let on_layered = stamped(of(&[layered]));
        assert!(!on_layered.is_stale(of(&[merged, layered])) && on_layered.is_stale(of(&[merged])));
    }

    #[test]
    fn one_of_format_2_serves_until_all_replicas_are_rewritten() {
        let (rewritten, of_old_worker) =
            (size(1_000, 0, 0), ShardSize { overlap: 0, ..size(1_000, 0, 0) });
        let stored = StampedCalibration { layout: None, ..stamped(of(&[of_old_worker])) };
        assert!(
            !stored.is_stale(of(&[rewritten, of_old_worker])) && stored.is_stale(of(&[rewritten]))
        );
        assert_eq!(work(&stored, of(&[rewritten, of_old_worker])), (0.25, 200));
    }
}
