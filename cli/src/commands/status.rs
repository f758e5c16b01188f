//! `dblsh status`.

use dblsh_client::ClusterStatus;

use crate::failure::Outcome;
use crate::output::{print, print_json, print_table};
use crate::remote::ClusterArguments;

#[derive(clap::Args)]
pub(crate) struct Status {
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Status {
    pub(crate) fn run(self) -> Outcome {
        let remote = self.cluster.connect()?;
        let status = remote.wait(remote.client.status())?;
        if self.json {
            return print_json(&dblsh_coordinator::json::Cluster::from(status));
        }
        let nodes = [("coordinator", &status.coordinators), ("worker", &status.workers)]
            .into_iter()
            .flat_map(|(role, nodes)| {
                let leads = move |address: &String, leader: &String| {
                    role == "coordinator" && address == leader
                };
                let leader = &status.leader;
                nodes.iter().map(move |node| {
                    let state = if leads(&node.address, leader) {
                        "up, leads the catalog"
                    } else if node.up {
                        "up"
                    } else {
                        "down"
                    };
                    [role.to_owned(), node.address.clone(), state.to_owned()]
                })
            });
        print_table(["role", "address", "state"], nodes)?;
        if !status.shards.is_empty() {
            print("")?;
            let shards = status.shards.iter().map(|shard| {
                let serving =
                    shard.replicas.iter().filter(|replica| replica.problem.is_empty()).count();
                let leader = if shard.leader.is_empty() { "none" } else { &shard.leader };
                let segments =
                    shard.replicas.iter().map(|replica| replica.segments).max().unwrap_or(0);
                let replicas = format!("{serving} of {}", shard.replicas.len());
                [
                    shard.collection.clone(),
                    shard.shard.to_string(),
                    shard.rows.to_string(),
                    segments.to_string(),
                    replicas,
                    leader.to_owned(),
                ]
            });
            print_table(["collection", "shard", "rows", "segments", "replicas", "leader"], shards)?;
        }
        let problems = problems(&status);
        print(if problems.is_empty() {
            "\nAll is well.".to_owned()
        } else {
            format!("\n{}", problems.join("\n"))
        })
    }
}

fn problems(status: &ClusterStatus) -> Vec<String> {
    let mut problems = Vec::new();
    if status.leader.is_empty() {
        problems.push("The catalog has no leader: searches and writes go on, but collections cannot be created or dropped.".into());
    }
    let nodes = [("coordinator", &status.coordinators), ("worker", &status.workers)];
    for (role, nodes) in nodes {
        problems.extend(
            nodes
                .iter()
                .filter(|node| !node.up)
                .map(|node| format!("The {role} at {} is down.", node.address)),
        );
    }
    if status.workers.is_empty() {
        problems.push("No worker has joined yet.".into());
    }
    for shard in &status.shards {
        let name = format!("Shard {} of {}", shard.shard, shard.collection);
        if shard.leader.is_empty() {
            problems.push(format!("{name} has no leader, and cannot be searched or written until most of its replicas are back."));
        }
        let is_up = |address: &String| {
            status.workers.iter().all(|worker| worker.up || worker.address != *address)
        };
        for replica in shard
            .replicas
            .iter()
            .filter(|replica| !replica.problem.is_empty() && is_up(&replica.worker))
        {
            problems.push(format!(
                "{name}: the replica at {} cannot serve: {}.",
                replica.worker, replica.problem
            ));
        }
    }
    problems
}
