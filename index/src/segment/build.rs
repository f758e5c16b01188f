//! Sealing: from plain rows to the image of a sealed segment.

use bytemuck::cast_slice;
use dblsh_common::Result;
use rayon::prelude::*;

use super::columns::ColumnArrays;
use super::encoder::Encoder;
use super::image::Image;
use super::sections::{DIRECTORY_FORMAT, HEADER_FORMAT, Header, Section};
use super::{NewRows, RowIds, SegmentFormat, format_2, id_filter, vector_table};
use crate::HashFamily;
use crate::directory::{Partition, Placed, Ranking, partition, spread_term};
use crate::frame::Frame;
use crate::kernels::{BLOCK_ROWS, Packed, block_bytes};
use crate::tree::Leaves;

/// Row positions are 32 bits wide, and a scan counts up to a block past the last.
const MAX_ROWS: usize = 1 << 31;

/// What a segment is to be, beside its rows.
#[derive(Clone, Default)]
pub(crate) struct BuildOptions {
    pub(crate) format: SegmentFormat,
    pub(crate) is_region: bool,
    /// The frames that its shard has. It takes the first that suits its rows, so that a query is
    /// prepared once for many segments.
    pub(crate) frames: Vec<Frame>,
}

pub(super) fn build(
    family: &HashFamily,
    NewRows { ids, text_ids, vectors, payloads }: NewRows<'_>,
    options: &BuildOptions,
) -> Result<Image> {
    dblsh_common::limits::check("a segment's rows", ids.len(), 0..=MAX_ROWS)?;
    let (settings, ranking) = (family.settings(), Ranking::of(family.settings().metric));
    let weights = super::weights(settings.metric, vectors);
    let rows = Packed { dim: settings.dim, ..Packed::of(vectors, &weights) };
    let fitted = Frame::fit(&rows);
    let frame = options.frames.iter().find(|frame| frame.can_stand_for(&fitted)).unwrap_or(&fitted);
    let placed = Placed { kernel: family.kernel(), rows, frame };

    let (directory, leaves, centres) = match options.format {
        SegmentFormat::Two => {
            let (leaves, centres) = format_2::leaves(family, &placed);
            (None, leaves, centres)
        }
        _ => {
            let Partition { directory, leaves, centres } = partition(&placed, settings.seed);
            (Some(directory), leaves, centres)
        }
    };
    let terms = match options.format {
        SegmentFormat::Two => {
            spread_terms(format_2::ranking(settings.metric), &placed, &leaves, &centres)
        }
        _ => spread_terms(ranking, &placed, &leaves, &centres),
    };
    let rotation = family.rotation(options.format);
    let header = HEADER_FORMAT.encode(&Header {
        settings: *settings,
        family_checksum: family.checksum(),
        code_bits: rotation.bits(),
        frame_centre: frame.centre().to_vec(),
        frame_scale: frame.scale(),
    })?;
    let in_order = || leaves.order.iter().map(|&row| row as usize);
    let ids: Vec<u64> = in_order().map(|row| ids[row].0).collect();
    let weights: Vec<f32> = in_order().take(weights.len()).map(|row| weights[row]).collect();
    let text_ids = text_ids.map(|text_ids| text_ids.select(in_order()));
    let row_ids = RowIds::new(&ids, text_ids.as_ref());
    let (by_id, payloads) = (row_ids.sorted()?, payloads.select(in_order()));
    let columns = ColumnArrays::new(&payloads, None)?;
    let mut first_blocks = vec![0u32];
    for leaf in 0..leaves.len() {
        first_blocks.push(first_blocks[leaf] + leaves.rows(leaf).len().div_ceil(BLOCK_ROWS) as u32);
    }

    let mut ready: Vec<&[u8]> = vec![&[]; Section::ALL.len()];
    ready[Section::Header as usize] = &header;
    ready[Section::Ids as usize] = cast_slice(&ids);
    ready[Section::IdText as usize] = row_ids.text;
    ready[Section::IdTextEnds as usize] = cast_slice(row_ids.ends);
    ready[Section::ById as usize] = cast_slice(&by_id);
    ready[Section::Weights as usize] = cast_slice(&weights);
    ready[Section::LeafStarts as usize] = cast_slice(&leaves.starts);
    ready[Section::FirstBlocks as usize] = cast_slice(&first_blocks);
    if !payloads.is_empty() {
        let (text, ends) = payloads.as_parts();
        let arrays = [text.as_bytes(), cast_slice(ends)].into_iter().chain(columns.columns().0);
        Section::OF_PAYLOADS
            .into_iter()
            .zip(arrays)
            .for_each(|(section, array)| ready[section as usize] = array);
    }
    let encoder =
        Encoder { placed, rotation, leaves: &leaves, centres: &centres, ranking, terms: &terms };
    let code_bytes = first_blocks[leaves.len()] as usize * block_bytes(rotation.bits());
    let assemble = |names: Option<Vec<String>>, ready: &[&[u8]], [vectors, codes]: [usize; 2]| {
        let mut lengths: Vec<usize> = ready.iter().map(|bytes| bytes.len()).collect();
        (lengths[vectors], lengths[codes]) = (rows.bytes.len(), code_bytes);
        Image::assemble(names, &lengths, |sections| {
            let pairs = sections.par_iter_mut().zip(ready);
            pairs.for_each(|(section, bytes)| section[..bytes.len()].copy_from_slice(bytes));
            let (earlier, later) = sections.split_at_mut(codes);
            encoder.fill(earlier[vectors], later[0]);
        })
    };

    let Some(mut directory) = directory else {
        let extras = format_2::Extras::new(family, &placed, &leaves, &centres, &terms);
        return assemble(None, &extras.arrange(&ready), [format_2::VECTORS, format_2::CODES]);
    };
    directory.set_spread_terms(ranking, &terms, |leaf| leaves.rows(leaf).len());
    let (directory, filter) =
        (DIRECTORY_FORMAT.encode(&directory)?, id_filter::build(ids.iter().copied()));
    let hash = |row: usize| vector_table::hash(rows.row(row));
    let table = match ranking {
        Ranking::Product => Vec::new(),
        _ => {
            // In the rows' own order, which is the faster to read.
            let hashes: Vec<u32> = (0..ids.len()).into_par_iter().map(hash).collect();
            vector_table::build(&Vec::from_iter(in_order().map(|row| hashes[row])))
        }
    };
    ready[Section::VectorTable as usize] = cast_slice(&table);
    ready[Section::Directory as usize] = &directory;
    ready[Section::IdFilter as usize] = cast_slice(&filter);
    ready[Section::Region as usize] = if options.is_region { &[1] } else { &[] };
    let names = Section::ALL.iter().map(|&(_, name)| name.to_owned()).collect();
    assemble(Some(names), &ready, [Section::Vectors as usize, Section::Codes as usize])
}

fn spread_terms(
    ranking: Ranking,
    placed: &Placed<'_>,
    leaves: &Leaves,
    centres: &[f32],
) -> Vec<f32> {
    if ranking == Ranking::Centre {
        return vec![0.0; leaves.len()];
    }
    let of_leaf = |(rows, centre): (&[u32], &[f32])| {
        let mut squares = 0.0;
        placed.each(rows, centre, |_, square| squares += f64::from(square));
        spread_term(ranking, rows.len(), (squares / rows.len() as f64) as f32, centre.len())
    };
    leaves.par_iter().zip(centres.par_chunks(placed.rows.dim)).map(of_leaf).collect()
}
