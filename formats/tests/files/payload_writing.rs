//! Exports and results carry payloads, which read back and do no harm in a spreadsheet.

#![allow(deprecated, reason = "released functions have to keep working")]

use std::fs;

use dblsh_common::{Dtype, Neighbour, Payloads, PointId, Points, Vectors, limits};
use dblsh_formats::{ResultWriter, VectorReader, VectorWriter, read_truth};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::samples::*;
use crate::tables::*;

const NAMES: [&str; 4] = ["a.parquet", "a.arrow", "a.jsonl", "a.csv"];

fn points(dim: usize, payloads: &[&str]) -> Points {
    let ids = (0..payloads.len() as u64).map(PointId).collect();
    let vectors = Vectors::from_f32(dim, &vec![0.5; dim * payloads.len()]).unwrap();
    Points::new(ids, vectors).with_payloads(Payloads::from_json(payloads).unwrap())
}

fn exported(name: &str, points: &Points) -> Sample {
    let sample = Sample::absent(name);
    let dim = points.vectors.dim();
    let mut writer = VectorWriter::create_with_payloads(&sample.path, dim, Dtype::F32).unwrap();
    for rows in [0..points.len() / 3, points.len() / 3..points.len()] {
        writer.write_points(&points.slice(rows)).unwrap();
    }
    writer.finish().unwrap();
    sample
}

fn results(name: &str, payloads: &[&str]) -> Sample {
    let sample = Sample::absent(name);
    let neighbour = |id| Neighbour { id: PointId(id), distance: -1.5 };
    let neighbours: Vec<_> = (0..payloads.len() as u64).map(neighbour).collect();
    let mut writer = ResultWriter::create_with_payloads(&sample.path, neighbours.len()).unwrap();
    writer.write_with_payloads(0, &neighbours, &Payloads::from_json(payloads).unwrap()).unwrap();
    writer.write(1, &neighbours[..1]).unwrap();
    writer.finish().unwrap();
    sample
}

#[test]
fn an_export_reads_back_to_the_letter() {
    let odd = r#"{"z":"é \"a\",\n\\","id":[1.10,123456789012345678901234567890],"payload":null}"#;
    let digits = format!(r#"{{"a":"{}"}}"#, "1234 | 5678 ; 9012 ".repeat(50));
    let largest = format!(r#"{{"a":"{}"}}"#, ";=".repeat(limits::MAX_PAYLOAD_BYTES / 2 - 4));
    let late = [vec![""; 150], vec![odd]].concat();
    for payloads in [&["", odd, "{}", &largest, ""][..], &[&*digits; 3], &late, &[""], &[]] {
        for (name, dim) in NAMES.into_iter().flat_map(|name| [(name, 1), (name, 3)]) {
            let points = points(dim, payloads);
            let sample = exported(name, &points);
            let table = read(&sample.path, &flags("--payloads")).unwrap();
            assert!(table.payloads == payloads, "{name}");
            assert_eq!(table.vectors.as_bytes(), points.vectors.as_bytes(), "{name}");
            assert_eq!(read(&sample.path, &flags("")).unwrap().vectors, table.vectors, "{name}");
        }
    }
}

#[test]
fn payloads_bound_groups_and_batches() {
    let payload = |row| format!(r#"{{"{row}":"{}"}}"#, "x".repeat(60_000));
    let payloads: Vec<_> = (0..300).map(payload).collect();
    let points = points(1, &payloads.iter().map(String::as_str).collect::<Vec<_>>());
    let sample = exported("a.arrow", &points);
    let mut reader = VectorReader::open_with(&sample.path, &flags("--payloads")).unwrap();
    let mut all = Payloads::default();
    while let Some(batch) = reader.next_batch(usize::MAX).unwrap() {
        assert!(batch.vectors.as_bytes().len() + batch.payloads.bytes() <= 8 << 20);
        all.append(batch.first_row as usize, &batch.payloads);
    }
    assert!(all == points.payloads);
}

#[test]
fn a_writer_without_payloads_ignores_them() {
    let (sample, points) = (Sample::absent("a.csv"), points(1, &[r#"{"a":1}"#]));
    let mut writer = VectorWriter::create(&sample.path, 1, Dtype::F32).unwrap();
    writer.write_points(&points).unwrap();
    writer.finish().unwrap();
    assert_eq!(fs::read_to_string(&sample.path).unwrap(), "id,v0\n0,0.5\n");

    let mut writer = ResultWriter::create(&sample.path, 1).unwrap();
    let answer = [Neighbour { id: PointId(7), distance: 0.5 }];
    writer.write_with_payloads(0, &answer, &points.payloads).unwrap();
    writer.finish().unwrap();
    assert_eq!(fs::read_to_string(&sample.path).unwrap(), "query,rank,id,distance\n0,0,7,0.5\n");
}

#[test]
fn a_format_without_room_for_payloads_is_refused() {
    let sample = Sample::absent("a.NPZ");
    let refused = VectorWriter::create_with_payloads(&sample.path, 1, Dtype::F32);
    sample.assert_refused(refused, "--no-payload");
    for sample in ["r.npy", "r.ivecs"].map(Sample::absent) {
        sample.assert_refused(ResultWriter::create_with_payloads(&sample.path, 1), "only ids");
        assert_eq!(fs::read_dir(sample.folder.path()).unwrap().count(), 0);
    }
}

#[test]
fn results_have_a_payload_for_each_neighbour() {
    let payloads = ["", r#"{"a":"=1;=2"}"#];
    let text = |name| fs::read_to_string(&results(name, &payloads).path).unwrap();
    assert_eq!(
        text("r.csv").lines().collect::<Vec<_>>(),
        [
            "query,rank,id,distance,payload",
            "0,0,0,-1.5,",
            r#"0,1,1,-1.5,"{""a"":""=1;\u003d2""}""#,
            "1,0,0,-1.5,"
        ]
    );
    assert_eq!(
        text("r.jsonl").lines().take(2).collect::<Vec<_>>(),
        [
            r#"{"query":0,"rank":0,"id":"0","distance":-1.5,"payload":null}"#,
            r#"{"query":0,"rank":1,"id":"1","distance":-1.5,"payload":{"a":"=1;=2"}}"#
        ]
    );
    for name in ["r.csv", "r.jsonl", "r.parquet"] {
        let sample = results(name, &payloads);
        let table = read(&sample.path, &flags("--payloads --vector-column query,rank,distance"));
        let table = table.unwrap();
        assert_eq!(table.payloads, ["", payloads[1], ""], "{name}");
        assert_eq!(table.vectors.to_f32()[2], -1.5, "{name}");
        let truth = read_truth(&sample.path).unwrap();
        assert_eq!(truth, [vec![PointId(0), PointId(1)], vec![PointId(0)]], "{name}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_way_to_split_csv_starts_a_formula(
        pieces in prop::collection::vec(
            select(vec![
                "=", "+", "-", "@", "\u{ff1d}", ",", ";", ";", "\t", "\r\n", " ", "\"", "\\", "a",
                "\\u003d",
            ]),
            0..12,
        ),
    ) {
        let text = pieces.concat();
        let payload = json!({ "a": [&text, &text], &text: &text }).to_string();
        let sample = exported("a.csv", &points(1, &[&payload]));
        let csv = fs::read_to_string(&sample.path).unwrap();
        for cell in csv.split([',', ';', '\t', '\r', '\n']) {
            let start = cell.trim_start_matches([' ', '"']);
            prop_assert!(!start.starts_with(['=', '+', '-', '@', '\u{ff1d}']), "{}", csv);
        }
        let cell = csv.strip_prefix("id,v0,payload\n0,0.5,\"").unwrap().strip_suffix("\"\n");
        let value = |json: &str| serde_json::from_str::<Value>(json).unwrap();
        prop_assert_eq!(value(&cell.unwrap().replace("\"\"", "\"")), value(&payload));
        prop_assert_eq!(read(&sample.path, &flags("--payloads")).unwrap().payloads, [payload]);
    }
}
