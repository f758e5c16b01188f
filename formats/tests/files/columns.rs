//! Which columns give the ids and the vectors.

use crate::tables::*;

#[test]
fn text_ids_need_a_decision_unless_they_are_of_queries() {
    for ending in ["parquet", "arrow", "npz", "txt", "vec", "csv", "json"] {
        let name = format!("special/words.{ending}");
        refused(&format!("a.{ending}"), saved(&name), "", "pass --row-ids");
        for (options, is_noted) in [("--row-ids", false), ("--role queries", true)] {
            let table = read(&saved_at(&name), &flags(options)).unwrap();
            assert_eq!((table.ids, table.vectors), (vec![], matrix()), "{name}");
            assert_eq!(table.notes.contains("ids"), is_noted, "{name}: {}", table.notes);
        }
    }
}

#[test]
fn flags_choose_among_several_columns() {
    for name in ["two.parquet", "two.arrow", "two.npz"] {
        let bytes = saved(&format!("special/{name}"));
        refused(name, &bytes, "", "--vector-column");
        refused(name, &bytes, "--vector-column c", "\"key\", \"a\", \"b\"");
        refused(name, &bytes, "--vector-column b --id-column a", "--row-ids");
        let notes =
            reads_as(name, &bytes, "--vector-column b --id-column key", &IDS, &matrix().to_f32());
        assert!(notes.contains("left out") && notes.ends_with("\"a\""), "{notes}");
    }
}

#[test]
fn a_pandas_index_gives_ids_only_when_asked() {
    let (bytes, values) = (saved("plain/indexed.parquet"), matrix().to_f32());
    assert!(reads_as("a.parquet", &bytes, "", &[], &values).contains("\"__index_level_0__\""));
    reads_as("a.parquet", &bytes, "--id-column __index_level_0__", &[9, 4, 7, 1, 3, 8], &values);
}

#[test]
fn a_column_that_may_be_no_dimension_is_never_taken_for_one() {
    let text = "doc_id,x,y\n5,1,2\n";
    refused("a.csv", text, "", "\"doc_id\" may not be a dimension");
    assert!(
        reads_as("a.csv", text, "--id-column doc_id", &[5], &[1.0, 2.0]).contains("in this order")
    );
    reads_as("a.csv", text, "--vector-column x..y", &[], &[1.0, 2.0]);
    reads_as("a.csv", text, "--vector-column y,x", &[], &[2.0, 1.0]);
    assert!(reads_as("a.csv", "age,p10,p9\n5,2,1\n", "", &[], &[1.0, 2.0]).contains("\"age\""));
    refused("a.csv", "name,price\nabc,5\n", "", "none of its columns");
    refused("a.csv", "embedding,x,y\nAAEC,1,2\n", "", "\"AAEC\" is not a number");
}

#[test]
fn an_id_column_is_needed_only_of_a_base() {
    for (name, bytes) in [("a.npy", saved("plain/numpy.npy")), ("a.csv", saved("plain/pandas.csv"))]
    {
        refused(name, &bytes, "--id-column key", "--id-column");
        reads_as(name, &bytes, "--id-column key --role queries", &[], &matrix().to_f32());
    }
}

#[test]
fn ids_in_text_are_exact_or_refused() {
    let table = |id: &str| format!("id,x,y\n1,1,2\n{id},3,4\n");
    for (text, id) in
        [("18446744073709551615", u64::MAX), ("12.0", 12), ("1.200e+01", 12), ("007", 7)]
    {
        reads_as("a.csv", table(text), "", &[1, id], &[1.0, 2.0, 3.0, 4.0]);
    }
    for (text, words) in [
        ("-1", "-1 is negative"),
        ("1.5", "1.5 is not a whole number"),
        ("1.000", "1.000 may have a thousands separator"),
        ("1.23457E+15", "1.23457E+15 has lost digits"),
        ("9007199254740992.0", "9007199254740992.0 is a float so large"),
        ("18446744073709551616", "18446744073709551616 does not fit 64 bits"),
        ("", "is missing"),
    ] {
        refused("a.csv", table(text), "", &format!("row 1 (line 3): the id {words}"));
    }
}
