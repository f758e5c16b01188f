//! Vectors that are not plain lists.

use super::*;
use crate::tables::saved_in;

#[test]
fn a_vector_is_found_in_every_form() {
    for path in saved_in("columnar/vectors") {
        let Contents { payloads, notes, .. } = read(&path, &options(""));
        assert!(payloads.is_empty() && notes.is_empty(), "{path:?}: {payloads:?} {notes}");
    }
}

#[test]
fn the_rest_of_a_struct_is_payload() {
    for (path, line) in both("source").iter().zip(["", "--vector-column _source.embedding"]) {
        assert_eq!(
            read(path, &options(line)).payloads[0],
            r#"{"_source":{"key":100,"title":"a"}}"#
        );
    }
}

#[test]
fn the_reply_of_an_embedding_api_is_read() {
    let named =
        ["data[0]", "data.0", "data"].map(|at| format!("--vector-column response.{at}.embedding"));
    for path in both("reply") {
        for line in named.iter().map(String::as_str).chain([""]) {
            let payloads = read(&path, &options(line)).payloads;
            assert_eq!(payloads[0], r#"{"response":{"model":"m","data":[{"index":0}]}}"#);
        }
    }
    for path in both("reply_text") {
        read(&path, &options(""));
    }
    refused("replies", "", "the list around it has 2 entries");
    for path in both("replies") {
        read(&path, &options(&named[0]));
    }
}

#[test]
fn another_list_is_never_taken_for_a_hidden_vector() {
    for (stem, name) in
        [("box_wrapped", "output"), ("box_text", "output"), ("box_nested", "output.a")]
    {
        refused(stem, "", "choose with --vector-column");
        for path in both(stem) {
            let payloads = read(&path, &options(&format!("--vector-column {name}"))).payloads;
            assert!(payloads[0].ends_with(r#""bbox":[0.5,0.5,0.0,9.0]}"#), "{payloads:?}");
        }
    }
}

#[test]
fn a_hidden_vector_with_a_telling_name_beats_another_list() {
    for path in both("box_named") {
        assert_eq!(read(&path, &options("")).payloads[0], r#"{"bbox":[0.5,0.5,0.0,9.0]}"#);
    }
}

#[test]
fn token_ids_and_sparse_weights_are_no_rivals() {
    for path in ["tokens", "pinecone"].into_iter().flat_map(both) {
        assert_eq!(read(&path, &options("")).payloads.len(), 6);
    }
}

#[test]
fn what_cannot_be_told_is_refused() {
    refused("unpooled", "", "row 0: column \"embedding\": it holds 2 vectors");
    refused("raw", "", "raw bytes, which do not say what type of number they are");
    refused("two_bytes", "", "does not say whether they are float16 or bfloat16");
    refused("bad_index", "", "row 4: column \"v\": the sparse vector has the index 4");
}

#[test]
fn integers_that_look_like_the_bits_of_floats_get_a_note() {
    for path in both("bits") {
        assert!(try_read(&path, &options("")).unwrap().notes.contains("the bits of bfloat16"));
    }
    assert_eq!(try_read(&saved_at("typed/i2.parquet"), &options("")).unwrap().notes, "");
}
