//! Ids are numbers or text as asked, or as the whole input shows, alike in every format.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use dblsh_common::{IdKind, Result};
use dblsh_formats::{IdChoice, ReadOptions, VectorReader};

use crate::folders::folder;
use crate::samples::*;
use crate::tables::*;

const NAMES: [&str; 6] = ["7", "007", "doc-17", "café 東京", "=\"a,b\"", "-5"];

pub(crate) fn choosing(ids: IdChoice, line: &str) -> ReadOptions {
    let mut options = flags(line);
    options.ids = ids;
    options
}

/// The kind of the ids, and each as it prints.
pub(crate) fn ids_of(path: &Path, options: &ReadOptions) -> Result<(IdKind, Vec<String>)> {
    let mut reader = VectorReader::open_with(path, options)?;
    let (kind, mut ids) = (reader.id_kind(), Vec::new());
    while let Some(batch) = reader.next_batch(4)? {
        assert_eq!(batch.first_row, ids.len() as u64);
        assert_eq!(batch.ids.is_some(), kind == IdKind::Number);
        assert_eq!(batch.text_ids.is_some(), kind == IdKind::Text);
        ids.extend(batch.ids.iter().flatten().map(ToString::to_string));
        ids.extend(batch.text_ids.iter().flat_map(|texts| texts.iter().map(str::to_owned)));
        assert_eq!(batch.end_row(), ids.len() as u64);
    }
    Ok((kind, ids))
}

#[track_caller]
fn assert_ids(path: &Path, choice: IdChoice, kind: IdKind, ids: &[impl ToString]) {
    let expected = (kind, ids.iter().map(ToString::to_string).collect());
    assert_eq!(ids_of(path, &choosing(choice, "")), Ok(expected), "{path:?}");
}

fn csv(ids: &[impl std::fmt::Display]) -> String {
    ids.iter().fold("id,x,y\n".to_owned(), |text, id| text + &format!("{id},0.5,1.5\n"))
}

fn json_lines(ids: &[impl std::fmt::Display]) -> String {
    ids.iter().map(|id| format!("{{\"id\":{id},\"vector\":[1,2]}}\n")).collect()
}

#[test]
fn names_are_kept_exactly_in_every_encoding() {
    for path in saved_in("arrays/names") {
        assert_ids(&path, IdChoice::Auto, IdKind::Text, &NAMES);
        assert_ids(&path, IdChoice::Text, IdKind::Text, &NAMES);
        let error = ids_of(&path, &flags("")).unwrap_err().to_string();
        assert!(
            ["row 2", "--ids text", "--row-ids"].iter().all(|part| error.contains(part)),
            "{error}"
        );
        assert_eq!(read(&path, &flags("--row-ids")).unwrap().vectors, matrix());
    }
}

#[test]
fn strings_of_plain_digits_are_numbers_unless_text_is_asked_for() {
    for path in saved_in("arrays/digits").into_iter().chain(saved_in("with_ids")) {
        assert_ids(&path, IdChoice::Auto, IdKind::Number, &IDS);
        assert_ids(&path, IdChoice::Number, IdKind::Number, &IDS);
        assert_ids(&path, IdChoice::Text, IdKind::Text, &IDS);
    }
}

#[test]
fn a_negative_number_makes_the_ids_text() {
    for path in saved_in("arrays/signed") {
        assert_ids(&path, IdChoice::Auto, IdKind::Text, &[1, 2, 3, 4, 5, -6]);
        let error = ids_of(&path, &flags("")).unwrap_err().to_string();
        assert!(error.contains("is negative; pass --ids text"), "{error}");
    }
}

#[test]
fn any_id_that_a_number_would_change_makes_them_all_text() {
    for id in ["007", "00", "-5", "+5", "-5.0", "18446744073709551616", "0x1f", "7a", "1.2.3"] {
        let ids = ["7", "1.50", id];
        let sample = Sample::new("a.csv", csv(&ids).as_bytes());
        assert_ids(&sample.path, IdChoice::Auto, IdKind::Text, &ids);
    }
    let sample =
        Sample::new("a.jsonl", json_lines(&["12.0", "1.5", "\" 7\"", "\"7.0\""]).as_bytes());
    assert_ids(&sample.path, IdChoice::Auto, IdKind::Text, &["12", "1.5", " 7", "7.0"]);
}

#[test]
fn whole_floats_stay_numbers_and_damaged_numbers_stay_errors() {
    let sample = Sample::new("a.csv", csv(&["7", "12.0", "1.300e+01"]).as_bytes());
    assert_ids(&sample.path, IdChoice::Auto, IdKind::Number, &[7, 12, 13]);
    for (id, words) in [
        ("1.23457E+17", "has lost digits"),
        ("1.5", "is not a whole number"),
        ("NaN", "is text"),
        ("#N/A", "is text"),
    ] {
        let sample = Sample::new("a.csv", csv(&["7", "8", id]).as_bytes());
        sample.assert_refused(ids_of(&sample.path, &choosing(IdChoice::Auto, "")), words);
        assert_ids(&sample.path, IdChoice::Text, IdKind::Text, &["7", "8", id]);
    }
}

#[test]
fn what_cannot_be_a_text_id_is_named() {
    let long = format!("\"{}\"", "a".repeat(513));
    for (id, words) in [("\"\"", "the id is empty"), (&long, "513 bytes"), ("true", "neither")] {
        let sample = Sample::new("a.jsonl", json_lines(&["\"a\"", id]).as_bytes());
        let ids = ids_of(&sample.path, &choosing(IdChoice::Auto, ""));
        sample.assert_refused(ids.clone(), "row 1 (line 2): ");
        sample.assert_refused(ids, words);
    }
    refused("a.npz", saved("arrays/refused/object_ids.npz"), "", "save it with astype(str)");
}

fn numbers_then(last: &str) -> Vec<String> {
    (0..12_000).map(|id| id.to_string()).chain([last.to_owned()]).collect()
}

#[test]
fn the_last_row_decides_for_the_whole_file() {
    let ids = numbers_then("-1");
    for (name, bytes) in
        [("a.csv.gz", gzip(csv(&ids).as_bytes())), ("a.jsonl", json_lines(&ids).into())]
    {
        let sample = Sample::new(name, &bytes);
        assert_ids(&sample.path, IdChoice::Auto, IdKind::Text, &ids);
        let reader = VectorReader::open_with(&sample.path, &choosing(IdChoice::Auto, "")).unwrap();
        assert!(reader.notes().concat().contains("as text, because row 12000 has the id \"-1\""));
    }
}

#[test]
fn the_last_part_decides_for_the_whole_folder() {
    let sample = folder(&[("1.csv", csv(&[1, 2])), ("2.csv", csv(&["3", "x"]))]);
    assert_ids(&sample.path, IdChoice::Auto, IdKind::Text, &["1", "2", "3", "x"]);
    let parts = [("1.npz", "with_ids/deflated.npz"), ("2.npz", "arrays/names/bytes.npz")];
    let sample = folder(&parts.map(|(name, fixture)| (name, saved(fixture))));
    let ids = [IDS.map(|id| id.to_string()), NAMES.map(str::to_owned)].concat();
    assert_ids(&sample.path, IdChoice::Auto, IdKind::Text, &ids);
}

#[test]
fn queries_have_ids_only_when_asked() {
    let mut options = choosing(IdChoice::Auto, "--role queries --vector-column vectors --row-ids");
    let path = saved_at("arrays/names/unicode.npz");
    assert!(!VectorReader::open_with(&path, &options).unwrap().has_ids());
    options.query_ids = true;
    assert_eq!(ids_of(&path, &options).unwrap().1, NAMES);
    options.vector_column = None;
    for name in ["pandas.parquet", "pandas.csv", "gensim.bin"] {
        assert_eq!(ids_of(&saved_at("arrays/names").join(name), &options).unwrap().1, NAMES);
    }
}

/// Runs itself again as a child, whose standard input it can feed.
#[test]
fn the_start_of_standard_input_decides() {
    const CHILD: &str = "DBLSH_TEST_PRINTS_IDS";
    if std::env::var_os(CHILD).is_some() {
        let ids = ids_of(Path::new("-"), &choosing(IdChoice::Auto, ""));
        println!("{:?}", ids.map(|(kind, ids)| (kind, ids.len())));
        return;
    }
    for (bytes, words) in [
        (csv(&numbers_then("x")[11_000..]).into_bytes(), "Ok((Text, 1001))"),
        (csv(&numbers_then("12000")).into(), "Ok((Number, 12001))"),
        (csv(&numbers_then("007")).into(), "as the first ids are; pass --ids text"),
        (saved("arrays/signed/tensors.safetensors"), "Ok((Text, 6))"),
        (saved("arrays/signed/groups.parquet"), "Ok((Text, 6))"),
        (saved("arrays/names/gensim.bin"), "Ok((Text, 6))"),
    ] {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["--nocapture", "--exact", "id_kinds::the_start_of_standard_input_decides"]);
        command.env(CHILD, "1").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(&bytes).unwrap();
        let report = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        assert!(report.contains(words), "{report}");
    }
}
