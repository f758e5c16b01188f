//! Timestamps in filters, against the instants that they were spelled from.

#![allow(deprecated, reason = "released functions have to keep working")]

use std::cmp::Ordering;

use dblsh_common::{Filter, FilterRules, Payloads, PointId};
use dblsh_index::ShardIndex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use crate::{cloud, family, ids};

/// One of a few instants in March 2024, in half hours, and some spelling of it.
fn timestamp(random: &mut ChaCha8Rng) -> (i32, String) {
    let (instant, offset) = (48 + 7 * random.random_range(0..60), random.random_range(-24..=28i32));
    let (local, sign) = (instant + offset, if offset < 0 { '-' } else { '+' });
    let zone = match offset.abs() {
        0 => "Z".to_owned(),
        offset => format!("{sign}{:02}:{:02}", offset / 2, offset % 2 * 30),
    };
    let (gap, seconds) =
        (["T", " "][random.random_range(0..2)], ["", ":00", ":00.000"][random.random_range(0..3)]);
    let (day, hour, minute) = (1 + local / 48, local % 48 / 2, local % 2 * 30);
    (instant, format!("2024-03-{day:02}{gap}{hour:02}:{minute:02}{seconds}{zone}"))
}

#[test]
fn timestamps_with_zones_compare_as_instants_and_under_the_first_rules_as_text() {
    let random = &mut ChaCha8Rng::seed_from_u64(1);
    let mut stored =
        Vec::from_iter((0..500).map(|_| timestamp(random)).map(|it| (Some(it.0), it.1)));
    stored.extend(
        ["2024-03-04", "2024-03-04T12:00:00", "soon", ""].map(|text| (None, text.to_owned())),
    );
    let payloads =
        Payloads::from_json(stored.iter().map(|it| json!({"at": it.1}).to_string())).unwrap();
    let (ids, rows) = (ids(stored.len()), cloud(1, stored.len(), 4));
    let sealed =
        ShardIndex::build_with_payloads(family(4, 1, 4, 1), &ids, &rows, &payloads).unwrap();
    let mut unsealed = ShardIndex::new(family(4, 1, 4, 1));
    unsealed.upsert_with_payloads(&ids, &rows, &payloads).unwrap();

    let operators = [
        ("$eq", Ordering::is_eq as fn(Ordering) -> bool),
        ("$ne", Ordering::is_ne),
        ("$lt", Ordering::is_lt),
        ("$lte", Ordering::is_le),
        ("$gt", Ordering::is_gt),
        ("$gte", Ordering::is_ge),
    ];
    for (operator, holds) in operators.into_iter().cycle().take(180) {
        let (instant, text) = timestamp(random);
        for rules in [FilterRules::First, FilterRules::Second] {
            let filter =
                Filter::under(rules, &json!({"at": {operator: text}}).to_string()).unwrap();
            let order = |id: &PointId| match &stored[id.0 as usize] {
                (Some(stored), _) if rules == FilterRules::Second => stored.cmp(&instant),
                (_, stored) => stored.cmp(&text),
            };
            let expected = Vec::from_iter(ids.iter().copied().filter(|id| holds(order(id))));
            for shard in [&sealed, &unsealed] {
                let found =
                    shard.filtered(&filter).unwrap().page(PointId(0), usize::MAX).unwrap().0;
                assert_eq!(found, expected, "{filter}");
            }
        }
    }
}
