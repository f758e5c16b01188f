//! Vectors that are nested, encoded, sparse, or within an API's reply.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use crate::samples::pack;
use crate::text_tools::*;

#[test]
fn a_nested_vector_and_id_leave_the_rest_as_payload() {
    let text = r#"{"_id": {"$oid": "a1"}, "_source": {"a": [1], "b.c": [2, 3], "title": "t"}}"#;
    refuses("a.json", text, &importing(""), "\"_source.a\", \"_source.b.c\" could each");
    let read =
        points_of("a.json", text, &importing("--vector-column _source.b.c --id-column _id.$oid"));
    assert_eq!((read.ids, read.values), (quoted(["a1"]), vec![2.0, 3.0]));
    assert_eq!(read.payloads, [json!({"_source": {"a": [1], "title": "t"}})]);
}

#[test]
fn a_flag_may_spell_out_the_way_into_a_reply() {
    let openai = r#"{"response": {"body": {"data": [{"embedding": [1, 2]}]}}, "custom_id": "a"}"#;
    for (text, column) in [
        (openai, "response.body.data[0].embedding"),
        (openai, "response.body.data.0.embedding"),
        (openai, "embedding"),
        (r#"{"embeddings": {"float": [[1, 2]], "int8": [[5, 6]]}}"#, "embeddings.float"),
        (r#"{"embeddings": {"float": [[5, 6]], "int8": [[1, 2]]}}"#, "embeddings.int8"),
        (r#"{"embeddings": [[1, 2]]}"#, "embeddings"),
        (r#"{"embeddings": [{"values": [1, 2]}]}"#, "embeddings[0].values"),
        (r#"{"embedding": {"values": [1, 2]}}"#, "embedding.values"),
        (r#"{"chunks": [{"out": [1, 2]}]}"#, "chunks.0.out"),
    ] {
        let options = importing(&format!("--vector-column {column}"));
        assert_eq!(points_of("a.json", text, &options).values, [1.0, 2.0], "{column}");
    }
}

#[test]
fn a_reply_may_be_stored_as_text_in_a_named_column() {
    let reply = json!({"data": [{"index": 0, "embedding": [1, 2]}], "usage": {"tokens": [5]}});
    let csv = |reply: String| format!("id,reply\na,\"{}\"\n", reply.replace('"', "\"\""));
    let options = importing("--vector-column reply");
    for (name, text) in [
        ("a.csv", csv(reply.to_string())),
        ("a.jsonl", json!({"id": "a", "reply": reply.to_string()}).to_string()),
    ] {
        assert_eq!(points_of(name, &text, &options).values, [1.0, 2.0], "{name}");
    }
    let several = json!({"data": [{"embedding": [1]}, {"embedding": [2]}]});
    refuses("a.csv", csv(several.to_string()), &options, "holds several vectors");
}

#[test]
fn a_failed_request_is_a_bad_row() {
    let text = r#"{"id": "r0", "custom_id": "a", "response": null, "error": {"code": "expired"}}
        {"id": "r1", "custom_id": "b", "response": {"body": {"data": [{"embedding": [1]}]}}}
        {"id": "r2", "custom_id": "c", "response": {"status_code": 400, "body": {"error": {}}}}"#;
    refuses("a.jsonl", text, &importing(""), "row 0 (line 1): it lacks the field \"embedding\"");
    let read = points_of("a.jsonl", text, &skipping());
    assert_eq!((read.ids, read.skipped), (quoted(["b"]), vec![0, 2]));
}

#[test]
fn the_rows_of_a_reply_never_share_or_lose_an_id() {
    let text = r#"{"id": "doc", "embeddings": [[1], [2]], "chunks": ["a", "b"]}"#;
    refuses("a.json", text, &importing(""), "several vectors share one \"id\"; pass --row-ids");
    let read = points_of("a.json", text, &importing("--row-ids"));
    assert_eq!(read.payloads[1], json!({"id": "doc", "chunks": "b"}));
    for text in [
        r#"{"result": {"ids": [7, 8], "embeddings": [[1], [2]]}}"#,
        r#"{"id": [7, 8], "embeddings": [[1], [2]]}"#,
        r#"{"id": 7, "embeddings": [[1]]} {"id": 8, "embeddings": [[2]]}"#,
    ] {
        assert_eq!(points_of("a.json", text, &importing("")).ids, ["7", "8"], "{text}");
    }
    refuses("a.json", r#"{"ids": [7], "embeddings": [[1], [2]]}"#, &importing(""), "1 ids, but 2");
    let split = r#"{"columns": ["id", "x"], "index": [0, 1], "data": [[7, 1], [8, 2]]}"#;
    refuses("a.json", split, &importing(""), "orient=\"records\"");
}

#[test]
fn a_reply_may_be_longer_than_a_row() {
    let row = format!(r#"{{"text": "{}", "embedding": [1, 2]}}"#, "a".repeat(60_000));
    let rows = vec![row; 150].join(",");
    let read = points_of("a.json", &format!(r#"{{"data": [{rows}]}}"#), &importing(""));
    assert_eq!(read.values.len(), 300);
    refuses("a.json", format!(r#"{{"v": [1], "a": [{rows}]}}"#), &importing(""), "than 8 MiB");
}

#[test]
fn nan_is_no_field_of_a_payload_and_stays_in_strings() {
    let text = r#"{"vector": [1], "a": NaN, "b": [-Infinity], "c": "NaN"}"#;
    assert_eq!(
        points_of("a.json", text, &importing("")).payloads,
        [json!({"b": [null], "c": "NaN"})]
    );
}

#[test]
fn base64_of_another_type_is_refused() {
    let exact: Vec<f64> = (1..9).map(f64::from).collect();
    let tenths: Vec<f64> = exact.iter().map(|value| value / 10.0).collect();
    let halves = [0x2a66_u16, 0xa8f6, 0x2c7b, 0x251f];
    for bytes in [
        pack(&exact, f64::to_le_bytes),
        pack(&tenths, f64::to_le_bytes),
        pack(&halves, u16::to_le_bytes),
        pack(&[0.1, 0.7, 0.3], f32::to_be_bytes),
    ] {
        let text = json!({"embedding": STANDARD.encode(bytes)}).to_string();
        refuses("a.json", text, &importing(""), "base64 of little-endian f32");
    }
}

#[test]
fn a_faulty_vector_is_refused_even_if_bad_rows_are_skipped() {
    for (vector, words) in [
        (json!("(3,[0,3],[1.0,2.0])"), "the index \"3\", but the size 3"),
        (json!("(3,[1,1],[1.0,2.0])"), "the index \"1\" twice"),
        (json!("{0:1}/3"), "the index \"0\""),
        (json!({"size": 3, "indices": [0], "values": [1, 2]}), "1 indices, but 2 values"),
        (json!({"indices": [0], "values": [1]}), "does not state its size"),
        (json!({"size": 1 << 20, "indices": [], "values": []}), "1048576"),
        (json!([[1, 2], [3, 4]]), "several lists"),
    ] {
        refuses("a.json", json!({"embedding": vector}).to_string(), &skipping(), words);
    }
}
