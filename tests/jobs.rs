//! `import`, `search` and the commands around them, against a running server.

use std::process::Stdio;

use dblsh_client::{PointId, Vectors};

use crate::processes::Server;
use crate::stories::{contents, eventually};
use crate::workspace::{Workspace, cloud, clustered, files_under};

/// A server, and a workspace whose commands go to it.
pub(crate) async fn served() -> (Server, Workspace) {
    let mut workspace = Workspace::new();
    let server = Server::serve(&workspace, "data").await;
    workspace.variables.push(("DBLSH_URL", server.address().to_owned()));
    (server, workspace)
}

#[tokio::test]
async fn a_cluster_answers_as_knn_does() {
    let (_server, workspace) = served().await;
    let rows = clustered(1, 6_000, 24);
    workspace.save("all.npy", &rows);
    workspace.save("first.fbin", &rows.slice(0..2_500));
    workspace.save("second.npy", &rows.slice(2_500..6_000));
    workspace.save("queries.npy", &clustered(2, 300, 24));
    let imported = workspace.json("import c first.fbin second.npy --shards 3 --metric cosine");
    assert_eq!((&imported["imported"], &imported["indexed"]), (&6_000.into(), &true.into()));
    let expected = workspace.run("knn all.npy queries.npy --metric cosine --strategy exact");
    assert!(workspace.run("search c queries.npy --strategy exact") == expected);

    workspace.run("search c queries.npy --strategy exact -o truth.parquet");
    let summary = workspace.json("search c queries.npy --truth truth.parquet");
    assert!(
        summary["recall"].as_f64().unwrap() >= 0.94
            && summary["rows"] == 6_000
            && summary["kernel"] != "",
        "{summary}"
    );
    assert!(
        workspace.run("list").contains("6000") && workspace.run("status").contains("All is well.")
    );
    workspace.refused("import c all.npy --metric l2", 1, &["metric cosine, not l2"]);
    workspace.run("drop c");
    workspace.refused("search c queries.npy -o out.csv", 1, &["no collection named \"c\""]);
}

#[tokio::test]
async fn parts_share_a_job_between_them() {
    let (server, workspace) = served().await;
    workspace.save("base.npy", &cloud(1, 900, 4));
    workspace.save("queries.npy", &cloud(2, 10, 4));
    let imported = (0..3).map(|part| {
        workspace.json(&format!("import c base.npy --first-id 50 --part {part}/3"))["imported"]
            .as_u64()
            .unwrap()
    });
    assert_eq!(imported.sum::<u64>(), 900);
    assert!(contents(&server.client().await, "c").await.into_keys().eq((50..950).map(PointId)));

    let body = |flags: &str| {
        workspace
            .run(&format!("search c queries.npy {flags}"))
            .split_once('\n')
            .unwrap()
            .1
            .to_owned()
    };
    assert_eq!((0..3).map(|part| body(&format!("--part {part}/3"))).collect::<String>(), body(""));
    workspace.refused("search c queries.npy --part 3/3", 2, &["counted from 0"]);
}

#[tokio::test]
async fn a_files_own_ids_are_kept_and_the_last_row_of_an_id_wins() {
    let (server, workspace) = served().await;
    std::fs::write(workspace.path("rows.csv"), "id,x,y\n18446744073709551615,1,2\n7,3,4\n7,5,6\n")
        .unwrap();
    workspace.run("import c rows.csv");
    let points = contents(&server.client().await, "c").await;
    assert_eq!(
        Vec::from_iter(points),
        [(PointId(7), vec![5.0, 6.0]), (PointId(u64::MAX), vec![1.0, 2.0])]
    );
    workspace.refused("import c rows.csv --first-id 5", 2, &["has its own ids"]);
    workspace.refused("knn rows.csv rows.csv", 1, &["rows.csv", "two rows have the id 7"]);

    let mut piped = workspace.command("search c - -k 1");
    let output =
        piped.stdin(std::fs::File::open(workspace.path("rows.csv")).unwrap()).output().unwrap();
    assert!(String::from_utf8(output.stdout).unwrap().ends_with("2,0,7,0.0\n"));
}

#[tokio::test]
async fn a_bad_row_stops_an_import_and_is_named() {
    let (_server, workspace) = served().await;
    workspace.run("create c --dim 1 --dtype u8");
    workspace.save_floats("rows.npy", 1, &[1.0, 2.0, 300.0]);
    workspace.refused("import c rows.npy", 1, &["rows.npy", "row 2", "does not fit u8"]);
    workspace.save_floats("wide.npy", 2, &[1.0, 2.0]);
    workspace.refused("import c wide.npy", 1, &["wide.npy", "2 dimensions, but c has 1"]);
    assert_eq!(workspace.json("list")["collections"][0]["rows"], 0);
}

#[tokio::test]
async fn a_killed_import_resumes_with_no_row_lost_or_doubled() {
    let (server, workspace) = served().await;
    // A dozen batches, each row marked with its number.
    let mut values = cloud(1, 1_000, 256).to_f32().repeat(48);
    values.chunks_mut(256).zip(0..).for_each(|(row, number)| row[0] = number as f32);
    workspace.save_floats("base.npy", 256, &values);
    let mut import =
        workspace.command("import c base.npy --no-wait").stderr(Stdio::null()).spawn().unwrap();
    let has_bookmark = || {
        files_under(&workspace.path("state"), "")
            .iter()
            .any(|path| path.to_string_lossy().contains("import-"))
    };
    eventually("some rows are stored", async || has_bookmark()).await;
    import.kill().unwrap();
    assert!(!import.wait().unwrap().success());

    let resumed = workspace.json("import c base.npy --resume --no-wait");
    let (skipped, imported) =
        (resumed["skipped"].as_u64().unwrap(), resumed["imported"].as_u64().unwrap());
    assert!(
        skipped > 0 && imported > 0 && skipped + imported == 48_000 && !has_bookmark(),
        "{resumed}"
    );
    let points = contents(&server.client().await, "c").await;
    assert!(
        points.keys().copied().eq((0..48_000).map(PointId))
            && points.values().flatten().eq(&values)
    );
}

#[tokio::test]
async fn a_killed_search_resumes_and_rides_out_a_restart() {
    let (mut server, workspace) = served().await;
    workspace.save("base.npy", &cloud(1, 900, 4));
    workspace.save("queries.npy", &cloud(2, 60_000, 4));
    workspace.run("import c base.npy");
    let expected = workspace.run("search c queries.npy");

    let journal = workspace.path("out.csv.resume");
    let journal_len = || journal.metadata().map_or(0, |file| file.len());
    let mut search =
        workspace.command("search c queries.npy -o out.csv").stderr(Stdio::null()).spawn().unwrap();
    eventually("some queries are answered", async || journal_len() > 800_000).await;
    search.kill().unwrap();
    assert!(!search.wait().unwrap().success() && !workspace.path("out.csv").exists());
    // As if the kill had come in the middle of a write.
    let cut = journal_len() - 5;
    std::fs::File::options().write(true).open(&journal).unwrap().set_len(cut).unwrap();
    workspace.refused("search c queries.npy -o out.csv --resume -k 9", 1, &["other flags"]);

    let search = workspace
        .command("search c queries.npy -o out.csv --resume --json")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    eventually("it has gone further", async || journal_len() > cut).await;
    server.kill();
    server.start();
    let summary: serde_json::Value =
        serde_json::from_slice(&search.wait_with_output().unwrap().stdout).unwrap();
    assert!(summary["resumed_queries"].as_u64().unwrap() >= 2_048, "{summary}");
    assert!(
        std::fs::read_to_string(workspace.path("out.csv")).unwrap() == expected
            && !journal.exists()
    );
}

#[tokio::test]
async fn an_audit_confirms_the_recall_of_queries_unlike_the_rows() {
    let (_server, workspace) = served().await;
    workspace.save("base.npy", &clustered(1, 30_000, 64));
    workspace.save("alike.npy", &clustered(2, 500, 64));
    // Between the clusters, neighbours lie in many of them.
    let between = |seed| {
        Vectors::from_f32(
            64,
            &cloud(seed, 500, 64).to_f32().iter().map(|value| value / 2.0).collect::<Vec<_>>(),
        )
        .unwrap()
    };
    workspace.save("unlike.npy", &between(3));
    workspace.save("more_unlike.npy", &between(4));
    workspace.run("import c base.npy");
    let audit = |file: &str| {
        let summary = workspace.json(&format!("search c {file} --audit 500"));
        let [low, recall, high] =
            ["recall_low", "recall", "recall_high"].map(|field| summary[field].as_f64().unwrap());
        assert!(low < recall && recall <= high && summary["audited"] == 500, "{summary}");
        recall >= 0.935 && summary.get("warnings").is_none()
    };
    assert!(audit("alike.npy") && audit("unlike.npy"));
    workspace.run("tune c more_unlike.npy");
    assert!(workspace.json("list")["collections"][0]["tuned"] == true && audit("unlike.npy"));
    workspace.run("tune c --reset");
    assert_eq!(workspace.json("list")["collections"][0]["tuned"], false);
}

#[test]
fn without_a_server_a_command_says_where_it_looked() {
    let port = dblsh_node::ReservedPort::new().unwrap();
    Workspace::new().refused(
        &format!("list --url {} --retry-for 0", port.address()),
        1,
        &["cannot reach dblsh at", port.address()],
    );
    Workspace::new().refused("list --url ftp://localhost", 2, &["not a URL"]);
}

#[tokio::test]
async fn both_strategies_keep_their_recall_as_regions_split() {
    let mut workspace = Workspace::new();
    workspace.variables.push(("DBLSH_SEGMENT_BYTES", "300000".to_owned()));
    let server = Server::serve(&workspace, "data").await;
    let (client, rows) = (server.client().await, clustered(1, 30_000, 24));
    workspace.variables.push(("DBLSH_URL", server.address().to_owned()));
    for first in [0, 10_000, 20_000] {
        workspace.save("rows.npy", &rows.slice(first..first + 10_000));
        workspace.run(&format!("import c rows.npy --shards 3 --first-id {first}"));
    }
    assert!(files_under(&workspace.path("data"), "segment").len() > 9);
    workspace.save("queries.npy", &clustered(2, 300, 24));
    workspace.run("search c queries.npy --strategy exact -o truth.parquet");
    for strategy in ["fast", "paper"] {
        let summary = workspace
            .json(&format!("search c queries.npy --truth truth.parquet --strategy {strategy}"));
        assert!(summary["recall"].as_f64().unwrap() >= 0.94, "{summary}");
    }
    assert_eq!(contents(&client, "c").await.len(), 30_000);
}
