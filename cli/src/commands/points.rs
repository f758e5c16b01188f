//! The short commands on a collection's points: `count`, `delete` and `export`.

use std::path::PathBuf;

use clap::ArgGroup;
use dblsh_common::PointId;
use dblsh_formats::VectorWriter;

use crate::arguments::FilterArgument;
use crate::failure::Outcome;
use crate::output::{note, print};
use crate::remote::ClusterArguments;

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
        print(remote.wait(remote.client.count(&self.name, filter.as_ref()))?)
    }
}

#[derive(clap::Args)]
#[command(group = ArgGroup::new("which").args(["ids", "filter"]).required(true))]
pub(crate) struct Delete {
    /// The collection
    name: String,
    /// The points with these ids
    #[arg(long, value_name = "A,B,C", value_delimiter = ',')]
    ids: Vec<u64>,
    #[command(flatten)]
    filter: FilterArgument,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Delete {
    pub(crate) fn run(self) -> Outcome {
        let (filter, remote) = (self.filter.parse()?, self.cluster.connect()?);
        let ids: Vec<PointId> = self.ids.into_iter().map(PointId).collect();
        let deleted = match filter {
            Some(filter) => remote.wait(remote.client.delete_matching(&self.name, &filter)),
            None => remote.wait(remote.client.delete(&self.name, &ids)),
        }?;
        note(format_args!("deleted {deleted} rows of {}", self.name));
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
        let (filter, remote) = (self.filter.parse()?, self.cluster.connect()?);
        let info = remote.wait(remote.client.describe(&self.name))?;
        let with_payloads = info.has_payloads && !self.no_payload;
        let create =
            if with_payloads { VectorWriter::create_with_payloads } else { VectorWriter::create };
        let mut writer = create(&self.file, info.settings.dim, info.settings.dtype)?;
        let rows = remote.for_each_page(&info, filter.as_ref(), "exporting", |points| {
            if !(with_payloads || self.no_payload || points.payloads.is_empty()) {
                let message =
                    format!("{} got its first payloads during the export; run it again", self.name);
                return Err(dblsh_common::Error::unavailable(message));
            }
            writer.write_points(&points)
        })?;
        writer.finish()?;
        note(format_args!("exported {rows} rows to {}", self.file.display()));
        Ok(())
    }
}
