//! The short commands on a collection's points: `count`, `delete`, `purge`, `update` and `export`.

use std::path::PathBuf;

use clap::ArgGroup;
use dblsh_client::Counted;
use dblsh_common::{Error, Ids, IndexSettings, PayloadUpdate, Selector};
use dblsh_formats::VectorWriter;

use crate::arguments::FilterArgument;
use crate::failure::{Failure, Outcome};
use crate::output::{note, print, warn};
use crate::remote::{ClusterArguments, Remote};

#[derive(clap::Args)]
pub(crate) struct Count {
    /// The collection
    name: String,
    #[command(flatten)]
    filter: FilterArgument,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Count {
    pub(crate) fn run(self) -> Outcome {
        let (filter, remote) = (self.filter.parse()?, self.cluster.connect()?);
        print(rows(remote.wait(remote.client.count_matching(&self.name, filter.as_ref()))?))
    }
}

fn rows(counted: Counted) -> u64 {
    warn(&counted.warnings);
    counted.rows
}

/// The points that a command is about.
#[derive(clap::Args)]
#[command(group = ArgGroup::new("which").args(["ids", "id", "filter"]).required(true).multiple(true))]
pub(super) struct Which {
    /// The points with these ids
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', conflicts_with = "filter")]
    ids: Vec<String>,
    /// The point with exactly this id, which may hold commas; can be repeated
    #[arg(long, value_name = "ID", allow_hyphen_values = true, conflicts_with = "filter")]
    id: Vec<String>,
    #[command(flatten)]
    filter: FilterArgument,
}

impl Which {
    pub(super) fn selector(&self, remote: &Remote, name: &str) -> Outcome<Selector> {
        if let Some(filter) = self.filter.parse()? {
            return Ok(Selector::Filter(filter));
        }
        let kind = remote.wait(remote.client.describe(name))?.settings.ids;
        let ids = Ids::parse(kind, self.ids.iter().chain(&self.id));
        ids.map(Selector::Ids).map_err(|error| Failure::usage(format!("--ids: {}", error.cause)))
    }
}

#[derive(clap::Args)]
pub(crate) struct Delete {
    /// The collection
    name: String,
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Delete {
    pub(crate) fn run(self) -> Outcome {
        let (name, remote) = (&self.name, self.cluster.connect()?);
        let selector = self.which.selector(&remote, name)?;
        let deleted = rows(remote.wait(remote.client.delete_selected(name, &selector))?);
        note(format_args!("deleted {deleted} rows of {name}"));
        Ok(())
    }
}

#[derive(clap::Args)]
pub(crate) struct Purge {
    /// The collection
    name: String,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Purge {
    pub(crate) fn run(self) -> Outcome {
        let (name, mut remote, mut last) = (&self.name, self.cluster.connect()?, String::new());
        remote.open(name)?;
        let waiting = |cause: &str| {
            if std::mem::replace(&mut last, cause.to_owned()) != cause {
                note(format_args!("waiting for {cause}"));
            }
        };
        warn(remote.wait(remote.client.purge(name, waiting))?);
        note(format_args!(
            "no replica of {name} holds a deleted or replaced point; backups are not touched"
        ));
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("change").args(["set", "unset"]).required(true).multiple(true))]
pub(crate) struct Update {
    /// The collection
    name: String,
    #[command(flatten)]
    which: Which,
    /// The fields to add or replace, such as '{"in_stock": false}'
    #[arg(long, value_name = "JSON")]
    set: Option<String>,
    /// The fields to remove
    #[arg(long, value_name = "FIELD,...", value_delimiter = ',')]
    unset: Vec<String>,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Update {
    pub(crate) fn run(self) -> Outcome {
        let change = PayloadUpdate::new(self.set.as_deref().unwrap_or(""), self.unset);
        let (name, change) = (&self.name, change.map_err(Failure::Usage)?);
        let remote = self.cluster.connect()?;
        let selector = self.which.selector(&remote, name)?;
        let updated = rows(remote.wait(remote.client.update(name, &selector, &change))?);
        note(format_args!("updated {updated} rows of {name}"));
        Ok(())
    }
}

#[derive(clap::Args)]
pub(crate) struct Export {
    /// The collection
    name: String,
    /// The file to write: .parquet, .arrow, .npz, .jsonl or .csv
    file: PathBuf,
    #[command(flatten)]
    filter: FilterArgument,
    /// Leave the payloads out, as .npz has to
    #[arg(long)]
    no_payload: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Export {
    pub(crate) fn run(self) -> Outcome {
        let (filter, mut remote) = (self.filter.parse()?, self.cluster.connect()?);
        let info = remote.open(&self.name)?;
        let (file, IndexSettings { dim, dtype, ids, .. }) = (&self.file, info.settings);
        let create = |with_payloads| VectorWriter::create_for(file, dim, dtype, ids, with_payloads);
        // A format without room for payloads is refused only once a row has one.
        let with_payloads =
            info.has_payloads && !self.no_payload && VectorWriter::can_hold_payloads(file);
        let mut writer = create(with_payloads)?;
        let rows =
            remote.for_each_page(&info, (filter.as_ref(), false), "exporting", |points| {
                if with_payloads || self.no_payload || points.payloads.is_empty() {
                    return writer.write_points(&points);
                }
                create(true)?;
                let name = &self.name;
                Err(Error::unavailable(format!(
                    "{name} got its first payloads during the export; run it again"
                )))
            })?;
        writer.finish()?;
        note(format_args!("exported {rows} rows to {}", self.file.display()));
        Ok(())
    }
}
