//! A segment's own coordinates, in which its rows are centred and about 1 long.
//!
//! Projections, codes and screening all work in `f32` inside the frame, so neither the data's
//! scale nor its offset costs them precision. Any frame gives right answers; a good one, fast ones.

use bytemuck::cast_slice;

use crate::kernels::{FrameMap, Kernel, Packed, prefetch};

/// Rows looked at to fit a frame.
const SAMPLE: usize = 255;
/// How far a frame's centre may lie from that of some rows, in units of their spread, and still suit
/// them. The error of a query's table grows with that distance, and is small up to about 20.
const MOST_OFFSET: f32 = 3.0;

#[derive(Clone, Debug)]
pub(crate) struct Frame {
    centre: Vec<f32>,
    /// A power of two, so that scaling rounds nothing.
    scale: f32,
    zeros: Vec<f32>,
}

impl Frame {
    pub(crate) fn new(centre: Vec<f32>, scale: f32) -> Self {
        Self { zeros: vec![0.0; centre.len()], centre, scale }
    }

    /// Fits a frame by medians, so that a few wild rows do not spoil it for the rest.
    pub(crate) fn fit(rows: &Packed<'_>) -> Self {
        let (dim, count) = (rows.dim, rows.len().min(SAMPLE));
        let mut sample = vec![0.0; count * dim];
        for (index, values) in sample.chunks_exact_mut(dim).enumerate() {
            let row = index * rows.len() / count;
            rows.dtype.decode(rows.row(row), values);
            values.iter_mut().for_each(|value| *value *= rows.weight(row));
        }
        let column = |axis: usize| sample.iter().skip(axis).step_by(dim).copied().collect();
        let centre: Vec<f32> = (0..dim).map(|axis| median(column(axis)).unwrap_or(0.0)).collect();
        let length = |values: &[f32]| {
            let squares =
                values.iter().zip(&centre).map(|(value, centre)| f64::from(value - centre).powi(2));
            squares.sum::<f64>().sqrt() as f32
        };
        let lengths = sample.chunks_exact(dim).map(length).filter(|&length| length > 0.0);
        let exponent = median(lengths.collect()).unwrap_or(1.0).log2().round().clamp(-120.0, 120.0);
        Self::new(centre, 2f32.powi(-exponent as i32))
    }

    /// Whether rows that `fitted` was fitted to are served as well by this frame.
    pub(crate) fn can_stand_for(&self, fitted: &Self) -> bool {
        let offsets =
            self.centre.iter().zip(&fitted.centre).map(|(own, other)| (own - other) * fitted.scale);
        offsets.map(|offset| offset * offset).sum::<f32>() <= MOST_OFFSET * MOST_OFFSET
            && (self.scale / fitted.scale).log2().abs() <= 8.0
    }

    /// This frame's place in a list of distinct frames, to which it is added if it is new.
    pub(crate) fn index_among<'a>(&'a self, frames: &mut Vec<&'a Self>) -> usize {
        frames.iter().position(|&frame| frame == self).unwrap_or_else(|| {
            frames.push(self);
            frames.len() - 1
        })
    }

    /// What converts this frame's lengths, raised to `power`, to those of `main`.
    pub(crate) fn unit(&self, main: &Self, power: i32) -> f32 {
        (main.scale / self.scale).powi(power).clamp(1e-30, 1e30)
    }

    /// The centre, in the frame's own coordinates.
    pub(crate) fn origin(&self) -> &[f32] {
        &self.zeros
    }

    pub(crate) fn centre(&self) -> &[f32] {
        &self.centre
    }

    /// What a true distance is multiplied by in the frame.
    pub(crate) fn scale(&self) -> f32 {
        self.scale
    }

    /// The map into the frame.
    pub(crate) fn map(&self) -> FrameMap<'_> {
        self.around(&self.zeros)
    }

    /// The map into the frame, less a point of the frame.
    pub(crate) fn around<'a>(&'a self, origin: &'a [f32]) -> FrameMap<'a> {
        FrameMap { centre: &self.centre, scale: self.scale, origin }
    }

    /// Writes a query's coordinates, and returns its squared length.
    pub(crate) fn place_query(&self, kernel: Kernel, query: &[f32], out: &mut [f32]) -> f32 {
        kernel.place(&Packed::floats(query.len(), query), 0, &self.map(), out)
    }

    /// Writes a query's direction, which is all that inner products depend on. Returns -2 times
    /// its product with the offset of this frame's centre from that of `main`, at this frame's scale.
    pub(crate) fn direct_query(&self, main: &Self, query: &[f32], out: &mut [f32]) -> f32 {
        let length = query.iter().map(|value| value * value).sum::<f32>().sqrt().max(1e-30);
        let mut central = 0.0;
        for (axis, value) in query.iter().enumerate() {
            out[axis] = value / length;
            central += out[axis] * (self.centre[axis] - main.centre[axis]);
        }
        (-2.0 * central * self.scale).clamp(-1e30, 1e30)
    }
}

impl PartialEq for Frame {
    fn eq(&self, other: &Self) -> bool {
        // As bytes, which compare many at a time.
        self.scale == other.scale
            && cast_slice::<_, u8>(&self.centre) == cast_slice::<_, u8>(&other.centre)
    }
}

/// Replaces the contents of `out` with the mapped rows `which`.
pub(crate) fn place_rows(
    kernel: Kernel,
    rows: &Packed<'_>,
    which: &[u32],
    how: &FrameMap<'_>,
    out: &mut Vec<f32>,
) {
    out.resize(which.len() * rows.dim, 0.0);
    let ahead = rows.ahead().min(6);
    for (index, out) in out.chunks_exact_mut(rows.dim).enumerate() {
        if let Some(&later) = which.get(index + ahead) {
            prefetch(rows.row(later as usize));
        }
        kernel.place(rows, which[index] as usize, how, out);
    }
}

fn median(mut values: Vec<f32>) -> Option<f32> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable_by(middle, f32::total_cmp).1)
}
