//! Files that NumPy wrote: see `fixtures/write_fixtures.py`.

use dblsh_common::Dtype;

use crate::samples::*;

#[test]
fn every_type_reads_in_both_byte_orders() {
    for code in ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"] {
        let dtype = match code {
            "f2" => Dtype::F16,
            "i1" => Dtype::I8,
            "u1" => Dtype::U8,
            _ => Dtype::F32,
        };
        let last = if code.starts_with('u') { 127.0 } else { -128.0 };
        let orders: &[&str] = if code.ends_with('1') { &["little"] } else { &["little", "big"] };
        for order in orders {
            let vectors =
                Sample::new("a.npy", &fixture(&format!("{code}_{order}"))).read().unwrap();
            assert_eq!((vectors.dtype(), vectors.dim()), (dtype, 3), "{code} {order}");
            assert_eq!(vectors.to_f32(), [0.0, 1.0, 2.0, 3.0, 100.0, last], "{code} {order}");
        }
    }
}

#[test]
fn every_version_and_shape_reads() {
    for (name, dim) in [
        ("version2", 12),
        ("version3", 12),
        ("one_axis", 24),
        ("four_axes", 12),
        ("fortran", 4),
        ("fortran_three_axes", 12),
    ] {
        let vectors = Sample::new("a.npy", &fixture(name)).read().unwrap();
        assert_eq!((vectors.dim(), vectors.to_f32()), (dim, counting(24)), "{name}");
    }
}

#[test]
fn headers_from_other_writers_read() {
    let header = r#"{"shape":(1L,2L,),"fortran_order":False,"descr":"u1"}"#;
    let vectors = Sample::new("a.npy", &npy_with_header(header, &[4, 5])).read().unwrap();
    assert_eq!((vectors.dim(), vectors.as_bytes()), (2, &[4, 5][..]));
}

#[test]
fn what_is_no_table_of_numbers_is_named() {
    for (bytes, words) in [
        (fixture("scalar"), "a single number"),
        (fixture("complex"), "values of type \"<c8\""),
        (fixture("records"), "records with fields"),
        (npy("|O", "False", "(2,)", &[]), "Python objects"),
        (npy("<f16", "False", "(2,)", &[]), "long doubles"),
        (npy("<f4", "False", "(-1, 2)", &[]), "the header is damaged"),
        (npy("<f4", "False", "(1 2)", &[]), "the header is damaged"),
        (npy_with_header("{'descr': '<f4', 'shape': (0, 1)}", &[]), "expected fortran_order"),
        (b"\x93NUMPY\x04\x00".to_vec(), "version 4.0"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff".to_vec(), "claims 4294967295 bytes"),
    ] {
        let sample = Sample::new("a.npy", &bytes);
        sample.assert_refused(sample.read(), words);
    }
}
