//! A folder reads as its parts do, one after another.

use std::fs;

use dblsh_formats::VectorReader;

use crate::samples::*;
use crate::tables::*;

pub(crate) fn folder(files: &[(&str, impl AsRef<[u8]>)]) -> Sample {
    let sample = Sample::absent("data");
    for (name, text) in files {
        let path = sample.path.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    sample
}

#[test]
fn parts_come_in_natural_order_without_the_bookkeeping() {
    let sample = folder(&[
        ("day=10/part-0.csv", "id,x,y\n4,1,2\n"),
        ("day=9/part-10.csv", "id,x,y\n3,1,2\n"),
        ("day=9/part-2.CSV", "id,x,y\n1,1,2\n2,1,2\n"),
        ("day=9/part-0.csv", ""),
        ("day=9/.part-2.csv.crc", "x"),
        ("_temporary/part-0.csv", "x"),
        ("_SUCCESS", ""),
    ]);
    assert_eq!(read(&sample.path, &flags("")).unwrap().ids, [1, 2, 3, 4]);
    assert_eq!(VectorReader::open(&saved_at("with_ids/parts")).unwrap().rows(), Some(6));
}

#[test]
fn a_row_is_named_within_its_part() {
    let sample = folder(&[("1.csv", "1,2\n3,4\n"), ("2.csv", "\n5,6\n7,\n")]);
    let part = sample.path.join("2.csv").display().to_string();
    let mut reader = VectorReader::open(&sample.path).unwrap();
    reader.next_batch(9).unwrap();
    let first_row = reader.next_batch(1).unwrap().unwrap().first_row;
    assert_eq!((first_row, reader.locate(first_row)), (2, format!("{part}: row 0 (line 2)")));
    let error = reader.next_batch(1).unwrap_err();
    assert!(error.message().starts_with(&format!("{part}: row 1 (line 3): ")), "{error}");
}

#[test]
fn parts_that_disagree_are_refused_on_opening() {
    for (second, words) in [
        ("id,x,y,z\n1,2,3,4\n", "rows of 3 f32 values"),
        ("x,y\n1,2\n", "no ids"),
        ("id,y,x\n1,2,3\n", "its vectors in \"y\", \"x\""),
    ] {
        let sample = folder(&[("1.csv", "id,x,y\n0,1,2\n"), ("2.csv", second)]);
        let error = VectorReader::open(&sample.path).unwrap_err();
        assert!(
            error.message().contains(&format!("2.csv: row 0: it has {words}, but ")),
            "{error}"
        );
    }
}

#[test]
fn other_files_are_never_passed_over_in_silence() {
    let sample = folder(&[("1.csv", "1,2\n"), ("README.md", "About")]);
    sample.assert_refused(VectorReader::open(&sample.path), "choose one with --format");
    assert!(read(&sample.path, &flags("--format csv")).unwrap().notes.contains("README.md"));
    let sample = folder(&[("part-0", "1,2\n"), ("part-1", "3,4\n")]);
    assert_eq!(read(&sample.path, &flags("--format csv")).unwrap().vectors.len(), 2);
    let sample = folder(&[("1.csv", "1,2\n"), ("_delta_log/0.json", "")]);
    sample.assert_refused(VectorReader::open(&sample.path), "a Delta table");
}
