//! Shards that are merged into regions, and segments of format 2.

use std::collections::BTreeMap;

use dblsh_common::{Metric, PointId, Vectors};
use dblsh_index::{
    FastPlan, MergeStep, PaperPlan, Plan, RegionMerge, SegmentFormat, SegmentKey, SegmentKind,
    ShardIndex, cost, order_by_region,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{family, gaussians, ids, recall};

const DIM: usize = 24;

/// Rows around 200 fixed centres.
fn clustered(seed: u64, rows: usize) -> Vectors {
    let (centres, random) = (gaussians(0, 200 * DIM), &mut ChaCha8Rng::seed_from_u64(seed));
    let mut values = gaussians(seed, rows * DIM);
    for row in values.chunks_mut(DIM) {
        let centre = &centres[random.random_range(0..200) * DIM..];
        row.iter_mut().zip(centre).for_each(|(value, centre)| *value += 2.0 * centre);
    }
    Vectors::from_f32(DIM, &values).unwrap()
}

fn of_kind(shard: &ShardIndex, wanted: &[SegmentKind]) -> Vec<SegmentKey> {
    let kinds = shard.segment_kinds().into_iter();
    kinds.filter(|(kind, _)| wanted.contains(kind)).map(|(_, size)| size.key).collect()
}

fn seal(shard: &mut ShardIndex, format: SegmentFormat) {
    let growing = of_kind(shard, &[SegmentKind::Growing]);
    let begun = shard.begin_compaction(&growing).in_format(format);
    assert!(shard.finish_compaction(&begun, begun.build().unwrap()));
}

/// Merges into regions of at most `rows` rows. `meanwhile` runs at every point where a write could.
fn merge(shard: &mut ShardIndex, rows: usize, mut meanwhile: impl FnMut(&mut ShardIndex)) {
    let recent = of_kind(shard, &[SegmentKind::Recent, SegmentKind::Outdated]);
    let mut merge =
        RegionMerge::new(shard, &recent, cost::weight(shard.family().settings(), rows, 0));
    loop {
        let step = merge.advance(shard).unwrap();
        meanwhile(shard);
        match step {
            MergeStep::Sorted => {}
            MergeStep::Build(selection) => {
                let begun = shard.begin_region(&selection);
                meanwhile(shard);
                assert!(shard.finish_compaction(&begun, begun.build().unwrap()));
            }
            MergeStep::Done => return,
        }
    }
}

fn region_rows(shard: &ShardIndex) -> Vec<usize> {
    let kinds = shard.segment_kinds().into_iter();
    kinds.filter(|it| it.0 == SegmentKind::Region).map(|it| it.1.rows).collect()
}

#[test]
fn no_write_is_lost_or_undone_by_a_merge_or_a_split() {
    let random = &mut ChaCha8Rng::seed_from_u64(1);
    let (mut shard, mut model) = (ShardIndex::new(family(DIM, 1, 6, 2)), BTreeMap::new());
    let mut write = |shard: &mut ShardIndex, count: usize, drift: f32| {
        let mut draw =
            |count| Vec::from_iter((0..count).map(|_| PointId(random.random_range(0..6_000))));
        let (written, deleted) = (draw(count), draw(count / 4));
        let mut values = clustered(random.random(), count).to_f32();
        values.iter_mut().step_by(DIM).for_each(|value| *value += drift);
        shard.upsert(&written, &Vectors::from_f32(DIM, &values).unwrap()).unwrap();
        model.extend(written.into_iter().zip(values.chunks(DIM).map(<[f32]>::to_vec)));
        assert_eq!(
            shard.delete(&deleted),
            deleted.iter().filter_map(|id| model.remove(id)).count()
        );

        let (ids, vectors) = shard.page(PointId(0), usize::MAX).unwrap();
        assert!(
            ids.iter().eq(model.keys()) && vectors.to_f32().iter().eq(model.values().flatten())
        );
    };
    for round in 0..6 {
        let drift = 10.0 * round as f32;
        for format in [SegmentFormat::Two, SegmentFormat::Three] {
            write(&mut shard, 700, drift);
            seal(&mut shard, format);
        }
        merge(&mut shard, 600, |shard| write(shard, 12, drift));
    }
    let regions = region_rows(&shard);
    assert!(regions.len() > 6 && regions.iter().all(|&rows| rows <= 600), "{regions:?}");
}

#[test]
fn copies_of_one_row_are_split_all_the_same() {
    let mut shard = ShardIndex::new(family(DIM, 1, 6, 1));
    let copies = clustered(1, 1).select(&[0; 5_000]);
    shard.upsert(&ids(5_000), &copies).unwrap();
    seal(&mut shard, SegmentFormat::Three);
    merge(&mut shard, 1_000, |_| {});
    let regions = region_rows(&shard);
    assert!(regions.iter().sum::<usize>() == 5_000 && regions.iter().all(|&rows| rows <= 1_000));
    let plan = Plan::Fast(FastPlan { reach: 0.01, budget: 20 });
    let found = shard.search(&copies.slice(0..1), 10, &plan).unwrap().neighbours.remove(0);
    assert!(found.len() == 10 && found.iter().all(|it| it.distance == 0.0));
}

#[test]
fn regions_search_as_one_tree_and_layers_do_not() {
    let (rows, queries, family) = (clustered(1, 32_000), clustered(2, 200), family(DIM, 1, 10, 5));
    let whole = ShardIndex::build(family.clone(), &ids(32_000), &rows).unwrap();
    let mut layered = ShardIndex::new(family);
    for (ids, first) in ids(32_000).chunks(4_000).zip((0..).step_by(4_000)) {
        layered.upsert(ids, &rows.slice(first..first + 4_000)).unwrap();
        seal(&mut layered, SegmentFormat::Three);
    }
    let mut merged = layered.clone();
    merge(&mut merged, 6_000, |_| {});
    assert!(merged.overlap() == 1.0 && layered.overlap() > 4.0);

    let fast = Plan::Fast(FastPlan { reach: 0.02, budget: 150 });
    let found = [&whole, &merged, &layered].map(|shard| recall(shard, &queries, &fast));
    assert!(found[0] > 0.9 && found[1] > found[0] - 0.03 && found[2] < 0.7, "{found:?}");
    let paper = Plan::Paper(PaperPlan::new(1.5, 3_200));
    let found = [&whole, &merged].map(|shard| recall(shard, &queries, &paper));
    assert!(found[0] > 0.9 && found[1] > found[0] - 0.02, "{found:?}");
}

#[test]
fn a_setting_for_format_2_keeps_its_recall_at_every_step_of_the_rewrite() {
    let (rows, queries) = (clustered(1, 24_000), clustered(2, 200));
    let mut shard = ShardIndex::new(family(DIM, 1, 16, 1));
    for (ids, first) in ids(24_000).chunks(8_000).zip((0..).step_by(8_000)) {
        shard.upsert(ids, &rows.slice(first..first + 8_000)).unwrap();
        seal(&mut shard, SegmentFormat::Two);
    }
    let plan = Plan::Fast(FastPlan { reach: 0.08, budget: 100 });
    let before = recall(&shard, &queries, &plan);
    merge(&mut shard, 6_000, |shard| assert!(recall(shard, &queries, &plan) > before - 0.01));
    assert!(before > 0.8 && of_kind(&shard, &[SegmentKind::Outdated]).is_empty(), "{before}");
}

#[test]
fn the_papers_trees_cost_nothing_until_they_are_asked_for() {
    let build =
        |trees| ShardIndex::build(family(DIM, 1, 10, trees), &ids(3_000), &clustered(1, 3_000));
    let bytes =
        |shard: &ShardIndex| shard.sealed_segments().map(|it| it.0.index_bytes()).sum::<usize>();
    let (few, many) = (build(1).unwrap(), build(9).unwrap());
    assert_eq!(bytes(&few), bytes(&many));
    many.search(&clustered(2, 1), 1, &Plan::Paper(PaperPlan::new(1.5, 10))).unwrap();
    assert!(bytes(&many) > bytes(&few));
}

#[test]
fn an_order_of_queries_has_each_once() {
    for queries in [clustered(1, 0), clustered(1, 3_000), clustered(1, 1).select(&[0; 3_000])] {
        let mut order = order_by_region(&queries, Metric::Cosine).unwrap();
        order.sort_unstable();
        assert!(order.into_iter().eq(0..queries.len()));
    }
}
