//! Splitting the global budget of 2tL+k rows over shards.

/// Splits `total` in proportion to `weights`, by largest remainder, so that the shares sum to it
/// exactly. If every weight is zero, so is every share.
pub(crate) fn apportion(total: u64, weights: &[u64]) -> Vec<u64> {
    let sum: u128 = weights.iter().map(|&weight| u128::from(weight)).sum();
    if sum == 0 {
        return vec![0; weights.len()];
    }
    let product = |index: usize| u128::from(total) * u128::from(weights[index]);
    let mut shares: Vec<u64> =
        (0..weights.len()).map(|index| (product(index) / sum) as u64).collect();
    let mut by_remainder: Vec<usize> = (0..weights.len()).collect();
    by_remainder.sort_by_key(|&index| std::cmp::Reverse(product(index) % sum));
    let left_over = total - shares.iter().sum::<u64>();
    for &index in &by_remainder[..left_over as usize] {
        shares[index] += 1;
    }
    shares
}

/// Each shard's share of `total`, by its live `rows`. All k nearest may lie in one shard, so no
/// share is below min(k, rows).
pub(crate) fn split(total: u64, k: usize, rows: &[u64]) -> Vec<u64> {
    let raise = |(share, &rows): (u64, &u64)| share.max(rows.min(k as u64));
    apportion(total, rows).into_iter().zip(rows).map(raise).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_largest_remainders_get_what_is_left() {
        assert_eq!(apportion(10, &[55, 26, 19, 0]), [5, 3, 2, 0]);
        assert_eq!(split(10, 4, &[55, 26, 2, 0]), [7, 4, 2, 0]);
        assert_eq!(apportion(u64::MAX, &[u64::MAX, 0]), [u64::MAX, 0]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn shares_sum_exactly_and_are_then_raised(
            total in 0..1_000_000u64,
            k in 1..2_000usize,
            rows in prop::collection::vec(prop_oneof![Just(0), 0..50u64, 0..2_000_000_000u64], 1..40),
        ) {
            let (shares, sum) = (apportion(total, &rows), rows.iter().sum::<u64>());
            prop_assert_eq!(shares.iter().sum::<u64>(), if sum == 0 { 0 } else { total });
            for (index, raised) in split(total, k, &rows).into_iter().enumerate() {
                let ideal = total as f64 * rows[index] as f64 / sum.max(1) as f64;
                prop_assert!((shares[index] as f64 - ideal).abs() < 1.0);
                prop_assert_eq!(raised, shares[index].max(rows[index].min(k as u64)));
            }
        }
    }
}
