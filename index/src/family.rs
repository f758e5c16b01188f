//! The random choices that a collection's seed stands for: K times L Gaussian projections, and the
//! rotation under the codes.

use std::path::Path;

use dblsh_common::record::Format;
use dblsh_common::{Error, IndexSettings, Result};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::SegmentFormat;
use crate::kernels::{Kernel, Panel, ROTATION_ROUNDS};
use crate::rotation::Rotation;

const FORMAT: Format = Format { name: "hash family", magic: *b"DLHF", version: 1 };

/// The hash functions that all segments and shards of a collection share.
#[derive(Debug)]
pub struct HashFamily {
    settings: IndexSettings,
    kernel: Kernel,
    /// One row of `dim` values for each projection, tree after tree.
    gaussians: Vec<f32>,
    /// The same, as a panel for each tree.
    panels: Vec<Vec<f32>>,
    /// Plus or minus one, for each round of the rotation and each of its axes.
    signs: Vec<f32>,
    /// Those of format 2 and of format 3.
    rotations: [Rotation; 2],
}

impl HashFamily {
    /// Draws the family from the seed in `settings`, to run on [`Kernel::detect`]'s kernel.
    pub fn new(settings: IndexSettings) -> Result<Self> {
        settings.check()?;
        let mut random = ChaCha8Rng::seed_from_u64(settings.seed);
        let count = settings.trees * settings.projections * settings.dim;
        let gaussians = StandardNormal.sample_iter(&mut random).take(count).collect();
        let width = signs_per_round(settings.dim);
        let sign = |_| if random.next_u32() & 1 == 0 { 1.0 } else { -1.0 };
        Self::from_parts(settings, gaussians, (0..ROTATION_ROUNDS * width).map(sign).collect())
    }

    /// The same family on another kernel.
    #[must_use]
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// Stores the drawn values, so that reading data never depends on drawing them again.
    pub fn save(&self, path: &Path) -> Result<()> {
        FORMAT.save(path, &(&self.settings, &self.gaussians, &self.signs))
    }

    /// Reads what [`Self::save`] stored, or `None` if there is no such file.
    pub fn load(path: &Path) -> Result<Option<Self>> {
        let stored: Option<(IndexSettings, Vec<f32>, Vec<f32>)> = FORMAT.load(path)?;
        let family =
            stored.map(|(settings, gaussians, signs)| Self::from_parts(settings, gaussians, signs));
        family.transpose().map_err(|error| error.context(path.display()))
    }

    /// The settings that the family was drawn for.
    pub fn settings(&self) -> &IndexSettings {
        &self.settings
    }

    /// The kernel that builds and searches run on.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// A checksum of the drawn values, by which two machines confirm that they hash alike.
    pub fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(bytemuck::cast_slice(&self.gaussians));
        hasher.update(bytemuck::cast_slice(&self.signs));
        hasher.finalize()
    }

    /// The paper's G_i for tree `tree`: K hash values for each row of `rows`, row after row.
    ///
    /// Panics if there is no such tree.
    pub fn project(&self, tree: usize, rows: &[f32]) -> Vec<f32> {
        let panel = Panel { dim: self.settings.dim, values: &self.panels[tree] };
        let (width, projections) = (panel.width(), self.settings.projections);
        let count = rows.len() / panel.dim;
        let mut hashes = vec![0.0; count * width];
        self.kernel.multiply(rows, &panel, &mut hashes);
        if width > projections {
            for row in 1..count {
                hashes.copy_within(row * width..row * width + projections, row * projections);
            }
            hashes.truncate(count * projections);
        }
        hashes
    }

    /// Appends a row's hash values on some of a tree's axes.
    pub(crate) fn project_on(&self, tree: usize, axes: &[u32], row: &[f32], out: &mut Vec<f32>) {
        let first = tree * self.settings.projections * self.settings.dim;
        self.kernel.dots(&self.gaussians[first..], axes, row, out);
    }

    /// The vector whose product with a row is that of `direction` with the row's hash values.
    pub(crate) fn lift(&self, tree: usize, direction: &[f32]) -> Vec<f32> {
        let projections =
            self.gaussians.chunks_exact(self.settings.dim).skip(tree * direction.len());
        let mut lifted = vec![0.0; self.settings.dim];
        for (projection, &weight) in projections.zip(direction) {
            self.kernel.accumulate(&mut lifted, projection, weight);
        }
        lifted
    }

    /// The rotation under the codes of segments in this format.
    pub(crate) fn rotation(&self, format: SegmentFormat) -> &Rotation {
        &self.rotations[usize::from(format >= SegmentFormat::Three)]
    }

    fn from_parts(settings: IndexSettings, gaussians: Vec<f32>, signs: Vec<f32>) -> Result<Self> {
        settings.check()?;
        let per_tree = settings.projections * settings.dim;
        if gaussians.len() != per_tree * settings.trees
            || signs.len() != ROTATION_ROUNDS * signs_per_round(settings.dim)
        {
            return Err(Error::damaged("the hash family does not fit its settings"));
        }
        let panels =
            gaussians.chunks(per_tree).map(|tree| Panel::pack(settings.dim, tree)).collect();
        let rotations =
            [Rotation::of_format_2(settings.dim, &signs), Rotation::new(settings.dim, &signs)];
        Ok(Self { settings, kernel: Kernel::detect()?, gaussians, panels, signs, rotations })
    }
}

fn signs_per_round(dim: usize) -> usize {
    dim.next_power_of_two().max(64)
}
