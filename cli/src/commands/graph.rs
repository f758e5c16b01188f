//! `dblsh graph`: the nearest other rows of every row.

use dblsh_common::{Metric, SearchOptions};
use dblsh_job::{Summary, WholeGraph};

use crate::failure::Outcome;
use crate::file_index::Needs;
use crate::progress::Terminal;
use crate::results::Destination;
use crate::running::Running;
use crate::whole_collection::{Rows, WholeCollection, Work};

#[derive(clap::Args)]
pub(crate) struct Graph {
    #[command(flatten)]
    rows: WholeCollection,
}

impl Graph {
    pub(crate) fn run(self) -> Outcome {
        self.rows.run("graph", &self)
    }
}

impl Work for Graph {
    fn needs(&self) -> Needs {
        Needs { payloads: false, row_order: false }
    }

    fn admit<'a>(&self, _: Metric, destination: Destination<'a>) -> Outcome<Destination<'a>> {
        Ok(destination)
    }

    fn run(&self, rows: &Rows<'_>, options: SearchOptions) -> Outcome<Summary> {
        let others = rows.queries.count.saturating_sub(1);
        let mut job = Running::new(&self.rows.search, rows.queries, options.clone(), rows.ids)?
            .among(|| Ok(others))?;
        (job.remark, job.base) = (" graph".into(), rows.index.map(|it| &it.file));
        let mut results = rows.destination.results(rows.queries, &job.range())?;
        let whole = match rows.index.filter(|_| job.range() == (0..rows.queries.count)) {
            Some(it) => {
                WholeGraph::build((&it.collection, rows.queries), (&options, it.memory), &Terminal)?
            }
            None => None,
        };
        let Some(whole) = whole else { return job.run(rows.engine, rows.version, &mut results) };
        let mut summary = job.run(&whole, rows.version, &mut results)?;
        whole.complete(&mut summary);
        Ok(summary)
    }
}
