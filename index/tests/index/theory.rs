//! The paper's formulas, and whether the index behaves as they say.

use dblsh_common::{PointId, Vectors};
use dblsh_index::theory::{
    Parameters, SUCCESS_PROBABILITY, alpha, collision_probability, default_width,
};
use dblsh_index::{PaperPlan, ShardIndex};

use crate::{family, gaussians, ids};

#[test]
fn alpha_is_the_papers() {
    assert!((alpha(2.0) - 4.746).abs() < 5e-4, "{}", alpha(2.0));
    assert!(alpha(0.7517) < 1.0 && alpha(0.7519) > 1.0);
}

#[test]
fn rho_stays_under_lemma_3s_bound() {
    for (gamma, ratio) in [(0.5, 1.2), (1.0, 2.0), (2.0, 1.1), (2.0, 1.5), (2.0, 2.0)] {
        let rho = Parameters::new(ratio, 2.0 * gamma * ratio * ratio, 100.0).rho;
        assert!(
            rho > 0.0 && rho <= f64::powf(ratio, -alpha(gamma)),
            "gamma {gamma}, c {ratio}: {rho}"
        );
    }
}

#[test]
fn lemma_1_gives_k_and_l() {
    let narrow = Parameters::new(2.0, 4.0, 100.0);
    assert_eq!((narrow.projections, narrow.trees), (13, 2));
    assert!(
        (narrow.near_collision - 0.9545).abs() < 1e-4
            && (narrow.far_collision - 0.6827).abs() < 1e-4
    );
    assert_eq!(Parameters::new(1.5, default_width(1.5), 100.0).projections, 1_704);
}

#[test]
fn collisions_are_as_frequent_as_p_says() {
    let (dim, projections) = (24, 16_000);
    let (family, point, direction) =
        (family(dim, 5, projections, 1), gaussians(1, dim), gaussians(2, dim));
    let length = direction.iter().map(|value| value * value).sum::<f32>().sqrt();
    for (distance, width) in [(1.0, 4.0), (2.0, 4.0), (0.5, 0.5), (1.5, 9.0), (30.0, 9.0)] {
        let other: Vec<f32> = point
            .iter()
            .zip(&direction)
            .map(|(value, step)| value + step / length * distance)
            .collect();
        let pairs = family.project(0, &point).into_iter().zip(family.project(0, &other));
        let rate = pairs.filter(|(left, right)| (left - right).abs() <= width / 2.0).count() as f64
            / projections as f64;
        let expected = collision_probability(distance.into(), width.into());
        let error = (expected * (1.0 - expected) / projections as f64).sqrt();
        assert!(
            (rate - expected).abs() < 4.0 * error,
            "p({distance}; {width}) = {expected}, but {rate}"
        );
    }
}

/// One row at distance 1 from the origin, and all others just too far to be a right answer.
fn one_near_row(seed: u64, rows: usize, dim: usize, far: f32) -> Vectors {
    let mut values = gaussians(seed, rows * dim);
    for (row, values) in values.chunks_mut(dim).enumerate() {
        let stretch = if row == 0 { 1.0 } else { far }
            / values.iter().map(|value| value * value).sum::<f32>().sqrt();
        values.iter_mut().for_each(|value| *value *= stretch);
    }
    Vectors::from_f32(dim, &values).unwrap()
}

#[test]
fn queries_succeed_as_often_as_lemma_2_and_theorem_1_promise() {
    let (rows, dim, t, ratio, width, trials) = (2_000, 48, 20, 2.0, 4.0, 100);
    let lemma = Parameters::new(ratio, width, (rows / t) as f64);
    let plan = PaperPlan { ratio, width, budget: 2 * t * lemma.trees + 1 };
    let origin = Vectors::from_f32(dim, &vec![0.0; dim]).unwrap();
    let (mut near, mut approximate) = (0, 0);
    for seed in 0..trials {
        let family = family(dim, seed, lemma.projections, lemma.trees);
        let shard = |far| {
            ShardIndex::build(
                family.clone(),
                &ids(rows),
                &one_near_row(1_000 + seed, rows, dim, far),
            )
            .unwrap()
        };
        let is_right = |found: Vec<Option<dblsh_common::Neighbour>>| {
            u32::from(found[0].is_some_and(|found| found.id == PointId(0)))
        };
        near += is_right(shard(2.01).near_neighbour(&origin, 1.0, &plan).unwrap());
        approximate += is_right(shard(4.01).approximate_nearest(&origin, &plan).unwrap());
    }
    // Verifying rows at random would succeed 4 times in 100.
    for successes in [near, approximate] {
        assert!(
            f64::from(successes) >= SUCCESS_PROBABILITY * trials as f64,
            "{near} and {approximate} of {trials}"
        );
    }
}
