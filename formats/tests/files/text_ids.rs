//! Which part of a cell of text or a JSON value is the id.

use dblsh_formats::IdChoice;

use crate::text_tools::*;

#[test]
fn space_around_an_id_counts_unless_the_file_pads_its_cells() {
    for (text, ids) in [
        ("id,x,y\na,1,2\na ,3,4\n", ["a", "a "]),
        ("id , x , y\na  , 1 , 2\n b , 3 , 4\n", ["a", "b"]),
        ("x, y, id\n1, 2, a\n3, 4, \" b\"\n", ["a", " b"]),
        ("id,x,y\r\n\"a\nb\",1,2\r\n\"a\r\nb\",3,4\r\n", ["a\nb", "a\r\nb"]),
    ] {
        assert_eq!(points_of("a.csv", text, &importing("")).ids, quoted(ids), "{text:?}");
    }
    assert_eq!(points_of("a.csv", "id,x,y\n 7,1,2\n8 ,3,4\n", &importing("")).ids, ["7", "8"]);
}

#[test]
fn an_id_may_look_like_anything_else() {
    for ids in [
        ["null", "NA", "None"],
        ["#1", "# 2", "#"],
        ["[1, 2]", "[3, 4]", "1 2 3"],
        ["10;20;30;40", "50;60;70;80", "1;2;3;4"],
        ["id", "vector", "Total"],
        ["a\n1,0.5,0.5\nb", "\"", "\\\""],
    ] {
        let row = |id: &&str| format!("\"{}\",0.5,1.5\n", id.replace('"', "\"\""));
        let mut options = importing("");
        options.ids = IdChoice::Text;
        let text = format!("id,x,y\n{}", String::from_iter(ids.iter().map(row)));
        assert_eq!(points_of("a.csv", &text, &options).ids, quoted(ids), "{text:?}");
    }
    let text = r#"{"id": "[1, 2]", "data": [1]} {"id": "[3]", "data": [2]}"#;
    assert_eq!(points_of("a.jsonl", text, &importing("")).ids, quoted(["[1, 2]", "[3]"]));
}

#[test]
fn an_export_s_marks_against_formulas_are_taken_off() {
    let read = points_of("a.csv", "id,v0,v1\n'=1,1,2\n''=1,1,2\n'tis,1,2\n", &importing(""));
    assert_eq!(read.ids, quoted(["=1", "'=1", "'tis"]));
    let read = points_of("a.txt", "- 1 2\n'- 3 4\nb 5 6\n", &importing(""));
    assert_eq!(read.ids, quoted(["-", "'-", "b"]));
}

#[test]
fn an_id_that_lost_letters_is_refused() {
    let mut options = importing("");
    options.payloads = false;
    refuses("a.csv", b"id,x,y\ncaf\xe9,1,2\n", &options, "row 0 (line 2): the id: ");
    refuses("a.json", b"{\"id\":\"caf\xe9\",\"v\":[1]}", &options, "is not UTF-8");
    refuses("a.json", r#"{"id":"\ud800","v":[1]}"#, &options, "half of a surrogate pair");
}

#[test]
fn a_word_may_end_in_a_number_that_is_unlike_the_values() {
    let rows = "a 0.12345 0.54321\n".repeat(150);
    for word in ["route 66", "web 2.0", "a 1 b", "to infinity"] {
        let row = format!("{word} 0.11111 0.22222\n");
        for text in [format!("151 2\n{row}{rows}"), format!("{rows}{row}"), format!("{row}{rows}")]
        {
            let read = points_of("a.txt", &text, &importing(""));
            assert!(read.ids.contains(&format!("{word:?}")) && read.values.len() == 302, "{word}");
        }
    }
    let cities = points_of("a.txt", "New York 0.5 1.5\nNew Delhi 2.5 3.5\n", &importing(""));
    assert_eq!(cities.ids, quoted(["New York", "New Delhi"]));
    refuses("a.vec", "2 2\na 0.5 1.5\nb 0.5 1.5 2.5\n", &importing(""), "row 1 (line 3): it has 4");
    let chapters = "Chapter 1 0.5 1.5\nChapter 2 0.5 1.5\nChapter 3 0.5 1.5\n";
    refuses("a.txt", chapters, &importing(""), "may end the labels, as in \"Chapter 1\"");
}

#[test]
fn a_word_may_stand_before_a_list_or_before_decimal_commas() {
    for text in [
        "a 0.5,1.5,2.5\nb 1.0,2.0,3.0\n",
        "a 0,5 1,5 2,5\nb 1,0 2,0 3,0\n",
        "a\t0.5 1.5 2.5\nb\t1 2 3\n",
    ] {
        let read = points_of("a.txt", text, &importing(""));
        assert_eq!(
            (read.ids, read.values),
            (quoted(["a", "b"]), vec![0.5, 1.5, 2.5, 1.0, 2.0, 3.0])
        );
    }
}
