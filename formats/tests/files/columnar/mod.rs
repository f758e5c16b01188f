//! Parquet and Arrow files as `fixtures/write_columnar.py` saved them.

mod damage;
mod ids;
mod rows;
mod vectors;

use std::path::{Path, PathBuf};

use dblsh_common::Result;
use dblsh_formats::{IdChoice, ReadOptions, VectorReader};

use crate::tables::{flags, saved_at};

const NUMBERS: [&str; 6] = ["100", "103", "106", "109", "112", "115"];

fn matrix() -> Vec<f32> {
    (0..24i8).map(|at| if at % 4 == 1 { 0.0 } else { f32::from(at - 9) / 4.0 }).collect()
}

/// The files of `special` that have this stem, one in each format.
fn both(stem: &str) -> Vec<PathBuf> {
    let path = |ending| saved_at(&format!("columnar/special/{stem}.{ending}"));
    let paths = ["parquet", "arrows", "arrow", "feather"].map(path);
    let paths: Vec<_> = paths.into_iter().filter(|path| path.exists()).collect();
    assert_eq!(paths.len(), 2, "{stem}");
    paths
}

/// Options as they are typed, with payloads.
fn options(line: &str) -> ReadOptions {
    let mut options = flags(line);
    options.payloads = true;
    options
}

fn with_text_ids(mut options: ReadOptions) -> ReadOptions {
    options.ids = IdChoice::Text;
    options
}

#[derive(Debug, Default)]
struct Contents {
    ids: Vec<String>,
    values: Vec<f32>,
    payloads: Vec<String>,
    skipped: Vec<u64>,
    notes: String,
}

fn try_read(path: &Path, options: &ReadOptions) -> Result<Contents> {
    let mut reader = VectorReader::open_with(path, options)?;
    let mut all = Contents { notes: reader.notes().join("\n"), ..Contents::default() };
    while let Some(batch) = reader.next_batch(3)? {
        all.ids.extend(batch.ids.iter().flatten().map(ToString::to_string));
        all.ids.extend(batch.text_ids.iter().flat_map(|ids| ids.iter()).map(str::to_owned));
        all.values.extend(batch.vectors.to_f32());
        let payloads = (0..batch.vectors.len()).filter_map(|row| batch.payloads.get(row));
        all.payloads.extend(payloads.map(str::to_owned));
        all.skipped.extend(batch.skipped.iter().map(|skipped| skipped.row));
    }
    Ok(all)
}

/// Reads a file whose vectors are the matrix.
#[track_caller]
fn read(path: &Path, options: &ReadOptions) -> Contents {
    let contents = try_read(path, options).unwrap();
    assert_eq!(contents.values, matrix(), "{path:?}");
    contents
}

#[track_caller]
fn refused(stem: &str, line: &str, words: &str) {
    for path in both(stem) {
        let error = try_read(&path, &options(line)).expect_err(words);
        assert!(error.message().contains(words), "{error} lacks {words:?}");
    }
}
