//! Estimating distances from a leaf's sketches, and keeping each query's best estimates.
//!
//! A block holds 64 rows: one 64-byte plane for each byte of a sketch, then 64 biases and 64
//! factors (`f32`). A row's squared distance is estimated as
//! `distance to the leaf's centre + bias - factor * (sketch . query)`.

use dblsh_common::Dtype;

use super::select::threshold;
use super::simd::Simd;
use super::sketch::Table;

/// Rows in a block.
pub(crate) const BLOCK_ROWS: usize = 64;

/// The size of a block whose sketches have `bits` bits.
pub(crate) const fn block_bytes(bits: usize) -> usize {
    (bits / 8 + 2 * size_of::<f32>()) * BLOCK_ROWS
}

/// Where in a plane a row's byte lies. In this order, widening the sums needs no shuffle.
#[inline(always)]
pub(crate) const fn block_slot(row: usize) -> usize {
    row % 16 * 4 + row / 16
}

/// One leaf, as a scan reads it.
pub(crate) struct LeafSketches<'a> {
    pub(crate) blocks: &'a [u8],
    pub(crate) bits: usize,
    /// For each block, the rows that may be returned.
    pub(crate) live: &'a [u64],
    /// The number by which pools know the leaf's first row.
    pub(crate) first: u32,
    /// Converts the segment's squared distances to the pools' unit.
    pub(crate) unit: f32,
}

/// A query that wants a leaf.
#[derive(Clone, Copy, Default)]
pub(crate) struct Visit {
    pub(crate) query: u32,
    /// Its squared distance from the leaf's centre, in the pools' unit.
    pub(crate) distance: f32,
}

/// The rows with a query's smallest estimates so far: at least `budget` of them, if there were so
/// many, and never much more than twice that.
pub(crate) struct Pool {
    estimates: Vec<f32>,
    rows: Vec<u32>,
    len: usize,
    budget: usize,
    cutoff: f32,
}

impl Pool {
    /// A pool that takes no estimate above `cutoff`.
    pub(crate) fn new(budget: usize, cutoff: f32) -> Self {
        let room = 2 * budget.min(2048) + 2 * BLOCK_ROWS;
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

    /// No row with an estimate below this has been dropped.
    pub(crate) fn cutoff(&self) -> f32 {
        self.cutoff
    }

    /// Cuts the pool down to about its budget, exactly so if `slack` is 0.
    pub(crate) fn trim(&mut self, kernel: super::Kernel, slack: usize) {
        if self.len > self.budget + slack {
            let cutoff = kernel.threshold(self.estimates(), self.budget, self.budget + slack);
            self.keep(cutoff, self.budget + slack);
        }
    }

    /// Drops the rows above `cutoff` and then, while more than `most` are left, the latest at it.
    #[inline(always)]
    fn keep(&mut self, cutoff: f32, most: usize) {
        self.cutoff = cutoff;
        self.retain(|estimate| estimate <= cutoff);
        if self.len > most {
            let mut ties =
                most - self.estimates().iter().filter(|&&estimate| estimate < cutoff).count();
            self.retain(|estimate| {
                let tie = estimate == cutoff && ties > 0;
                ties -= usize::from(tie);
                tie || estimate < cutoff
            });
        }
    }

    #[inline(always)]
    fn retain(&mut self, mut wanted: impl FnMut(f32) -> bool) {
        let (estimates, rows) = (&mut self.estimates[..self.len], &mut self.rows[..self.len]);
        let mut kept = 0;
        for index in 0..estimates.len() {
            let estimate = estimates[index];
            (estimates[kept], rows[kept]) = (estimate, rows[index]);
            kept += usize::from(wanted(estimate));
        }
        self.len = kept;
    }

    /// Makes room for another block.
    #[inline(always)]
    fn make_room<S: Simd>(&mut self, simd: S) {
        if self.len >= 2 * self.budget {
            let most = self.budget + self.budget / 8;
            self.keep(threshold(simd, self.estimates(), self.budget, most), most);
        } else {
            self.estimates.resize(2 * self.estimates.len(), 0.0);
            self.rows.resize(2 * self.rows.len(), 0);
        }
    }
}

/// Offers the leaf's rows to the pool of each visiting query.
#[inline(always)]
pub(super) fn scan<S: Simd>(
    simd: S,
    leaf: &LeafSketches<'_>,
    mut visits: &[Visit],
    tables: &[Table],
    pools: &mut [Pool],
) {
    while !visits.is_empty() {
        let done = match visits.len().min(S::SCAN_QUERIES) {
            4 => scan_together::<S, 4>(simd, leaf, visits, tables, pools),
            2 | 3 => scan_together::<S, 2>(simd, leaf, visits, tables, pools),
            _ => scan_together::<S, 1>(simd, leaf, visits, tables, pools),
        };
        visits = &visits[done..];
    }
}

/// Scans for the first `N` visits, which share the work of unpacking, and returns `N`.
#[inline(always)]
fn scan_together<S: Simd, const N: usize>(
    simd: S,
    leaf: &LeafSketches<'_>,
    visits: &[Visit],
    tables: &[Table],
    pools: &mut [Pool],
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
            let (table, pool) = (tables[index], &mut pools[visits[index].query as usize]);
            let (step, offset) = (simd.splat(-table.step), simd.splat(-table.offset));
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
                wanted |= u64::from(simd.at_most(*estimate, simd.splat(pool.cutoff))) << row;
            }
            wanted &= live;
            if wanted != 0 {
                admit(simd, pool, &estimates, wanted, first);
            }
        }
        first += BLOCK_ROWS as u32;
    }
    N
}

#[inline(always)]
fn admit<S: Simd>(simd: S, pool: &mut Pool, estimates: &[S::Floats; 8], wanted: u64, first: u32) {
    for (part, &estimate) in estimates.iter().enumerate().take(BLOCK_ROWS / S::LANES) {
        let row = part * S::LANES;
        let mask = (wanted >> row) as u32 & ((1 << S::LANES) - 1);
        let (estimates, rows) = (&mut pool.estimates[pool.len..], &mut pool.rows[pool.len..]);
        simd.compress(mask, estimate, first + row as u32, estimates, rows);
        pool.len += mask.count_ones() as usize;
    }
    if pool.len + BLOCK_ROWS > pool.estimates.len() {
        pool.make_room(simd);
    }
}
