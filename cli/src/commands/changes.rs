//! `dblsh resize` and `dblsh alias`.

use std::time::{Duration, Instant};

use dblsh_common::{CollectionInfo, CollectionOptions, Error};

use super::collections::in_words;
use crate::failure::{Failure, Outcome};
use crate::output::{note, print_table};
use crate::remote::{ClusterArguments, Remote};

const LOOK_EVERY: Duration = Duration::from_millis(200);
const TELL_EVERY: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("what").required(true).multiple(true).args(["shards", "replicas", "cancel"])))]
pub(crate) struct Resize {
    /// The collection
    name: String,
    /// Shards to spread the rows over
    #[arg(long, value_name = "N")]
    shards: Option<u32>,
    /// Copies of each shard
    #[arg(long, value_name = "N")]
    replicas: Option<u32>,
    /// Give up a resize that has not switched over yet
    #[arg(long, conflicts_with_all = ["shards", "replicas"])]
    cancel: bool,
    /// Return at once; the cluster carries on by itself either way
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Resize {
    pub(crate) fn run(self) -> Outcome {
        let mut options = CollectionOptions::new(1);
        (options.shards, options.replicas) = (self.shards, self.replicas);
        options.settings().map_err(Failure::Usage)?;
        let (name, mut remote) = (&self.name, self.cluster.connect()?);
        remote.open(name)?;
        let mut info = match self.cancel {
            true => remote.wait(remote.client.cancel_resize(name))?,
            false => remote.wait(remote.client.resize(name, self.shards, self.replicas))?,
        };
        if self.no_wait && info.resizing {
            note(format_args!(
                "{} is being resized; `dblsh status` shows how far it is",
                info.name
            ));
            return Ok(());
        }
        let mut told = Instant::now();
        while info.resizing {
            std::thread::sleep(LOOK_EVERY);
            info = remote.wait(remote.client.describe(name))?;
            if told.elapsed() >= TELL_EVERY {
                tell_progress(&remote, &info);
                told = Instant::now();
            }
        }
        if self.shards.is_some_and(|it| it != info.shards)
            || self.replicas.is_some_and(|it| it != info.replicas)
        {
            return Err(Error::unavailable(format!(
                "the resize was cancelled or changed meanwhile; {}",
                in_words(&info)
            ))
            .into());
        }
        note(in_words(&info));
        Ok(())
    }
}

/// A key that is limited to some collections cannot see the status.
fn tell_progress(remote: &Remote, info: &CollectionInfo) {
    let about_it = [format!("The collection {} ", info.name), format!(" of {} ", info.name)];
    let problems = remote.wait(remote.client.status()).map(|it| it.problems).unwrap_or_default();
    problems
        .iter()
        .filter(|it| about_it.iter().any(|words| it.contains(words)))
        .take(3)
        .for_each(note);
}

#[derive(clap::Args)]
pub(crate) struct Alias {
    /// The alias; without one, all are listed
    #[arg(requires = "what")]
    name: Option<String>,
    /// The collection that it is to stand for
    #[arg(group = "what")]
    collection: Option<String>,
    /// Remove the alias, and leave its collection
    #[arg(long, group = "what", requires = "name")]
    drop: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Alias {
    pub(crate) fn run(self) -> Outcome {
        self.name
            .iter()
            .try_for_each(|it| CollectionInfo::check_name(it))
            .map_err(Failure::Usage)?;
        let remote = self.cluster.connect()?;
        let Some(name) = &self.name else {
            let aliases = remote.wait(remote.client.aliases())?;
            return print_table(
                ["alias", "collection"],
                aliases.into_iter().map(|it| [it.name, it.collection]),
            );
        };
        note(match &self.collection {
            Some(collection) => format!(
                "{name} now stands for {}",
                remote.wait(remote.client.set_alias(name, collection))?.collection
            ),
            None => format!(
                "removed the alias {name} of {}",
                remote.wait(remote.client.drop_alias(name))?.collection
            ),
        });
        Ok(())
    }
}
