//! Which column of text or JSON is the vector, and what type the others have.

use std::fs;

use serde_json::{Value, json};

use crate::samples::{Sample, gzip};
use crate::text_tools::*;

/// The values 1, 2, 3 and 4.
const BASE64: &str = "AACAPwAAAEAAAEBAAACAQA==";

#[test]
fn a_box_is_never_taken_for_a_vector_in_another_form() {
    let encoded = format!("{BASE64:?}");
    for form in ["[[1, 2, 3, 4]]", "\"[1, 2, 3, 4]\"", &encoded, r#"{"values": [1, 2, 3, 4]}"#] {
        let json = |name| format!(r#"{{"bbox": [0, 0, 9, 9], "{name}": {form}}}"#);
        let cell = form.trim_matches('"').replace('"', "\"\"");
        let csv = |name| format!("bbox,{name}\n\"[0, 0, 9, 9]\",\"{cell}\"\n");
        for (file, text) in [("a.json", &json as &dyn Fn(_) -> _), ("a.csv", &csv)] {
            refuses(file, text("output"), &importing(""), "choose with --vector-column");
            let read = points_of(file, &text("text_embedding"), &importing(""));
            assert_eq!(read.values, [1.0, 2.0, 3.0, 4.0], "{form}");
            assert!(read.notes.contains("for the vectors, and not \"bbox\""), "{}", read.notes);
        }
    }
    for (name, text) in [
        ("a.json", r#"{"bbox": [0, 9], "result": {"output": [1, 2, 3]}}"#),
        ("a.json", r#"{"bbox": [0, 0, 9], "result": {"embedding": [1, 2]}}"#),
        ("a.json", r#"{"embedding": [1], "title_embedding": [2]}"#),
        ("a.json", r#"{"input_ids": [101, 102], "text": "a"}"#),
        ("a.csv", "bbox,x0,x1,x2,x3\n[0, 9],1,2,3,4\n"),
    ] {
        refuses(name, text, &importing(""), "choose with --vector-column");
    }
}

#[test]
fn what_is_short_or_only_tokens_does_not_compete() {
    for (name, text) in [
        ("a.json", r#"{"data": [1, 2, 3], "meta": {"size": [640, 480]}, "at": "(1.5, 2.5)"}"#),
        ("a.json", r#"{"x": 1, "y": 2, "z": 3, "geo": {"at": [5, 6]}}"#),
        ("a.json", r#"{"out": [1, 2, 3], "attention_mask": [1], "tokens": [5], "tokenIds": [5]}"#),
        ("a.json", r#"{"out": [1, 2, 3], "hash": "d41d8cd98f00b204e9800998ecf8427e"}"#),
        (
            "a.json",
            r#"{"out": {"emb": [1, 2, 3]}, "data": [[0, 0], [1, 1]], "embedding": [1, 2, 3]}"#,
        ),
        ("a.csv", "input_ids,x0,x1,x2\n[101, 102],1,2,3\n"),
        ("a.csv", "day,x,y,z\n11.03.2024,1,2,3\n"),
    ] {
        assert_eq!(points_of(name, text, &importing("")).values, [1.0, 2.0, 3.0], "{text}");
    }
}

fn column(cells: &[&str]) -> String {
    format!("x0,x1,a\n{}", String::from_iter(cells.iter().map(|cell| format!("1,2,{cell}\n"))))
}

fn values(read: &Points) -> Value {
    read.payloads.iter().map(|payload| payload["a"].clone()).collect()
}

#[test]
fn a_column_has_one_type() {
    for (cells, expected) in [
        (&["90210", "02134", ""][..], json!(["90210", "02134", null])),
        (&["1", "NA", "-.5", "inf", "#DIV/0!"], json!([1, null, -0.5, null, null])),
        (&["True", "", "FALSE"], json!([true, null, false])),
        (&["true", "1"], json!(["true", "1"])),
        (&["NA", "null"], json!(["NA", "null"])),
        (&["DE", "NA", "1"], json!(["DE", "NA", "1"])),
        (&["7", "\"8\""], json!(["7", "8"])),
    ] {
        assert_eq!(values(&points_of("a.csv", &column(cells), &importing(""))), expected);
    }
    let german = points_of("a.csv", "vector;a\n[1.5, 2];2,5\n", &importing(""));
    assert_eq!(values(&german), json!([2.5]));
}

#[test]
fn the_deciding_cell_may_come_last_or_in_another_part() {
    let mut cells = vec!["90210"; 30_000];
    let sample = Sample::new("1.csv.gz", &gzip(column(&cells).as_bytes()));
    assert_eq!(points(&sample.path, &importing("")).unwrap().payloads[0], json!({"a": 90210}));
    cells.push("02134");
    fs::write(sample.folder.path().join("2.csv"), column(&cells)).unwrap();
    let read = points(sample.folder.path(), &importing("")).unwrap();
    assert!(read.payloads.iter().all(|payload| payload["a"].is_string()));
    assert!(read.notes.contains("\"a\" is text in all rows, because one has \"02134\""));
}

#[test]
fn cell_types_types_each_cell_by_itself() {
    let mut options = importing("");
    options.cell_types = true;
    let read = points_of("a.csv", &column(&["90210", "02134", "NA", "true"]), &options);
    assert_eq!(values(&read), json!([90210, "02134", "NA", true]));
}

#[cfg(unix)]
#[test]
fn a_pipe_is_typed_by_its_first_rows() {
    use std::io::Write;
    use std::os::fd::AsRawFd;

    let piped = |numbers| {
        let (output, mut input) = std::io::pipe().unwrap();
        let cells = [vec!["90210"; numbers], vec!["02134"]].concat();
        input.write_all(column(&cells).as_bytes()).unwrap();
        drop(input);
        points(format!("/dev/fd/{}", output.as_raw_fd()).as_ref(), &importing("--format csv"))
    };
    assert_eq!(values(&piped(1).unwrap()), json!(["90210", "02134"]));
    let error = piped(200).unwrap_err().to_string();
    assert!(error.contains("row 200 (line 202)") && error.ends_with("--cell-types"), "{error}");
}
