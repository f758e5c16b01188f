//! `dblsh demo`: the main job on generated data, beside the exact scan.

use dblsh_common::{Dtype, IndexSettings, Metric, PointId, SearchOptions, Strategy};
use dblsh_coordinator::EmbeddedCollection;

use super::knn::timed;
use crate::failure::Outcome;
use crate::generated::{DIM, Generator};
use crate::output::print;
use crate::score::Score;

const QUERIES: usize = 1000;
const K: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Demo {
    /// Rows to generate
    #[arg(long, default_value_t = 200_000, value_parser = clap::value_parser!(u32).range(1..=20_000_000))]
    rows: u32,
}

impl Demo {
    pub(crate) fn run(self) -> Outcome {
        let rows = self.rows;
        print(format_args!(
            "The data is generated, not real: {rows} rows and {QUERIES} queries of {DIM} dimensions."
        ))?;
        let mut generator = Generator::new(1);
        let (base, queries) = (generator.take(rows as usize)?, generator.take(QUERIES)?);
        let ids: Vec<PointId> = (0..rows.into()).map(PointId).collect();
        let settings = IndexSettings::new(DIM, Dtype::F32, Metric::L2);
        let (collection, seconds) =
            timed("indexing", || EmbeddedCollection::build(settings, 1, &ids, &base));
        let collection = collection?;
        print(format_args!("Indexed in {seconds:.2} s. The {K} nearest of each query:\n"))?;

        let mut options = SearchOptions::new(K);
        options.strategy = Strategy::Exact;
        let (truth, exact_seconds) = timed("searching", || collection.search(&queries, &options));
        let truth = truth?.neighbours;
        print("strategy  recall asked  recall found  queries a second  speed-up")?;
        let row = |strategy: Strategy, asked: f64, found: f64, seconds: f64| {
            let (rate, gain) = (QUERIES as f64 / seconds, exact_seconds / seconds);
            print(format_args!(
                "{strategy:<8}  {asked:>12.2}  {found:>12.3}  {rate:>16.0}  {gain:>7.1}x"
            ))
        };
        row(Strategy::Exact, 1.0, 1.0, exact_seconds)?;
        for recall in [0.99, 0.95, 0.9] {
            (options.strategy, options.recall) = (Strategy::Fast, recall);
            timed("calibrating", || collection.calibrate(&options)).0?;
            let (answers, seconds) = timed("searching", || collection.search(&queries, &options));
            let mut score = Score::default();
            answers?
                .neighbours
                .iter()
                .zip(&truth)
                .for_each(|(found, truth)| score.add(found, truth));
            row(Strategy::Fast, recall, score.recall(), seconds)?;
        }
        print("\nOn your own files: dblsh knn base.npy queries.npy -k 10 -o neighbours.csv")
    }
}
