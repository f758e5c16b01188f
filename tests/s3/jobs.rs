//! Jobs whose inputs and outputs are on a real S3 server.

use std::fs;

use dblsh_common::Points;
use dblsh_node::LocalCluster;

use super::proxy::{Fault, Proxy, Trigger};
use super::seaweed::{Seaweed, workspace_for};
use crate::background::Background;
use crate::graphs::cells;
use crate::processes::Processes;
use crate::stories::{contents, eventually, fill, ids};
use crate::text_id_jobs::save;
use crate::workspace::{Workspace, cloud, files_under};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn objects_are_read_and_written_as_files_are() {
    let (s3, cluster) = (Seaweed::start().await, LocalCluster::start(1, 1).unwrap());
    let workspace = workspace_for(&cluster.url(), &s3.url(), "lister");
    let rows = cloud(1, 300, 4);
    fs::create_dir(workspace.path("base")).unwrap();
    for (name, range) in [("base/0.npy", 0..100), ("base/1.npy", 100..300), ("q.fbin", 0..9)] {
        workspace.save(name, &rows.slice(range));
        s3.put(name, &workspace.path(name));
    }
    let expected = workspace.run("knn base q.fbin");
    for base in ["base", "base/", "base/*.npy", "ba?e/[01].npy"] {
        assert_eq!(workspace.run(&format!("knn s3://bucket/{base} s3://bucket/q.fbin")), expected);
    }
    for name in ["out.csv", "out.npy", "out.ivecs", "out.parquet", "out.jsonl"] {
        workspace.run(&format!("graph base -o {name}"));
        workspace.run(&format!("graph s3://bucket/base -o s3://bucket/{name}"));
        assert!(s3.get(name) == fs::read(workspace.path(name)).ok(), "{name}");
    }
    let scored = workspace.json("graph base --truth s3://bucket/out.parquet");
    assert_eq!(scored["recall"], 1.0);

    workspace.run("import c s3://bucket/base");
    let client = cluster.client().await.unwrap();
    for ending in ["parquet", "arrow", "npz", "csv", "jsonl"] {
        workspace.run(&format!("export c s3://bucket/c.{ending}"));
        workspace.run(&format!("import {ending} s3://bucket/c.{ending}"));
        assert!(contents(&client, ending).await == contents(&client, "c").await, "{ending}");
    }

    workspace.refused("graph s3://bucket/base -o s3://bucket/base/1.npy", 2, &["replace an input"]);
    workspace.refused("graph s3://bucket/nothing.npy", 1, &["s3://bucket/nothing.npy"]);
    workspace.refused("graph s3://bucket/base/*.csv", 1, &["s3://bucket/base/*.csv"]);
    let reader = workspace_for(&cluster.url(), &s3.url(), "reader");
    assert_eq!(
        reader.run("knn s3://bucket/q.fbin s3://bucket/q.fbin"),
        workspace.run("knn q.fbin q.fbin")
    );
    reader.refused("export c s3://bucket/d.csv", 1, &["s3://bucket/d.csv"]);
}

/// 24 MB, as one array and as twelve tables.
fn put_large_inputs(s3: &Seaweed, workspace: &Workspace) {
    let rows = cloud(1, 24_000, 256);
    workspace.save("all.npy", &rows);
    s3.put("all.npy", &workspace.path("all.npy"));
    for part in 0..12 {
        let range = part * 2_000..(part + 1) * 2_000;
        let points = Points::new(ids(range.start as u64..range.end as u64), rows.slice(range));
        save(workspace, "part.parquet", &points);
        s3.put(&format!("parts/{part:02}.parquet"), &workspace.path("part.parquet"));
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn eight_slices_download_the_input_about_once() {
    let (s3, cluster) = (Seaweed::start().await, LocalCluster::start(1, 1).unwrap());
    let proxy = Proxy::start(s3.address()).await;
    let workspace = workspace_for(&cluster.url(), &proxy.url(), "lister");
    put_large_inputs(&s3, &workspace);
    for (name, input) in [("a", "all.npy"), ("b", "parts")] {
        let before = proxy.downloaded();
        for slice in 0..8 {
            workspace
                .run(&format!("import {name} s3://bucket/{input} --slice {slice}/8 --no-wait"));
        }
        let read = proxy.downloaded() - before;
        assert!(read * 10 <= 24_000 * 1_024 * 12, "{input}: {read} bytes");
    }
    let client = cluster.client().await.unwrap();
    assert!(contents(&client, "a").await == contents(&client, "b").await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn transfers_outlast_an_outage_but_not_a_replaced_object() {
    let (s3, cluster) = (Seaweed::start().await, LocalCluster::start(1, 1).unwrap());
    let proxy = Proxy::start(s3.address()).await;
    let workspace = workspace_for(&cluster.url(), &proxy.url(), "lister");
    put_large_inputs(&s3, &workspace);
    let cut_off = async |line: &str| {
        proxy.fail(Trigger::Bytes(10 << 20), Fault::Reset);
        let job = Background::start(&workspace, line);
        proxy.await_failing().await;
        job
    };
    for (line, words) in [
        ("import c s3://bucket/all.npy --no-wait", "imported 24000"),
        ("export c s3://bucket/c.arrow", "exported 24000"),
    ] {
        let job = cut_off(line).await;
        proxy.mend();
        job.ends(0, words).await;
    }
    workspace.run("import all all.npy --no-wait");
    workspace.run("export all all.arrow");
    assert!(s3.get("c.arrow") == fs::read(workspace.path("all.arrow")).ok());

    let job = cut_off("import d s3://bucket/all.npy --no-wait").await;
    workspace.save("all.npy", &cloud(2, 24_000, 256));
    s3.put("all.npy", &workspace.path("all.npy"));
    proxy.mend();
    job.ends(1, "replaced while it was read").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs weed, from conda-forge's seaweedfs, on the PATH"]
async fn a_graph_has_each_row_once_though_its_job_and_a_worker_are_killed() {
    const ROWS: usize = 80_000;
    let (s3, mut cluster) = (Seaweed::start().await, Processes::start().await);
    let workspace = workspace_for(&cluster.url(), &s3.url(), "lister");
    fill(&cluster.client().await, (3, 3), ROWS, 8).await;
    let journal_bytes = || {
        let journals = files_under(&workspace.path("state"), ".resume");
        journals.iter().map(|path| path.metadata().unwrap().len()).sum::<u64>()
    };
    let line = "graph --collection c -k 3 --strategy exact -o s3://bucket/graph.csv --resume";
    let job = Background::start(&workspace, line);
    eventually("a batch is answered", async || journal_bytes() > 9_999).await;
    drop(job);
    assert_eq!(s3.get("graph.csv"), None);

    let (before, job) = (journal_bytes(), Background::start(&workspace, line));
    eventually("another is answered", async || journal_bytes() > before).await;
    cluster.servers[4].kill();
    job.ends(0, "").await;
    let graph = String::from_utf8(s3.get("graph.csv").unwrap()).unwrap();
    let queries = cells(&graph).into_iter().map(|line| line[0].parse::<usize>().unwrap());
    assert!(queries.eq((0..ROWS * 3).map(|line| line / 3)));
    assert!(graph == workspace.run("graph --collection c -k 3 --strategy exact"));
    assert_eq!(journal_bytes(), 0);
}
