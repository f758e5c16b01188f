//! One entry of an answer.

use std::cmp::Ordering;

use crate::PointId;

/// A stored point and its exact distance from a query.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neighbour {
    /// The point.
    pub id: PointId,
    /// Its distance under the collection's metric.
    pub distance: f64,
}

impl Neighbour {
    /// The order of every answer: nearest first, and the smaller id first among equals.
    pub fn order(&self, other: &Self) -> Ordering {
        self.distance.total_cmp(&other.distance).then(self.id.cmp(&other.id))
    }
}
