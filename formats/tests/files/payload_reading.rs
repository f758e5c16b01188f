//! The columns that give neither ids nor vectors become payloads.

use std::fs;

use dblsh_formats::VectorReader;
use serde_json::Value;

use crate::samples::*;
use crate::tables::*;

#[track_caller]
fn of_saved(name: &str, options: &str) -> Table {
    read(&saved_at(name), &flags(&format!("--payloads {options}"))).unwrap()
}

#[track_caller]
fn of_text(name: &str, text: &str, options: &str) -> Table {
    let sample = Sample::new(name, text.as_bytes());
    read(&sample.path, &flags(&format!("--payloads {options}"))).unwrap()
}

#[test]
fn payloads_change_neither_ids_nor_vectors_and_come_only_when_asked_for() {
    for path in ["plain", "with_ids"].into_iter().flat_map(saved_in) {
        let [without, with] =
            ["", "--payloads"].map(|options| read(&path, &flags(options)).unwrap());
        assert_eq!((without.ids, without.vectors), (with.ids, with.vectors), "{path:?}");
        assert!(!VectorReader::open(&path).unwrap().has_payloads());
    }
    for name in ["plain/numpy.npy", "with_ids/none.parquet", "plain/records.json"] {
        let reader = VectorReader::open_with(&saved_at(name), &flags("--payloads")).unwrap();
        assert!(!reader.has_payloads(), "{name}");
    }
}

#[test]
fn every_scalar_type_becomes_json() {
    let first = concat!(
        r#"{"text":"é \"a\"\n","view":"short","category":"b","flag":true,"i8":-128,"#,
        r#""u32":4294967295,"u64":18446744073709551615,"f16":0.5,"f32":0.1,"#,
        r#""f64":0.30000000000000004,"price":-0.05,"#,
        r#""huge":-100000000000000000000000000000000000000000000000000,"day":"2024-02-29","#,
        r#""time":"01:02:03.00004","local":"2024-02-29T23:59:58.25","#,
        r#""zoned":"2024-02-29T23:59:58.25+00:00","#,
        r#""uuid":"00000000-0000-0000-0000-000000000abc","json":{"a":[1]}}"#,
    );
    let second = concat!(
        r#"{"text":"","view":"too long to be held in place","category":"a","flag":false,"i8":127,"#,
        r#""u32":0,"u64":9007199254740993,"f64":1e300,"price":12.30,"huge":0,"day":"0001-01-01","#,
        r#""time":"00:00:00","local":"1969-12-31T23:59:59","zoned":"1969-12-31T23:59:59+00:00"}"#,
    );
    for name in ["payloads/scalars.parquet", "payloads/scalars.arrow"] {
        let Table { payloads, vectors, notes, .. } = of_saved(name, "");
        assert_eq!(payloads, [first, second, ""].repeat(2), "{name}");
        assert_eq!(vectors, matrix());
        assert!(notes.contains("kept the columns \"text\", \"view\""), "{notes}");
        assert!(notes.contains("left out the column \"image\", whose type"), "{notes}");
    }
    assert_eq!(
        of_saved("payloads/spark.parquet", "").payloads,
        [
            r#"{"local":"2024-02-29T23:59:58.25","price":-0.05}"#,
            r#"{"local":"1969-12-31T23:59:59","price":12.30}"#,
            ""
        ]
    );
}

#[test]
fn lists_structs_and_maps_nest() {
    let first = concat!(
        r#"{"tags":["a",null,"b"],"grid":[[1],[],null,[2,3]],"shop":{"city":"Ulm","open":[true]},"#,
        r#""parts":[{"n":1,"of":["x","y"]},null,{"n":2,"of":[]}],"sizes":{"1":"S","3":"L"}}"#,
    );
    let second = r#"{"tags":[],"grid":[[]],"shop":{},"sizes":{}}"#;
    for name in ["payloads/nested.parquet", "payloads/nested.arrow"] {
        let Table { payloads, notes, .. } = of_saved(name, "");
        assert_eq!(payloads, [first, second, ""].repeat(2), "{name}");
        assert!(notes.contains("left out the column \"file\""), "{notes}");
    }
}

#[test]
fn dates_agree_with_those_of_python() {
    for payload in of_saved("payloads/calendar.parquet", "").payloads {
        let payload: Value = serde_json::from_str(&payload).unwrap();
        assert_eq!(payload["day"], payload["text"]);
    }
}

#[test]
fn a_dictionary_may_grow_or_be_replaced() {
    let expected = ["a", "b", "c"].map(|word| format!(r#"{{"c":"{word}","took":"-PT1.5S"}}"#));
    assert_eq!(of_saved("payloads/deltas.arrows", "").payloads, expected);
}

#[test]
fn text_keys_become_a_field_with_row_ids() {
    for ending in ["parquet", "feather", "csv", "jsonl"] {
        let name = format!("payloads/pandas.{ending}");
        refused(&format!("a.{ending}"), saved(&name), "--payloads", "keys as a payload field");
        assert_eq!(
            of_saved(&name, "--row-ids").payloads,
            [
                r#"{"id":"doc-17","colour":"red","sale":true,"note":"a \"b\",\n\nc"}"#,
                r#"{"id":"18","stock":3,"sale":false,"note":"007"}"#
            ],
            "{name}"
        );
    }
    let keys = of_text("a.csv", "id,x,y\na,1,2\nb,1,2\n3,1,2\n", "--row-ids").payloads;
    assert_eq!(keys[2], r#"{"id":"3"}"#);
}

#[test]
fn words_become_the_field_word() {
    let words = ["the", ",", "\\\"", "#", "1984", "café"];
    for name in ["special/words.txt", "special/words.vec"] {
        let payloads = of_saved(name, "--row-ids").payloads;
        assert_eq!(payloads, words.map(|word| format!(r#"{{"word":"{word}"}}"#)), "{name}");
    }
    assert_eq!(
        of_text("a.txt", "true 1 2\n\"a\" 3 4\nat home 5 6\n", "--row-ids").payloads,
        [r#"{"word":"true"}"#, r#"{"word":"\"a\""}"#, r#"{"word":"at home"}"#]
    );
}

#[test]
fn a_cell_of_text_is_a_number_only_if_json_writes_it_so() {
    let kept = ["7", "-0.50", "1E5", "123456789012345678901234567890", "true"];
    let text = ["007", "+1", "1.", "1e999", "NaN", "null", "yes", "tRue", "2024-01-02"];
    let others = [
        ("FALSE", "false"),
        (".5", "0.5"),
        (" 7 ", "7"),
        ("\"7\"", "\"7\""),
        ("\" a\"\"\"", r#"" a\"""#),
    ];
    let cases = (kept.iter().map(|&cell| (cell, cell.to_owned())))
        .chain(text.iter().map(|&cell| (cell, format!("\"{cell}\""))))
        .chain(others.iter().map(|&(cell, json)| (cell, json.to_owned())));
    for (cell, json) in cases {
        let text = format!("x0,x1,a\n1,2,{cell}\n3,4,\n");
        assert_eq!(of_text("a.csv", &text, "").payloads, [&format!("{{\"a\":{json}}}"), ""]);
    }
    let (sample, mut options) = (Sample::new("a.csv", b"x0,x1,a\n1,2,.5\n"), flags("--payloads"));
    options.cell_types = true;
    assert_eq!(read(&sample.path, &options).unwrap().payloads, [r#"{"a":".5"}"#]);
    for text in ["\"x0\",\"x1\",\"a\"\n\"1\",\"2\",\"9.5\"\n", "x0;x1;a\n0,5;2,5;9,5\n"] {
        assert_eq!(of_text("a.csv", text, "").payloads, [r#"{"a":9.5}"#], "{text}");
    }
}

#[test]
fn notes_say_where_the_columns_went() {
    let table = of_text("a.csv", "x,y,year,tag,tag\n1,2,1999,a,b\n", "");
    assert_eq!((table.vectors.dim(), &*table.payloads[0]), (3, r#"{"tag":"a","tag_4":"b"}"#));
    for words in ["\"tag\", \"tag_4\" as payload", "repeats a name", "with --vector-column"] {
        assert!(table.notes.contains(words), "{}", table.notes);
    }
    let text = "x,y,label\n1,2,5\n";
    refused("a.csv", text, "--payloads", "to import it as a payload field");
    assert_eq!(of_text("a.csv", text, "--vector-column x..y").payloads, [r#"{"label":5}"#]);
}

#[test]
fn a_column_named_payload_is_the_payload() {
    let text = r#"{"v": [1], "a": 1, "payload": {"b": null, "c": 1.10 }, "c": 2}
        {"v": [1], "payload": "{\"b\": 2}"}
        {"v": [1], "payload": { }, "a": 1}
        {"v": [1], "payload": "words"}
        {"v": [1], "payload": null, "a": null}"#;
    let Table { payloads, notes, .. } = of_text("a.jsonl", text, "");
    assert_eq!(
        payloads,
        [r#"{"b":null,"c":1.10,"a":1}"#, r#"{"b":2}"#, r#"{"a":1}"#, r#"{"payload":"words"}"#, ""]
    );
    assert!(notes.contains("prevails"), "{notes}");
}

#[test]
fn a_field_of_json_may_come_late() {
    let text = "{\"v\": [1]}\n".repeat(40) + r#"{"v": [1], "late": [1, {"a": 2}]}"#;
    assert_eq!(of_text("a.jsonl", &text, "").payloads[40], r#"{"late":[1,{"a":2}]}"#);
}

#[test]
fn parts_may_differ_in_their_fields() {
    let sample = Sample::new("1.csv", b"x0,x1\n1,2\n");
    fs::write(sample.folder.path().join("2.csv"), "x0,x1,a\n3,4,b\n").unwrap();
    let table = read(sample.folder.path(), &flags("--payloads")).unwrap();
    assert_eq!(table.payloads, ["", r#"{"a":"b"}"#]);
}

#[test]
fn a_faulty_payload_is_named_by_row_and_field() {
    let long = format!("x0,x1,a,b\n1,2,c,d\n1,2,c,{}\n", "d".repeat(64 << 10));
    let cases: [(_, &[u8], _); 8] = [
        ("a.csv", long.as_bytes(), "row 1 (line 3): field \"b\": the payload has 65552 bytes"),
        ("a.csv", b"x0,x1,payload\n1,2,{'a': 1}\n", "row 0 (line 2): field \"payload\": cannot"),
        (
            "a.csv",
            b"x0,x1,a\n1,2,caf\xe9\n",
            "row 0 (line 2): column \"a\": \"caf\u{fffd}\" is not",
        ),
        ("a.csv", b"x0,x1,\xe9\n1,2,a\n", "the header: \"\u{fffd}\" is not UTF-8"),
        ("a.json", b"{\"v\":[1],\"a\":\"\xe9\"}", "is not UTF-8"),
        ("a.json", br#"{"v":[1],"a":1e999,"b":"longer"}"#, "row 0 (line 1): field \"a\": "),
        ("a.parquet", &saved("payloads/faulty.parquet"), "row 2: column \"last\": "),
        ("a.arrow", &saved("payloads/faulty.arrow"), "row 2: column \"last\": "),
    ];
    for (name, bytes, words) in cases {
        refused(name, bytes, "--payloads", words);
        read(&Sample::new(name, bytes).path, &flags("")).unwrap();
    }
}
