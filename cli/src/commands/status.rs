//! `dblsh status`.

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
        let coordinators = status.coordinators.iter().map(|node| {
            let state = if node.address == status.leader {
                "up, leads the catalog"
            } else {
                presence(node.up)
            };
            ["coordinator", &node.address, state, "", ""].map(str::to_owned)
        });
        let workers = status.workers.iter().map(|node| {
            let replicas = status.shards.iter().flat_map(|shard| &shard.replicas);
            let held = replicas.filter(|replica| replica.worker == node.address).count();
            let draining = match (node.draining, held) {
                (false, _) => "",
                (true, 0) => ", drained",
                (true, _) => ", draining",
            };
            let state = format!("{}{draining}", presence(node.up));
            ["worker".to_owned(), node.address.clone(), state, held.to_string(), node.zone.clone()]
        });
        print_table(["role", "address", "state", "replicas", "zone"], coordinators.chain(workers))?;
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
        if !status.recalls.is_empty() {
            print("")?;
            let recalls = status.recalls.iter().map(|it| {
                let (asked, delivered) =
                    (format!("{:.3}", it.asked), format!("{:.3}", it.delivered));
                [it.collection.clone(), asked, delivered, it.audited.to_string()]
            });
            print_table(["collection", "recall asked", "delivered", "queries audited"], recalls)?;
        }
        print(match &status.problems[..] {
            [] => "\nAll is well.".to_owned(),
            problems => format!("\n{}", problems.join("\n")),
        })
    }
}

fn presence(up: bool) -> &'static str {
    if up { "up" } else { "down" }
}
