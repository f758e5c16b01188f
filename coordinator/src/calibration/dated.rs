//! How a calibration ages as its collection changes. No I/O.

use dblsh_proto::cluster::v1::ShardSize;
use serde::{Deserialize, Serialize};

use super::{Calibration, Setting};

/// From this drift on, calibration is redone in the background.
const STALE: f64 = 0.1;
/// From this drift on, the old one is of no use meanwhile.
const USELESS: f64 = 0.5;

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

impl Sealed {
    pub(crate) fn of(sizes: impl Iterator<Item = ShardSize>) -> Self {
        sizes.fold(Self::default(), |sum, size| Self {
            rows: sum.rows + size.rows.saturating_sub(size.unsealed_rows),
            writes: sum.writes + size.writes.saturating_sub(size.unsealed_rows),
            segments: sum.segments + u64::from(size.segments),
            deleted: sum.deleted + size.deleted_rows,
        })
    }
}

/// A calibration, and the state of the collection that it was made on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Dated {
    pub(crate) calibration: Calibration,
    pub(crate) sealed: Sealed,
    /// The collection's count of tunings.
    pub(crate) tuning: u64,
}

impl Dated {
    /// How far the collection may be from what was measured, as a share of its rows then.
    ///
    /// Rows that were deleted but still stored count from the start. Reclaiming them makes leaves
    /// coarser, and any replica may do so at any moment.
    pub(crate) fn drift(&self, now: Sealed) -> f64 {
        self.share(now.writes.abs_diff(self.sealed.writes) + self.sealed.deleted)
    }

    /// Whether calibrating again would learn something new. Merging leaves the settings safe, but
    /// cheaper ones may then do.
    pub(crate) fn is_stale(&self, now: Sealed) -> bool {
        let reclaimed = self.sealed.deleted.saturating_sub(now.deleted);
        self.share(now.writes.abs_diff(self.sealed.writes) + reclaimed) >= STALE
            || (1..=self.sealed.segments / 2).contains(&now.segments)
    }

    fn share(&self, rows: u64) -> f64 {
        rows as f64 / self.sealed.rows.max(1) as f64
    }

    pub(crate) fn is_usable(&self, now: Sealed) -> bool {
        self.drift(now) < USELESS
    }

    /// The setting for `recall`, widened by twice the drift so as to err toward recall. There
    /// is none once the calibration is of no use.
    pub(crate) fn setting(&self, recall: f64, now: Sealed) -> Option<Setting> {
        let (setting, margin) = (
            self.calibration.setting(recall).filter(|_| self.is_usable(now))?,
            1.0 + 2.0 * self.drift(now),
        );
        Some(Setting {
            reach: (setting.reach * margin).min(1.0),
            budget: (setting.budget as f64 * margin).ceil() as u64,
            ..setting
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed(rows: u64, unsealed_rows: u64, deleted_rows: u64) -> Sealed {
        let size = ShardSize {
            rows,
            unsealed_rows,
            deleted_rows,
            writes: rows,
            segments: 1,
            ..ShardSize::default()
        };
        Sealed::of([size].into_iter())
    }

    fn dated(sealed: Sealed) -> Dated {
        let settings = vec![Setting { recall: 0.9, reach: 0.25, budget: 100 }];
        Dated { calibration: Calibration { k: 1, sample_size: 9, settings }, sealed, tuning: 0 }
    }

    #[test]
    fn only_sealed_changes_age_a_calibration() {
        let (dated, grown) = (dated(sealed(1_000, 0, 0)), sealed(1_250, 0, 0));
        assert!(!dated.is_stale(sealed(9_000, 8_000, 0)));
        assert!(dated.is_stale(grown) && dated.is_usable(grown));
        assert_eq!(
            dated.setting(0.9, grown),
            Some(Setting { recall: 0.9, reach: 0.375, budget: 150 })
        );
        assert!(!dated.is_usable(sealed(9_000, 0, 0)));
    }

    #[test]
    fn one_made_among_many_deleted_rows_is_never_trusted_and_is_redone_once_they_are_reclaimed() {
        let (before, after) = (sealed(1_000, 0, 3_000), sealed(1_000, 0, 0));
        let dated = dated(before);
        assert!(!dated.is_usable(before) && !dated.is_stale(before));
        assert!(!dated.is_usable(after) && dated.is_stale(after));
    }
}
