//! Sealing: from plain rows to the image of a sealed segment.

use bytemuck::{cast_slice, cast_slice_mut};
use dblsh_common::{Error, Metric, Payloads, PointId, Result, Vectors};
use rayon::prelude::*;

use super::columns::ColumnArrays;
use super::image::Image;
use super::sealed::{HEADER_FORMAT, Header, section};
use crate::HashFamily;
use crate::family::sketch_bits;
use crate::frame::Frame;
use crate::kernels::{BLOCK_ROWS, Packed, Panel, block_bytes, block_slot, prefetch};
use crate::tree::{Leaves, Projector, TreeArrays, settle, split_into_leaves};

/// Row positions are 32 bits wide, and a scan counts up to a block past the last.
const MAX_ROWS: usize = 1 << 31;

/// Rows in a leaf. A query ranks every leaf and then scans some, so both costs grow as the square
/// root of the rows.
fn leaf_rows(rows: usize) -> usize {
    (rows.isqrt() / 4).clamp(160, 1024)
}

pub(super) fn build(
    family: &HashFamily,
    ids: &[PointId],
    vectors: &Vectors,
    payloads: &Payloads,
) -> Result<Image> {
    dblsh_common::limits::check("a segment's rows", ids.len(), 0..=MAX_ROWS)?;
    let (settings, kernel) = (family.settings(), family.kernel());
    let weights = super::weights(settings.metric, vectors);
    let rows = Packed { dim: settings.dim, ..Packed::of(vectors, &weights) };
    let frame = Frame::fit(&rows);
    let builder = Builder {
        family,
        rows,
        frame: &frame,
        bits: sketch_bits(settings.dim).min(family.rotated_len()),
    };

    let (leaves, centres) = settle(kernel, &rows, &frame, builder.leaves(0));
    let mut positions = vec![0; ids.len()];
    for (position, &row) in (0..).zip(&leaves.order) {
        positions[row as usize] = position;
    }
    let by_id = positions_by_id(ids, &positions)?;
    let mut trees = vec![(builder.tree(0, &leaves), Vec::new())];
    for tree in 1..settings.trees {
        let leaves = builder.leaves(tree);
        trees.push((
            builder.tree(tree, &leaves),
            leaves.order.iter().map(|&row| positions[row as usize]).collect::<Vec<u32>>(),
        ));
    }

    let squares: Vec<f32> = (centres.par_chunks(settings.dim).zip(leaves.par_iter()))
        .map(|(centre, members)| match settings.metric {
            Metric::Dot => -2.0 * builder.promise(members, centre),
            _ => centre.iter().map(|value| value * value).sum(),
        })
        .collect();
    let payloads = payloads.select(leaves.order.iter().map(|&row| row as usize));
    let columns = ColumnArrays::new(&payloads)?;
    let panel = Panel::pack(settings.dim, &centres);
    let mut first_blocks = vec![0u32];
    for leaf in 0..leaves.len() {
        first_blocks.push(first_blocks[leaf] + leaves.rows(leaf).len().div_ceil(BLOCK_ROWS) as u32);
    }
    let header = HEADER_FORMAT.encode(&Header {
        settings: *settings,
        family_checksum: family.checksum(),
        sketch_bits: builder.bits,
        frame_centre: frame.centre().to_vec(),
        frame_scale: frame.scale(),
    })?;

    let mut ready: Vec<&[u8]> = vec![&[]; section::TREES];
    ready[section::HEADER] = &header;
    ready[section::BY_ID] = cast_slice(&by_id);
    ready[section::CENTRES] = cast_slice(&panel);
    ready[section::CENTRE_SQUARES] = cast_slice(&squares);
    ready[section::FIRST_BLOCKS] = cast_slice(&first_blocks);
    for (arrays, positions) in &trees {
        ready.extend([
            cast_slice(&arrays.starts),
            cast_slice(&arrays.boxes),
            &arrays.codes[..],
            cast_slice(positions),
        ]);
    }
    if !payloads.is_empty() {
        let (text, ends) = payloads.as_parts();
        ready.extend([text.as_bytes(), cast_slice(ends)]);
        ready.extend(columns.columns().0);
    }
    let mut lengths: Vec<usize> = ready.iter().map(|bytes| bytes.len()).collect();
    lengths[section::IDS] = size_of_val(ids);
    lengths[section::VECTORS] = rows.bytes.len();
    lengths[section::WEIGHTS] = size_of_val(weights.as_slice());
    lengths[section::BLOCKS] = first_blocks[leaves.len()] as usize * block_bytes(builder.bits);

    Image::assemble(&lengths, |sections| {
        sections
            .par_iter_mut()
            .zip(&ready)
            .for_each(|(section, bytes)| section[..bytes.len()].copy_from_slice(bytes));
        for (id, &row) in
            cast_slice_mut::<u8, u64>(sections[section::IDS]).iter_mut().zip(&leaves.order)
        {
            *id = ids[row as usize].0;
        }
        for (weight, &row) in
            cast_slice_mut::<u8, f32>(sections[section::WEIGHTS]).iter_mut().zip(&leaves.order)
        {
            *weight = weights[row as usize];
        }
        let (earlier, later) = sections.split_at_mut(section::BLOCKS);
        let vectors = leaves.pieces(earlier[section::VECTORS], |rows| rows * settings.row_bytes());
        let blocks =
            leaves.pieces(later[0], |rows| rows.div_ceil(BLOCK_ROWS) * block_bytes(builder.bits));
        let centres = centres.par_chunks(settings.dim).zip(squares.par_iter().copied());
        (leaves.par_iter().zip(centres).zip(vectors).zip(blocks)).for_each(
            |(((members, centre), vectors), blocks)| {
                builder.fill_leaf(members, centre, vectors, blocks)
            },
        );
    })
}

/// The positions sorted by id. Refuses an id that is there twice.
fn positions_by_id(ids: &[PointId], positions: &[u32]) -> Result<Vec<u32>> {
    let mut rows: Vec<(PointId, u32)> = ids.iter().copied().zip(0..).collect();
    rows.par_sort_unstable();
    if let Some(pair) = rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Error::invalid(format!("two rows have the id {}", pair[0].0)));
    }
    Ok(rows.into_iter().map(|(_, row)| positions[row as usize]).collect())
}

struct Builder<'a> {
    family: &'a HashFamily,
    rows: Packed<'a>,
    frame: &'a Frame,
    bits: usize,
}

impl Builder<'_> {
    fn projector(&self, tree: usize) -> Projector<'_> {
        Projector { family: self.family, tree, rows: self.rows, frame: self.frame }
    }

    fn leaves(&self, tree: usize) -> Leaves {
        split_into_leaves(&self.projector(tree), leaf_rows(self.rows.len()))
    }

    fn tree(&self, tree: usize, leaves: &Leaves) -> TreeArrays {
        let projector = self.projector(tree);
        TreeArrays::new(self.family.settings().projections, leaves, |rows| projector.project(rows))
    }

    /// By how much the product of a leaf's best row with some direction can be expected to exceed
    /// that of its centre. Without this, leaves of long and scattered rows would rank too low.
    fn promise(&self, members: &[u32], centre: &[f32]) -> f32 {
        let (how, mut offset) = (self.frame.around(centre), vec![0.0; centre.len()]);
        let square =
            |&row: &u32| self.family.kernel().place(&self.rows, row as usize, &how, &mut offset);
        let variance = members.iter().map(square).map(f64::from).sum::<f64>()
            / (members.len() * centre.len()) as f64;
        // The largest of n normal values lies about sqrt(2 ln n) deviations out.
        (2.0 * (members.len() as f64).ln() * variance).sqrt() as f32
    }

    /// Copies a leaf's rows, and sketches each one's offset from the leaf's centre.
    ///
    /// For an offset r with signs s after the rotation R, `factor * (s . Rv)` estimates
    /// `2 (r . v)` for any v: the RaBitQ estimator. The bias holds all that does not depend on the
    /// query, so one table serves a query in every leaf. Under dot, it only takes back the promise
    /// that `centre_square` adds to the leaf's rank.
    fn fill_leaf(
        &self,
        members: &[u32],
        (centre, centre_square): (&[f32], f32),
        vectors: &mut [u8],
        blocks: &mut [u8],
    ) {
        let (kernel, ahead) = (self.family.kernel(), self.rows.ahead().min(4));
        let mut rotated_centre = vec![0.0; self.family.rotated_len()];
        rotated_centre[..centre.len()].copy_from_slice(centre);
        self.family.rotate(&mut rotated_centre);
        let (mut offset, mut signs) = (vec![0.0; rotated_centre.len()], vec![0; self.bits / 8]);

        for (index, vector) in
            vectors.chunks_exact_mut(self.family.settings().row_bytes()).enumerate()
        {
            if let Some(&later) = members.get(index + ahead) {
                prefetch(self.rows.row(later as usize));
            }
            let row = members[index] as usize;
            vector.copy_from_slice(self.rows.row(row));
            let square = kernel.place(&self.rows, row, &self.frame.around(centre), &mut offset);
            self.family.rotate(&mut offset);
            let (own, central) = kernel.take_signs(&offset, &rotated_centre, &mut signs);
            let factor = if own > 0.0 { 2.0 * square / own } else { 0.0 };

            let block = &mut blocks[index / BLOCK_ROWS * block_bytes(self.bits)..]
                [..block_bytes(self.bits)];
            let (planes, floats) = block.split_at_mut(signs.len() * BLOCK_ROWS);
            for (plane, &byte) in planes.chunks_exact_mut(BLOCK_ROWS).zip(&signs) {
                plane[block_slot(index % BLOCK_ROWS)] = byte;
            }
            let floats = cast_slice_mut::<u8, f32>(floats);
            floats[index % BLOCK_ROWS] = match self.family.settings().metric {
                Metric::Dot => -centre_square,
                _ => square + factor * central,
            };
            floats[BLOCK_ROWS + index % BLOCK_ROWS] = factor;
        }
    }
}
