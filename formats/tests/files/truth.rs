//! Ground truth keeps its ids exactly.

use dblsh_common::PointId;
use dblsh_formats::read_truth;

use crate::samples::*;
use crate::tables::saved;

#[track_caller]
fn reads_as(name: &str, bytes: &[u8], expected: &[&[u64]]) {
    let expected: Vec<Vec<_>> =
        expected.iter().map(|ids| ids.iter().copied().map(PointId).collect()).collect();
    for sample in [Sample::new(name, bytes), Sample::new(&format!("{name}.gz"), &gzip(bytes))] {
        assert_eq!(read_truth(&sample.path).unwrap(), expected, "{name}");
    }
}

#[test]
fn every_format_drops_padding_and_keeps_large_ids() {
    let ids = pack(&[16_777_217, 0, 5, -1, -1, -1], i32::to_le_bytes);
    let with_distances = [&ids[..], &[0; 24]].concat();
    for (name, bytes) in [
        ("t.ivecs", vecs(2, 8, &ids)),
        ("t.npy", npy("<i4", "False", "(3, 2)", &ids)),
        ("t.ibin", bin(3, 2, &ids)),
        ("t.BIN", bin(3, 2, &with_distances)),
    ] {
        reads_as(name, &bytes, &[&[16_777_217, 0], &[5], &[]]);
    }
}

#[test]
fn a_benchmark_file_gives_its_neighbours() {
    reads_as("t.hdf5", &saved("plain/benchmark.hdf5"), &[&[3, 1], &[5]]);
}

#[test]
fn ids_use_the_whole_range_of_their_type() {
    reads_as("t.npy", &fixture("ids"), &[&[(1 << 53) + 1, 7, (1 << 24) + 1], &[5]]);
    reads_as("t.npy", &npy(">u8", "False", "(1, 1)", &[0xff; 8]), &[&[u64::MAX]]);
    reads_as("t.bin", &bin(1, 1, &3_000_000_000u32.to_le_bytes()), &[&[3_000_000_000]]);
}

#[test]
fn what_is_not_ground_truth_is_refused() {
    for (name, bytes, words) in [
        ("t.npy", fixture("f4_little"), "holds floats"),
        ("t.npy", fixture("i2_big"), "row 1: the id -128 in column 2 is negative"),
        ("t.bin", bin(2, 2, &[0; 12]), "row 1: cut off"),
        ("t.bin", bin(2, 2, &[0; 20]), "4 trailing bytes"),
        ("t.bin", bin(u32::MAX, 100, &[]), "row 0: cut off"),
        ("t.csv", b"a,b\n1.5,2\n".to_vec(), "as results with query, rank and id"),
        ("t.csv", b"query,rank,id\n0,0,5\n0,2,6\n".to_vec(), "row 1 (line 3): query 0 has rank 2"),
        ("t.csv", b"query,rank,id\n-1,0,5\n".to_vec(), "row 0 (line 2): the query -1"),
        ("t.csv", b"query,rank,id\n16000000,0,5\n".to_vec(), "only 1 of 16000001 queries"),
        ("t.h5", saved("plain/gzip.h5"), "no array \"neighbors\""),
        ("t.fvecs", vec![], ".ivecs, .npy, .ibin, .bin"),
    ] {
        for sample in [Sample::new(name, &bytes), Sample::new(name, &gzip(&bytes))] {
            sample.assert_refused(read_truth(&sample.path), words);
        }
    }
}
