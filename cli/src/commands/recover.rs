//! `dblsh recover`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use dblsh_client::LostShard;
use dblsh_common::{Error, ErrorCode, ShardId};
use dblsh_node::CatalogRecovery;

use crate::failure::Outcome;
use crate::output::note;
use crate::remote::{ClusterArguments, runtime};

#[derive(clap::Args)]
pub(crate) struct Recover {
    /// The collection, of which some shards have lost most of their replicas for good
    #[arg(required_unless_present = "catalog")]
    name: Option<String>,
    /// Recover the catalog instead, from the data folder of the last coordinator, which is stopped
    #[arg(long, value_name = "DIR", conflicts_with = "name")]
    catalog: Option<PathBuf>,
    /// Do not ask
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Recover {
    pub(crate) fn run(self) -> Outcome {
        match &self.catalog {
            Some(data) => self.recover_catalog(data),
            None => self.recover_shards(self.name.as_deref().unwrap_or_default()),
        }
    }

    fn recover_shards(&self, name: &str) -> Outcome {
        let remote = self.cluster.connect()?;
        let shards = remote.wait(remote.client.lost_shards(name))?;
        if shards.is_empty() {
            note(format_args!(
                "every shard of {name} has its majority; there is nothing to recover"
            ));
            return Ok(());
        }
        for LostShard { shard, survivor, rows, lost, .. } in &shards {
            let left = match &survivor[..] {
                "" => "no other has its rows".to_owned(),
                _ => format!("the one at {survivor} has {rows} rows"),
            };
            note(format_args!(
                "shard {shard}: the replicas at {} are down or damaged, and {left}",
                lost.join(" and ")
            ));
        }
        let wanted = Vec::from_iter(
            shards.iter().filter(|it| !it.survivor.is_empty()).map(|it| ShardId(it.shard)),
        );
        let mut left = shards;
        if !wanted.is_empty() {
            self.ask(
                "Each shard will go on from its surviving replica. Writes that only the other replicas \
                 had are lost for good, even if they were acknowledged, and rows that they deleted come \
                 back. Those replicas are deleted if their workers return. If they can return, wait.",
            )?;
            left = remote.wait(remote.client.recover(name, &wanted))?;
            for it in left.iter().filter(|it| it.recovered) {
                note(format_args!("recovered shard {} of {name} from {}", it.shard, it.survivor));
            }
        }
        match left.iter().find(|it| !it.recovered) {
            None => Ok(()),
            Some(it) => {
                let message = format!(
                    "shard {} of {name} stays down; unless one of its replicas returns, restore the collection from a backup",
                    it.shard
                );
                Err(Error::damaged(message).into())
            }
        }
    }

    fn recover_catalog(&self, data: &Path) -> Outcome {
        let runtime = runtime(1)?;
        let recovery = runtime.block_on(CatalogRecovery::open(data))?;
        let list =
            |names: &[String]| if names.is_empty() { "none".into() } else { names.join(", ") };
        note(format_args!("collections in this copy: {}", list(&recovery.catalog().collections)));
        note(format_args!("other coordinators: {}", list(&recovery.catalog().others)));
        self.ask(
            "This coordinator will be the only one, and the others can rejoin only with empty folders. \
             Changes that it missed are lost for good: a collection that was created or recovered \
             meanwhile is deleted from the workers. If most coordinators can return, wait.",
        )?;
        runtime.block_on(recovery.commit())?;
        note(
            "recovered the catalog; start this coordinator, and then the others with empty folders",
        );
        Ok(())
    }

    fn ask(&self, warning: &str) -> Outcome {
        note(warning);
        let refuse = |message: &str| Err(Error::new(ErrorCode::FailedPrecondition, message).into());
        if self.yes {
            return Ok(());
        }
        if !std::io::stdin().is_terminal() {
            return refuse("nothing was changed; to go on, run this at a terminal or add --yes");
        }
        note("Type yes to go on:");
        let answer = std::io::stdin().lines().next().and_then(Result::ok);
        if answer.is_some_and(|answer| answer.trim() == "yes") {
            Ok(())
        } else {
            refuse("nothing was changed")
        }
    }
}
