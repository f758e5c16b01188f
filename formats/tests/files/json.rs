//! JSON and JSON Lines, beyond what pandas writes.

use crate::tables::*;

#[test]
fn every_shape_gives_the_same_rows() {
    for (text, ids) in [
        ("[[1, 2], [3, 4]]", &[][..]),
        ("[[1, 2]] [[3, 4]]", &[]),
        ("\u{feff}[1, 2]\r\n\r\n[3e0, \"4\"]", &[]),
        (
            r#"[{"id": "8", "v": [1, 2], "t": "]\"}"}, {"v": [3, 4], "id": 9, "u": {"a": []}}]"#,
            &[8, 9],
        ),
        (r#"{"id": 8, "v": "[1,2]", "tags": ["a"]} {"id": 9, "v": "[3,4]", "tags": []}"#, &[8, 9]),
        (r#"{"x": 1, "y": 2} {"y": 4, "x": 3}"#, &[]),
    ] {
        reads_as("a.json", text, "", ids, &[1.0, 2.0, 3.0, 4.0]);
    }
    reads_as("a.json", " [ ] ", "", &[], &[]);
}

#[test]
fn a_faulty_row_is_named_with_its_line() {
    let late_id = format!("{}{{\"id\": 1, \"v\": [1]}}", "{\"v\": [1]}\n".repeat(40));
    for (text, words) in [
        ("[[1, 2],\n[3]]", "row 1 (line 2): its vector has 1 values"),
        ("[[1, 2],\n[3, null]]", "row 1 (line 2): value 1 is null"),
        ("[[1, 2],\nnull]", "row 1 (line 2): the row is null"),
        ("[[1, 2],\n5]", "row 1 (line 2): an array or an object is due"),
        ("[[1, 2],\n[3, 4", "row 1 (line 2): cut off"),
        ("[[1, 2]", "row 1 (line 1): cut off"),
        ("[[1, 2] [3, 4]]", "row 1 (line 1): a comma is missing"),
        ("[1, NaN]", "row 0 (line 1): value 1 is null, NaN or infinite"),
        ("{\"v\": null, \"n\": 1}\n{\"v\": [1]}", "row 0 (line 1): the field \"v\" is null"),
        ("{\"id\": 1, \"v\": [1]}\n{\"v\": [1]}", "row 1 (line 2): it lacks the field \"id\""),
        ("{\"id\": -1, \"v\": [1]}", "row 0 (line 1): the id -1 is negative"),
        ("{\"v\": [1], \"v\": [2]}", "it has the field \"v\" twice"),
        ("{\"x\": {\"0\": 1}, \"y\": {\"0\": 2}}", "orient=\"records\""),
        (&late_id, "row 40 (line 41): it has the field \"id\", which the first rows lack"),
    ] {
        refused("a.jsonl", text, "", words);
    }
}
