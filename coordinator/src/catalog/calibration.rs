//! The calibrations that earlier releases keep in the catalog. Their coordinators use them during a
//! rolling upgrade, so they are stored and handed on unchanged.

use dblsh_index::Layout;
use serde::{Deserialize, Serialize};

/// One fixed setting of `fast` for a whole collection.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Setting {
    recall: f64,
    reach: f64,
    budget: u64,
}

/// The settings for one k, by rising recall.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub(super) k: usize,
    sample_size: usize,
    settings: Vec<Setting>,
}

/// The sealed part of a collection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sealed {
    rows: u64,
    writes: u64,
    segments: u64,
    deleted: u64,
}

/// A calibration, and the state of the collection that it was made on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct StampedCalibration {
    pub(super) calibration: Calibration,
    pub(super) sealed: Sealed,
    /// The collection's count of tunings.
    pub(super) tuning: u64,
    /// The layout that it was made for. The catalog stores this apart.
    #[serde(skip)]
    pub(super) layout: Option<Layout>,
}
