//! `dedup`, against a plain scan.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fs;

use dblsh_common::{Payloads, PointId, Points, TextIds, Vectors};
use serde_json::json;

use crate::graphs::cells;
use crate::jobs::served;
use crate::text_id_jobs::{json_lines, save};
use crate::workspace::{Workspace, cloud, clustered};

fn distance(values: &[f32], dim: usize, a: usize, b: usize) -> f64 {
    (0..dim)
        .map(|at| f64::from(values[a * dim + at] - values[b * dim + at]).powi(2))
        .sum::<f64>()
        .sqrt()
}

/// For each row that has one, the distance of the nearest row within `radius` that has a lower `rank`.
fn true_lines<R: Ord>(
    rows: &Vectors,
    radius: f64,
    rank: impl Fn(usize) -> R,
) -> BTreeMap<usize, f64> {
    let (values, ranks) = (rows.to_f32(), Vec::from_iter((0..rows.len()).map(rank)));
    let nearest = |row: usize| {
        let preferred = (0..rows.len()).filter(|&other| ranks[other] < ranks[row]);
        let distances = preferred.map(|other| distance(&values, rows.dim(), row, other));
        Some((row, distances.filter(|&it| it <= radius).min_by(f64::total_cmp)?))
    };
    (0..rows.len()).filter_map(nearest).collect()
}

#[tokio::test]
async fn every_rule_names_the_nearest_preferred_row() {
    let (_server, workspace) = served().await;
    // The best of more than a thousand rows that lie together sees none that is preferred in any round.
    let crowd = cloud(1, 1_100, 2).to_f32().into_iter().map(|value| value / 1e3);
    let others = cloud(2, 200, 2).to_f32().into_iter().map(|value| (value * 8.0).round() / 8.0);
    let rows = Vectors::from_f32(2, &Vec::from_iter(others.chain(crowd))).unwrap();
    let count = rows.len();
    let (id, score) =
        (|row: usize| row * 7 % count, |row: usize| (!row.is_multiple_of(5)).then_some(row % 11));
    let payload = |row| {
        let at = score(row)
            .map(|hour| format!("2024-03-01T{:02}:00:00+{:02}:00", hour + row % 3, row % 3));
        json!({"meta": {"score": score(row)}, "at": at}).to_string()
    };
    let points =
        Points::new(Vec::from_iter((0..count).map(|row| PointId(id(row) as u64))), rows.clone());
    save(
        &workspace,
        "rows.parquet",
        &points.with_payloads(Payloads::from_json((0..count).map(payload)).unwrap()),
    );
    workspace.run("import c rows.parquet --shards 2");
    let (row_of, values) =
        (BTreeMap::from_iter((0..count).map(|row| (id(row).to_string(), row))), rows.to_f32());

    for (source, position) in
        [("rows.parquet", &(|row| row) as &dyn Fn(usize) -> usize), ("--collection c", &id)]
    {
        for keep in ["first", "last", "max:meta.score", "min:at"] {
            let rank = |row: usize| match keep {
                "first" => (false, None, None, position(row)),
                "last" => (false, None, None, count - position(row)),
                "min:at" => (score(row).is_none(), None, score(row), position(row)),
                _ => (false, Some(Reverse(score(row))), None, position(row)),
            };
            let csv = workspace
                .run(&format!("dedup {source} --max-distance 0.2 --keep {keep} --strategy exact"));
            let (lines, truth) = (cells(&csv), true_lines(&rows, 0.2, rank));
            assert_eq!(lines.len(), truth.len(), "{source} {keep}");
            for line in lines {
                let (row, other, found) =
                    (row_of[line[0]], row_of[line[1]], line[2].parse::<f64>().unwrap());
                let distances = [truth[&row], distance(&values, 2, row, other)];
                assert!(
                    rank(other) < rank(row) && distances.iter().all(|it| (it - found).abs() < 1e-6),
                    "{line:?}"
                );
            }
        }
    }
}

#[test]
fn planted_duplicates_are_found_at_the_recall_asked_beside_many_copies_of_one_row() {
    const ROWS: usize = 12_000;
    let (workspace, dim) = (Workspace::new(), 24);
    let mut values = clustered(1, ROWS, dim).to_f32();
    let near = values
        .iter()
        .zip(cloud(2, 2_000, dim).to_f32())
        .map(|(value, noise)| value + noise / 200.0);
    values.extend(Vec::from_iter(near));
    values.extend(values[5_000 * dim..][..dim].repeat(3_000));
    workspace.save_floats("rows.npy", dim, &values);

    let summary = workspace.json("dedup rows.npy --max-distance 0.06 --audit 400 -o lines.jsonl");
    let lines = json_lines(&workspace, "lines.jsonl");
    for line in &lines {
        let [row, other] =
            ["id", "duplicate_of"].map(|it| line[it].as_str().unwrap().parse().unwrap());
        assert!(other < row && distance(&values, dim, row, other) <= 0.06, "{line}");
    }
    assert!(
        (4_900..=5_000).contains(&lines.len()) && summary["duplicates"] == lines.len(),
        "{summary}"
    );
    assert!(summary["recall"].as_f64().unwrap() >= 0.94, "{summary}");
    assert_eq!(summary["by_distance"][5], json!({"max_distance": 0.0, "duplicates": 3_000}));
    assert_eq!(summary["largest_groups"][0], json!({"id": "5000", "rows": 3_001}));
}

#[test]
fn text_ids_keep_the_order_of_their_file_and_mistakes_are_named() {
    let workspace = Workspace::new();
    let rows = Vectors::from_f32(1, &[0.0, 0.5, 1.0, 9.0]).unwrap();
    let payloads = Payloads::from_json([r#"{"a":1,"b":[1]}"#, r#"{"a":"x"}"#, "", ""]).unwrap();
    let points = Points::with_ids(TextIds::new(["z", "=y", "x", "w"]).unwrap(), rows);
    save(&workspace, "rows.parquet", &points.with_payloads(payloads));
    let dedup = "dedup rows.parquet --max-distance 0.6";
    assert_eq!(workspace.run(dedup), "id,duplicate_of,distance\n\"'=y\",z,0.5\nx,\"'=y\",0.5\n");
    assert!(
        workspace.says(&format!("{dedup} -o lines.parquet")).contains("3 rows, which keep \"z\"")
    );
    assert!(
        fs::read(workspace.path("lines.parquet"))
            .unwrap()
            .windows(12)
            .any(|it| it == b"duplicate_of")
    );
    for (flags, code, words) in [
        ("--keep max:c", 1, "\"c\", which no row has"),
        ("--keep max:a -o out.csv", 1, "cannot compare"),
        ("--keep min:b -o out.csv", 1, "the point \"z\" has [1]"),
        ("--keep best", 2, "max:FIELD"),
        ("--metric dot", 2, "use cosine or l2"),
        ("-o out.trec", 1, "cannot hold duplicates"),
    ] {
        workspace.refused(&format!("{dedup} {flags}"), code, &[words]);
    }
    workspace.refused("dedup rows.parquet", 2, &["--max-distance"]);
}
