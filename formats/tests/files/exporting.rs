//! Exported vectors read back with their ids, and appear whole or not at all.

use std::fs;

use dblsh_common::{Dtype, PointId, Vectors};
use dblsh_formats::VectorWriter;

use crate::samples::*;
use crate::tables::*;

const NAMES: [&str; 5] = ["a.parquet", "a.arrow", "a.npz", "a.jsonl", "a.csv"];

fn exported(name: &str, ids: &[u64], vectors: &Vectors) -> Table {
    let sample = Sample::absent(name);
    let mut writer = VectorWriter::create(&sample.path, vectors.dim(), vectors.dtype()).unwrap();
    let ids: Vec<_> = ids.iter().copied().map(PointId).collect();
    for rows in [0..ids.len() / 2, 0..0, ids.len() / 2..ids.len()] {
        writer.write(&ids[rows.clone()], &vectors.slice(rows)).unwrap();
    }
    assert!(!sample.path.exists());
    writer.finish().unwrap();
    assert_eq!(fs::read_dir(sample.folder.path()).unwrap().count(), 1);
    read(&sample.path, &flags("")).unwrap()
}

#[test]
fn every_format_and_type_reads_back() {
    let bytes = |dtype, dim| Vectors::new(dtype, dim, (125..).take(6 * dim).collect()).unwrap();
    let extremes = [f32::MAX, f32::MIN_POSITIVE, 1e-45, -0.0, 7.038531e-26, 16_777_216.0];
    for vectors in [
        matrix(),
        matrix().convert(Dtype::F16).unwrap(),
        Vectors::from_f32(1, &extremes).unwrap(),
        bytes(Dtype::U8, 3),
        bytes(Dtype::I8, 1),
    ] {
        for name in NAMES {
            let is_text = name.ends_with("csv") || name.ends_with("jsonl");
            let expected =
                vectors.clone().convert(if is_text { Dtype::F32 } else { vectors.dtype() });
            let table = exported(name, &IDS, &vectors);
            assert_eq!((table.ids, table.vectors), (IDS.to_vec(), expected.unwrap()), "{name}");
            assert_eq!(table.notes, "");
        }
    }
}

#[test]
fn an_empty_collection_reads_back() {
    for name in NAMES {
        assert!(exported(name, &[], &matrix().slice(0..0)).vectors.is_empty(), "{name}");
    }
}

#[test]
fn rows_span_groups() {
    let values = (0..=250).cycle().take(300 * 16_384).collect();
    let (ids, vectors): (Vec<_>, _) =
        ((0..300).collect(), Vectors::new(Dtype::U8, 16_384, values).unwrap());
    for name in ["a.arrow", "a.npz"] {
        let table = exported(name, &ids, &vectors);
        assert!(table.ids == ids && table.vectors == vectors, "{name}");
    }
}

#[test]
fn refused_rows_keep_the_earlier_file() {
    let not_finite = Vectors::from_f32(4, &[f32::NAN; 4]).unwrap();
    for (name, vectors, words) in [
        ("a.parquet", matrix(), "1 ids came with 6 vectors"),
        ("a.npz", Vectors::from_f32(1, &[0.0]).unwrap(), "cannot follow rows of 4 f32"),
        ("a.jsonl", not_finite, "the vector of id 3 is not finite"),
    ] {
        let sample = Sample::new(name, b"earlier");
        let mut writer = VectorWriter::create(&sample.path, 4, Dtype::F32).unwrap();
        let written = writer.write(&[PointId(3)], &vectors);
        let finished = writer.finish();
        assert!(written.is_ok() || written == finished);
        sample.assert_refused(finished, words);
        assert_eq!(fs::read(&sample.path).unwrap(), b"earlier");
        assert_eq!(fs::read_dir(sample.folder.path()).unwrap().count(), 1);
    }
}

#[test]
fn a_format_without_ids_lists_those_with() {
    let sample = Sample::absent("a.npy");
    let refused = VectorWriter::create(&sample.path, 4, Dtype::F32);
    sample.assert_refused(refused, "with their ids are .parquet, .arrow, .npz, .jsonl, .csv");
}
