//! Jobs and servers deliver the recall asked on queries that are unlike the rows, and say what they know.

use dblsh_client::{Client, CollectionOptions, SearchOptions, SearchResults};
use dblsh_common::Vectors;
use serde_json::Value;

use crate::processes::Server;
use crate::stories::{await_indexed, eventually, exact, ids};
use crate::watching::metric;
use crate::workspace::{Workspace, cloud};

const DIM: usize = 48;

/// Rows that lie along 10 of their dimensions.
fn flat(seed: u64, rows: usize) -> Vec<f32> {
    let values = cloud(seed, rows, DIM).to_f32().into_iter().enumerate();
    values.map(|(at, value)| if at % DIM < 10 { value } else { 0.02 * value }).collect()
}

fn vectors(values: &[f32]) -> Vectors {
    Vectors::from_f32(DIM, values).unwrap()
}

/// Ten chunks of each document, so that a stored row's neighbours are easy to find.
fn chunks() -> Vectors {
    let documents = flat(1, 4_000).repeat(10);
    vectors(&Vec::from_iter(
        documents.iter().zip(flat(2, 40_000)).map(|(it, noise)| it + 0.05 * noise),
    ))
}

fn number(summary: &Value, field: &str) -> f64 {
    summary[field].as_f64().unwrap_or_else(|| panic!("no {field} in {summary}"))
}

/// A job of stored rows that ends with a fifth of queries from no document.
fn with_hard_queries_last() -> Workspace {
    let (workspace, rows) = (Workspace::new(), chunks());
    let mut queries = rows.slice(0..1_600);
    workspace.save("easy.npy", &queries);
    queries.append(&cloud(3, 400, DIM)).unwrap();
    workspace.save("base.npy", &rows);
    workspace.save("queries.npy", &queries);
    workspace.run("knn base.npy queries.npy --strategy exact -o truth.ivecs");
    workspace
}

#[test]
fn a_job_is_widened_for_its_last_queries_and_reports_what_it_measured() {
    let workspace = with_hard_queries_last();
    let knn = |flags: &str| workspace.json(&format!("knn base.npy queries.npy {flags}"));
    let checked = knn("--truth truth.ivecs --recall 0.99 -o checked.csv");
    let (recall, effort) = (number(&checked, "recall"), number(&checked, "effort"));
    assert!((0.985..0.999).contains(&recall) && checked.get("warnings").is_none(), "{checked}");
    assert!((number(&checked, "checked_recall") - recall).abs() < 0.006, "{checked}");
    assert!(number(&checked, "check_s") > 0.0);
    let easy = workspace.json("knn base.npy easy.npy --recall 0.99");
    assert!(number(&easy, "effort") < effort / 2.0, "{easy}");

    // The same input gives the same answers, and all of them come from the one effort.
    knn("--recall 0.99 --threads 1 -o again.csv");
    assert!(knn(&format!("--effort {effort} -o fixed.csv")).get("checked_recall").is_none());
    let read = |name: &str| std::fs::read(workspace.path(name)).unwrap();
    assert!(read("checked.csv") == read("again.csv") && read("checked.csv") == read("fixed.csv"));
}

#[test]
fn a_job_that_cannot_vouch_for_its_recall_says_so() {
    let workspace = with_hard_queries_last();
    for (flags, why) in [("--no-check", "the check is off"), ("--budget 5", "the budget is fixed")]
    {
        let summary = workspace.json(&format!("knn base.npy queries.npy {flags}"));
        assert!(summary["warnings"][0].as_str().unwrap().contains(why), "{summary}");
        assert!(summary.get("checked_recall").is_none() && summary["check_s"] == 0.0);
    }
    let weak = workspace.json("knn base.npy queries.npy --effort 0.0625 --audit 500");
    assert!(weak["warnings"][0].as_str().unwrap().contains("short of the 0.95 asked"), "{weak}");
    workspace.refused("knn base.npy queries.npy --effort 0", 2, &["effort must be from"]);
}

async fn served(workspace: &Workspace) -> (Server, Client) {
    let server = Server::serve(workspace, "data").await;
    let client = server.client().await;
    client.create("c", &CollectionOptions::new(DIM)).await.unwrap();
    client.upsert("c", &ids(0..40_000), chunks()).await.unwrap();
    await_indexed(&client).await;
    (server, client)
}

async fn search(client: &Client, queries: &Vectors, options: &SearchOptions) -> SearchResults {
    client.search("c", queries.clone(), options).await.unwrap()
}

async fn recall_of(client: &Client, queries: &Vectors, found: &SearchResults) -> f64 {
    let truth = search(client, queries, &exact(10)).await.neighbours;
    let pairs = found.neighbours.iter().zip(&truth);
    let hits = pairs.map(|(found, truth)| truth.iter().filter(|row| found.contains(row)).count());
    hits.sum::<usize>() as f64 / (10 * queries.len()) as f64
}

#[tokio::test]
async fn a_large_batch_checks_itself_whatever_the_server_has_seen() {
    let workspace = Workspace::new();
    let ((_server, client), options) = (served(&workspace).await, SearchOptions::new(10));
    let (easy, hard) = (chunks().slice(0..1_000), cloud(3, 300, DIM));
    let before = search(&client, &easy, &options).await;
    let found = search(&client, &hard, &options).await;
    assert!(found.effort > before.effort && found.warnings.is_empty());
    assert!(found.checked_recall.unwrap() >= 0.95);
    assert!(recall_of(&client, &hard, &found).await >= 0.94);
}

#[tokio::test]
async fn small_searches_are_audited_and_widened_and_no_query_is_logged() {
    let mut workspace = Workspace::new();
    workspace.variables.push(("DBLSH_LOG", "debug".into()));
    let ((mut server, client), options) = (served(&workspace).await, SearchOptions::new(10));
    let easy = chunks().slice(0..100);
    let first = search(&client, &easy, &options).await;
    assert!(first.warnings.first().unwrap().contains("not vouched for yet"));
    eventually("easy queries get less work", async || {
        let found = search(&client, &easy, &options).await;
        found.warnings.is_empty() && found.effort.unwrap() < 0.3
    })
    .await;

    let mut marked = cloud(3, 200, DIM).to_f32();
    marked.iter_mut().step_by(DIM).for_each(|value| *value = 0.987_654);
    let hard = vectors(&marked);
    let first = search(&client, &hard, &options).await;
    assert!(!first.warnings.is_empty() && recall_of(&client, &hard, &first).await < 0.9);
    eventually("hard queries get their recall", async || {
        let found = search(&client, &hard, &options).await;
        found.warnings.is_empty() && recall_of(&client, &hard, &found).await >= 0.94
    })
    .await;

    let recall = client.status().await.unwrap().recalls.remove(0);
    assert!(recall.collection == "c" && recall.audited >= 128 && recall.delivered > 0.5);
    assert!((metric(&server, "recall_asked{collection=\"c\"}") - 0.95).abs() < 1e-9);
    assert!(metric(&server, "recall_delivered{collection=\"c\"}") > 0.5);
    assert!(workspace.run(&format!("status --url {}", server.address())).contains("RECALL ASKED"));
    server.signal("TERM");
    let log = server.await_exit().await.1;
    assert!(log.contains("calibrated") && !log.contains("0.98765"));
}

#[tokio::test]
async fn tuning_sets_the_effort_of_searches_that_are_not_measured() {
    let workspace = Workspace::new();
    let ((_server, client), mut options) = (served(&workspace).await, SearchOptions::new(10));
    options.check = false;
    let (easy, hard) = (chunks().slice(0..500), cloud(3, 500, DIM));
    let mut efforts = Vec::new();
    for queries in [easy.clone(), cloud(4, 500, DIM), easy.slice(0..0)] {
        assert!(client.tune("c", queries, 10).await.unwrap() > 0.99);
        let found = search(&client, &hard, &options).await;
        efforts.push((found.effort.unwrap(), recall_of(&client, &hard, &found).await));
    }
    assert!(efforts[0].1 < 0.9 && efforts[1].1 > 0.93 && efforts[2].0 >= 2.0, "{efforts:?}");
    assert_eq!(client.describe("c").await.unwrap().calibrations, [(10, 0.999)]);

    // Five queries vouch for little, and a search that asks for more is exact.
    assert!(client.tune("c", easy.slice(0..5), 10).await.unwrap() < 0.9);
    assert_eq!(recall_of(&client, &hard, &search(&client, &hard, &options).await).await, 1.0);
}
