//! Multiplying blocks of a segment's rows by a chunk of queries, both in the segment's frame.
//!
//! Rows of bytes and queries of whole numbers are multiplied as pairs of 16-bit numbers, which
//! rounds nothing and takes half the multiplications.

use dblsh_common::{Dtype, limits};

use crate::kernels::{Kernel, Panel};
use crate::segment::Segment;

/// How far a query's value may lie from the frame's centre, for sums to fit an `i32`.
const REACH: usize = i32::MAX as usize / (255 * limits::MAX_DIM);

pub(super) struct Multiplier {
    kernel: Kernel,
    dim: usize,
    /// The frame's scale, if rows and queries are whole multiples of it, and the panel holds pairs.
    step: Option<f32>,
    panel: Vec<f32>,
}

impl Multiplier {
    pub(super) fn new(kernel: Kernel, segment: &Segment, queries: &[f32]) -> Self {
        let (dim, scale) = (segment.rows().dim, segment.frame().scale());
        if !(kernel.pairs_pay() && are_whole(segment, queries)) {
            return Self { kernel, dim, step: None, panel: Panel::pack(dim, queries) };
        }
        let mut pairs = Vec::new();
        kernel.pair_up(queries, dim, scale.recip(), &mut pairs);
        Self { kernel, dim, step: Some(scale), panel: Panel::pack(dim.div_ceil(2), &pairs) }
    }

    fn panel(&self) -> Panel<'_> {
        let dim = if self.step.is_some() { self.dim.div_ceil(2) } else { self.dim };
        Panel { dim, values: &self.panel }
    }

    /// The products of one row, padding included.
    pub(super) fn width(&self) -> usize {
        self.panel().width()
    }

    /// Writes [`Self::width`] products for each row.
    pub(super) fn multiply(&self, rows: &[f32], scratch: &mut Vec<f32>, out: &mut [f32]) {
        match self.step {
            Some(step) => {
                self.kernel.pair_up(rows, self.dim, step.recip(), scratch);
                self.kernel.multiply_pairs(scratch, &self.panel(), step * step, out);
            }
            None => self.kernel.multiply(rows, &self.panel(), out),
        }
    }
}

/// Whether every value is a whole number of steps from the frame's centre: at most 255 in the rows,
/// and [`REACH`] in the queries.
fn are_whole(segment: &Segment, queries: &[f32]) -> bool {
    let (rows, frame) = (segment.rows(), segment.frame());
    let least = match rows.dtype {
        Dtype::U8 => 0.0,
        Dtype::I8 => -128.0,
        Dtype::F16 | Dtype::F32 => return false,
    };
    let within = |value: f32, low: f32, high: f32| {
        (low..=high).contains(&value) && f32::from(value as i16) == value
    };
    let (reach, factor) = (REACH as f32, frame.scale().recip());
    rows.weights.is_empty()
        && frame.centre().iter().all(|&value| within(value, least, least + 255.0))
        && queries.iter().all(|value| within(value * factor, -reach, reach))
}
