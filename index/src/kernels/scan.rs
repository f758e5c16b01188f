//! Estimating distances from a leaf's codes, and keeping each query's best estimates.
//!
//! A block holds 64 rows: one 64-byte plane for each byte of a code, then 64 biases and 64
//! factors (`f32`). A row's squared distance is estimated as
//! `distance to the leaf's centre + bias - factor * (code . query)`.

use bytemuck::{cast_slice, cast_slice_mut};
use dblsh_common::Dtype;

use super::codes::Table;
use super::select::{find_at_most, threshold};
use super::simd::Simd;

/// Rows in a block.
pub(crate) const BLOCK_ROWS: usize = 64;

/// The size of a block whose codes have `bits` bits.
pub(crate) const fn block_bytes(bits: usize) -> usize {
    (bits / 8 + 2 * size_of::<f32>()) * BLOCK_ROWS
}

/// Where in a plane a row's byte lies. In this order, widening the sums needs no shuffle.
#[inline(always)]
pub(crate) const fn block_slot(row: usize) -> usize {
    row % 16 * 4 + row / 16
}

/// One leaf, as a scan reads it.
pub(crate) struct CodeBlocks<'a> {
    pub(crate) blocks: &'a [u8],
    pub(crate) bits: usize,
    /// For each block, the rows that may be returned.
    pub(crate) live: &'a [u64],
    /// The number by which candidates know the leaf's first row.
    pub(crate) first: u32,
    /// Converts the segment's squared distances to the candidates' unit.
    pub(crate) unit: f32,
}

/// A query that wants a leaf.
#[derive(Clone, Copy, Default)]
pub(crate) struct Visit {
    pub(crate) query: u32,
    /// Its squared distance from the leaf's centre, in the candidates' unit.
    pub(crate) distance: f32,
    /// What is added to each product of a code with the query, which lowers the estimates.
    pub(crate) margin: f32,
}

/// The rows with a query's smallest estimates so far: at least `budget` of them, if there were so
/// many, and never much more than twice that.
pub(crate) struct Candidates {
    estimates: Vec<f32>,
    rows: Vec<u32>,
    len: usize,
    budget: usize,
    cutoff: f32,
}

impl Candidates {
    /// A list that takes no estimate above `cutoff`.
    pub(crate) fn new(budget: usize, cutoff: f32) -> Self {
        let room = (2 * budget.min(2048)).next_multiple_of(BLOCK_ROWS) + 2 * BLOCK_ROWS;
        Self { estimates: vec![0.0; room], rows: vec![0; room], len: 0, budget, cutoff }
    }

    pub(crate) fn estimates(&self) -> &[f32] {
        &self.estimates[..self.len]
    }

    pub(crate) fn rows(&self) -> &[u32] {
        &self.rows[..self.len]
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    /// Gives the list another budget, and lets it take any estimate again.
    pub(crate) fn reopen(&mut self, budget: usize) {
        (self.budget, self.cutoff) = (budget.max(1), f32::INFINITY);
    }

    /// Keeps the rows that pass a test, which is given their estimates too.
    pub(crate) fn retain(&mut self, test: impl Fn(u32, f32) -> bool) {
        for index in 0..std::mem::take(&mut self.len) {
            let (estimate, row) = (self.estimates[index], self.rows[index]);
            (self.estimates[self.len], self.rows[self.len]) = (estimate, row);
            self.len += usize::from(test(row, estimate));
        }
    }

    /// No row with an estimate below this has been dropped.
    pub(crate) fn cutoff(&self) -> f32 {
        self.cutoff
    }

    /// Makes room for another block.
    #[inline(always)]
    fn make_room<S: Simd>(&mut self, simd: S) {
        if self.len >= 2 * self.budget {
            trim(simd, self, self.budget / 8);
        } else {
            self.estimates.resize(2 * self.estimates.len(), 0.0);
            self.rows.resize(2 * self.rows.len(), 0);
        }
    }
}

/// Drops the estimates above `cutoff`, and takes no more of those.
#[inline(always)]
pub(super) fn cut_off<S: Simd>(simd: S, own: &mut Candidates, cutoff: f32) {
    let (len, cutoff) = (std::mem::take(&mut own.len), cutoff.min(own.cutoff));
    own.cutoff = cutoff;
    for first in (0..len).step_by(S::LANES) {
        let (estimates, rows) =
            (simd.load(&own.estimates[first..]), simd.load(cast_slice(&own.rows[first..])));
        let mask =
            simd.at_most(estimates, simd.splat(cutoff)) & ((1 << (len - first).min(S::LANES)) - 1);
        simd.compress(mask, estimates, 0, &mut own.estimates[own.len..], &mut [0; 16]);
        simd.compress(mask, rows, 0, cast_slice_mut(&mut own.rows[own.len..]), &mut [0; 16]);
        own.len += mask.count_ones() as usize;
    }
}

/// Moves the rows whose estimates are at most `limit` to `out`, and returns the greatest of those.
#[inline(always)]
pub(super) fn take_at_most<S: Simd>(
    simd: S,
    own: &mut Candidates,
    limit: f32,
    out: &mut Vec<u32>,
) -> f32 {
    out.clear();
    find_at_most(simd, own.estimates(), limit, out);
    let mut greatest = f32::MIN;
    for index in out.iter_mut() {
        greatest = greatest.max(std::mem::replace(&mut own.estimates[*index as usize], f32::NAN));
        *index = own.rows[*index as usize];
    }
    if out.len() == own.len {
        own.len = 0;
    } else {
        cut_off(simd, own, f32::INFINITY);
    }
    greatest
}

/// Cuts a list down to its budget and at most `slack` more. Of rows that tie, the latest go.
#[inline(always)]
pub(super) fn trim<S: Simd>(simd: S, own: &mut Candidates, slack: usize) {
    let most = own.budget + slack;
    if own.len <= most {
        return;
    }
    cut_off(simd, own, threshold(simd, own.estimates(), own.budget, most));
    if own.len > most {
        let (len, cutoff) = (std::mem::take(&mut own.len), own.cutoff);
        let mut ties =
            most - own.estimates[..len].iter().filter(|&&estimate| estimate < cutoff).count();
        for index in 0..len {
            let (estimate, is_kept_tie) =
                (own.estimates[index], own.estimates[index] == cutoff && ties > 0);
            (own.estimates[own.len], own.rows[own.len]) = (estimate, own.rows[index]);
            ties -= usize::from(is_kept_tie);
            own.len += usize::from(is_kept_tie || estimate < cutoff);
        }
    }
}

/// Offers the leaf's rows to the candidates of each visiting query.
#[inline(always)]
pub(super) fn scan<S: Simd>(
    simd: S,
    leaf: &CodeBlocks<'_>,
    mut visits: &[Visit],
    tables: &[Table],
    found: &mut [Candidates],
) {
    while !visits.is_empty() {
        let done = match visits.len().min(S::SCAN_QUERIES) {
            4 => scan_together::<S, 4>(simd, leaf, visits, tables, found),
            2 | 3 => scan_together::<S, 2>(simd, leaf, visits, tables, found),
            _ => scan_together::<S, 1>(simd, leaf, visits, tables, found),
        };
        visits = &visits[done..];
    }
}

/// Scans for the first `N` visits, which share the work of unpacking, and returns `N`.
#[inline(always)]
fn scan_together<S: Simd, const N: usize>(
    simd: S,
    leaf: &CodeBlocks<'_>,
    visits: &[Visit],
    tables: &[Table],
    found: &mut [Candidates],
) -> usize {
    let visits: [Visit; N] = std::array::from_fn(|index| visits[index]);
    let tables = visits.map(|visit| &tables[visit.query as usize]);
    let entries = tables.map(|table| table.entries.as_slice());
    let mut first = leaf.first;
    for (block, &live) in leaf.blocks.chunks_exact(block_bytes(leaf.bits)).zip(leaf.live) {
        let (planes, factors) = block.split_at(leaf.bits / 8 * BLOCK_ROWS);
        let (biases, factors) = factors[..8 * BLOCK_ROWS].split_at(4 * BLOCK_ROWS);
        let sums = simd.look_up(planes, entries);
        for index in 0..N {
            let (table, own) = (tables[index], &mut found[visits[index].query as usize]);
            let (step, offset) =
                (simd.splat(-table.step), simd.splat(-table.offset - visits[index].margin));
            let (unit, distance) = (simd.splat(leaf.unit), simd.splat(visits[index].distance));
            let mut estimates = [distance; 8];
            let mut wanted = 0;
            for (part, estimate) in estimates.iter_mut().enumerate().take(BLOCK_ROWS / S::LANES) {
                let row = part * S::LANES;
                let product = simd.mul_add(simd.sums_from(&sums[index], row), step, offset);
                let (factor, bias) = (
                    simd.read(Dtype::F32, &factors[4 * row..]),
                    simd.read(Dtype::F32, &biases[4 * row..]),
                );
                *estimate = simd.mul_add(simd.mul_add(factor, product, bias), unit, distance);
                wanted |= u64::from(simd.at_most(*estimate, simd.splat(own.cutoff))) << row;
            }
            wanted &= live;
            if wanted != 0 {
                admit(simd, own, &estimates, wanted, first);
            }
        }
        first += BLOCK_ROWS as u32;
    }
    N
}

#[inline(always)]
fn admit<S: Simd>(
    simd: S,
    own: &mut Candidates,
    estimates: &[S::Floats; 8],
    wanted: u64,
    first: u32,
) {
    let (kept, rows) =
        (&mut own.estimates[own.len..][..BLOCK_ROWS], &mut own.rows[own.len..][..BLOCK_ROWS]);
    for (part, &estimate) in estimates.iter().enumerate().take(BLOCK_ROWS / S::LANES) {
        let row = part * S::LANES;
        let mask = (wanted >> row) as u32 & ((1 << S::LANES) - 1);
        let at = ((wanted & ((1 << row) - 1)).count_ones() as usize).min(row);
        simd.compress(mask, estimate, first + row as u32, &mut kept[at..], &mut rows[at..]);
    }
    own.len += wanted.count_ones() as usize;
    if own.len + BLOCK_ROWS > own.estimates.len() {
        own.make_room(simd);
    }
}
