//! `fast` keeps its recall under a filter, wherever the matches lie.

#![allow(deprecated, reason = "released functions have to keep working")]

use dblsh_common::{
    Dtype, IndexSettings, Metric, Payloads, PointId, SearchOptions, Strategy, Vectors,
};
use dblsh_coordinator::EmbeddedCollection;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

const ROWS: usize = 40_000;
const DIM: usize = 64;
const CLUSTERS: usize = 100;

#[test]
fn matches_are_found_near_the_queries_and_far_from_them() {
    let mut normal = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(5));
    let centres: Vec<f32> = normal.by_ref().take(CLUSTERS * DIM).collect();
    let values = centres.iter().cycle().zip(normal).map(|(centre, noise): (_, f32)| centre + noise);
    let all = Vectors::from_f32(DIM, &Vec::from_iter(values.take((ROWS + 300) * DIM))).unwrap();
    let (rows, queries) = (all.slice(0..ROWS), all.slice(ROWS..ROWS + 300));
    let payload =
        |row: usize| format!(r#"{{"cluster":{},"turn":{}}}"#, row % CLUSTERS, row / CLUSTERS);
    let (ids, payloads) = (
        Vec::from_iter((0..ROWS as u64).map(PointId)),
        Payloads::from_json((0..ROWS).map(payload)).unwrap(),
    );
    let settings = IndexSettings::new(DIM, Dtype::F32, Metric::L2);
    let collection =
        EmbeddedCollection::build_with_payloads(settings, 2, &ids, &rows, &payloads).unwrap();

    for (filter, is_indexed) in [
        (r#"{"turn": {"$lt": 200}}"#, true),
        (r#"{"turn": {"$lt": 40}}"#, false),
        (r#"{"cluster": {"$lt": 50}}"#, false),
        (r#"{"cluster": {"$lt": 90}}"#, true),
        (r#"{"cluster": 7, "turn": {"$lt": 4}}"#, false),
    ] {
        let mut options = SearchOptions::new(10);
        options.filter = Some(filter.parse().unwrap());
        let (found, matching) = (
            collection.search(&queries, &options).unwrap(),
            collection.count(options.filter.as_ref()).unwrap(),
        );
        options.strategy = Strategy::Exact;
        let truth = collection.search(&queries, &options).unwrap();
        assert!(found.neighbours.iter().all(|found| found.len() == matching.min(10)), "{filter}");
        let pairs = found.neighbours.iter().zip(&truth.neighbours);
        let hits: usize = pairs
            .map(|(found, truth)| truth.iter().filter(|row| found.contains(row)).count())
            .sum();
        let recall = hits as f64 / (queries.len() * matching.min(10)) as f64;
        assert!(recall >= 0.93, "{filter}: {recall}");
        assert!(
            !is_indexed || found.work.verified < truth.work.verified / 4,
            "{filter}: {:?}",
            found.work
        );
    }
}
