//! Which lines of text are rows: none is swallowed by a quote, and no summary is a point.

use std::fs;

use dblsh_formats::IdChoice;
use serde_json::json;

use crate::samples::Sample;
use crate::text_tools::*;

/// 3,000 rows, of which `titles` stand from row `at` on.
fn table(delimiter: &str, at: usize, titles: &[&str]) -> String {
    let row = |id: usize| {
        let title = id.checked_sub(at).and_then(|at| titles.get(at)).unwrap_or(&"plain");
        format!("{id},0.5,1.5,{title}\n")
    };
    format!("id,x0,x1,title\n{}", String::from_iter((0..3_000).map(row))).replace(',', delimiter)
}

#[test]
fn a_stray_quote_never_swallows_rows() {
    for titles in [&["\"Open"][..], &["\"Open", "12\""], &["\"Open", "a", "b", "\"Quoted\" too"]] {
        for at in [0, 50, 99, 2_900] {
            let read = points_of("a.tsv", &table("\t", at, titles), &importing(""));
            assert_eq!((read.ids.len(), &read.payloads[at]), (3_000, &json!({"title": "\"Open"})));
            let words = format!("row {at} (line {}): the quote in \"\\\"Open\"", at + 2);
            refuses("a.csv", table(",", at, titles), &importing(""), &words);
        }
    }
    refuses(
        "a.csv",
        table(",", 200, &["\"a, b", "c", "d", "12\""]),
        &importing(""),
        "the quote in",
    );
    refuses("a.csv", table(",", 2_999, &["\"Open"]), &importing(""), "a quote is never closed");
}

#[test]
fn a_stray_bracket_never_swallows_cells() {
    for text in [
        "a,x0,x1,b\nc,1,2,d\n[draft,3,4,final]\nc,5,6,d\n",
        "a,v,b\nc,[1, 2],d\n[draft,[3, 4],final\nc,[5, 6],d\n",
        "a\tv\tb\nc\t[1, 2]\td\n[draft\t[3, 4]\tfinal]\n\"c\t[5, 6]\t12\"\n",
    ] {
        let read = points_of("a.csv", text, &importing(""));
        assert_eq!(read.values, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0], "{text:?}");
        assert_eq!(read.payloads[1]["a"], "[draft");
    }
}

#[test]
fn a_list_may_be_wrapped_at_its_commas() {
    let row = "7,\"[0.5, 1.5, 2.5,\r\n 3.5, 4.5, 5.5, 6.5,\r\n 7.5]\"\r\n";
    assert_eq!(points_of("a.csv", &format!("id,v\r\n{row}{row}"), &importing("")).values.len(), 16);
}

#[test]
fn a_quote_may_be_escaped_as_spark_does() {
    let text = r#"title,features
"a \"b\", c\\d","{\"type\":1,\"values\":[1.0,2.0]}""#;
    let read = points_of("a.csv", text, &importing(""));
    assert_eq!(
        (read.values, &read.payloads[0]["title"]),
        (vec![1.0, 2.0], &json!(r#"a "b", c\d"#))
    );
}

#[test]
fn a_summary_is_told_by_its_name_and_its_values() {
    for (text, rows) in [
        ("id,x,y\na,1,2\nb,3,5\nTOTAL:,4,7\n,,\n", 2),
        ("id,x,y\n1,1,2\n2,3,5\nTotal,,7\nMax,3,5\n", 2),
        ("id,x,y\n1,1,2\n2,3,5\nSum,=SUM(B2:B3),=SUM(C2:C3)\n", 2),
        ("id,name,x,y\n1,a,1,2\n2,b,3,5\n,Mean,2,3.5\n", 2),
        ("x,y\n1,2\n3,5\nTotal,7\n", 2),
        ("id,vector,n\na,[1],2\nb,[3],5\nTotal,,7\n", 2),
        ("id,x,y\na,1,2\nb,3,5\nEU Total,4,7\nc,1,1\nd,2,2\nUS Total,3,3\nGrand Total,7,10\n", 4),
        ("id,x,y\na,1,2\nb,3,5\nTotal,5,7\n", 3),
        ("id,x,y\na,1,2\nb,3,6\nAverage,2,4\nc,1,1\n", 4),
        ("a 1 2\nb 3 5\ntotal 4 7\n", 3),
        ("id,x,y\na,1,2\nb,3,5\n\"Total\",4,7\n", 3),
        ("\"id\",\"x\",\"y\"\n\"a\",1,2\n\"b\",3,5\n\"Total\",4,7\n", 2),
        ("id,size,x,y\n1,S,1,2\n2,L,1,2\n3,all,1,2\n", 3),
    ] {
        let read = points_of("a.csv", text, &importing(""));
        assert_eq!(read.ids.len(), rows, "{text:?}");
        let lines = text.lines().filter(|line| line.contains(char::is_numeric));
        assert_eq!(rows + read.skipped.len(), lines.count(), "{text:?}");
    }
}

#[test]
fn a_doubtful_total_below_number_ids_needs_a_decision() {
    let (text, mut options) = ("id,x,y\n1,1,2\n2,3,5\nTotal,9,9\n", importing(""));
    refuses("a.csv", text, &options, "row 2 (line 4): the id \"Total\" may mark a summary");
    options.ids = IdChoice::Text;
    assert_eq!(points_of("a.csv", text, &options).ids, quoted(["1", "2", "Total"]));
}

#[test]
fn a_row_without_a_vector_is_never_dropped_unseen() {
    refuses("a.csv", "vector\n[1]\n\"\"\n[2]\n", &importing(""), "row 1 (line 3): column");
    refuses("a.csv", "id,vector\na,[1]\n#b,\n", &importing(""), "row 1 (line 3): column");
    for (name, header, bad, good) in [
        ("a.csv", "id,embedding\n", "a,\n", "b,\"[1, 2]\"\n"),
        ("a.tsv", "id\tembedding\n", "1\tNaN\n", "2\t[1, 2]\n"),
        ("a.jsonl", "", "{\"n\": 1, \"embedding\": null}\n", "{\"n\": 1, \"embedding\": [1, 2]}"),
    ] {
        let read = points_of(name, &[header, &bad.repeat(150), good].concat(), &skipping());
        assert_eq!((read.skipped.len(), read.values), (150, vec![1.0, 2.0]), "{name}");
    }
    refuses("a.csv", "x,y\n1,2\n3,abc\n5,6\n", &skipping(), "\"abc\" is not a number");
}

#[test]
fn a_row_of_empty_cells_keeps_its_number_when_it_is_skipped() {
    for text in ["x,y\n,\n1,2\n\t\n,\n3,4\n", "x\ty\n\t\n1\t2\n \n\t\n3\t4\n"] {
        assert_eq!(points_of("a.csv", text, &skipping()).ids, ["#1", "#3"], "{text:?}");
        assert_eq!(points_of("a.csv", text, &importing("")).ids, ["#0", "#1"], "{text:?}");
    }
    assert_eq!(points_of("a.txt", "\t\na 1 2\n \t\nb 3 4\n", &skipping()).ids, quoted(["a", "b"]));
}

#[test]
fn a_part_may_be_only_a_header() {
    for (ending, part, empty) in [
        (
            "csv",
            "id,0,1\n7,0.5,1.5\n",
            &["id,0,1\n", "\"\"\n", "id;x;y\r\n", "id|x|y", "vector\n"][..],
        ),
        ("vec", "1 3\na 1 2 3\n", &["0 3\n"]),
        ("json", "[[1, 2]]", &["[]", "[\n]\n", "\n"]),
    ] {
        for empty in empty {
            let sample = Sample::new(&format!("1.{ending}"), empty.as_bytes());
            fs::write(sample.folder.path().join(format!("2.{ending}")), part).unwrap();
            let read = points(sample.folder.path(), &importing(""));
            assert_eq!(read.map(|read| read.ids.len()), Ok(1), "{empty:?}");
        }
    }
}
