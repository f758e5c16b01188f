//! The Rust example of `docs/api.md`.

use dblsh_node::LocalCluster;
use dblsh_node::client::{CollectionOptions, PointId, Result, SearchOptions, Vectors};

#[tokio::test]
async fn a_search_survives_the_loss_of_a_worker() -> Result<()> {
    let mut cluster = LocalCluster::start(1, 3)?; // One coordinator, three workers.
    let client = cluster.client().await?;
    client.create("points", &CollectionOptions::new(2)).await?;
    client.upsert("points", &[PointId(7)], Vectors::from_f32(2, &[3.0, 4.0])?).await?;

    cluster.worker(0).stop()?;
    let query = Vectors::from_f32(2, &[0.0, 0.0])?;
    let found = client.search("points", query, &SearchOptions::new(1)).await?;
    assert_eq!(found.neighbours[0][0].id, PointId(7));
    cluster.worker(0).start()
}
