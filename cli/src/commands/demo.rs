//! `dblsh demo`: the main job on generated data in a local cluster, beside the exact scan.

use std::time::Duration;

use dblsh_common::{
    CollectionOptions, Neighbour, PointId, Points, Result, SearchOptions, Strategy,
};
use dblsh_coordinator::recall::Score;
use dblsh_job::Engine;
use dblsh_node::LocalCluster;

use crate::failure::Outcome;
use crate::generated::{DIM, Generator};
use crate::loader::{BATCH_BYTES, Loader};
use crate::output::print;
use crate::progress::timed;
use crate::remote::Remote;

const NAME: &str = "demo";
const WORKERS: usize = 2;
const QUERIES: usize = 1000;
const K: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Demo {
    /// Rows to generate
    #[arg(long, default_value_t = 200_000, value_parser = clap::value_parser!(u64).range(1..=20_000_000))]
    rows: u64,
}

impl Demo {
    pub(crate) fn run(self) -> Outcome {
        let rows = self.rows;
        print(format_args!(
            "The data is generated, not real: {rows} rows and {QUERIES} queries of {DIM} dimensions."
        ))?;
        let cluster = LocalCluster::start(1, WORKERS)?;
        print(format_args!(
            "A coordinator and {WORKERS} workers are running at {}.",
            cluster.url()
        ))?;
        let remote = Remote::connect(&cluster.url(), &Default::default(), Duration::from_secs(60))?;
        let mut generator = Generator::new(1);
        let (imported, seconds) = timed("importing", || self.import(&remote, &mut generator));
        imported?;
        let (info, waited) = timed("indexing", || remote.await_indexed(NAME));
        print(format_args!(
            "Imported durably and indexed in {:.1} s. The {K} nearest of each query:\n",
            seconds + waited
        ))?;

        let (info, queries) = (info?, generator.take(QUERIES)?);
        let engine = remote.collection(&info);
        let search = |strategy: Strategy, recall: f64| -> Result<(Vec<Vec<Neighbour>>, f64)> {
            let mut options = SearchOptions::new(K);
            (options.strategy, options.recall) = (strategy, recall);
            // A first batch checks its recall, and so finds the effort for those that follow.
            let first = remote.client.search(NAME, queries.clone(), &options);
            options.effort = timed("checking the recall", || remote.wait(first)).0?.effort;
            let (answered, seconds) =
                timed("searching", || engine.submit(queries.clone().into(), &options)());
            Ok((answered?.neighbours, seconds))
        };
        let (truth, exact_seconds) = search(Strategy::Exact, 1.0)?;
        print("strategy  recall asked  recall found  queries a second  speed-up")?;
        let row = |strategy: Strategy, asked: f64, answers: &[Vec<Neighbour>], seconds: f64| {
            let mut score = Score::default();
            answers.iter().zip(&truth).for_each(|(found, truth)| score.add(found, truth));
            let (found, rate, gain) =
                (score.recall(), QUERIES as f64 / seconds, exact_seconds / seconds);
            print(format_args!(
                "{strategy:<8}  {asked:>12.2}  {found:>12.3}  {rate:>16.0}  {gain:>7.1}x"
            ))
        };
        row(Strategy::Exact, 1.0, &truth, exact_seconds)?;
        for recall in [0.99, 0.95, 0.9] {
            let (answers, seconds) = search(Strategy::Fast, recall)?;
            row(Strategy::Fast, recall, &answers, seconds)?;
        }
        print("\nOn your own files: dblsh knn base.npy queries.npy -k 10 -o neighbours.csv")
    }

    fn import(&self, remote: &Remote, generator: &mut Generator) -> Result<()> {
        let mut options = CollectionOptions::new(DIM);
        options.replicas = Some(1);
        remote.wait(remote.client.create(NAME, &options))?;
        let (mut loader, batch) = (Loader::new(remote, NAME, 0), (BATCH_BYTES / (4 * DIM)) as u64);
        for first in (0..self.rows).step_by(batch as usize) {
            let ids: Vec<PointId> = (first..self.rows.min(first + batch)).map(PointId).collect();
            let (vectors, count) = (generator.take(ids.len())?, ids.len() as u64);
            loader.send(&Points::new(ids, vectors), count)?;
        }
        loader.flush()
    }
}
