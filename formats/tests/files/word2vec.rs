//! Binary word2vec, with the line feeds of the C tool and without.

use dblsh_formats::IdChoice;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::id_kinds::{choosing, ids_of};
use crate::samples::*;
use crate::tables::*;

fn model(words: &[impl AsRef<[u8]>], values: &[f32], row_end: &str) -> Vec<u8> {
    let dim = values.len() / words.len();
    let mut bytes = format!("{} {dim}\n", words.len()).into_bytes();
    for (word, vector) in words.iter().zip(values.chunks(dim)) {
        bytes.extend(
            [word.as_ref(), b" ", &pack(vector, f32::to_le_bytes), row_end.as_bytes()].concat(),
        );
    }
    bytes
}

#[test]
fn words_are_ids_or_a_payload_field() {
    // These hold the bytes of a space and of a line feed.
    let values = [*b"\n  ?", *b" \n ?", *b"ab ?", [0; 4]].map(f32::from_le_bytes);
    for row_end in ["", "\n"] {
        let sample = Sample::new("a.bin.gz", &gzip(&model(&["</s>", "é"], &values, row_end)));
        assert_eq!(ids_of(&sample.path, &choosing(IdChoice::Auto, "")).unwrap().1, ["</s>", "é"]);
        let table = read(&sample.path, &flags("--row-ids --payloads")).unwrap();
        assert_eq!(table.vectors.to_f32(), values);
        assert_eq!(table.payloads, [r#"{"word":"</s>"}"#, r#"{"word":"é"}"#]);
    }
}

#[test]
fn a_faulty_model_is_refused() {
    let bytes = saved("arrays/digits/gensim.bin");
    for length in 4..bytes.len() {
        refused("a.bin", &bytes[..length], "", "cut off");
    }
    refused("a.bin", [&bytes[..], b"x"].concat(), "", "row 6: trailing bytes");
    refused("a.bin", saved("arrays/refused/text.bin"), "", "word2vec as text");
    let sample = Sample::new("a.bin", &model(&[&b"a"[..], b"caf\xc3"], &[1.0; 4], "\n"));
    sample.assert_refused(ids_of(&sample.path, &choosing(IdChoice::Auto, "")), "is not UTF-8");
    assert_eq!(read(&sample.path, &flags("--row-ids")).unwrap().vectors.len(), 2);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn phrases_may_hold_spaces(
        words in prop::collection::vec("[a-zé]{1,9}( [a-z0-9]{1,9}){0,3}", 20),
        values in prop::collection::vec(-4f32..4.0, 20 * 25),
    ) {
        let sample = Sample::new("a.bin", &model(&words, &values, ""));
        prop_assert_eq!(ids_of(&sample.path, &choosing(IdChoice::Text, "")).unwrap().1, words);
        prop_assert_eq!(read(&sample.path, &flags("--row-ids")).unwrap().vectors.to_f32(), values);
    }
}
