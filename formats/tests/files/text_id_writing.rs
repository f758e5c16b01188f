//! Text ids in exports and results read back exactly, and start no formula.

use std::collections::HashMap;
use std::fs;

use dblsh_common::{Dtype, IdKind, Ids, Neighbour, PointId, Points, Result, TextIds, Vectors};
use dblsh_formats::{
    Answer, GroundTruth, IdChoice, IdRef, ReadOptions, ResultColumns, ResultWriter, VectorReader,
    VectorWriter,
};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::samples::*;
use crate::text_tools::{self, importing, quoted};

const AWKWARD: [&str; 22] = [
    "doc-17",
    "007",
    "7",
    "Ünï, \"x\"",
    "\"",
    "=1+1",
    "'=1+1",
    "-5",
    "@a;+b",
    "\ta",
    "\r",
    " ",
    " a ",
    "a\nb",
    "a\r\n \n\u{feff}b\n",
    "<b>",
    "#1",
    "[1, 2]",
    "null",
    "a,1,2\nb,3,4\nc,5,6\nd",
    "\\u003d🙂",
    "Total",
];

fn points(ids: &[&str]) -> Points {
    let values = Vec::from_iter((0..2 * ids.len()).map(|value| value as f32 + 0.5));
    Points::with_ids(TextIds::new(ids).unwrap(), Vectors::from_f32(2, &values).unwrap())
}

fn export(sample: &Sample, points: &Points) -> Result<()> {
    let mut writer = VectorWriter::create_for(&sample.path, 2, Dtype::F32, IdKind::Text, false)?;
    writer.write_points(&points.slice(0..points.len() / 2))?;
    writer.write_points(&points.slice(points.len() / 2..points.len()))?;
    writer.finish()
}

/// Each id is a query that finds itself.
fn write_results(sample: &Sample, ids: &[&str]) -> Result<()> {
    let mut columns = ResultColumns::default();
    (columns.ids, columns.query_ids) = (IdKind::Text, Some(IdKind::Text));
    let mut writer = ResultWriter::create_for(&sample.path, 1, columns)?;
    for &id in ids {
        let (neighbours, texts) =
            ([Neighbour { id: PointId(0), distance: 0.5 }], TextIds::new([id])?);
        let mut answer = Answer::new(IdRef::Text(id), &neighbours);
        answer.text_ids = Some(&texts);
        writer.write_answer(&answer)?;
    }
    writer.finish()
}

#[test]
fn an_export_reads_back_exactly_in_every_format() {
    let longest = "é".repeat(256);
    let longest = [&*longest];
    let sets = [&AWKWARD[..], &[], &longest, &["a\0b"]].into_iter().chain(AWKWARD.chunks(1));
    for ids in sets {
        // CSV refuses a NUL on writing.
        let csv = (ids != ["a\0b"]).then_some("a.csv");
        for name in ["a.parquet", "a.arrow", "a.npz", "a.jsonl"].into_iter().chain(csv) {
            let (sample, mut options) = (Sample::absent(name), ReadOptions::default());
            export(&sample, &points(ids)).unwrap();
            options.ids = IdChoice::Text;
            let mut reader = VectorReader::open_with(&sample.path, &options).unwrap();
            let mut read = points(&[]);
            while let Some(batch) = reader.next_batch(5).unwrap() {
                read.append(&Points::with_ids(batch.text_ids.unwrap(), batch.vectors)).unwrap();
            }
            assert_eq!(read, points(ids), "{name}");
        }
    }
}

#[test]
fn a_point_that_looks_like_a_summary_stays_in_csv() {
    let vectors = Vectors::from_f32(2, &[1.0, 2.0, 3.0, 4.0, 4.0, 6.0]).unwrap();
    let (sample, ids) = (Sample::absent("a.csv"), ["1", "2", "Total"]);
    export(&sample, &Points::with_ids(TextIds::new(ids).unwrap(), vectors)).unwrap();
    assert_eq!(text_tools::points(&sample.path, &importing("")).unwrap().ids, quoted(ids));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(500) })]

    #[test]
    fn any_ids_read_back_from_csv(ids in vec(r#"([-=@'"\\ ;,|#{}\[\]\t\r\n\x1a\u{feff}a01.]|id|Sum|,1,2\n){1,6}"#, 1..5)) {
        let (sample, mut options) = (Sample::absent("a.csv"), importing(""));
        let written = points(&Vec::from_iter(ids.iter().map(String::as_str)));
        export(&sample, &written).unwrap();
        options.ids = IdChoice::Text;
        let read = text_tools::points(&sample.path, &options).unwrap();
        prop_assert_eq!((read.ids, read.values), (quoted(ids), written.vectors.to_f32()));
    }
}

#[test]
fn results_read_back_as_ground_truth() {
    let itself = |id: &str| (id.to_owned(), Ids::Texts(TextIds::new([id]).unwrap()));
    let expected = GroundTruth::ByQuery(HashMap::from(AWKWARD.map(itself)));
    for name in ["a.csv", "a.jsonl", "a.parquet"] {
        let sample = Sample::absent(name);
        write_results(&sample, &AWKWARD).unwrap();
        assert_eq!(
            GroundTruth::read(&sample.path, IdKind::Text, true).unwrap(),
            expected,
            "{name}"
        );
    }
}

#[test]
fn only_ids_that_could_start_a_formula_are_marked_in_csv() {
    let sample = Sample::absent("a.csv");
    write_results(&sample, &["doc-17", "007", "a, \"b\"", "-1"]).unwrap();
    let lines = [
        "query,rank,id,distance",
        "doc-17,0,doc-17,0.5",
        "007,0,007,0.5",
        r#""a, ""b""",0,"a, ""b""",0.5"#,
        r#""'-1",0,"'-1",0.5"#,
    ];
    assert!(fs::read_to_string(&sample.path).unwrap().lines().eq(lines));
}

#[test]
fn a_run_file_has_ranks_from_one_and_scores_that_fall_with_distance() {
    let sample = Sample::absent("a.trec");
    write_results(&sample, &["=ü\"#"]).unwrap();
    assert_eq!(fs::read_to_string(&sample.path).unwrap(), "=ü\"# Q0 =ü\"# 1 -0.5 dblsh\n");
}

#[test]
fn a_format_refuses_the_ids_that_it_cannot_hold() {
    for (name, id, words) in [
        ("a.npy", "a", "the ids are text; use .csv"),
        ("a.ivecs", "7", "the ids are text; use .csv"),
        ("a.trec", "a b", r#"the id "a b" has white space"#),
        ("a.trec", "a\nb", r#"query "a\nb": the id "a\nb""#),
    ] {
        let sample = Sample::absent(name);
        sample.assert_refused(write_results(&sample, &[id]), words);
    }
    let sample = Sample::absent("a.csv");
    sample.assert_refused(export(&sample, &points(&["a\0b"])), "has a NUL, which CSV cannot");
    let sample = Sample::absent("a.npz");
    sample.assert_refused(export(&sample, &points(&["a\0"])), "ends in NUL");
    let numbered = Points::new(vec![PointId(1)], points(&["a"]).vectors);
    sample.assert_refused(export(&sample, &numbered), "started for text ids");
}
