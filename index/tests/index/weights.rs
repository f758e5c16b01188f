//! Payloads whose columns are far larger than their text, and the bound on what is built at once.

#![allow(deprecated, reason = "released functions have to keep working")]

use dblsh_common::{Payloads, PointId, Vectors};
use dblsh_index::{MergeStep, RegionMerge, SealedSegment, ShardIndex};

use crate::{cloud, family, gaussians, ids};

const BOUND: usize = 1 << 20;

fn list(count: usize, item: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(item)).join(",")
}

fn long_paths(row: usize) -> String {
    format!(r#"{{"n":{row},"{row:0240}":{{{}}}}}"#, list(100, |key| format!(r#""{key:x}":1"#)))
}

fn deep(row: usize) -> String {
    format!(r#"{{"n":{row},"{row:0130}":{}1{}}}"#, r#"{"":"#.repeat(120), "}".repeat(120))
}

fn large_array(row: usize) -> String {
    format!(r#"{{"n":{row},"a":[{}]}}"#, list(1_000, |_| "1".into()))
}

fn distinct_values(row: usize) -> String {
    format!(r#"{{"n":{row},"a":[{}]}}"#, list(1_000, |value| (1_000 * row + value).to_string()))
}

fn upsert(
    shard: &mut ShardIndex,
    first: usize,
    vectors: &Vectors,
    payload: impl Fn(usize) -> String,
) {
    let rows = first..first + vectors.len();
    let payloads = Payloads::from_json(rows.clone().map(payload)).unwrap();
    shard.upsert_with_payloads(&ids(rows.end)[first..], vectors, &payloads).unwrap();
}

fn within_bound(segment: Option<SealedSegment>) -> Option<SealedSegment> {
    segment.inspect(|it| assert!(it.index_bytes() <= BOUND, "{}", it.index_bytes()))
}

fn count(shard: &ShardIndex, filter: &str) -> usize {
    shard.filtered(&filter.parse().unwrap()).unwrap().len()
}

#[test]
fn a_segment_that_weighs_too_much_is_rewritten_a_part_at_a_time() {
    for payload in [long_paths, deep, large_array, distinct_values] {
        for is_sealed in [false, true] {
            let mut shard = ShardIndex::new(family(2, 1, 4, 1));
            upsert(&mut shard, 0, &cloud(1, 300, 2), payload);
            let unsealed = shard.segment_facts()[0];
            if is_sealed {
                let compaction = shard.begin_compaction(&[unsealed.key]);
                assert!(shard.finish_compaction(&compaction, compaction.build().unwrap()));
                assert_eq!(shard.segment_facts()[0].field_bytes, unsealed.field_bytes);
            }
            let (key, mut left) = (shard.segment_facts()[0].key, 300);
            while shard.segment_facts().iter().any(|it| it.key == key) {
                let compaction = shard.begin_compaction(&[key]).at_most(BOUND).unwrap();
                left -= shard.delete(&[PointId(left as u64 - 1)]);
                assert!(
                    shard.finish_compaction(&compaction, within_bound(compaction.build().unwrap()))
                );
                assert_eq!([shard.len(), count(&shard, r#"{"n":{"$gte":7}}"#)], [left, left - 7]);
            }
            assert!((5..20).contains(&shard.segment_facts().len()), "{:?}", shard.segment_facts());
        }
    }
}

#[test]
fn heavy_rows_that_lie_together_make_no_region_too_large() {
    // Most of each segment's text is in plain rows, and the few heavy ones all lie in one far place.
    let (mut shard, is_heavy) = (ShardIndex::new(family(2, 1, 4, 1)), |row| row % 100 < 8);
    let plain = |row| format!(r#"{{"n":{row},"a":"{}"}}"#, "x".repeat(2_000));
    for first in (0..1_200).step_by(100) {
        let mut values = gaussians(first as u64, 200);
        values[..16].iter_mut().for_each(|value| *value += 1e3);
        let payload = |row| if is_heavy(row) { long_paths(row) } else { plain(row) };
        upsert(&mut shard, first, &Vectors::from_f32(2, &values).unwrap(), payload);
        let growing = shard.segment_facts().pop().unwrap();
        let compaction = shard.begin_compaction(&[growing.key]);
        assert!(shard.finish_compaction(&compaction, compaction.build().unwrap()));
    }
    let recent = Vec::from_iter(shard.segment_facts().iter().map(|it| it.key));
    let mut merge = RegionMerge::new(&shard, &recent, BOUND);
    loop {
        match merge.advance(&shard).unwrap() {
            MergeStep::Sorted => {}
            MergeStep::Build(rows) => {
                let compaction = shard.begin_region(&rows);
                assert!(
                    shard.finish_compaction(&compaction, within_bound(compaction.build().unwrap()))
                );
            }
            MergeStep::Done => break,
        }
    }
    assert!(shard.segment_facts().iter().all(|it| !recent.contains(&it.key)));
    assert_eq!([shard.len(), count(&shard, r#"{"a":{"$exists":false}}"#)], [1_200, 96]);
}

#[test]
fn many_unsealed_rows_are_filtered_without_columns() {
    let mut shard = ShardIndex::new(family(2, 1, 4, 1));
    let payload = |row| {
        if row < 9_000 { format!(r#"{{"n":{row},"{row:x}z":[1,2]}}"#) } else { String::new() }
    };
    upsert(&mut shard, 0, &cloud(1, 13_000, 2), payload);
    let filter = r#"{"$or":[{"n":{"$in":[8999,3,4096]}},{"1001z":2}]}"#.parse().unwrap();
    let found = shard.filtered(&filter).unwrap().page(PointId(0), 9).unwrap().0;
    assert_eq!(found, [3, 4_096, 4_097, 8_999].map(PointId));
    assert_eq!(count(&shard, r#"{"n":{"$ne":5}}"#), 12_999);
}
