//! `graph`, on a file and on a collection.

use std::collections::{HashMap, HashSet};
use std::fs;

use dblsh_common::{Payloads, PointId, Points, Vectors};

use crate::jobs::served;
use crate::stories::ids;
use crate::text_id_jobs::{named, save, text};
use crate::workspace::{Workspace, cloud, clustered};

/// The cells of each line after the header.
pub(crate) fn cells(csv: &str) -> Vec<Vec<&str>> {
    csv.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

/// Each query's neighbours by a plain scan, among the rows that `counts`.
fn true_graph(rows: &Vectors, k: usize, counts: impl Fn(usize) -> bool) -> Vec<(usize, usize)> {
    let values = rows.to_f32();
    let row = |at: usize| values[at * rows.dim()..][..rows.dim()].iter();
    let square =
        |a: usize, b: usize| row(a).zip(row(b)).map(|(a, b)| f64::from(a - b).powi(2)).sum::<f64>();
    let of_query = |query: usize| {
        let mut others = Vec::from_iter((0..rows.len()).filter(|&it| it != query && counts(it)));
        others.sort_by(|&a, &b| square(query, a).total_cmp(&square(query, b)));
        others.into_iter().take(k).map(move |other| (query, other))
    };
    (0..rows.len()).filter(|&query| counts(query)).flat_map(of_query).collect()
}

fn edges(csv: &str) -> Vec<(usize, usize)> {
    cells(csv).iter().map(|line| (line[0].parse().unwrap(), line[2].parse().unwrap())).collect()
}

#[tokio::test]
async fn each_row_gets_its_nearest_other_rows_from_a_file_and_from_a_collection() {
    let (_server, workspace) = served().await;
    // Six copies are more than k, so a row need not even find itself.
    let rows = cloud(1, 300, 4).select(&Vec::from_iter((0..300).chain([7; 5])));
    let payloads =
        Payloads::from_json((0..305).map(|row| format!(r#"{{"n":{}}}"#, row % 3))).unwrap();
    save(
        &workspace,
        "rows.parquet",
        &Points::new(ids(0..305), rows.clone()).with_payloads(payloads),
    );
    workspace.run("import c rows.parquet --shards 3");
    for source in ["rows.parquet", "rows.parquet --shards 2", "--collection c"] {
        let graph = |flags: &str| {
            edges(&workspace.run(&format!("graph {source} -k 3 --strategy exact {flags}")))
        };
        assert_eq!(graph(""), true_graph(&rows, 3, |_| true), "{source}");
        assert_eq!(
            graph(r#"--filter {"n":1}"#),
            true_graph(&rows, 3, |row| row % 3 == 1),
            "{source}"
        );
        assert_eq!(
            (0..3).flat_map(|part| graph(&format!("--part {part}/3"))).collect::<Vec<_>>(),
            graph("")
        );
        assert!(
            workspace.says(&format!(r#"graph {source} --filter {{"m":1}}"#)).contains("no row has")
        );
    }
    workspace.refused("graph --collection c --threads 1", 2, &["does not take --threads"]);
    workspace.refused(
        "graph rows.parquet --filter-column n",
        2,
        &["does not take --filter-column"],
    );
}

#[test]
fn an_array_has_a_row_for_each_row_of_the_file() {
    let workspace = Workspace::new();
    fs::write(workspace.path("rows.csv"), "id,x\n30,0.5\n20,nan\n10,1.5\n40,9.5\n50,nan\n")
        .unwrap();
    workspace.run("graph rows.csv -k 1 --skip-bad-rows -o graph.ivecs");
    let expected =
        [10, -1, 30, 10, -1].map(|id: i32| [1i32.to_le_bytes(), id.to_le_bytes()].concat());
    assert_eq!(fs::read(workspace.path("graph.ivecs")).unwrap(), expected.concat());
}

#[tokio::test]
async fn a_graph_of_text_ids_delivers_its_recall() {
    let (_server, workspace) = served().await;
    save(&workspace, "rows.parquet", &named("doc", clustered(1, 14_000, 24)));
    workspace.run("import c rows.parquet --shards 2");
    workspace.run("graph rows.parquet -k 5 --strategy exact -o truth.parquet");
    for source in ["rows.parquet", "--collection c"] {
        let summary = workspace
            .json(&format!("graph {source} -k 5 --recall 0.9 --truth truth.parquet -o graph.csv"));
        assert!(
            summary["recall"].as_f64().unwrap() >= 0.89 && summary["checked_recall"].is_f64(),
            "{summary}"
        );
        let graph = text(&workspace, "graph.csv");
        let lines = cells(&graph);
        assert!(lines.len() == 70_000 && lines.iter().all(|line| line[0] != line[2]));
        let mut queries = Vec::from_iter(lines.iter().map(|line| line[0]));
        queries.dedup();
        assert_eq!((queries.len(), queries.is_sorted()), (14_000, source == "--collection c"));
    }
}

#[test]
fn a_graph_that_is_built_whole_is_as_good_as_one_built_row_by_row() {
    let workspace = Workspace::new();
    // The last rows are copies, more of each than a row has neighbours.
    let rows = clustered(1, 20_000, 48)
        .select(&Vec::from_iter((0..20_600).map(|row| if row < 20_000 { row } else { row % 30 })));
    save(&workspace, "named.parquet", &named("doc", rows.clone()));
    workspace.save("rows.npy", &rows);
    let mut built_whole = 0;
    for source in ["named.parquet --metric cosine", "rows.npy", "rows.npy --metric dot"] {
        workspace.run(&format!("graph {source} --strategy exact -o truth.csv"));
        let truth = text(&workspace, "truth.csv");
        let truth: HashMap<_, _> = cells(&truth).iter().map(|it| ((it[0], it[2]), it[3])).collect();
        for recall in [0.9, 0.99] {
            let line = format!("graph {source} --recall {recall} --audit 3000 -o graph.csv");
            let summary = workspace.json(&line);
            assert!(summary["recall"].as_f64().unwrap() >= recall - 0.01, "{line}: {summary}");
            // Only a graph that is built whole is checked on just so many rows.
            built_whole += usize::from(summary["checked_queries"] == 768);
            let graph = text(&workspace, "graph.csv");
            let lines = cells(&graph);
            assert_eq!(lines.len(), 206_000);
            for own in lines.chunks(10) {
                let ids = HashSet::<&str>::from_iter(own.iter().map(|it| it[2]));
                assert!(ids.len() == 10 && !ids.contains(own[0][0]), "{own:?}");
                let key = |it: &Vec<&str>| {
                    (it[3].parse::<f64>().unwrap(), it[2].parse::<u64>().ok(), it[2].to_owned())
                };
                assert!(own.iter().map(key).is_sorted(), "{own:?}");
                assert!(
                    own.iter().all(|it| truth.get(&(it[0], it[2])).is_none_or(|&d| d == it[3]))
                );
            }
        }
    }
    assert!(built_whole >= 2, "{built_whole}");
}

#[tokio::test]
async fn a_job_resumes_only_on_the_rows_and_with_the_flags_that_it_began_with() {
    let (server, workspace) = served().await;
    let far = Points::new(ids(1 << 40..(1 << 40) + 50), cloud(1, 50, 4));
    save(&workspace, "rows.parquet", &far);
    workspace.run("import c rows.parquet");
    for source in ["rows.parquet", "--collection c"] {
        // These ids do not fit the format, so the answers stay in the journal.
        let interrupt = || {
            let failed =
                workspace.command(&format!("graph {source} -o out.ivecs")).output().unwrap();
            assert!(!failed.status.success());
            fs::rename(workspace.path("out.ivecs.resume"), workspace.path("out.csv.resume"))
                .unwrap();
        };
        let resume = format!("graph {source} -o out.csv --resume");
        interrupt();
        workspace.refused(&format!("{resume} -k 3"), 1, &["other flags"]);
        assert_eq!(workspace.json(&resume)["resumed_queries"], 50);
        assert_eq!(text(&workspace, "out.csv"), workspace.run(&format!("graph {source}")));

        interrupt();
        save(&workspace, "rows.parquet", &Points::new(far.ids.clone(), cloud(2, 50, 4)));
        server.client().await.upsert("c", &[PointId(1 << 40)], cloud(3, 1, 4)).await.unwrap();
        workspace.refused(&resume, 1, &["another version"]);
    }
}

#[tokio::test]
async fn a_bound_client_does_not_carry_on_into_a_new_collection_of_the_same_name() {
    let (server, workspace) = served().await;
    workspace.run("create c --dim 4");
    let client = server.client().await;
    let bound = client.bound_to(&client.describe("c").await.unwrap()).await.unwrap();
    bound.upsert("c", &ids(0..1), cloud(1, 1, 4)).await.unwrap();
    workspace.run("drop c");
    workspace.run("create c --dim 4");
    for error in [
        bound.upsert("c", &ids(0..1), cloud(1, 1, 4)).await.unwrap_err(),
        bound.search("c", cloud(1, 1, 4), &crate::stories::exact(1)).await.unwrap_err(),
        bound.scan("c", PointId(0)).await.unwrap_err(),
    ] {
        assert!(error.message().contains("c was dropped and created again"), "{error}");
    }
    assert_eq!(client.count("c", None).await, Ok(0));
}
