//! Whatever happens to a file, reading it gives rows or an error with its path, never a panic.

use dblsh_formats::read_truth;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::samples::*;
use crate::tables::{flags, read, saved_in};

/// Bytes that mean something to a parser.
const TELLING_BYTES: &[u8] = b"\0\x7f\xff019e-.,;\t\r\n \"\\[]{}#";

fn originals() -> Vec<(&'static str, Vec<u8>)> {
    let mut files = every_format();
    files.extend(["fortran_three_axes", "version3", "ids"].map(|name| ("a.npy", fixture(name))));
    files.push(("a.bin", bin(2, 2, &[1; 32])));
    files
}

fn tables(folders: &[&str]) -> Vec<(String, Vec<u8>)> {
    let files = folders.iter().copied().flat_map(saved_in);
    let file = |path: std::path::PathBuf| {
        Some((path.file_name()?.to_str()?.to_owned(), std::fs::read(path).ok()?))
    };
    files.filter_map(file).collect()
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

    #[test]
    fn damage_to_a_table_never_panics(
        (name, mut bytes) in select(tables(&["plain", "with_ids", "typed", "special"])),
        edits in prop::collection::vec(
            (
                any::<Index>(),
                prop_oneof![any::<u8>(), select(TELLING_BYTES)],
                select(vec![1, 1, 1, 4]),
            ),
            1..4,
        ),
        cut in prop::option::weighted(0.1, any::<Index>()),
        options in select(vec!["", "--row-ids", "--header yes", "--header no", "--role queries"]),
    ) {
        for (place, byte, count) in edits {
            let start = place.index(bytes.len());
            bytes[start..].iter_mut().take(count).for_each(|old| *old = byte);
        }
        if let Some(cut) = cut {
            bytes.truncate(cut.index(bytes.len()));
        }
        let sample = Sample::new(&name, &bytes);
        let errors = [read(&sample.path, &flags(options)).err(), read_truth(&sample.path).err()];
        for error in errors.into_iter().flatten() {
            prop_assert!(error.message().starts_with(sample.path.to_str().unwrap()), "{}", error);
        }
    }

    #[test]
    fn damage_to_payloads_never_panics(
        (name, mut bytes) in select(tables(&["payloads"])),
        edits in prop::collection::vec(
            (any::<Index>(), prop_oneof![any::<u8>(), select(TELLING_BYTES)]),
            1..4,
        ),
    ) {
        for (place, byte) in edits {
            *place.get_mut(&mut bytes) = byte;
        }
        let sample = Sample::new(&name, &bytes);
        if let Err(error) = read(&sample.path, &flags("--payloads --row-ids")) {
            prop_assert!(error.message().starts_with(sample.path.to_str().unwrap()), "{}", error);
        }
    }

    #[test]
    fn any_text_never_panics(
        name in select(vec!["a.csv", "a.json"]),
        pieces in prop::collection::vec(
            select(vec![
                "0", "1", "2", "1.5", "-3e9", "id", "é", "null", "#", "\"", "[", "]", "{", "}", ":",
                ",", ",", ";", " ", " ", "\t", "\n", "\n", "\r", "\u{feff}", "{\"id\":", "sep=",
            ]),
            0..24,
        ),
        options in select(vec!["", "--row-ids", "--header yes", "--delimiter space"]),
        payloads in select(vec!["", "--payloads"]),
    ) {
        let sample = Sample::new(name, pieces.concat().as_bytes());
        if let Err(error) = read(&sample.path, &flags(&format!("{options} {payloads}"))) {
            prop_assert!(error.message().starts_with(sample.path.to_str().unwrap()), "{}", error);
        }
    }
}
