//! Every text and JSON file that `fixtures/write_text.py` saved gives the same six vectors.

use std::path::Path;

use dblsh_common::Result;
use dblsh_formats::{IdChoice, ReadOptions, VectorReader};
use serde_json::{Value, json};

use crate::samples::Sample;
use crate::tables::{flags, matrix, saved_in};

const IDS: [&str; 6] = ["007", "NA", " a ", "#1", "é, \"b\"\r\n \nc\rd", "Total"];

/// All that a file gives.
#[derive(Debug, Default)]
pub(crate) struct Points {
    /// Text ids in quotes, number ids without, and row numbers after `#`.
    pub(crate) ids: Vec<String>,
    pub(crate) values: Vec<f32>,
    pub(crate) payloads: Vec<Value>,
    pub(crate) skipped: Vec<u64>,
    pub(crate) notes: String,
}

/// Options as `import` has them, with payloads and with ids of either kind.
pub(crate) fn importing(line: &str) -> ReadOptions {
    let mut options = flags(line);
    (options.payloads, options.ids) = (true, IdChoice::Auto);
    options
}

pub(crate) fn skipping() -> ReadOptions {
    let mut options = importing("");
    options.skip_bad_rows = true;
    options
}

pub(crate) fn points(path: &Path, options: &ReadOptions) -> Result<Points> {
    let mut reader = VectorReader::open_with(path, options)?;
    let mut points = Points { notes: reader.notes().join("\n"), ..Points::default() };
    while let Some(batch) = reader.next_batch(4)? {
        for (at, row) in batch.row_numbers().enumerate() {
            points.ids.push(match (&batch.text_ids, &batch.ids) {
                (Some(ids), _) => format!("{:?}", ids.get(at)),
                (_, Some(ids)) => ids[at].to_string(),
                _ => format!("#{row}"),
            });
            let payload = batch.payloads.get(at).unwrap_or("{}");
            points.payloads.push(serde_json::from_str(payload).unwrap());
        }
        points.values.extend(batch.vectors.to_f32());
        points.skipped.extend(batch.skipped.iter().map(|skip| skip.row));
    }
    Ok(points)
}

#[track_caller]
pub(crate) fn points_of(name: &str, text: &str, options: &ReadOptions) -> Points {
    let read = points(&Sample::new(name, text.as_bytes()).path, options);
    read.unwrap_or_else(|error| panic!("{text:.300?}: {error}"))
}

#[track_caller]
pub(crate) fn refuses(name: &str, text: impl AsRef<[u8]>, options: &ReadOptions, words: &str) {
    let sample = Sample::new(name, text.as_ref());
    sample.assert_refused(points(&sample.path, options), words);
}

pub(crate) fn quoted<T: AsRef<str>>(ids: impl IntoIterator<Item = T>) -> Vec<String> {
    ids.into_iter().map(|id| format!("{:?}", id.as_ref())).collect()
}

/// What each file of a folder gives, once its vectors are checked.
fn each_in(folder: &str, options: &ReadOptions) -> Vec<(String, Points)> {
    let read = |path: &Path| {
        let points = points(path, options).unwrap();
        assert_eq!(points.values, matrix().to_f32(), "{path:?}");
        (path.file_name().unwrap().display().to_string(), points)
    };
    saved_in(&format!("text/{folder}")).iter().map(|path| read(path)).collect()
}

fn has_ids(folder: &str, options: &ReadOptions, ids: &[String]) {
    each_in(folder, options).iter().for_each(|(name, read)| assert_eq!(read.ids, ids, "{name}"));
}

fn has_titles(folder: &str, titles: [&str; 6]) {
    for (name, read) in each_in(folder, &importing("")) {
        assert_eq!(read.payloads, titles.map(|title| json!({"title": title})), "{name}");
    }
}

#[test]
fn text_ids_are_read_exactly_for_points_and_for_queries() {
    has_ids("ids", &importing(""), &quoted(IDS));
    let mut queries = importing("--role queries");
    (queries.query_ids, queries.payloads) = (true, false);
    has_ids("ids", &queries, &quoted(IDS));
}

#[test]
fn words_and_labels_may_hold_spaces_and_numbers() {
    let words = ["route 66", ". . .", "at name@domain.com", "\"", "# of", "total"];
    has_ids("words", &importing(""), &quoted(words));
    for (name, read) in each_in("words", &importing("--row-ids")) {
        assert_eq!(read.payloads, words.map(|word| json!({"word": word})), "{name}");
    }
    has_ids("chapters", &importing(""), &quoted((0..6).map(|at| format!("Chapter {at}"))));
}

#[test]
fn a_vector_may_be_encoded_wrapped_sparse_or_in_a_reply() {
    let numbers: Vec<_> = (0..6).map(|row| format!("#{row}")).collect();
    has_ids("forms", &importing(""), &numbers);
    has_ids("replies", &importing(""), &numbers);
}

#[test]
fn a_stray_quote_or_bracket_is_a_letter_between_tabs_and_pipes() {
    has_titles("stray", ["\"Unfinished", "[draft", "plain", "a 12\"", "final]", "\"Last"]);
}

#[test]
fn a_quoted_cell_may_have_several_lines() {
    let prose =
        ["Dear Sir,\n1, 2\nthanks", "a \"b\"", "[draft", "12\"\n\n\"", "1,2,3\n4,5,6", "end"];
    has_titles("prose", prose);
}

#[test]
fn rows_without_a_vector_are_skipped_and_the_others_keep_their_numbers() {
    for (name, read) in each_in("gaps", &skipping()) {
        assert_eq!(read.skipped, [0, 3, 4], "{name}");
        assert_eq!(read.ids, ["#1", "#2", "#5", "#6", "#7", "#8"], "{name}");
    }
}

#[test]
fn totals_and_averages_are_no_points() {
    for (name, read) in each_in("totals", &importing("")) {
        assert_eq!(read.ids[5], if name.starts_with("text") { "\"f\"" } else { "5" }, "{name}");
    }
}
