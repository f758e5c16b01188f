//! One matrix, saved in every form by NumPy, pandas, pyarrow and h5py, reads the same.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use dblsh_common::Dtype;
use dblsh_formats::VectorReader;

use crate::samples::*;
use crate::tables::*;

#[test]
fn every_form_gives_the_same_rows_plain_or_gzipped() {
    for (folder, ids) in [("plain", &[][..]), ("with_ids", &IDS)] {
        for path in saved_in(folder) {
            let name = path.file_name().unwrap().to_str().unwrap().to_uppercase();
            let is_packed = name.ends_with(".GZ") || name.ends_with(".ZST");
            let bytes = std::fs::read(&path).ok().filter(|_| !is_packed);
            let packed = bytes.map(|bytes| Sample::new(&format!("{name}.gz"), &gzip(&bytes)));
            for path in [&path].into_iter().chain(packed.as_ref().map(|packed| &packed.path)) {
                let table = read(path, &flags("")).unwrap();
                assert_eq!((&table.ids[..], table.vectors), (ids, matrix()), "{path:?}");
            }
        }
    }
}

#[test]
fn every_type_is_kept_or_becomes_f32() {
    for path in saved_in("typed") {
        let dtype = match path.file_stem().unwrap().to_str().unwrap() {
            "f2" => Dtype::F16,
            "i1" => Dtype::I8,
            "u1" => Dtype::U8,
            _ => Dtype::F32,
        };
        let vectors = read(&path, &flags("")).unwrap().vectors;
        assert_eq!((vectors.dtype(), vectors.to_f32()), (dtype, counting(24)), "{path:?}");
    }
}

#[test]
fn a_benchmark_file_has_a_base_queries_and_a_metric() {
    let path = saved_at("plain/benchmark.hdf5");
    let reader = VectorReader::open(&path).unwrap();
    assert_eq!(
        (reader.metric().as_deref(), reader.rows(), reader.notes()),
        (Some("cosine"), Some(6), &[][..])
    );
    assert_eq!(read(&path, &flags("--role queries")).unwrap().vectors, matrix().slice(4..6));
    refused("a.h5", saved("plain/gzip.h5"), "--role queries", "--vector-column; it has \"train\"");
}

#[test]
fn an_inner_product_is_dot() {
    let reader = VectorReader::open(&saved_at("special/inner_product.h5")).unwrap();
    assert_eq!(reader.metric().as_deref(), Some("dot"));
}

#[test]
fn a_format_overrides_the_name() {
    let table = read(
        &Sample::new("a.csv", &gzip(&saved("plain/numpy.npy"))).path,
        &flags("--format npy.gz"),
    );
    assert_eq!(table.unwrap().vectors, matrix());
}

/// Runs itself again as a child, whose standard input it can feed.
#[test]
fn standard_input_is_read() {
    const FLAGS: &str = "DBLSH_TEST_STDIN_FLAGS";
    if let Ok(options) = std::env::var(FLAGS) {
        assert_eq!(read(Path::new("-"), &flags(&options)).unwrap().vectors, matrix());
        return;
    }
    for (bytes, options) in [
        (saved("plain/numpy.npy.zst"), ""),
        (saved("plain/pandas.csv"), ""),
        (saved("with_ids/records.jsonl"), ""),
        (saved("with_ids/stream.arrows"), ""),
        (saved("with_ids/pandas.parquet"), ""),
        (bin(6, 4, matrix().as_bytes()), "--format fbin"),
    ] {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--exact", "real_tools::standard_input_is_read"]).env(FLAGS, options);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(&bytes).unwrap();
        let report = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        assert!(report.contains("1 passed"), "{report}");
    }
}
