//! Columns that are asked for by name become the payload, and are never the vector or the ids.

use dblsh_formats::ReadOptions;
use serde_json::json;

use crate::tables::{flags, saved, saved_in};
use crate::text_tools::*;

fn asking(line: &str, columns: &[&str]) -> ReadOptions {
    let mut options = flags(line);
    options.payload_columns = columns.iter().map(|&name| name.to_owned()).collect();
    options
}

#[test]
fn filters_and_lists_of_ids_read_alike_in_every_format() {
    let expected = [
        json!({
            "payload": {"year": {"$in": [1999, 2000, 2001]}},
            "seen_vectors": [u64::MAX, (1_u64 << 53) + 1, 0],
            "names": ["doc-17", "it's"],
        }),
        json!({}),
        json!({"payload": {"year": {"$in": [7]}}, "names": ["007"]}),
    ];
    for path in saved_in("queries") {
        for line in ["--role queries", "--payloads"] {
            let mut options = asking(line, &["payload", "seen_vectors", "names", "names"]);
            options.query_ids = true;
            let read = points(&path, &options).unwrap();
            assert_eq!(read.values, [0.5, 1.5, 2.5, 3.5, 4.5, 5.5], "{path:?}");
            assert_eq!(read.ids, ["7", "8", "9"], "{path:?}");
            assert_eq!(read.payloads, expected, "{path:?}");
        }
    }
}

#[test]
fn a_column_that_is_asked_for_has_no_other_use() {
    let options = asking("", &["id", "n"]);
    let read = points_of("a.csv", "id,x,n,y\n007,1,5,2\nNA,3,,4\n", &options);
    assert_eq!(read.ids, ["#0", "#1"]);
    assert_eq!(read.values, [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(read.payloads, [json!({"id": "007", "n": "5"}), json!({})]);
    for line in ["--vector-column x..y", "--id-column n"] {
        refuses("a.csv", "x,n,y\n1,5,2\n", &asking(line, &["n"]), "\"n\" has another use");
    }
    let reply = r#"{"data": [{"embedding": [1, 2]}], "seen": [5, 6, 7], "text": "{\"a\": 1}"}"#;
    let read = points_of("a.json", reply, &asking("", &["seen", "text"]));
    assert_eq!(read.values, [1.0, 2.0]);
    assert_eq!(read.payloads, [json!({"seen": [5, 6, 7], "text": "{\"a\": 1}"})]);
}

#[test]
fn a_field_of_json_may_first_come_late() {
    let (early, options) = ("{\"x\": 1, \"y\": 2}\n".repeat(40), asking("", &["seen"]));
    let text = format!(r#"{early}{{"x": 1, "y": 2, "seen": 3, "other": "a"}}"#);
    assert_eq!(points_of("a.jsonl", &text, &options).payloads[40], json!({"seen": 3}));
    refuses("a.jsonl", early, &options, "no row has the field \"seen\"");
}

#[test]
fn a_missing_column_is_named() {
    let options = asking("--role queries", &["seen"]);
    for (name, bytes, words) in [
        ("a.parquet", saved("queries/lists.parquet"), "no column \"seen\"; its columns are \"id\""),
        ("a.arrow", saved("queries/polars.arrow"), "no column \"seen\"; its columns are \"id\""),
        ("a.csv", saved("queries/lists.csv"), "no column \"seen\"; its columns are \"id\""),
        ("a.jsonl", b"{\"v\": [1]}".into(), "no row has the field \"seen\""),
        ("a.json", b"[[1, 2]]".into(), "no column \"seen\""),
        ("a.npy", saved("plain/numpy.npy"), "no column \"seen\""),
    ] {
        refuses(name, bytes, &options, words);
    }
    let bytes = saved("payloads/scalars.parquet");
    refuses("a.parquet", bytes, &asking("", &["image"]), "\"image\" has a type that JSON cannot");
}
