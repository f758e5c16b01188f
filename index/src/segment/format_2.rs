//! Segments of formats 1 and 2, whose sections go by position. They are read in place, and format 2
//! is written until every node of a cluster reads format 3.
//!
//! Their leaves are cut from the first projected space and have no groups, and their files hold
//! the paper's trees.

use bytemuck::cast_slice;
use dblsh_common::{IndexSettings, Metric};

use super::image::Image;
use super::sections::Section;
use super::trees::{self, PER_TREE, Trees};
use crate::HashFamily;
use crate::directory::{Directory, Placed, Ranking};
use crate::kernels::{Kernel, PANEL_WIDTH, Panel};
use crate::tree::{Leaves, Projector, settle, split_into_leaves};

pub(super) const VECTORS: usize = 3;
/// The leaves' centres, as a panel (f32).
const CENTRES: usize = 5;
/// Their squared lengths (f32); under dot, their spread terms.
const CENTRE_SQUARES: usize = 6;
pub(super) const CODES: usize = 8;
/// The trees' sections start here. Those of payloads follow them, if any row has one.
pub(super) const TREES: usize = 9;

/// Where a section lies in a segment with so many trees.
pub(super) fn position(section: Section, trees: usize) -> Option<usize> {
    Some(match section {
        Section::Header => 0,
        Section::Ids => 1,
        Section::ById => 2,
        Section::Vectors => VECTORS,
        Section::Weights => 4,
        Section::FirstBlocks => 7,
        Section::Codes => CODES,
        Section::LeafStarts => TREES,
        _ => {
            TREES + PER_TREE * trees + Section::OF_PAYLOADS.iter().position(|&it| it == section)?
        }
    })
}

pub(super) fn has_all_sections(image: &Image, trees: usize) -> bool {
    let without_payloads = TREES + PER_TREE * trees;
    [without_payloads, without_payloads + Section::OF_PAYLOADS.len()]
        .contains(&image.section_count())
}

/// How its leaves are ranked.
pub(super) fn ranking(metric: Metric) -> Ranking {
    if metric == Metric::Dot { Ranking::Product } else { Ranking::Centre }
}

/// A directory over the stored centres.
pub(super) fn directory(kernel: Kernel, settings: &IndexSettings, image: &Image) -> Directory {
    let (panel, starts, dim) =
        (image.section::<f32>(CENTRES), image.section::<u32>(TREES), settings.dim);
    let centre = |leaf: usize| {
        let first = leaf / PANEL_WIDTH * PANEL_WIDTH * dim + leaf % PANEL_WIDTH;
        panel[first..].iter().step_by(PANEL_WIDTH).take(dim).copied()
    };
    let mut directory =
        Directory::of_runs(kernel, dim, (0..starts.len() - 1).flat_map(centre).collect());
    let (ranking, rows) =
        (ranking(settings.metric), |leaf: usize| (starts[leaf + 1] - starts[leaf]) as usize);
    let zeros = vec![0.0; directory.leaves()];
    directory.set_spread_terms(
        ranking,
        if ranking == Ranking::Product { image.section(CENTRE_SQUARES) } else { &zeros },
        rows,
    );
    directory
}

/// The leaves of a new segment, and their centres.
pub(super) fn leaves(family: &HashFamily, placed: &Placed<'_>) -> (Leaves, Vec<f32>) {
    let Placed { kernel, rows, frame } = *placed;
    let projector = Projector { family, tree: 0, rows, frame };
    settle(kernel, &rows, frame, split_into_leaves(&projector, trees::leaf_rows(rows.len())))
}

/// The sections that format 3 does not have.
pub(super) struct Extras {
    panel: Vec<f32>,
    squares: Vec<f32>,
    trees: Trees,
}

impl Extras {
    pub(super) fn new(
        family: &HashFamily,
        placed: &Placed<'_>,
        leaves: &Leaves,
        centres: &[f32],
        terms: &[f32],
    ) -> Self {
        let dim = placed.rows.dim;
        let square = |(leaf, centre): (usize, &[f32])| {
            if family.settings().metric == Metric::Dot {
                terms[leaf]
            } else {
                centre.iter().map(|value| value * value).sum()
            }
        };
        Self {
            panel: Panel::pack(dim, centres),
            squares: centres.chunks(dim).enumerate().map(square).collect(),
            trees: Trees::build(family, placed.rows, placed.frame, leaves),
        }
    }

    /// All sections in their order, given the others by [`Section`].
    pub(super) fn arrange<'a>(&'a self, by_section: &[&'a [u8]]) -> Vec<&'a [u8]> {
        let mut arranged: Vec<&[u8]> = vec![&[]; TREES];
        (arranged[CENTRES], arranged[CENTRE_SQUARES]) =
            (cast_slice(&self.panel), cast_slice(&self.squares));
        for &(section, _) in Section::ALL {
            if let Some(at) = position(section, 0).filter(|&at| at < TREES) {
                arranged[at] = by_section[section as usize];
            }
        }
        arranged.extend(self.trees.sections());
        if !by_section[Section::PayloadEnds as usize].is_empty() {
            arranged.extend(Section::OF_PAYLOADS.map(|section| by_section[section as usize]));
        }
        arranged
    }
}
