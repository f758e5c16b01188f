//! Inner products, against plain arithmetic.

use std::sync::Arc;

use dblsh_common::{Dtype, IndexSettings, Metric, PointId, Vectors};
use dblsh_index::{FastPlan, HashFamily, Kernel, PaperPlan, Plan, ShardIndex};

use crate::{gaussians, ids};

const DIM: usize = 37;

/// Two sealed segments and a growing one.
fn shard(rows: &Vectors, kernel: Kernel) -> ShardIndex {
    let family = HashFamily::new(IndexSettings::new(DIM, rows.dtype(), Metric::Dot)).unwrap();
    let mut shard = ShardIndex::new(Arc::new(family.with_kernel(kernel)));
    for part in [0..1_500, 1_500..1_900, 1_900..2_000] {
        shard.upsert(&ids(2_000)[part.clone()], &rows.slice(part.clone())).unwrap();
        if part.end < 2_000 {
            let compaction = shard.begin_compaction(&[shard.segment_sizes().last().unwrap().key]);
            assert!(shard.finish_compaction(&compaction, compaction.build().unwrap()));
        }
    }
    shard
}

#[test]
fn products_are_right_at_any_scale_offset_and_type() {
    let cases = [
        (Dtype::F32, 1.0, 0.0),
        (Dtype::F32, 1e-25, 0.0),
        (Dtype::F32, 1e14, 0.0),
        (Dtype::F32, 1.0, 300.0),
        (Dtype::F16, 1.0, 0.0),
        (Dtype::I8, 10.0, 0.0),
        (Dtype::U8, 10.0, 128.0),
    ];
    for (dtype, scale, offset) in cases {
        let make = |seed, rows: usize| {
            let value = |(index, value): (usize, f32)| {
                // Later rows are longer, so that segments get frames of their own.
                let value = value * scale * (1 + index / DIM / 1_500) as f32 + offset;
                if dtype.size() == 1 { value.round() } else { value }
            };
            let values: Vec<f32> =
                gaussians(seed, rows * DIM).into_iter().enumerate().map(value).collect();
            Vectors::from_f32(DIM, &values).unwrap().convert(dtype).unwrap()
        };
        let (rows, queries) = (make(1, 2_000), make(2, 8));
        let (values, tolerance) = (rows.to_f32(), if dtype.size() == 1 { 0.0 } else { 1e-5 });
        for kernel in Kernel::available() {
            let shard = shard(&rows, kernel);
            let exact = shard.search(&queries, 5, &Plan::Exact).unwrap().neighbours;
            for (found, query) in exact.iter().zip(queries.to_f32().chunks(DIM)) {
                let product = |row: &[f32]| -> f64 {
                    row.iter()
                        .zip(query)
                        .map(|(&row, &query)| -f64::from(row) * f64::from(query))
                        .sum()
                };
                let mut truth: Vec<f64> = values.chunks(DIM).map(product).collect();
                truth.sort_by(f64::total_cmp);
                for (found, truth) in found.iter().zip(truth) {
                    assert!(
                        (found.distance - truth).abs() <= tolerance * truth.abs(),
                        "{dtype} {scale} {kernel:?}"
                    );
                }
            }
            assert_eq!(
                shard.search(&queries.slice(0..1), 5, &Plan::Exact).unwrap().neighbours[0],
                exact[0]
            );
            let fast = shard.search(&queries, 5, &Plan::Fast(FastPlan { reach: 1.0, budget: 400 }));
            let found = fast.unwrap().neighbours.concat();
            let hits = exact.concat().iter().filter(|it| found.contains(it)).count();
            assert!(hits >= 38, "{dtype} {scale} {offset}: {hits} of 40");
        }
    }
}

#[test]
fn a_zero_query_ties_with_every_row_and_the_paper_is_refused() {
    let shard = shard(&crate::cloud(1, 2_000, DIM), Kernel::detect().unwrap());
    let zeros = Vectors::from_f32(DIM, &[0.0; 8 * DIM]).unwrap();
    let found = &shard.search(&zeros, 2, &Plan::Exact).unwrap().neighbours[7];
    assert_eq!(
        found.iter().map(|it| (it.id, it.distance.to_bits())).collect::<Vec<_>>(),
        [(PointId(0), 0), (PointId(1), 0)]
    );
    let refusal = shard.search(&zeros, 2, &Plan::Paper(PaperPlan::new(1.5, 9))).unwrap_err();
    assert!(refusal.message().contains("dot"), "{refusal}");
}
