//! Reads files that have ids and take options, and knows what `fixtures/write_tables.py` saved.

use std::path::{Path, PathBuf};

use dblsh_common::{Result, Vectors};
use dblsh_formats::{ReadOptions, VectorReader};

use crate::samples::Sample;

pub(crate) const IDS: [u64; 6] = [7, (1 << 53) + 1, 0, u64::MAX, 42, 5];

pub(crate) fn matrix() -> Vectors {
    let values: Vec<f32> = (-9..15).map(|tenths| (f64::from(tenths) / 10.0) as f32).collect();
    Vectors::from_f32(4, &values).unwrap()
}

pub(crate) fn saved_at(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

pub(crate) fn saved(name: &str) -> Vec<u8> {
    std::fs::read(saved_at(name)).unwrap()
}

pub(crate) fn saved_in(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(saved_at(folder)).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    assert!(!paths.is_empty());
    paths
}

/// Options as they are typed.
pub(crate) fn flags(line: &str) -> ReadOptions {
    let (mut options, mut words) = (ReadOptions::default(), line.split_whitespace());
    while let Some(flag) = words.next() {
        let mut value = || words.next().unwrap();
        match flag {
            "--row-ids" => options.row_number_ids = true,
            "--payloads" => options.payloads = true,
            "--role" => options.role = value().parse().unwrap(),
            "--id-column" => options.id_column = Some(value().to_owned()),
            "--vector-column" => options.vector_column = Some(value().to_owned()),
            "--format" => options.format = Some(value().to_owned()),
            "--header" => options.header = Some(value().parse().unwrap()),
            "--delimiter" => options.delimiter = Some(value().parse().unwrap()),
            "--decimal" => options.decimal = Some(value().parse().unwrap()),
            _ => panic!("unknown flag {flag}"),
        }
    }
    options
}

#[derive(Debug)]
pub(crate) struct Table {
    /// Empty if the file gives none.
    pub(crate) ids: Vec<u64>,
    pub(crate) vectors: Vectors,
    /// One for each row, empty where it has none.
    pub(crate) payloads: Vec<String>,
    pub(crate) notes: String,
}

/// All rows, read three at a time, and checked against what the reader said on opening.
pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Table> {
    let mut reader = VectorReader::open_with(path, options)?;
    let mut vectors = Vectors::new(reader.dtype(), reader.dim().unwrap_or(1), Vec::new()).unwrap();
    let (mut ids, mut payloads) = (Vec::new(), Vec::new());
    while let Some(batch) = reader.next_batch(3)? {
        assert_eq!(batch.first_row, vectors.len() as u64);
        assert!((1..=3).contains(&batch.vectors.len()));
        assert_eq!(
            batch.ids.as_ref().map(Vec::len),
            reader.has_ids().then_some(batch.vectors.len())
        );
        assert!(reader.has_payloads() || batch.payloads.is_empty());
        assert!(batch.payloads.iter().len() <= batch.vectors.len());
        let payload = |row| batch.payloads.get(row).unwrap_or_default().to_owned();
        payloads.extend((0..batch.vectors.len()).map(payload));
        ids.extend(batch.ids.iter().flatten().map(|id| id.0));
        vectors.append(&batch.vectors).unwrap();
    }
    assert!(reader.rows().is_none_or(|rows| rows == vectors.len() as u64));
    assert_eq!(reader.next_batch(1), Ok(None));
    Ok(Table { ids, vectors, payloads, notes: reader.notes().join("\n") })
}

/// Checks the ids and the values that a text gives, and returns the notes.
#[track_caller]
pub(crate) fn reads_as(
    name: &str,
    text: impl AsRef<[u8]>,
    options: &str,
    ids: &[u64],
    values: &[f32],
) -> String {
    let shown = String::from_utf8_lossy(text.as_ref());
    let table = read(&Sample::new(name, text.as_ref()).path, &flags(options));
    let table = table.unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!((&table.ids[..], &table.vectors.to_f32()[..]), (ids, values), "{shown:?}");
    table.notes
}

#[track_caller]
pub(crate) fn refused(name: &str, bytes: impl AsRef<[u8]>, options: &str, words: &str) {
    let sample = Sample::new(name, bytes.as_ref());
    sample.assert_refused(read(&sample.path, &flags(options)), words);
}
