//! Data that earlier releases stored. `fixtures/write_format_*.sh` say what each archive holds.

use dblsh_client::{Client, PointId, SearchOptions, Strategy, Vectors};

use crate::processes::Server;
use crate::stories::{await_indexed, contents, eventually, exact, ids, recall};
use crate::workspace::{Workspace, cloud, files_under};

/// Serves an archive's folder, with its backup restored as `restored`.
async fn serve_archive(workspace: &Workspace, format: u32) -> (Server, Client) {
    let archive =
        format!("{}/../tests/fixtures/format-{format}.tar.gz", env!("CARGO_MANIFEST_DIR"));
    let mut tar = std::process::Command::new("tar");
    assert!(tar.args(["-xzf", &archive, "-C"]).arg(workspace.path("")).status().unwrap().success());
    let server = Server::serve(workspace, "data").await;
    let client = server.client().await;
    workspace.run(&format!("restore restored backup --url {}", server.address()));
    (server, client)
}

#[tokio::test]
async fn data_of_format_version_1_opens_whole() {
    let workspace = Workspace::new();
    let (_server, client) = serve_archive(&workspace, 1).await;
    let row = |id: u64| {
        vec![(id % 50) as f32, (id / 50) as f32, if (10..20).contains(&id) { 9.0 } else { 1.0 }]
    };
    let expected = (0..3_990).map(|id| (PointId(id), row(id))).collect();
    for name in ["c", "restored"] {
        assert!(contents(&client, name).await == expected, "{name}");
    }
    await_indexed(&client).await;
    let info = client.describe("c").await.unwrap();
    assert_eq!((info.shards, info.tuned), (2, true));
    for mut options in [SearchOptions::new(1), exact(1)] {
        options.budget = Some(100);
        let found =
            client.search("c", Vectors::from_f32(3, &row(1_234)).unwrap(), &options).await.unwrap();
        assert_eq!(found.neighbours[0][0].id, PointId(1_234));
    }
    client.upsert("c", &ids(5_000..5_001), cloud(1, 1, 3)).await.unwrap();
    assert_eq!(client.describe("c").await.unwrap().rows, 3_991);
}

fn row_of_format_2(id: u64, shift: u64) -> Vec<f32> {
    let value = |(axis, factor): (u64, u64)| {
        ((id * factor + shift + if axis > 6 { id / 251 * axis } else { 0 }) % 251) as f32
    };
    (1..).zip([3, 7, 19, 31, 57, 91, 113, 173]).map(value).collect()
}

async fn assert_whole_as_in_format_2(client: &Client) {
    let stored =
        |id| (PointId(id), row_of_format_2(id, if (10..20).contains(&id) { 9 } else { 0 }));
    for name in ["c", "restored"] {
        assert!(contents(client, name).await == (0..5_990).map(stored).collect(), "{name}");
    }
    let unchanged = (0..2_000).map(|id| (PointId(id), row_of_format_2(id, 0)));
    assert!(contents(client, "dot").await == unchanged.collect());
    let filter = r#"{"tenth": 3}"#.parse().unwrap();
    assert_eq!(client.count("c", Some(&filter)).await, Ok(599));

    let queries = Vec::from_iter((0..500).flat_map(|id| row_of_format_2(id * 11, 1)));
    let queries = Vectors::from_f32(8, &queries).unwrap();
    assert!(recall(client, &queries, 10).await.0 >= 0.94);
    let mut paper = SearchOptions::new(1);
    paper.strategy = Strategy::Paper;
    let found = client.search("c", Vectors::from_f32(8, &stored(1_234).1).unwrap(), &paper).await;
    assert_eq!(found.unwrap().neighbours[0][0].distance, 0.0);
}

#[tokio::test]
async fn data_of_format_version_2_opens_whole_and_is_rewritten() {
    let workspace = Workspace::new();
    let (mut server, client) = serve_archive(&workspace, 2).await;
    assert_whole_as_in_format_2(&client).await;
    let is_rewritten =
        |path: &std::path::PathBuf| std::fs::read(path).is_ok_and(|bytes| bytes[4] == 3);
    eventually("every segment is of format 3", async || {
        files_under(&workspace.path("data"), "segment").iter().all(is_rewritten)
    })
    .await;
    server.kill();
    server.start();
    server.await_ready().await;
    assert_whole_as_in_format_2(&client).await;
    // The collection keeps the index settings that it was made with.
    let settings = client.describe("c").await.unwrap().settings;
    assert_eq!((settings.projections, settings.trees), (64, 1));
}
