//! Fields and the counts of their values, against a plain model.

#![allow(deprecated, reason = "released functions have to keep working")]

use std::collections::{BTreeMap, BTreeSet};

use dblsh_common::{Payloads, PointId, fields};
use dblsh_index::ShardIndex;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use crate::{cloud, family, ids};

fn payload() -> impl Strategy<Value = Value> {
    let value = || {
        prop_oneof![
            (0..30).prop_map(Value::from),
            "[ab]{0,3}".prop_map(Value::from),
            Just(json!(null))
        ]
    };
    prop_oneof![
        Just(json!({"b": {"c": true}})),
        value().prop_map(|it| json!({"a": it})),
        prop::collection::vec(value(), 0..4).prop_map(|it| json!({"a": it, "b": 1})),
    ]
}

/// Each as JSON.
fn values_of_a(payload: &Value) -> BTreeSet<String> {
    match payload.get("a") {
        Some(Value::Array(items)) => items.iter().map(Value::to_string).collect(),
        other => other.iter().map(|it| it.to_string()).collect(),
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn pages_of_any_size_count_each_live_row_once_for_each_of_its_values(
        mut payloads in prop::collection::vec(payload(), 8..200),
        bytes in 1..600usize,
    ) {
        let (ids, half) = (ids(payloads.len()), payloads.len() / 2);
        let (rows, stored) = (cloud(1, ids.len(), 4), Payloads::from_json(payloads.iter().map(Value::to_string)).unwrap());
        let mut shard = ShardIndex::build_with_payloads(family(4, 1, 4, 1), &ids, &rows, &stored).unwrap();
        shard.upsert_with_payloads(&ids[half..], &rows.slice(half..ids.len()), &stored.select(half..ids.len())).unwrap();
        shard.delete(&[PointId(0), ids[ids.len() - 1]]);
        payloads.pop();
        payloads.remove(0);

        let mut expected = BTreeMap::<String, u64>::new();
        payloads.iter().flat_map(values_of_a).for_each(|it| *expected.entry(it).or_default() += 1);
        let (mut counted, mut from) = (BTreeMap::new(), Some(fields::LEAST_VALUE.to_vec()));
        while let Some(key) = from {
            let page = shard.value_counts("a", &key, bytes).unwrap();
            for (key, rows) in page.counts {
                prop_assert_eq!(counted.insert(fields::json_of(&key).unwrap(), rows), None);
            }
            from = page.next;
        }
        prop_assert_eq!(counted, expected);

        let having = |(name, path)| (name, payloads.iter().filter_map(|it| it.pointer(path)).count() as u64);
        let mut expected = [("a", "/a"), ("b", "/b"), ("b.c", "/b/c")].map(having).to_vec();
        expected.retain(|it| it.1 > 0);
        expected.truncate(bytes % 3 + 1);
        let found = shard.fields(bytes % 3 + 1).unwrap();
        prop_assert_eq!(Vec::from_iter(found.iter().map(|(name, it)| (name.as_str(), it.rows))), expected);
    }
}
