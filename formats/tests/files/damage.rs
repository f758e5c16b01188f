//! Whatever happens to a file, reading it gives rows or an error with its path, never a panic.

use dblsh_formats::read_truth;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::samples::*;

fn originals() -> Vec<(&'static str, Vec<u8>)> {
    let mut files = every_format();
    files.extend(["fortran_three_axes", "version3", "ids"].map(|name| ("a.npy", fixture(name))));
    files.push(("a.bin", bin(2, 2, &[1; 32])));
    files
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damage_never_panics(
        (name, mut bytes) in select(originals()),
        edits in prop::collection::vec(
            (any::<Index>(), prop_oneof![any::<u8>(), select(b"\0\xff019(),'".to_vec())]),
            0..4,
        ),
        cut in prop::option::weighted(0.3, any::<Index>()),
        (gzip_before, gzip_after) in select(vec![(false, false), (true, false), (false, true)]),
    ) {
        if gzip_before {
            bytes = gzip(&bytes);
        }
        for (place, byte) in edits {
            *place.get_mut(&mut bytes) = byte;
        }
        if let Some(cut) = cut {
            bytes.truncate(cut.index(bytes.len()));
        }
        let sample = Sample::new(name, &if gzip_after { gzip(&bytes) } else { bytes });
        for error in [sample.read().err(), read_truth(&sample.path).err()].into_iter().flatten() {
            prop_assert!(error.message().starts_with(sample.path.to_str().unwrap()), "{}", error);
        }
    }
}
