//! A faulty file is refused with its path, the row and the cause.

use dblsh_common::ErrorCode;
use dblsh_formats::VectorReader;
use flate2::Compression;

use crate::samples::*;

/// Checks the error of the plain file and of its gzipped form.
#[track_caller]
fn refused(name: &str, bytes: &[u8], words: &str) {
    for sample in [Sample::new(name, bytes), Sample::new(&format!("{name}.gz"), &gzip(bytes))] {
        sample.assert_refused(sample.read(), words);
    }
}

#[test]
fn a_cut_names_its_row() {
    for (name, bytes) in every_format() {
        refused(name, &bytes[..bytes.len() - 1], "row 5: cut off");
        refused(name, &bytes[..3], "cut off");
    }
    refused("a.fbin", &[], "empty");
}

#[test]
fn trailing_bytes_are_refused() {
    for (name, bytes) in every_format() {
        let words = if name.ends_with("vecs") { "row 6: cut off" } else { "row 6: 2 trailing" };
        refused(name, &[&bytes[..], &[0, 0]].concat(), words);
    }
    refused("a.fbin", &bin(0, 1, &[0; 4]), "row 0: 4 trailing bytes");
}

#[test]
fn a_plain_file_of_the_wrong_length_fails_on_opening() {
    for (name, bytes) in every_format() {
        let sample = Sample::new(name, &bytes[..bytes.len() - 1]);
        sample.assert_refused(VectorReader::open(&sample.path), "row 5: cut off");
    }
}

#[test]
fn a_cut_in_gzip_names_its_row() {
    // Without compression, the cut's place in the rows is known: 10 bytes precede the file's
    // for gzip and 5 for the block.
    for (name, bytes) in
        [("a.u8bin.gz", bin(9, 100, &[1; 900])), ("a.bvecs.gz", vecs(100, 100, &[1; 900]))]
    {
        let packed = gzip_at(Compression::none(), &bytes);
        let sample = Sample::new(name, &packed[..15 + 450]);
        sample.assert_refused(sample.read(), "row 4: cut off: the gzip data ends early");
    }
}

#[test]
fn every_cut_in_gzip_and_a_bad_checksum_are_noticed() {
    for (name, bytes) in every_format() {
        let name = format!("{name}.gz");
        let mut packed = gzip(&bytes);
        for length in 1..packed.len() {
            let sample = Sample::new(&name, &packed[..length]);
            sample.assert_refused(sample.read(), "cut off");
        }
        let checksum = packed.len() - 8;
        packed[checksum] ^= 1;
        let sample = Sample::new(&name, &packed);
        sample.assert_refused(sample.read(), "checksum");
    }
}

#[test]
fn a_huge_claim_fails_without_allocating_for_it() {
    refused("a.fbin", &bin(u32::MAX, 16_384, &[0; 9]), "row 0: cut off; the header claims 4294");
    refused("a.idx", &idx(0x0e, &[u32::MAX, 2], &[0; 16]), "row 1: cut off");
    for order in ["False", "True"] {
        let bytes = npy("<f8", order, "(18446744073709551615, 16384)", &[0; 9]);
        refused("a.npy", &bytes, "row 0: cut off");
    }
}

#[test]
fn a_row_of_another_length_is_named() {
    for (dim, last) in [(2, vec![0; 2]), (-1, vec![0; 3]), (9, vec![0; 9])] {
        let bytes = [vecs(3, 3, &[0; 9]), vecs(dim, last.len(), &last)].concat();
        refused("a.bvecs", &bytes, &format!("row 3: its length is {dim}, but that of row 0 is 3"));
    }
}

#[test]
fn a_dim_out_of_range_is_refused() {
    for dim in [0, 16_385] {
        let words = format!("dim must be from 1 to 16384, not {dim}");
        refused("a.fbin", &bin(1, dim, &[]), &words);
        refused("a.fvecs", &dim.to_le_bytes(), &format!("row 0: {words}"));
        refused("a.idx", &idx(8, &[1, dim], &[]), &words);
        refused("a.npy", &npy("<f4", "False", &format!("(1, {dim})"), &[]), &words);
    }
    refused("a.idx", &idx(8, &[u32::MAX; 9], &[]), "dim must be");
}

#[test]
fn a_value_that_f32_cannot_hold_is_named() {
    let doubles = |last| pack(&[1.0, 1.0, 1.0, 1.0, 0.0, last], f64::to_le_bytes);
    let integers = |last| pack(&[1, 1, 1, 1, 0, last], u64::to_le_bytes);
    for (descr, values, value) in [
        ("<f8", doubles(-1e39), "-1e39"),
        ("<f8", doubles(1e-60), "1e-60"),
        ("<i8", integers((1 << 24) + 1), "16777217"),
        ("<i8", integers(u64::MAX / 2), "9223372036854775807"),
        ("<u8", integers(u64::MAX), "18446744073709551615"),
    ] {
        let words = format!("row 2: the value {value} in column 1 does not fit f32");
        refused("a.npy", &npy(descr, "False", "(3, 2)", &values), &words);
    }
}

#[test]
fn a_mislabelled_file_is_told_for_what_it_is() {
    for name in ["a.fvecs", "a.fbin", "a.idx", "a.dat"] {
        refused(name, &fixture("fortran"), "looks like a NumPy file");
    }
    refused("a.u8bin", &idx(8, &[1, 2, 2], &[0; 4]), "looks like an idx file");
    refused("a.npy", b"PK\x03\x04\0\0\0\0", "looks like a zip archive");
    refused("a.fvecs", b"\x89HDF\r\n\x1a\n", "looks like an HDF5 file");
    refused("a.fbin", b"0.5,0.25\n1,2\n", "looks like text");
    for (name, bytes, words) in [
        ("a.fbin", bin(2, 2, &[0; 4]), "its length fits .u8bin or .i8bin"),
        ("a.u8bin", bin(2, 2, &[0; 16]), "its length fits .fbin"),
    ] {
        let sample = Sample::new(name, &bytes);
        sample.assert_refused(sample.read(), words);
    }
}

#[test]
fn an_unknown_ending_lists_the_known_ones() {
    for name in ["a.dat", "npy", "a-idx3-ubyte.bak"] {
        refused(name, &[0], ".npy, .fvecs, .bvecs, .ivecs, .fbin, .u8bin, .i8bin, .idx");
    }
}

#[test]
fn a_missing_file_and_a_folder_are_refused() {
    let sample = Sample::absent("a.npy");
    assert_eq!(sample.read().unwrap_err().code(), ErrorCode::NotFound);
    sample.assert_refused(sample.read(), "os error 2");
    std::fs::create_dir(&sample.path).unwrap();
    sample.assert_refused(sample.read(), "a folder");
}

#[test]
fn a_reader_does_not_go_on_past_a_fault() {
    let sample = Sample::new("a.ivecs", &vecs(1, 4, &pack(&[i32::MAX, 1], i32::to_le_bytes)));
    let mut reader = VectorReader::open(&sample.path).unwrap();
    sample.assert_refused(reader.next_batch(0), "max_rows");
    for _ in 0..2 {
        sample.assert_refused(reader.next_batch(1), "row 0: the value 2147483647");
    }
}
