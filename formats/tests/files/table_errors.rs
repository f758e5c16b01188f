//! A faulty archive or binary table is refused with its path and, where it has one, the row.

use crate::samples::*;
use crate::tables::*;

/// The bytes with every `old` replaced by `new`, which is as long.
fn patched(mut bytes: Vec<u8>, old: &[u8], new: &[u8]) -> Vec<u8> {
    let places: Vec<_> = (0..bytes.len()).filter(|&at| bytes[at..].starts_with(old)).collect();
    assert!(!places.is_empty());
    places.into_iter().for_each(|at| bytes[at..at + new.len()].copy_from_slice(new));
    bytes
}

#[test]
fn a_faulty_row_is_named() {
    for (stem, words) in [
        ("ragged", "its vector has 1 values, but that of row 0 has 4"),
        ("null_list", "column \"v\" is null"),
        ("null_value", "column \"v\": value 1 of the list is null"),
        ("null_cell", "column \"y\" is null"),
        ("null_id", "column \"id\" is null"),
        ("negative_id", "the id -4 is negative"),
        ("fractional_id", "the id 4.5 is not a whole number"),
    ] {
        for name in ["parquet", "arrow"].map(|ending| format!("{stem}.{ending}")) {
            refused(&name, saved(&format!("special/{name}")), "", &format!("row 4: {words}"));
        }
    }
    for (name, words) in [
        ("negative_id.npz", "row 4: the id -4 is negative"),
        ("sparse.parquet", "row 4: column \"v\": the sparse vector has no size"),
        ("unwritten.h5", "row 4: a chunk of it was never written"),
    ] {
        refused(name, saved(&format!("special/{name}")), "", words);
    }
}

#[test]
fn every_cut_is_noticed() {
    for name in [
        "none.parquet",
        "lz4.arrow",
        "stream.arrows",
        "deflated.npz",
        "user_block.h5",
        "records.jsonl.zst",
    ] {
        let bytes = saved(&format!("with_ids/{name}"));
        for length in (8..bytes.len() - 1).step_by(8) {
            // A stream needs no end marker, so one that is cut between its messages looks whole.
            if name.ends_with("arrows")
                && bytes[length..].starts_with(&[0xff; 4])
                && bytes[length + 7] == 0
            {
                continue;
            }
            // Until the end of its user block, nothing marks that file as HDF5.
            let words = if name.ends_with("h5") && length < 520 { "HDF5" } else { "cut off" };
            refused(name, &bytes[..length], "", words);
        }
    }
    let stream = saved("with_ids/stream.arrows");
    refused("a.arrows", &stream[..stream.len() - 16], "", "row 4: cut off");
}

#[test]
fn a_mislabelled_file_is_told_for_what_it_is() {
    let files = [
        ("parquet", "with_ids/none.parquet"),
        ("arrow", "with_ids/lz4.arrow"),
        ("npz", "plain/stored.npz"),
        ("hdf5", "plain/gzip.h5"),
        ("npy", "plain/numpy.npy"),
        ("csv", "plain/pandas.csv"),
        ("json", "with_ids/records.jsonl"),
    ];
    for (format, file) in files {
        for (label, _) in files.iter().filter(|(label, _)| *label != format) {
            refused(
                &format!("a.{label}"),
                saved(file),
                "",
                &format!("which --format {format} reads"),
            );
        }
    }
}

#[test]
fn a_lying_header_fails_without_allocating_for_it() {
    let npz = patched(saved("plain/stored.npz"), b"(6, 4), }          ", b"(60000000000, 4), }");
    refused("a.npz", npz, "", "row 6: cut off; the header claims 60000000000 rows");

    let shape = |rows: u64| pack(&[rows, 4], u64::to_le_bytes);
    refused(
        "a.h5",
        patched(saved("plain/big_endian.h5"), &shape(6), &shape(1 << 40)),
        "",
        "row 6: cut off",
    );

    let stream = saved("with_ids/stream.arrows");
    let count = |rows: u64| rows.to_le_bytes();
    refused("a.arrows", patched(stream.clone(), &count(2), &count(1 << 40)), "", "row 6: ");
    refused("a.arrows", [&[0xff; 8], &stream[8..]].concat(), "", "its metadata claims");

    // In Thrift, 0x16 leads a count and 0x15 a size, and both are doubled.
    let parquet = saved("with_ids/none.parquet");
    refused("a.parquet", patched(parquet.clone(), b"\x16\x0c", b"\x16\x7e"), "", "row 6: ");
    let mut page = saved("with_ids/zstd.parquet");
    page[7..12].copy_from_slice(b"\xfe\xff\xff\xff\x0f");
    refused("a.parquet", page, "", "a page claims 2147483647 bytes");
    let footer = [&parquet[..parquet.len() - 8], b"\xff\xff\xff\x7fPAR1"].concat();
    refused("a.parquet", footer, "", "its footer claims 2147483647 bytes");
}

#[test]
fn a_changed_value_in_an_archive_fails_its_checksum() {
    let bytes = patched(saved("plain/stored.npz"), &0.5f32.to_le_bytes(), &[0; 4]);
    refused("a.npz", bytes, "", "checksum");
}
