//! The trees over one projected space, and the windows that they are asked for.

mod growing;
mod leaves;
mod packed;
mod settle;
mod split;
#[cfg(test)]
mod tests;

pub(crate) use growing::GrowingTree;
pub(crate) use leaves::Leaves;
pub(crate) use packed::{PackedTree, TreeArrays};
pub(crate) use settle::settle;
pub(crate) use split::split_into_leaves;

use crate::HashFamily;
use crate::frame::{Frame, place_rows};
use crate::kernels::Packed;

/// A segment's rows, as one tree sees them.
pub(crate) struct Projector<'a> {
    pub(crate) family: &'a HashFamily,
    pub(crate) tree: usize,
    pub(crate) rows: Packed<'a>,
    pub(crate) frame: &'a Frame,
}

impl Projector<'_> {
    /// The K coordinates of each row in `which`.
    pub(crate) fn project(&self, which: &[u32]) -> Vec<f32> {
        let mut points = Vec::with_capacity(which.len() * self.family.settings().projections);
        let mut placed = Vec::new();
        for chunk in which.chunks(48) {
            self.place(chunk, &mut placed);
            points.extend(self.family.project(self.tree, &placed));
        }
        points
    }

    fn place(&self, which: &[u32], out: &mut Vec<f32>) {
        place_rows(self.family.kernel(), &self.rows, which, &self.frame.map(), out);
    }
}

/// The paper's W(G(q), w): a cube around a projected query. Its faces belong to it.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    pub(crate) centre: &'a [f32],
    pub(crate) half_width: f32,
}

impl Window<'_> {
    fn low(&self, axis: usize) -> f32 {
        self.centre[axis] - self.half_width
    }

    fn high(&self, axis: usize) -> f32 {
        self.centre[axis] + self.half_width
    }

    pub(crate) fn spans(&self, axis: usize, coordinate: f32) -> bool {
        self.low(axis) <= coordinate && coordinate <= self.high(axis)
    }
}
