//! NN-descent's local join: the rows that have a link with one row, its centre, are compared with each other.
//!
//! A few dozen vectors then serve hundreds of pairs, so a round hardly waits for memory. They are taken as
//! offsets from the centre, whose products give distances that lose few digits.

use dblsh_common::Metric;

use super::links::{LINKS, Links};
use crate::bitmap::{low_bits, set_bits};
use crate::kernels::{FrameMap, Kernel, Packed, prefetch};

/// A row is compared with only so many of those before it. A hub's work would grow with the square.
const PARTNERS: usize = 24;
/// The centre and its links.
const MEMBERS: usize = LINKS + 1;
/// The size of the table that finds a row among those. A collision only costs a needless proposal.
const SLOTS: usize = 2048;

/// A row, and another that may be nearer to it than its last neighbour.
pub(super) type Proposal = (u32, u32);

/// What all threads read during a step of a round.
pub(super) struct Join<'a> {
    pub(super) kernel: Kernel,
    pub(super) metric: Metric,
    pub(super) stored: Packed<'a>,
    /// That of the segment's frame.
    pub(super) scale: f32,
    pub(super) links: &'a Links,
    /// For each row, the squared distance of its last neighbour.
    pub(super) bounds: &'a [f64],
}

/// The rows around one centre.
struct Members {
    /// The centre, those whose link is new, and the others.
    rows: Vec<u32>,
    new: usize,
    /// Their offsets, each padded with zeros to `stride` values.
    offsets: Vec<f32>,
    stride: usize,
    /// For each, its offset's squared length, and the squared distance that another has to beat.
    squares: [f32; MEMBERS],
    bounds: [f32; MEMBERS],
    /// For each, a bit for each member that is its neighbour already, and for each whose neighbour it is.
    known: [u64; MEMBERS],
    known_by: [u64; MEMBERS],
    /// A row and its bit, at the row's remainder.
    slots: Vec<(u32, u32)>,
    centre: Vec<f32>,
    zeros: Vec<f32>,
}

impl Join<'_> {
    /// Joins around each of some rows. Also returns the pairs compared.
    pub(super) fn around(&self, centres: impl Iterator<Item = usize>) -> (Vec<Proposal>, u64) {
        let (dim, stride) = (self.stored.dim, self.stored.dim.next_multiple_of(16));
        let mut members = Members {
            rows: Vec::new(),
            new: 0,
            offsets: vec![0.0; MEMBERS.next_multiple_of(4) * stride],
            stride,
            squares: [0.0; MEMBERS],
            bounds: [0.0; MEMBERS],
            known: [0; MEMBERS],
            known_by: [0; MEMBERS],
            slots: vec![(u32::MAX, 0); SLOTS],
            centre: vec![0.0; dim],
            zeros: vec![0.0; dim],
        };
        let (mut proposals, mut pairs, mut centres) = (Vec::new(), 0, centres.peekable());
        while let Some(centre) = centres.next() {
            self.gather(centre, &mut members);
            for (row, _) in centres.peek().into_iter().flat_map(|&next| self.links.of(next)) {
                prefetch(self.stored.row(row as usize));
                prefetch(bytemuck::bytes_of(&self.bounds[row as usize]));
            }
            pairs += self.compare(&members, &mut proposals);
        }
        (proposals, pairs)
    }

    fn gather(&self, centre: usize, members: &mut Members) {
        let Members { rows, new, offsets, stride, squares, bounds, known, known_by, slots, .. } =
            members;
        let with_age =
            |is_new: bool| self.links.of(centre).filter(move |it| it.1 == is_new).map(|it| it.0);
        rows.clear();
        rows.extend([centre as u32].into_iter().chain(with_age(true)));
        *new = rows.len();
        rows.extend(with_age(false).take(if *new > 1 { LINKS } else { 0 }));

        let origin = &members.zeros[..];
        // Inner products are of the vectors themselves.
        if self.metric != Metric::Dot {
            let as_it_is = FrameMap { centre: origin, scale: 1.0, origin };
            self.kernel.place(&self.stored, centre, &as_it_is, &mut members.centre);
        }
        let how = FrameMap { centre: &members.centre, scale: self.scale, origin };
        for (at, (&row, offset)) in rows.iter().zip(offsets.chunks_exact_mut(*stride)).enumerate() {
            self.links.prefetch(row);
            let square = self.kernel.place(&self.stored, row as usize, &how, offset);
            let bound = (self.bounds[row as usize] * f64::from(self.scale).powi(2)) as f32;
            (squares[at], bounds[at]) =
                if self.metric == Metric::Dot { (0.0, 2.0 * bound) } else { (square, bound) };
            slots[row as usize % SLOTS] = (row, at as u32);
        }
        known_by.fill(0);
        for (at, (known, &row)) in known.iter_mut().zip(&*rows).enumerate() {
            let bit = |other: u32| {
                let (held, at) = slots[other as usize % SLOTS];
                u64::from(held == other) << at
            };
            *known = self.links.own(row).fold(0, |bits, other| bits | bit(other));
            set_bits(*known).for_each(|other| known_by[other] |= 1 << at);
        }
        rows.iter().for_each(|&row| slots[row as usize % SLOTS].0 = u32::MAX);
    }

    /// Two rows whose links are both old have met in an earlier round. Returns the pairs compared.
    fn compare(&self, members: &Members, proposals: &mut Vec<Proposal>) -> u64 {
        let Members { rows, new, offsets, stride, squares, bounds, known, known_by, .. } = members;
        let (mut products, mut pairs) = ([0.0; PARTNERS], 0);
        for (at, &row) in rows.iter().enumerate() {
            let (partners, offset) =
                (at.min(*new).min(PARTNERS), &offsets[at * stride..][..*stride]);
            self.kernel.dots_with_first(
                offsets,
                offset,
                &mut products[..partners.next_multiple_of(4)],
            );
            // Without branches, since about a third of the pairs are near enough, and nearly all of those known.
            let (mut to_it, mut from_it) = (0u32, 0u32);
            for other in 0..PARTNERS {
                let square = squares[at] + squares[other] - 2.0 * products[other];
                to_it |= u32::from(square < bounds[at]) << other;
                from_it |= u32::from(square < bounds[other]) << other;
            }
            let fresh =
                |near: u32, known: u64| set_bits(u64::from(near) & !known & low_bits(partners));
            proposals.extend(fresh(to_it, known[at]).map(|other| (row, rows[other])));
            proposals.extend(fresh(from_it, known_by[at]).map(|other| (rows[other], row)));
            pairs += partners as u64;
        }
        pairs
    }
}
