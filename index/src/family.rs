//! The random choices that a collection's seed stands for: K times L Gaussian projections, and the
//! rotation under the codes.

use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use dblsh_common::record::Format;
use dblsh_common::{Error, IdKind, IndexSettings, Result};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::kernels::{Kernel, Panel, ROTATION_ROUNDS};
use crate::rotation::Rotation;
use crate::{Bitmap, SegmentFormat};

const FORMAT: Format = Format { name: "hash family", magic: *b"DLHF", version: 1 };

/// The hash functions that all segments and shards of a collection share.
///
/// It is small until it is used. Only `paper` and segments of format 2 need the projections, and only
/// sealed segments a rotation.
#[derive(Debug)]
pub struct HashFamily {
    settings: IndexSettings,
    kernel: Kernel,
    checksum: u32,
    /// Drawn again when they are first needed. Stored ones that the seed does not give are kept.
    projections: OnceLock<Arc<Projections>>,
    /// The signs that are minus one, among those for each round of the rotation and each of its axes.
    negative_signs: Bitmap,
    /// Those of format 2 and of format 3.
    rotations: [OnceLock<Rotation>; 2],
}

#[derive(Debug)]
struct Projections {
    /// One row of `dim` values for each projection, tree after tree.
    gaussians: Vec<f32>,
    /// The same, as a panel for each tree.
    panels: Vec<Vec<f32>>,
}

impl Projections {
    fn new(settings: &IndexSettings, gaussians: Vec<f32>) -> Self {
        let trees = gaussians.chunks(settings.projections * settings.dim);
        Self { panels: trees.map(|tree| Panel::pack(settings.dim, tree)).collect(), gaussians }
    }

    /// Those of the seed, which all families with these settings share.
    fn shared(settings: &IndexSettings) -> Arc<Self> {
        static IN_USE: Mutex<Vec<(IndexSettings, Weak<Projections>)>> = Mutex::new(Vec::new());
        let mut in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        in_use.retain(|(_, projections)| projections.strong_count() > 0);
        let mut same = in_use.iter().filter(|(other, _)| other == settings);
        same.find_map(|(_, projections)| projections.upgrade()).unwrap_or_else(|| {
            let drawn = Arc::new(Self::new(settings, draw(settings).0));
            in_use.push((*settings, Arc::downgrade(&drawn)));
            drawn
        })
    }
}

impl HashFamily {
    /// Draws the family from the seed in `settings`, to run on [`Kernel::detect`]'s kernel.
    pub fn new(settings: IndexSettings) -> Result<Self> {
        settings.check()?;
        let (gaussians, signs) = draw(&settings);
        Self::from_parts(settings, &gaussians, &signs)
    }

    /// The same family on another kernel.
    #[must_use]
    pub fn with_kernel(self, kernel: Kernel) -> Self {
        Self { kernel, ..self }
    }

    /// The same family for ids of this kind, which [`Self::save`] does not store.
    #[must_use]
    pub fn with_ids(mut self, ids: IdKind) -> Self {
        self.settings.ids = ids;
        self
    }

    /// Stores the drawn values, so that reading data never depends on drawing them again.
    pub fn save(&self, path: &Path) -> Result<()> {
        let projections = self.projections.get().cloned();
        let projections = projections.unwrap_or_else(|| Projections::shared(&self.settings));
        FORMAT.save(path, &(&self.settings, &projections.gaussians, self.signs()))
    }

    /// Reads what [`Self::save`] stored, or `None` if there is no such file.
    pub fn load(path: &Path) -> Result<Option<Self>> {
        let stored: Option<(IndexSettings, Vec<f32>, Vec<f32>)> = FORMAT.load(path)?;
        let family = stored.map(|(settings, gaussians, signs)| -> Result<Self> {
            let family = Self::from_parts(settings, &gaussians, &signs)?;
            if gaussians != draw(&settings).0 {
                family.projections.get_or_init(|| Arc::new(Projections::new(&settings, gaussians)));
            }
            Ok(family)
        });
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
        self.checksum
    }

    /// The paper's G_i for tree `tree`: K hash values for each row of `rows`, row after row.
    ///
    /// Panics if there is no such tree.
    pub fn project(&self, tree: usize, rows: &[f32]) -> Vec<f32> {
        let panel = Panel { dim: self.settings.dim, values: &self.projections().panels[tree] };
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
        self.kernel.dots(&self.projections().gaussians[first..], axes, row, out);
    }

    /// The vector whose product with a row is that of `direction` with the row's hash values.
    pub(crate) fn lift(&self, tree: usize, direction: &[f32]) -> Vec<f32> {
        let projections = self
            .projections()
            .gaussians
            .chunks_exact(self.settings.dim)
            .skip(tree * direction.len());
        let mut lifted = vec![0.0; self.settings.dim];
        for (projection, &weight) in projections.zip(direction) {
            self.kernel.accumulate(&mut lifted, projection, weight);
        }
        lifted
    }

    /// The rotation under the codes of segments in this format.
    pub(crate) fn rotation(&self, format: SegmentFormat) -> &Rotation {
        let ([second, third], dim) = (&self.rotations, self.settings.dim);
        match format {
            SegmentFormat::Two => second.get_or_init(|| Rotation::of_format_2(dim, &self.signs())),
            _ => third.get_or_init(|| Rotation::new(dim, &self.signs())),
        }
    }

    fn projections(&self) -> &Projections {
        self.projections.get_or_init(|| Projections::shared(&self.settings))
    }

    fn signs(&self) -> Vec<f32> {
        let sign = |index| if self.negative_signs.contains(index) { -1.0 } else { 1.0 };
        (0..sign_count(self.settings.dim)).map(sign).collect()
    }

    fn from_parts(settings: IndexSettings, gaussians: &[f32], signs: &[f32]) -> Result<Self> {
        settings.check()?;
        if (gaussians.len(), signs.len()) != (gaussian_count(&settings), sign_count(settings.dim)) {
            return Err(Error::damaged("the hash family does not fit its settings"));
        }
        let (mut hasher, mut negative_signs) = (crc32fast::Hasher::new(), Bitmap::default());
        hasher.update(bytemuck::cast_slice(gaussians));
        hasher.update(bytemuck::cast_slice(signs));
        (0..signs.len()).filter(|&at| signs[at] < 0.0).for_each(|at| negative_signs.insert(at));
        Ok(Self {
            settings,
            kernel: Kernel::detect()?,
            checksum: hasher.finalize(),
            projections: OnceLock::new(),
            negative_signs,
            rotations: Default::default(),
        })
    }
}

/// The Gaussians and the signs that the seed gives.
fn draw(settings: &IndexSettings) -> (Vec<f32>, Vec<f32>) {
    let mut random = ChaCha8Rng::seed_from_u64(settings.seed);
    let gaussians =
        StandardNormal.sample_iter(&mut random).take(gaussian_count(settings)).collect();
    let sign = |_| if random.next_u32() & 1 == 0 { 1.0 } else { -1.0 };
    (gaussians, (0..sign_count(settings.dim)).map(sign).collect())
}

fn gaussian_count(settings: &IndexSettings) -> usize {
    settings.trees * settings.projections * settings.dim
}

fn sign_count(dim: usize) -> usize {
    ROTATION_ROUNDS * dim.next_power_of_two().max(64)
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, Metric};

    use super::*;

    #[test]
    fn projections_are_held_only_once_used_and_then_shared() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let drawn = HashFamily::new(IndexSettings::new(70, Dtype::F32, Metric::L2)).unwrap();
        drawn.save(file.path()).unwrap();
        let loaded = HashFamily::load(file.path()).unwrap().unwrap();
        assert!(drawn.projections.get().or(loaded.projections.get()).is_none());
        assert_eq!(
            (drawn.checksum(), draw(&drawn.settings).1),
            (loaded.checksum(), loaded.signs())
        );
        assert!(std::ptr::eq(drawn.projections(), loaded.projections()));
    }

    #[test]
    fn stored_projections_count_even_if_the_seed_gives_others() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let settings = IndexSettings::new(2, Dtype::F32, Metric::L2);
        let stored = (settings, vec![1f32; gaussian_count(&settings)], draw(&settings).1);
        FORMAT.save(file.path(), &stored).unwrap();
        let loaded = HashFamily::load(file.path()).unwrap().unwrap();
        assert_eq!(loaded.project(0, &[1.0, 2.0]), vec![3.0; settings.projections]);
    }
}
