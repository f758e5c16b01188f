//! A shard under upserts, deletes and compactions, against a plain map.

use std::collections::BTreeMap;

use dblsh_common::{Neighbour, PointId, Vectors};
use dblsh_index::{FastPlan, PaperPlan, Plan, ShardIndex};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{cloud, family, ids};

const DIM: usize = 5;

fn nearest(model: &BTreeMap<PointId, Vec<f32>>, query: &[f32], k: usize) -> Vec<Neighbour> {
    let distance = |row: &[f32]| {
        f64::from(row.iter().zip(query).map(|(left, right)| (left - right).powi(2)).sum::<f32>())
            .sqrt()
    };
    let mut all: Vec<Neighbour> =
        model.iter().map(|(&id, row)| Neighbour { id, distance: distance(row) }).collect();
    all.sort_by(Neighbour::order);
    all.truncate(k);
    all
}

#[test]
fn every_strategy_sees_exactly_the_live_rows() {
    for seed in 0..4 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (mut shard, mut model) = (ShardIndex::new(family(DIM, seed, 6, 2)), BTreeMap::new());
        let mut compaction = None;
        for _ in 0..90 {
            let ids: Vec<PointId> = (0..random.random_range(0..400))
                .map(|_| PointId(random.random_range(0..900)))
                .collect();
            // Whole numbers make every distance exact, and many of them equal.
            let values: Vec<f32> =
                (0..(ids.len() + 1) * DIM).map(|_| random.random_range(-9i8..9).into()).collect();
            let (query, values) = values.split_at(DIM);
            match random.random_range(0..5) {
                // Writes come between the start of a compaction and its end.
                0 => match compaction.take() {
                    None => {
                        let keys = shard.segment_sizes().into_iter().map(|segment| segment.key);
                        let keys: Vec<_> = keys.filter(|_| random.random_bool(0.7)).collect();
                        compaction = Some(shard.begin_compaction(&keys));
                    }
                    Some(begun) => assert!(shard.finish_compaction(&begun, begun.build().unwrap())),
                },
                1 | 2 => assert_eq!(
                    shard.delete(&ids),
                    ids.iter().filter(|&id| model.remove(id).is_some()).count()
                ),
                _ => {
                    shard.upsert(&ids, &Vectors::from_f32(DIM, values).unwrap()).unwrap();
                    model.extend(ids.iter().copied().zip(values.chunks(DIM).map(<[f32]>::to_vec)));
                }
            }
            assert_eq!(shard.len(), model.len());
            let page: Vec<PointId> =
                model.range(PointId(300)..).take(50).map(|row| *row.0).collect();
            assert_eq!(shard.page(PointId(300), 50).unwrap(), shard.get(&page).unwrap());

            let search = |plan| {
                shard
                    .search(&Vectors::from_f32(DIM, query).unwrap(), 30, &plan)
                    .unwrap()
                    .neighbours
                    .remove(0)
            };
            let (expected, everything) =
                (nearest(&model, query, 30), nearest(&model, query, usize::MAX));
            assert_eq!(search(Plan::Exact), expected);
            assert_eq!(search(Plan::Fast(FastPlan { reach: 1.0, budget: 900 })), expected);
            for plan in [
                Plan::Fast(FastPlan { reach: 0.0, budget: 0 }),
                Plan::Paper(PaperPlan::new(2.0, 0)),
            ] {
                let found = search(plan);
                assert_eq!(found.len(), expected.len());
                assert!(found.is_sorted_by(|left, right| left.order(right).is_lt()));
                assert!(found.iter().all(|found| everything.contains(found)), "{plan:?}");
            }
        }
    }
}

#[test]
fn a_clone_is_a_snapshot() {
    let mut shard = ShardIndex::build(family(DIM, 1, 6, 1), &ids(50), &cloud(1, 50, DIM)).unwrap();
    shard.upsert(&ids(20), &cloud(2, 20, DIM)).unwrap();
    let (snapshot, before) = (shard.clone(), shard.get(&ids(50)).unwrap());
    shard.upsert(&ids(30), &cloud(3, 30, DIM)).unwrap();
    shard.delete(&ids(50)[40..]);
    assert_eq!((snapshot.get(&ids(50)).unwrap(), shard.len()), (before, 40));
}

#[test]
fn a_batch_with_a_bad_row_changes_nothing() {
    let mut shard = ShardIndex::new(family(2, 1, 6, 1));
    let error = shard
        .upsert(&ids(2), &Vectors::from_f32(2, &[1.0, 2.0, 3.0, f32::NAN]).unwrap())
        .unwrap_err();
    assert_eq!((error.message(), shard.len()), ("row 1: the value in column 1 is NaN", 0));
}

#[test]
fn depths_predict_what_fast_finds() {
    let shard = ShardIndex::build(family(32, 1, 16, 1), &ids(8_000), &cloud(1, 8_000, 32)).unwrap();
    let queries = cloud(2, 12, 32);
    let truth = shard.search(&queries, 4, &Plan::Exact).unwrap().neighbours;
    let wanted: Vec<Vec<PointId>> =
        truth.iter().map(|found| found.iter().map(|found| found.id).collect()).collect();
    for (query, depths) in shard.depths(&queries, &wanted).unwrap().into_iter().enumerate() {
        for (depth, neighbour) in depths.into_iter().zip(&truth[query]) {
            let plan = Plan::Fast(FastPlan { reach: depth.reach, budget: depth.budget as usize });
            assert!(
                shard.search(&queries.select(&[query]), 4, &plan).unwrap().neighbours[0]
                    .contains(neighbour)
            );
        }
    }
}
