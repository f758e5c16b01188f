//! `dblsh get`: print points.

use std::collections::HashSet;

use dblsh_common::{Filter, Ids, Selector};
use dblsh_coordinator::json::PointList;

use super::points::Which;
use crate::failure::Outcome;
use crate::output::{print_json, warn};
use crate::remote::{ClusterArguments, Remote};

/// So many points fit one reply even with the longest vectors and payloads.
const POINTS_AT_A_TIME: usize = 500;

#[derive(clap::Args)]
pub(crate) struct Get {
    /// The collection
    name: String,
    #[command(flatten)]
    which: Which,
    /// Print only ids and payloads
    #[arg(long)]
    no_vector: bool,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Get {
    pub(crate) fn run(self) -> Outcome {
        let mut remote = self.cluster.connect()?;
        remote.open(&self.name)?;
        match self.which.selector(&remote, &self.name)? {
            Selector::Ids(ids) => self.by_id(&remote, &ids),
            Selector::Filter(filter) => self.matching(&remote, &filter),
        }
    }

    fn by_id(&self, remote: &Remote, ids: &Ids) -> Outcome {
        for first in (0..ids.len()).step_by(POINTS_AT_A_TIME) {
            let ids = ids.select(first..ids.len().min(first + POINTS_AT_A_TIME));
            let points = remote.wait(remote.client.get_by_ids(&self.name, &ids))?;
            let found: HashSet<_> = (0..points.len()).map(|row| points.id(row)).collect();
            let missing = (0..ids.len()).map(|row| ids.get(row)).filter(|id| !found.contains(id));
            warn(missing.map(|id| id.missing()));
            print(&PointList::new(points, !self.no_vector))?;
        }
        Ok(())
    }

    fn matching(&self, remote: &Remote, filter: &Filter) -> Outcome {
        let (client, name, mut from) = (&remote.client, &self.name, None);
        loop {
            let (warnings, next, points) = if self.no_vector {
                let it = remote.wait(client.scan_payloads(name, from.as_ref(), Some(filter)))?;
                (
                    it.warnings,
                    it.next_id,
                    PointList { ids: it.ids, vectors: None, payloads: it.payloads },
                )
            } else {
                let it = remote.wait(client.scan_from(name, from.as_ref(), Some(filter)))?;
                (it.warnings.clone(), it.next_id.clone(), PointList::new(it.into_points(), true))
            };
            warn(warnings.iter().filter(|_| from.is_none()));
            print(&points)?;
            from = next;
            if from.is_none() {
                return Ok(());
            }
        }
    }
}

fn print(points: &PointList) -> Outcome {
    points.iter().try_for_each(|point| print_json(&point))
}
