//! Sound files are read as they were written.

use dblsh_common::Dtype;
use dblsh_formats::VectorReader;

use crate::samples::*;

#[test]
fn every_format_reads_under_every_name_and_compression() {
    for (name, plain) in every_format() {
        let members = [gzip(&plain[..5]), gzip(&[]), gzip(&plain[5..])].concat();
        for name in [name.to_owned(), format!("{name}.gz"), format!("{name}.gz").to_uppercase()] {
            for bytes in [&plain, &gzip(&plain), &members] {
                let vectors = Sample::new(&name, bytes).read().unwrap();
                assert_eq!((vectors.dim(), vectors.to_f32()), (4, counting(24)), "{name}");
            }
        }
    }
}

#[test]
fn type_and_rows_are_known_on_opening() {
    for (name, bytes) in every_format() {
        let dtype = match name {
            "a.i8bin" => Dtype::I8,
            "a.f16bin" => Dtype::F16,
            "a.bvecs" | "a.u8bin" => Dtype::U8,
            _ if name.contains("idx") => Dtype::U8,
            _ => Dtype::F32,
        };
        let reader = VectorReader::open(&Sample::new(name, &bytes).path).unwrap();
        let known = std::thread::spawn(move || (reader.dtype(), reader.rows())).join().unwrap();
        assert_eq!(known, (dtype, Some(6)), "{name}");
    }
}

#[test]
fn idx_has_six_types() {
    for (code, values, dtype, first) in [
        (0x08, vec![254, 3], Dtype::U8, 254.0),
        (0x09, vec![254, 3], Dtype::I8, -2.0),
        (0x0b, pack(&[-300, 3], i16::to_be_bytes), Dtype::F32, -300.0),
        (0x0c, pack(&[-70_000, 3], i32::to_be_bytes), Dtype::F32, -70_000.0),
        (0x0d, pack(&[0.5, 3.0], f32::to_be_bytes), Dtype::F32, 0.5),
        (0x0e, pack(&[0.1, 3.0], f64::to_be_bytes), Dtype::F32, 0.1),
    ] {
        let vectors = Sample::new("a.idx", &idx(code, &[2], &values)).read().unwrap();
        assert_eq!((vectors.dim(), vectors.dtype()), (1, dtype));
        assert_eq!(vectors.to_f32(), [first, 3.0]);
    }
}

#[test]
fn a_file_without_rows_has_no_batches() {
    for (name, bytes, dim) in [
        ("a.fvecs", vec![], None),
        ("a.fvecs.gz", gzip(&[]), None),
        ("a.fbin", bin(0, 3, &[]), Some(3)),
        ("a.npy", fixture("no_rows"), Some(5)),
    ] {
        let sample = Sample::new(name, &bytes);
        let mut reader = VectorReader::open(&sample.path).unwrap();
        assert_eq!((reader.dim(), reader.rows(), reader.next_batch(9)), (dim, Some(0), Ok(None)));
    }
}

#[test]
fn a_row_count_that_spells_the_gzip_magic_is_a_row_count() {
    for rows in [0x8b1f, 0x08_8b1f] {
        let values = vec![7; rows as usize];
        let sample = Sample::new("a.u8bin", &bin(rows, 1, &values));
        assert!(sample.read_by(usize::MAX).unwrap().as_bytes() == values);
    }
}

#[test]
fn a_large_file_comes_in_bounded_batches() {
    let values = (0..=250).collect::<Vec<u8>>().repeat(36_000);
    for (name, bytes) in
        [("a.u8bin", bin(9_036, 1_000, &values)), ("a.bvecs", vecs(1_000, 1_000, &values))]
    {
        assert!(Sample::new(name, &bytes).read_by(usize::MAX).unwrap().as_bytes() == values);
    }
}

#[test]
fn fortran_order_is_gathered_across_tiles() {
    let rows = 700_000;
    let by_column = (0..3).flat_map(|column| (0..rows).map(move |row| (row * 3 + column) as f32));
    let values = pack(&by_column.collect::<Vec<_>>(), f32::to_le_bytes);
    let sample = Sample::new("a.npy", &npy("<f4", "True", &format!("({rows}, 3)"), &values));
    let read = sample.read_by(300_000).unwrap().to_f32();
    assert!(read.into_iter().eq((0..rows * 3).map(|value| value as f32)));
}

#[test]
fn doubles_are_rounded_and_non_finite_values_pass() {
    let values = pack(&[0.1, 1e-60, f64::NEG_INFINITY, f64::NAN], f64::to_le_bytes);
    let sample = Sample::new("a.npy", &npy("<f8", "False", "(2, 2)", &values));
    let read = sample.read().unwrap().to_f32();
    assert_eq!(read[..3], [0.1, 0.0, f32::NEG_INFINITY]);
    assert!(read[3].is_nan());
}

#[test]
fn large_integers_pass_if_f32_holds_them() {
    let values = [(1 << 24) - 1, 1 << 24, 3 << 40, i64::MIN];
    let bytes = npy("<i8", "False", "(4,)", &pack(&values, i64::to_le_bytes));
    assert_eq!(Sample::new("a.npy", &bytes).read().unwrap().to_f32(), values.map(|v| v as f32));
}
