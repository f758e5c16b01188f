//! Filters against a plain evaluator, which reads each payload as JSON.

#![allow(deprecated, reason = "released functions have to keep working")]

use std::cmp::Ordering;

use dblsh_common::{Filter, Payloads, PointId};
use dblsh_index::{FastPlan, PaperPlan, Plan, ShardIndex};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use serde_json::{Map, Number, Value, json};

use crate::{cloud, family, ids};

/// The values at a path, with arrays opened at every step.
fn values<'a>(value: &'a Value, path: &[&str]) -> Vec<&'a Value> {
    match (value, path) {
        (Value::Array(items), _) if !items.is_empty() => {
            items.iter().flat_map(|item| values(item, path)).collect()
        }
        (_, []) => vec![value],
        (_, [name, rest @ ..]) => {
            value.get(name).map_or_else(Vec::new, |inner| values(inner, rest))
        }
    }
}

fn compare_numbers(left: &Number, right: &Number) -> Ordering {
    // The whole part of any float here either fits an i128 or is beyond all whole numbers.
    let parts = |number: &Number| match (number.as_i128(), number.as_f64().unwrap()) {
        (Some(whole), _) => (whole, 0.0),
        (None, float) => (float.floor() as i128, float - float.floor()),
    };
    parts(left).partial_cmp(&parts(right)).unwrap()
}

fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => Some(compare_numbers(left, right)),
        (Value::String(left), Value::String(right)) => Some(left.cmp(right)),
        _ => (left == right).then_some(Ordering::Equal),
    }
}

fn holds(found: &[&Value], test: &Value) -> bool {
    let any = |operand, is: fn(Ordering) -> bool| {
        found.iter().any(|value| compare(value, operand).is_some_and(is))
    };
    let Value::Object(operators) = test else { return any(test, Ordering::is_eq) };
    let texts = || found.iter().filter_map(|value| value.as_str());
    operators.iter().all(|(name, operand)| match name.as_str() {
        "$eq" => any(operand, Ordering::is_eq),
        "$ne" => !any(operand, Ordering::is_eq),
        "$lt" => any(operand, Ordering::is_lt),
        "$lte" => any(operand, Ordering::is_le),
        "$gt" => any(operand, Ordering::is_gt),
        "$gte" => any(operand, Ordering::is_ge),
        "$in" => operand.as_array().unwrap().iter().any(|one| any(one, Ordering::is_eq)),
        "$nin" => !operand.as_array().unwrap().iter().any(|one| any(one, Ordering::is_eq)),
        "$all" => operand.as_array().unwrap().iter().all(|one| any(one, Ordering::is_eq)),
        "$prefix" => texts().any(|text| text.starts_with(operand.as_str().unwrap())),
        "$contains" => texts().any(|text| text.contains(operand.as_str().unwrap())),
        "$elemMatch" => found.iter().filter(|it| **it != &json!([])).any(|it| matches(operand, it)),
        "$exists" => *operand != found.is_empty(),
        _ => !holds(found, operand),
    })
}

fn matches(filter: &Value, payload: &Value) -> bool {
    filter.as_object().unwrap().iter().all(|(name, operand)| match name.as_str() {
        "$and" => operand.as_array().unwrap().iter().all(|part| matches(part, payload)),
        "$or" => operand.as_array().unwrap().iter().any(|part| matches(part, payload)),
        "$not" => !matches(operand, payload),
        _ if name.starts_with('$') => holds(&[payload], &json!({name: operand})),
        field => holds(&values(payload, &field.split('.').collect::<Vec<_>>()), operand),
    })
}

fn ordered() -> impl Strategy<Value = Value> {
    let large = 1u64 << 53;
    let numbers = json!([
        0,
        -0.0,
        1,
        1.0,
        1.5,
        -1,
        -1.5,
        large,
        large + 1,
        large as f64,
        large + 2,
        u64::MAX,
        u64::MAX - 1,
        u64::MAX as f64,
        i64::MIN,
        i64::MIN + 1,
        i64::MIN as f64,
        1e300,
        -1e300
    ]);
    let texts = json!(["", "1", "a", "a\u{0}", "ab", "b", "é", "\u{10ffff}"]);
    prop_oneof![2 => select(numbers.as_array().unwrap().clone()), 1 => select(texts.as_array().unwrap().clone())]
}

fn scalar() -> impl Strategy<Value = Value> {
    prop_oneof![5 => ordered(), 1 => select(vec![json!(null), json!(true), json!(false)])]
}

fn object<S: Strategy<Value = (&'static str, Value)>>(
    member: S,
    least: usize,
) -> impl Strategy<Value = Value> {
    prop::collection::vec(member, least..3).prop_map(|members| {
        members
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect::<Map<_, _>>()
            .into()
    })
}

fn list(item: impl Strategy<Value = Value>) -> impl Strategy<Value = Value> {
    prop::collection::vec(item, 0..4).prop_map(Value::from)
}

fn payload() -> impl Strategy<Value = Value> {
    let names = || select(vec!["a", "b", "ab"]);
    let value = scalar().prop_recursive(3, 8, 3, move |inner| {
        prop_oneof![list(inner.clone()), object((names(), inner), 0)]
    });
    prop_oneof![1 => Just(Value::Null), 9 => object((names(), value), 0)]
}

fn operator() -> impl Strategy<Value = (&'static str, Value)> {
    let text = select(vec!["", "a", "b", "ab", "é", "\u{0}"]).prop_map(Value::from);
    prop_oneof![
        (select(vec!["$eq", "$ne"]), scalar()),
        (select(vec!["$lt", "$lte", "$gt", "$gte"]), ordered()),
        (select(vec!["$in", "$nin", "$all"]), list(scalar())),
        (select(vec!["$prefix", "$contains"]), text),
        (Just("$exists"), any::<bool>().prop_map(Value::from)),
    ]
}

fn filter() -> impl Strategy<Value = Value> {
    let of_element =
        prop_oneof![operator(), (select(vec!["a", "b", "a.b"]), object(operator(), 1))];
    let element = object(of_element, 0).prop_recursive(2, 4, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|it| json!({"$not": it})),
            inner.clone().prop_map(|it| json!({"a": {"$elemMatch": it}})),
            list(inner).prop_map(|it| json!({"$or": it})),
        ]
    });
    let operators = object(prop_oneof![3 => operator(), 1 => (Just("$elemMatch"), element)], 1)
        .prop_recursive(1, 2, 1, |inner| inner.prop_map(|inner| json!({"$not": inner})));
    let field = select(vec!["a", "a", "b", "ab", "a.b", "b.a.a", "missing"]);
    object((field, prop_oneof![1 => scalar(), 3 => operators]), 0).prop_recursive(
        3,
        8,
        3,
        |inner| {
            object(
                prop_oneof![
                    (select(vec!["$and", "$or"]), list(inner.clone())),
                    (Just("$not"), inner)
                ],
                1,
            )
        },
    )
}

fn found(shard: &ShardIndex) -> Vec<PointId> {
    shard.page(PointId(0), usize::MAX).unwrap().0
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_filter_keeps_the_rows_that_a_plain_evaluator_does(
        payloads in prop::collection::vec(payload(), 1..150),
        filters in prop::collection::vec(filter(), 25),
    ) {
        let (ids, rows, family) = (ids(payloads.len()), cloud(1, payloads.len(), 4), family(4, 1, 4, 2));
        let stored = Payloads::from_json(payloads.iter().map(Value::to_string)).unwrap();
        // Unsealed rows get columns if those are small beside the vectors, and are parsed otherwise.
        let [with_columns, parsed] = [(256, 0), (4, 10_000)].map(|(dim, values)| {
            let (mut shard, filler) = (ShardIndex::new(crate::family(dim, 1, 4, 2)), [PointId(999)]);
            let payload = Payloads::from_json([json!({"a": vec![0; values]}).to_string()]).unwrap();
            shard.upsert_with_payloads(&filler, &cloud(1, 1, dim), &payload).unwrap();
            shard.upsert_with_payloads(&ids, &cloud(1, ids.len(), dim), &stored).unwrap();
            shard.delete(&filler);
            shard
        });
        for mut shard in [with_columns, parsed, ShardIndex::build_with_payloads(family, &ids, &rows, &stored).unwrap()] {
            prop_assert_eq!(&shard.points(&ids).unwrap().payloads, &stored);
            shard.delete(&[PointId(3)]);
            for json in &filters {
                let filter: Filter = json.to_string().parse().unwrap();
                let (expected, others): (Vec<_>, Vec<_>) =
                    found(&shard).into_iter().partition(|id| matches(json, &payloads[id.0 as usize]));
                prop_assert_eq!(&found(&shard.filtered(&filter).unwrap()), &expected, "{}", json);
                let mut rest = shard.clone();
                prop_assert_eq!(rest.delete_matching(&filter), Ok(expected.len()));
                prop_assert_eq!(found(&rest), others);
            }
        }
    }
}

#[test]
fn a_field_named_twice_is_two_conditions() {
    let payloads = Payloads::from_json([r#"{"a":0}"#, r#"{"a":3}"#, r#"{"a":9}"#]).unwrap();
    let shard =
        ShardIndex::build_with_payloads(family(4, 1, 4, 1), &ids(3), &cloud(1, 3, 4), &payloads);
    let filter = r#"{"a": {"$gt": 1}, "a": {"$lt": 5}}"#.parse().unwrap();
    assert_eq!(found(&shard.unwrap().filtered(&filter).unwrap()), [PointId(1)]);
}

#[test]
fn every_strategy_returns_as_many_matches_as_there_are_and_nothing_else() {
    let (count, queries) = (20_000, cloud(2, 10, 16));
    let payloads = Payloads::from_json((0..count).map(|row| format!(r#"{{"n":{row}}}"#))).unwrap();
    let shard = ShardIndex::build_with_payloads(
        family(16, 1, 8, 2),
        &ids(count),
        &cloud(1, count, 16),
        &payloads,
    )
    .unwrap();
    for matching in [0, 3, 200, 10_000] {
        let shard =
            shard.filtered(&format!(r#"{{"n":{{"$lt":{matching}}}}}"#).parse().unwrap()).unwrap();
        for plan in [
            Plan::Exact,
            Plan::Fast(FastPlan { reach: 0.01, budget: 20 }),
            Plan::Paper(PaperPlan::new(1.5, 50)),
        ] {
            for found in shard.search(&queries, 10, &plan).unwrap().neighbours {
                assert_eq!(found.len() as u64, matching.min(10), "{plan:?}");
                assert!(found.iter().all(|found| found.id.0 < matching));
            }
        }
    }
}
