//! Damage to any of these encodings gives rows or an error with the path, never a panic.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;
use crate::samples::Sample;
use crate::tables::saved_in;

fn originals() -> Vec<PathBuf> {
    let folders = ["number_ids", "text_ids", "uuids", "vectors", "special"];
    let paths = folders.iter().flat_map(|folder| saved_in(&format!("columnar/{folder}")));
    paths.filter(|path| path.is_file()).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 3_000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damage_never_panics(
        path in select(originals()),
        edits in prop::collection::vec(
            (any::<Index>(), prop_oneof![any::<u8>(), select(vec![0, 1, 2, 0x7f, 0xff])]),
            1..3,
        ),
        skips_bad_rows: bool,
    ) {
        let mut bytes = std::fs::read(&path).unwrap();
        for (place, byte) in edits {
            *place.get_mut(&mut bytes) = byte;
        }
        let sample = Sample::new(path.file_name().unwrap().to_str().unwrap(), &bytes);
        let mut options = with_text_ids(options(""));
        options.skip_bad_rows = skips_bad_rows;
        if let Err(error) = try_read(&sample.path, &options) {
            prop_assert!(error.message().starts_with(sample.path.to_str().unwrap()), "{}", error);
        }
    }
}
