//! Turning a filter's condition into a bit for each row.

use std::collections::BTreeMap;
use std::ops::Range;

use dblsh_common::{Condition, Error, Payloads, Result, fields};

/// Rows whose bits are held at a time, for each of a filter's comparisons.
const RUN: usize = 4096;

/// The keys that a [`Condition::Within`] asks for.
pub(super) type Keys = [Range<Vec<u8>>];

/// A bit for each of `rows` rows, set where the condition holds. Bits past them mean nothing. `within`
/// gives those of each comparison, and is always asked in the same order.
pub(super) fn evaluate<'a>(
    condition: &'a Condition,
    rows: usize,
    within: &mut dyn FnMut(&'a str, &'a Keys) -> Vec<u64>,
) -> Vec<u64> {
    let mut combine = |parts: &'a [Condition], neutral: u64, both: fn(u64, u64) -> u64| {
        let merge = |left: Vec<u64>, right: Vec<u64>| {
            left.into_iter().zip(right).map(|(left, right)| both(left, right)).collect()
        };
        let parts = parts.iter().map(|part| evaluate(part, rows, within));
        parts.reduce(merge).unwrap_or_else(|| vec![neutral; rows.div_ceil(64)])
    };
    match condition {
        Condition::All(parts) => combine(parts, u64::MAX, |left, right| left & right),
        Condition::Any(parts) => combine(parts, 0, |left, right| left | right),
        Condition::Not(part) => {
            evaluate(part, rows, within).into_iter().map(|word| !word).collect()
        }
        Condition::Within(field, keys) => within(field, keys),
    }
}

/// [`evaluate`] for rows that have no columns. It parses each payload, and keeps nothing of it.
pub(super) fn by_parsing(
    condition: &Condition,
    payloads: &Payloads,
    rows: usize,
) -> Result<Vec<u64>> {
    let (mut by_field, mut comparisons) = (BTreeMap::<&str, Vec<(usize, &Keys)>>::new(), 0);
    evaluate(condition, 0, &mut |field, keys| {
        by_field.entry(field).or_default().push((comparisons, keys));
        comparisons += 1;
        Vec::new()
    });
    let mut words = Vec::new();
    for first in (0..rows).step_by(RUN) {
        let len = RUN.min(rows - first);
        let mut found = vec![vec![0; len.div_ceil(64)]; comparisons];
        for (row, payload) in (0..len).filter_map(|row| Some((row, payloads.get(first + row)?))) {
            visit(payload, |field, key| {
                for &(comparison, keys) in by_field.get(field).into_iter().flatten() {
                    found[comparison][row / 64] |= u64::from(holds(keys, key)) << (row % 64);
                }
            })?;
        }
        let mut found = found.into_iter();
        words.extend(evaluate(condition, len, &mut |_, _| found.next().unwrap_or_default()));
    }
    Ok(words)
}

/// Reports each value of a payload: its field, and its key.
pub(super) fn visit(payload: &str, report: impl FnMut(&str, &[u8])) -> Result<()> {
    fields::visit(payload, report)
        .map_err(|cause| Error::invalid(format!("a payload is not a JSON object: {cause}")))
}

fn holds(keys: &Keys, key: &[u8]) -> bool {
    let first = keys.partition_point(|range| *range.end <= *key);
    keys.get(first).is_some_and(|range| *range.start <= *key)
}
