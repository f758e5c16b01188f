//! `dblsh dedup`: the rows that have a preferred row within a distance.

use dblsh_common::{Error, Filter, Metric, SearchOptions};
use dblsh_job::{Answered, Duplicates, Keep, Preference, Sink, Summary, Tally};

use crate::failure::{Failure, Outcome};
use crate::file_index::Needs;
use crate::results::{Destination, Results};
use crate::running::Running;
use crate::whole_collection::{Rows, WholeCollection, Work};

#[derive(clap::Args)]
#[command(
    mut_arg("max_distance", |flag| flag.required(true).help("Rows this near to each other are duplicates")),
    mut_arg("recall", |flag| flag.help("The share of the duplicates to find; above 0.999 the search is exact [default: 0.95]")),
    mut_arg("output", |flag| flag.help("Write the duplicates here (.csv, .parquet or .jsonl) instead of to standard output")),
    mut_arg("k", |flag| flag.hide(true))
)]
pub(crate) struct Dedup {
    /// Which of two duplicates is preferred: first, last, max:FIELD or min:FIELD
    #[arg(long, value_name = "RULE", default_value = "first")]
    keep: Keep,
    #[command(flatten)]
    rows: WholeCollection,
}

impl Dedup {
    pub(crate) fn run(self) -> Outcome {
        let search = &self.rows.search;
        search.check_without_neighbours("dedup")?;
        if !search
            .options()?
            .max_distance
            .is_some_and(|distance| (0.0..f64::INFINITY).contains(&distance))
        {
            return Err(Failure::usage("--max-distance has to be finite, and not negative"));
        }
        self.rows.run("dedup", &self)
    }

    /// A misspelt field would keep the first rows without a word.
    fn check_field(&self, rows: &Rows<'_>) -> Outcome {
        let Some(field) = self.keep.field().filter(|_| rows.queries.count > 0) else {
            return Ok(());
        };
        let filter: Filter = serde_json::json!({field: {"$exists": true}}).to_string().parse()?;
        if rows.engine.count(&filter)? > 0 {
            return Ok(());
        }
        Err(Error::invalid(format!("--keep names the field {field:?}, which no row has")).into())
    }
}

impl Work for Dedup {
    fn needs(&self) -> Needs {
        Needs { payloads: self.keep.field().is_some(), row_order: true }
    }

    fn admit<'a>(&self, metric: Metric, destination: Destination<'a>) -> Outcome<Destination<'a>> {
        if metric == Metric::Dot {
            return Err(Failure::usage(
                "under dot, a row need not be nearest to its own copy; use cosine or l2",
            ));
        }
        destination.of_duplicates()
    }

    fn run(&self, rows: &Rows<'_>, mut options: SearchOptions) -> Outcome<Summary> {
        self.check_field(rows)?;
        options.k = 1;
        let distance = options.max_distance.unwrap_or_default();
        let mut job = Running::new(&self.rows.search, rows.queries, options, rows.ids)?;
        (job.remark, job.base) = (format!(" dedup {:?}", self.keep), rows.index.map(|it| &it.file));
        let range = job.range();
        let mut lines = Lines {
            results: rows.destination.results(rows.queries, &range)?,
            tally: Tally::new(rows.queries.labels(range.start)?, distance),
        };
        let preference = Preference { keep: self.keep.clone(), by_row_field: rows.has_row_field };
        let mut summary =
            job.run(&Duplicates { engine: rows.engine, preference }, rows.version, &mut lines)?;
        summary.duplicates = Some(lines.tally.finish());
        Ok(summary)
    }
}

struct Lines<'a> {
    results: Results<'a>,
    tally: Tally<'a>,
}

impl Sink for Lines<'_> {
    type Error = Failure;

    fn write(&mut self, first_query: u64, answered: &Answered) -> Outcome {
        self.tally.add(answered)?;
        self.results.write(first_query, answered)
    }

    fn finish(&mut self) -> Outcome {
        self.results.finish()
    }
}
