//! An R*-tree that takes one row at a time.

use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

use super::Window;

/// The coordinates that the R*-tree indexes, as its width is fixed when compiling. The others are
/// checked row by row.
const INDEXED: usize = 10;
/// Indexed coordinates are held within this, so that a box's volume fits an `f32`.
const LIMIT: f32 = 1000.0;

#[derive(Clone)]
pub(crate) struct GrowingTree {
    /// The paper's K.
    width: usize,
    tree: RTree<GeomWithData<[f32; INDEXED], u32>>,
    points: Vec<f32>,
}

impl GrowingTree {
    pub(crate) fn new(width: usize) -> Self {
        Self { width, tree: RTree::new(), points: Vec::new() }
    }

    pub(crate) fn len(&self) -> usize {
        self.tree.size()
    }

    /// Adds the next row.
    pub(crate) fn push(&mut self, point: &[f32]) {
        let row = self.len() as u32;
        self.tree.insert(GeomWithData::new(self.key(|axis| point[axis]), row));
        self.points.extend_from_slice(point);
    }

    /// The rows in the window, nearest to its centre first.
    pub(crate) fn rows_in(&self, window: &Window<'_>) -> Vec<u32> {
        let bounds = AABB::from_corners(
            self.key(|axis| window.low(axis)),
            self.key(|axis| window.high(axis)),
        );
        let point = |row: u32| &self.points[row as usize * self.width..][..self.width];
        let mut rows: Vec<(f32, u32)> = (self.tree.locate_in_envelope(bounds))
            .map(|entry| entry.data)
            .filter(|&row| {
                point(row).iter().enumerate().all(|(axis, &value)| window.spans(axis, value))
            })
            .map(|row| {
                (
                    point(row)
                        .iter()
                        .zip(window.centre)
                        .map(|(value, centre)| (value - centre).powi(2))
                        .sum(),
                    row,
                )
            })
            .collect();
        rows.sort_unstable_by(|left, right| left.0.total_cmp(&right.0).then(left.1.cmp(&right.1)));
        rows.into_iter().map(|(_, row)| row).collect()
    }

    /// With fewer coordinates than the tree has, they repeat: a constant would flatten every box.
    fn key(&self, coordinate: impl Fn(usize) -> f32) -> [f32; INDEXED] {
        std::array::from_fn(|axis| coordinate(axis % self.width).clamp(-LIMIT, LIMIT))
    }
}
