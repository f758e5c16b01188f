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
}

impl Sealed {
    pub(crate) fn of(sizes: impl Iterator<Item = ShardSize>) -> Self {
        sizes.fold(Self::default(), |sum, size| Self {
            rows: sum.rows + size.rows.saturating_sub(size.unsealed_rows),
            writes: sum.writes + size.writes.saturating_sub(size.unsealed_rows),
            segments: sum.segments + u64::from(size.segments),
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
    /// The rows changed since, as a share of those there were.
    pub(crate) fn drift(&self, now: Sealed) -> f64 {
        now.writes.abs_diff(self.sealed.writes) as f64 / self.sealed.rows.max(1) as f64
    }

    /// Merging leaves the settings safe, but cheaper ones may then do.
    pub(crate) fn is_stale(&self, now: Sealed) -> bool {
        self.drift(now) >= STALE || (1..=self.sealed.segments / 2).contains(&now.segments)
    }

    pub(crate) fn is_usable(&self, now: Sealed) -> bool {
        self.drift(now) < USELESS
    }

    /// The setting for `recall`, widened by twice the drift so as to err toward recall.
    pub(crate) fn setting(&self, recall: f64, now: Sealed) -> Option<Setting> {
        let (setting, margin) = (self.calibration.setting(recall)?, 1.0 + 2.0 * self.drift(now));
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

    #[test]
    fn only_sealed_changes_age_a_calibration() {
        let sealed = |rows, unsealed_rows| {
            Sealed::of(
                [ShardSize { rows, unsealed_rows, writes: rows, segments: 1, indexed: true }]
                    .into_iter(),
            )
        };
        let settings = vec![Setting { recall: 0.9, reach: 0.25, budget: 100 }];
        let dated = Dated {
            calibration: Calibration { k: 1, sample_size: 9, settings },
            sealed: sealed(1_000, 0),
            tuning: 0,
        };
        assert!(!dated.is_stale(sealed(9_000, 8_000)));
        assert!(dated.is_stale(sealed(1_250, 0)) && dated.is_usable(sealed(1_250, 0)));
        assert_eq!(
            dated.setting(0.9, sealed(1_250, 0)),
            Some(Setting { recall: 0.9, reach: 0.375, budget: 150 })
        );
        assert!(!dated.is_usable(sealed(9_000, 0)));
    }
}
