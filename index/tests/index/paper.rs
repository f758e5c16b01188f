//! The paper's three queries: their stopping rules and their edges.

use dblsh_common::{PointId, Vectors};
use dblsh_index::{PaperPlan, Plan, ShardIndex};

use crate::{cloud, family, ids};

/// The same rows, sealed and growing.
fn shards(rows: &Vectors) -> [ShardIndex; 2] {
    let family = family(rows.dim(), 3, 10, 5);
    let mut growing = ShardIndex::new(family.clone());
    growing.upsert(&ids(rows.len()), rows).unwrap();
    [ShardIndex::build(family, &ids(rows.len()), rows).unwrap(), growing]
}

#[test]
fn the_budget_ends_a_query() {
    for shard in shards(&cloud(1, 3_000, 32)) {
        let answers =
            shard.search(&cloud(2, 20, 32), 10, &Plan::Paper(PaperPlan::new(1.5, 60))).unwrap();
        assert_eq!(answers.work.verified, 20 * 60);
        assert!(answers.neighbours.iter().all(|found| found.len() == 10));
    }
}

#[test]
fn a_row_within_c_times_r_ends_a_query() {
    let rows = cloud(1, 3_000, 32);
    for shard in shards(&rows) {
        let answers =
            shard.search(&rows.slice(70..71), 1, &Plan::Paper(PaperPlan::new(1.5, 3_000))).unwrap();
        assert_eq!((answers.neighbours[0][0].id, answers.work.verified), (PointId(70), 1));
    }
}

#[test]
fn a_row_in_many_windows_counts_once() {
    for shard in shards(&cloud(1, 200, 8)) {
        let query = cloud(2, 1, 8);
        let answers = shard.search(&query, 500, &Plan::Paper(PaperPlan::new(1.5, 10_000))).unwrap();
        assert_eq!(answers.work.verified, 200);
        assert_eq!(answers.neighbours, shard.search(&query, 500, &Plan::Exact).unwrap().neighbours);
    }
}

#[test]
fn a_near_neighbour_query_answers_only_within_its_radius() {
    let rows = Vectors::from_f32(2, &[0.0, 0.0, 100.0, 0.0]).unwrap();
    let query = Vectors::from_f32(2, &[97.0, 4.0]).unwrap();
    for shard in shards(&rows) {
        let ask = |radius| shard.near_neighbour(&query, radius, &PaperPlan::new(1.5, 100));
        assert_eq!(
            ask(5.0).unwrap()[0].map(|found| (found.id, found.distance)),
            Some((PointId(1), 5.0))
        );
        assert_eq!(ask(3.0).unwrap(), [None]);
        assert!(ask(f64::NAN).unwrap_err().message().contains("radius"));
    }
}

#[test]
fn an_empty_shard_ends_the_search() {
    for shard in shards(&cloud(1, 0, 4)) {
        assert_eq!(
            shard.approximate_nearest(&cloud(2, 1, 4), &PaperPlan::new(1.5, 9)).unwrap(),
            [None]
        );
    }
}

#[test]
fn the_scale_of_the_data_changes_nothing() {
    let found = |factor: f32| {
        let scaled = |vectors: Vectors| {
            Vectors::from_f32(
                16,
                &vectors.to_f32().iter().map(|value| value * factor).collect::<Vec<_>>(),
            )
            .unwrap()
        };
        let [shard, _] = shards(&scaled(cloud(1, 2_000, 16)));
        let answers = shard
            .search(&scaled(cloud(2, 10, 16)), 5, &Plan::Paper(PaperPlan::new(1.5, 200)))
            .unwrap();
        answers.neighbours.concat().iter().map(|found| found.id).collect::<Vec<_>>()
    };
    assert_eq!(found(2f32.powi(-40)), found(1.0));
    assert_eq!(found(2f32.powi(40)), found(1.0));
}
