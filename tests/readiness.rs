//! A node is ready once another may be taken away, and the status tells the truth until then.

use std::time::Duration;

use dblsh_client::{Client, CollectionOptions};
use dblsh_node::LocalCluster;

use crate::stories::{await_converged, await_well, contents, eventually, fill, ids};
use crate::workspace::cloud;

async fn never_retrying(cluster: &mut LocalCluster) -> Client {
    Client::connect(cluster.coordinator(0).address()).await.unwrap().with_patience(Duration::ZERO)
}

#[tokio::test(flavor = "multi_thread")]
async fn once_the_successor_of_a_lost_disk_is_ready_another_node_can_go() {
    let mut cluster = LocalCluster::start(3, 3).unwrap();
    let client = never_retrying(&mut cluster).await;
    fill(&client, (6, 3), 3000, 8).await;
    let before = contents(&client, "c").await;
    cluster.worker(1).stop().unwrap();
    cluster.coordinator(1).stop().unwrap();
    std::fs::remove_dir_all(cluster.worker(1).folder()).unwrap();
    std::fs::remove_dir_all(cluster.coordinator(1).folder()).unwrap();
    cluster.start_all().unwrap();
    cluster.worker(0).stop().unwrap();
    cluster.coordinator(2).stop().unwrap();

    client.upsert("c", &ids(3000..3100), cloud(2, 100, 8)).await.unwrap();
    assert!(before.into_iter().eq(contents(&client, "c").await.into_iter().take(3000)));
    let status = client.status().await.unwrap();
    assert_eq!((status.workers.len(), status.coordinators.len()), (3, 3));

    let created = client.create("later", &CollectionOptions::new(8)).await.unwrap();
    assert_eq!((created.shards, created.replicas), (3, 3));
    client.upsert("later", &ids(0..100), cloud(3, 100, 8)).await.unwrap();
    cluster.start_all().unwrap();
    await_converged(&client).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_is_reached_at_the_ip_that_it_states_while_its_name_leads_elsewhere() {
    let mut cluster = LocalCluster::start(3, 3).unwrap();
    let client = never_retrying(&mut cluster).await;
    fill(&client, (3, 3), 100, 2).await;
    for is_worker in [true, false] {
        let node = if is_worker { cluster.worker(2) } else { cluster.coordinator(2) };
        node.stop().unwrap();
        let config = node.config_mut();
        config.advertise = Some(config.listen.clone());
        config.listen = config.listen.replace("127.0.0.1", "127.0.0.2");
        config.advertise_ip = "127.0.0.2".parse().ok();
    }
    cluster.start_all().unwrap();
    await_well(&client).await;
    cluster.worker(0).stop().unwrap();
    client.upsert("c", &ids(100..200), cloud(2, 100, 2)).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn replicas_on_one_machine_are_warned_of_and_spread_and_a_drained_worker_is_forgotten() {
    let mut cluster = LocalCluster::start(1, 3).unwrap();
    let client = cluster.client().await.unwrap();
    cluster.stop_all().unwrap();
    for (index, machine) in ["a", "a", "b"].into_iter().enumerate() {
        cluster.worker(index).config_mut().machine = Some(machine.to_owned());
    }
    cluster.start_all().unwrap();
    fill(&client, (2, 3), 100, 2).await;
    let warning = "2 shards have most of their replicas on the machine a,";
    assert!(client.status().await.unwrap().problems.iter().any(|it| it.starts_with(warning)));

    let address = cluster.add_worker().unwrap().address().to_owned();
    await_well(&client).await;
    client.drain(&address, |_| {}).await.unwrap();
    cluster.worker(3).stop().unwrap();
    assert_eq!(client.status().await.unwrap().workers.len(), 3);
    eventually("it is forgotten", async || client.drain(&address, |_| {}).await.is_err()).await;
}
