//! Ids in every encoding, and in pandas' metadata.

use dblsh_formats::Role;

use super::*;
use crate::tables::saved_in;

const TEXTS: [&str; 6] = ["007", "doc-17", " é\n", "https://example.org/a/long/path", "7", "=1+1"];

#[test]
fn whole_numbers_are_ids_in_every_encoding() {
    let mut of_queries = flags("");
    (of_queries.role, of_queries.query_ids) = (Role::Queries, true);
    for path in saved_in("columnar/number_ids") {
        for options in [options(""), with_text_ids(flags("")), of_queries.clone()] {
            let Contents { ids, payloads, .. } = read(&path, &options);
            assert_eq!((ids, payloads), (NUMBERS.map(str::to_owned).to_vec(), vec![]), "{path:?}");
        }
    }
}

#[test]
fn text_is_an_id_in_every_encoding() {
    for path in saved_in("columnar/text_ids") {
        assert_eq!(read(&path, &with_text_ids(options(""))).ids, TEXTS, "{path:?}");
    }
}

#[test]
fn a_uuid_is_text_with_dashes() {
    let uuids = [0, 1, 2, 3, 4, 5].map(|last| format!("0abcdef0-0000-4000-8000-00000000000{last}"));
    for path in saved_in("columnar/uuids") {
        assert_eq!(read(&path, &with_text_ids(options(""))).ids, uuids, "{path:?}");
    }
}

#[test]
fn an_integer_of_128_bits_is_no_uuid() {
    let path = saved_at("columnar/special/int128.parquet");
    let error = try_read(&path, &with_text_ids(options(""))).unwrap_err();
    assert!(error.message().contains("row 0: column \"id\": its 16 bytes are no UUID"), "{error}");
}

#[test]
fn a_decimal_id_keeps_every_digit_and_has_to_be_whole() {
    for path in both("large_ids") {
        assert_eq!(read(&path, &options("")).ids[0], u64::MAX.to_string());
    }
    refused("fraction", "", "row 0: the id 1.5 is not a whole number");
}

#[test]
fn an_id_may_lie_within_a_struct() {
    for path in both("source") {
        let Contents { ids, payloads, .. } = read(&path, &options("--id-column _source.key"));
        assert_eq!(ids, NUMBERS);
        assert_eq!(payloads[1], r#"{"_source":{"title":"b"}}"#);
    }
}

#[test]
fn an_index_without_a_name_gives_ids_only_if_it_is_asked_for() {
    for path in both("unnamed_range") {
        let Contents { ids, notes, .. } = read(&path, &options(""));
        assert!(ids.is_empty() && notes.contains("--id-column __index_level_0__"), "{notes}");
        let ids = read(&path, &options("--id-column __index_level_0__")).ids;
        assert!(ids.iter().rev().eq(NUMBERS));
    }
}

#[test]
fn a_named_index_yields_to_a_column_of_ids_and_to_row_ids() {
    for path in both("index_and_id") {
        assert_eq!(read(&path, &options("")).ids, NUMBERS);
        assert_eq!(read(&path, &options("--id-column row")).ids, ["0", "1", "2", "3", "4", "5"]);
    }
    for (name, note) in [
        ("number_ids/named_range.feather", "the ids are pandas' index \"sku\""),
        ("special/named_index.parquet", "\"sku\" gives the ids only with --id-column"),
    ] {
        let path = saved_at(&format!("columnar/{name}"));
        assert!(read(&path, &options("")).notes.contains(note));
        assert_eq!(read(&path, &options("--id-column sku")).ids, NUMBERS);
        let Contents { ids, payloads, .. } = read(&path, &options("--row-ids"));
        assert_eq!((ids.len(), &*payloads[5]), (0, r#"{"sku":115}"#));
    }
    for path in both("dates") {
        assert_eq!(read(&path, &options("")).payloads[0], r#"{"day":"2024-01-01T00:00:00"}"#);
    }
}

#[test]
fn a_range_that_describes_other_rows_is_refused() {
    refused("stale", "", "a range of 6 ids, which does not fit this file's rows");
    for path in both("stale") {
        assert_eq!(try_read(&path, &options("--row-ids")).unwrap().values, matrix()[8..]);
    }
}
