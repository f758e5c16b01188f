//! Both kinds of tree against a plain rstar tree over all coordinates.

use dblsh_common::{Dtype, IndexSettings, Metric};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

use super::*;
use crate::Kernel;
use crate::bitmap::set_bits;

const DIM: usize = 12;

fn check<const K: usize>(seed: u64, count: usize, leaf_rows: usize, distinct_values: u8) {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut settings = IndexSettings::new(DIM, Dtype::F32, Metric::L2);
    (settings.projections, settings.seed) = (K, seed);
    let family = HashFamily::new(settings).unwrap();
    let values: Vec<f32> =
        (0..count * DIM).map(|_| random.random_range(0..distinct_values).into()).collect();
    let rows = Packed::floats(DIM, &values);
    let frame = Frame::fit(&rows);
    let projector = Projector { family: &family, tree: 0, rows, frame: &frame };
    let points = projector.project(&(0..count as u32).collect::<Vec<_>>());
    let point = |row: u32| <[f32; K]>::try_from(&points[row as usize * K..][..K]).unwrap();

    let (leaves, _) =
        settle(family.kernel(), &rows, &frame, split_into_leaves(&projector, leaf_rows));
    let arrays = TreeArrays::new(K, &leaves, |rows| projector.project(rows));
    let packed =
        PackedTree { width: K, starts: &arrays.starts, boxes: &arrays.boxes, codes: &arrays.codes };
    let (mut oracle, mut growing) = (RTree::new(), GrowingTree::new(K));
    for row in 0..count as u32 {
        oracle.insert(GeomWithData::new(point(row), row));
        growing.push(&point(row));
    }

    for half_width in [0.0, 0.01, 0.3, 1.0, 2.0, 3.0, 1e30] {
        let centre = point(random.random_range(0..count as u32));
        let window = Window { centre: &centre, half_width };
        let bounds = AABB::from_corners(
            centre.map(|value| value - half_width),
            centre.map(|value| value + half_width),
        );
        let sorted = |mut rows: Vec<u32>| {
            rows.sort_unstable();
            rows
        };
        let expected = sorted(oracle.locate_in_envelope(bounds).map(|entry| entry.data).collect());
        assert!(!expected.is_empty());
        for kernel in Kernel::available() {
            let (other, mut found) = (Window { half_width: 0.5, ..window }, Vec::new());
            for hit in &packed.hits(kernel, &[other, window])[1].blocks {
                for bit in set_bits(hit.inside) {
                    let (leaf, index) = (hit.leaf as usize, hit.first as usize + bit);
                    let (row, mut axes) = (leaves.rows(leaf)[index], Vec::new());
                    packed.doubtful_axes(leaf, index, &window, &mut axes);
                    assert!(hit.on_edge >> bit & 1 == 1 || axes.is_empty());
                    let spans =
                        |&axis: &u32| window.spans(axis as usize, point(row)[axis as usize]);
                    found.extend(axes.iter().all(spans).then_some(row));
                }
            }
            assert_eq!(sorted(found), expected, "{kernel:?}, half width {half_width}");
        }
        assert_eq!(sorted(growing.rows_in(&window)), expected, "growing, half width {half_width}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_window_holds_what_rstar_finds(
        seed: u64,
        count in prop_oneof![1..70usize, 500..1_500usize],
        leaf_rows in prop_oneof![1..6usize, 50..200usize],
        distinct_values in prop_oneof![Just(1u8), Just(2), Just(200)],
    ) {
        check::<3>(seed, count, leaf_rows, distinct_values);
        check::<19>(seed, count, leaf_rows, distinct_values);
    }
}
