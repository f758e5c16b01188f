//! The index of a file that outgrows the memory, or is kept.

use std::fs;

use dblsh_common::{Payloads, Points};

use crate::text_id_jobs::{named, save};
use crate::workspace::{Workspace, clustered, files_under};

fn with_rows(rows: usize) -> (Workspace, Points) {
    let payloads = Payloads::from_json((0..rows).map(|row| format!(r#"{{"n":{}}}"#, row % 4)));
    let points = named("doc", clustered(1, rows, 32)).with_payloads(payloads.unwrap());
    let workspace = Workspace::new();
    save(&workspace, "rows.parquet", &points);
    workspace.save("queries.npy", &clustered(2, 400, 32));
    (workspace, points)
}

#[test]
fn rows_that_outgrow_the_memory_give_the_same_answers_and_leave_no_files() {
    let (workspace, mut points) = with_rows(20_000);
    let (knn, small) = ("knn rows.parquet queries.npy", "--memory 8 --scratch scratch");
    let exact = format!(r#"{knn} --strategy exact --with-payload --filter {{"n":1}}"#);
    assert!(workspace.run(&format!("{exact} {small} --shards 2")) == workspace.run(&exact));
    assert!(workspace.says(&format!("{knn} {small}")).contains("too many for the memory"));
    let summary = workspace.json(&format!("graph rows.parquet {small} --audit 300 --part 0/8"));
    assert!(summary["recall"].as_f64().unwrap() >= 0.93 && summary["rows"] == 20_000, "{summary}");

    points.append(&points.slice(17..18)).unwrap();
    save(&workspace, "rows.parquet", &points);
    workspace.refused(&format!("{knn} {small}"), 1, &["two rows have the id \"doc-17\""]);
    assert_eq!(fs::read_dir(workspace.path("scratch")).unwrap().count(), 0);
}

#[test]
fn a_kept_index_is_used_again_until_its_file_changes_or_it_is_damaged() {
    let (workspace, points) = with_rows(6_000);
    let knn = "knn rows.parquet queries.npy --index kept";
    let is_reused = |line: &str| workspace.json(line)["index_reused"] == true;
    let first = workspace.run(&format!("{knn} --memory 4"));
    assert!(is_reused(knn) && workspace.run(knn) == first);
    let graph = r#"graph rows.parquet -k 1 --strategy exact --with-payload --filter {"n":2}"#;
    assert!(is_reused(&format!("{graph} --index kept")));
    assert!(workspace.run(&format!("{graph} --index kept")) == workspace.run(graph));
    let dedup = "dedup rows.parquet --max-distance 0.1 --index kept";
    assert_eq!([dedup, dedup, knn].map(is_reused), [false, true, true]);

    assert!(!is_reused(&format!("{knn} --metric cosine")));
    save(&workspace, "rows.parquet", &points.slice(0..5_000));
    assert!(workspace.says(&format!("{knn} --metric cosine")).contains("is built anew"));
    let second = workspace.run(knn);
    for segment in files_under(&workspace.path("kept"), "segment") {
        fs::write(&segment, &fs::read(&segment).unwrap()[..5_000]).unwrap();
    }
    assert!(workspace.run(knn) == second && second != first);
}
