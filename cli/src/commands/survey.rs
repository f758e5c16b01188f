//! `dblsh fields` and `dblsh facet`: what a collection's payloads hold.

use dblsh_common::{FacetValue, Field};
use dblsh_coordinator::json;

use crate::arguments::FilterArgument;
use crate::failure::Outcome;
use crate::output::{note, print_json, print_table, warn};
use crate::remote::ClusterArguments;

#[derive(clap::Args)]
pub(crate) struct Fields {
    /// The collection
    name: String,
    /// Print the fields as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Fields {
    pub(crate) fn run(self) -> Outcome {
        let remote = self.cluster.connect()?;
        let found = remote.wait(remote.client.fields(&self.name))?;
        warn(&found.warnings);
        if self.json {
            return print_json(&json::Fields::from(found));
        }
        let line = |it: Field| [printable(&it.name), it.types.join(", "), it.count.to_string()];
        print_table(["field", "types", "rows"], found.fields.into_iter().map(line))
    }
}

#[derive(clap::Args)]
pub(crate) struct Facet {
    /// The collection
    name: String,
    /// The payload field, named as in a filter
    field: String,
    #[command(flatten)]
    filter: FilterArgument,
    /// How many of the commonest values to print
    #[arg(long, value_name = "N", default_value_t = dblsh_common::Facet::DEFAULT_LIMIT)]
    limit: usize,
    /// Print the values as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Facet {
    pub(crate) fn run(self) -> Outcome {
        let (filter, remote) = (self.filter.parse()?, self.cluster.connect()?);
        let found = remote.wait(remote.client.facet(
            &self.name,
            &self.field,
            filter.as_ref(),
            self.limit,
        ))?;
        warn(&found.warnings);
        if self.json {
            return print_json(&json::Values::from(found));
        }
        let line = |it: &FacetValue| [it.count.to_string(), printable(&it.value)];
        print_table(["rows", "value"], found.values.iter().map(line))?;
        if found.distinct > found.values.len() as u64 {
            note(format_args!(
                "these are the commonest of {} values; --limit shows more",
                found.distinct
            ));
        }
        Ok(())
    }
}

/// A user's text with its control characters escaped, so that a terminal does not act on them.
fn printable(text: &str) -> String {
    let shown = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    text.chars().map(shown).collect()
}
