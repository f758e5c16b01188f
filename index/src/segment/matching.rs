//! Turning a filter's predicate into a bit for each row. Bits past the rows mean nothing.

use std::collections::BTreeMap;
use std::ops::Range;

use dblsh_common::{Comparison, Error, IdComparison, Payloads, Predicate, Result, fields};
use rayon::prelude::*;

use super::RowIds;
use super::columns::Columns;
use crate::bitmap::set_bits;

/// Rows whose bits are held at a time, for each of a filter's comparisons.
const RUN: usize = 4096;

/// For rows that have columns. Their ids come with their positions in order, if those are known.
pub(super) fn by_columns<'a>(
    predicate: &Predicate,
    (columns, payload): (Columns<'_>, &(dyn Fn(usize) -> Option<&'a str> + Sync)),
    (ids, by_id): (RowIds<'_>, Option<&[u32]>),
) -> Result<Vec<u64>> {
    let rows = ids.numbers.len();
    evaluate(predicate, rows, &mut |leaf| match (leaf, by_id) {
        (Predicate::Field(..), _) => Ok(candidates(leaf, columns, rows)),
        (Predicate::Element(..), _) => {
            let mut words = candidates(leaf, columns, rows);
            words.par_iter_mut().enumerate().with_min_len(RUN / 64).for_each(|(at, word)| {
                let holds =
                    |bit: &usize| payload(at * 64 + bit).is_some_and(|it| leaf.holds_for(it));
                *word = set_bits(*word).filter(holds).fold(0, |word, bit| word | 1 << bit);
            });
            Ok(words)
        }
        (Predicate::Id(comparison), Some(by_id)) => among_sorted_ids(comparison, ids, by_id),
        (Predicate::Id(comparison), None) => among_ids(comparison, ids, 0..rows),
        _ => unreachable!("only leaves are asked for"),
    })
}

/// The rows for which columns cannot rule out that a predicate holds for one element. For a single
/// comparison, those are the rows that pass.
fn candidates(predicate: &Predicate, columns: Columns<'_>, rows: usize) -> Vec<u64> {
    let passing = |field: &str, comparison: &Comparison| {
        let mut words = vec![0; rows.div_ceil(64)];
        columns.passing(field, comparison, |rows| rows.iter().for_each(|&it| set(&mut words, it)));
        words
    };
    let combine = |first: Vec<u64>, parts: &[Predicate], both: fn(u64, u64) -> u64| {
        parts.iter().fold(first, |left, part| {
            let right = candidates(part, columns, rows);
            left.into_iter().zip(right).map(|(left, right)| both(left, right)).collect()
        })
    };
    let every = |word: u64| vec![word; rows.div_ceil(64)];
    match predicate {
        Predicate::Field(field, comparison) => passing(field, comparison),
        Predicate::Element(field, inner) => {
            let with_field = passing(field, &Comparison::anything());
            combine(with_field, std::slice::from_ref(inner), |left, right| left & right)
        }
        Predicate::All(parts) => combine(every(u64::MAX), parts, |left, right| left & right),
        Predicate::Any(parts) => combine(every(0), parts, |left, right| left | right),
        Predicate::Not(_) | Predicate::Id(_) => every(u64::MAX),
    }
}

/// For rows that have no columns. It parses each payload, and keeps nothing of it.
pub(super) fn by_parsing(
    predicate: &Predicate,
    payloads: &Payloads,
    ids: RowIds<'_>,
) -> Result<Vec<u64>> {
    let (mut by_field, rows) =
        (BTreeMap::<&str, Vec<(usize, &Comparison)>>::new(), ids.numbers.len());
    for (index, leaf) in predicate.leaves().enumerate() {
        if let Predicate::Field(field, comparison) = leaf {
            by_field.entry(field).or_default().push((index, comparison));
        }
    }
    let mut words = Vec::new();
    for first in (0..rows).step_by(RUN) {
        let len = RUN.min(rows - first);
        let start = |leaf: &Predicate| match leaf {
            Predicate::Id(comparison) => among_ids(comparison, ids, first..first + len),
            Predicate::Element(..) => {
                let holds =
                    |row: &usize| payloads.get(first + row).is_some_and(|it| leaf.holds_for(it));
                let mut words = vec![0; len.div_ceil(64)];
                (0..len).filter(holds).for_each(|row| set(&mut words, row as u32));
                Ok(words)
            }
            _ => Ok(vec![0; len.div_ceil(64)]),
        };
        let mut found = predicate.leaves().map(start).collect::<Result<Vec<_>>>()?;
        let parsed = if by_field.is_empty() { 0 } else { len };
        for (row, payload) in (0..parsed).filter_map(|row| Some((row, payloads.get(first + row)?)))
        {
            visit(payload, |field, key| {
                for &(leaf, comparison) in by_field.get(field).into_iter().flatten() {
                    found[leaf][row / 64] |= u64::from(comparison.holds(key)) << (row % 64);
                }
            })?;
        }
        let mut found = found.into_iter();
        words.extend(evaluate(predicate, len, &mut |_| Ok(found.next().unwrap_or_default()))?);
    }
    Ok(words)
}

/// Reports each value of a payload: its field, and its key.
pub(super) fn visit(payload: &str, report: impl FnMut(&str, &[u8])) -> Result<()> {
    fields::visit(payload, report)
        .map_err(|cause| Error::invalid(format!("a payload is not a JSON object: {cause}")))
}

/// `of_leaf` gives the bits of each of [`Predicate::leaves`], in their order.
fn evaluate(
    predicate: &Predicate,
    rows: usize,
    of_leaf: &mut dyn FnMut(&Predicate) -> Result<Vec<u64>>,
) -> Result<Vec<u64>> {
    let mut combine = |parts: &[Predicate], neutral: u64, both: fn(u64, u64) -> u64| {
        let mut parts = parts.iter().map(|part| evaluate(part, rows, of_leaf));
        let first = parts.next().unwrap_or_else(|| Ok(vec![neutral; rows.div_ceil(64)]))?;
        parts.try_fold(first, |left, right| {
            Ok(left.into_iter().zip(right?).map(|(left, right)| both(left, right)).collect())
        })
    };
    match predicate {
        Predicate::All(parts) => combine(parts, u64::MAX, |left, right| left & right),
        Predicate::Any(parts) => combine(parts, 0, |left, right| left | right),
        Predicate::Not(part) => {
            Ok(evaluate(part, rows, of_leaf)?.into_iter().map(|word| !word).collect())
        }
        Predicate::Field(..) | Predicate::Id(_) | Predicate::Element(..) => of_leaf(predicate),
    }
}

fn among_ids(comparison: &IdComparison, ids: RowIds<'_>, rows: Range<usize>) -> Result<Vec<u64>> {
    let (mut words, mut key) = (vec![0; rows.len().div_ceil(64)], Vec::new());
    for (position, bit) in rows.zip(0..) {
        ids.write_key(position, &mut key);
        if comparison.among(ids.kind())?.holds(&key) {
            set(&mut words, bit);
        }
    }
    Ok(words)
}

fn among_sorted_ids(comparison: &IdComparison, ids: RowIds<'_>, by_id: &[u32]) -> Result<Vec<u64>> {
    if by_id.is_empty() {
        return Ok(Vec::new());
    }
    if !comparison.among(ids.kind())?.doubtful().is_empty() {
        return among_ids(comparison, ids, 0..by_id.len());
    }
    let (mut words, mut key, mut rest) = (vec![0; by_id.len().div_ceil(64)], Vec::new(), by_id);
    let mut is_before = |position: &u32, bound: &[u8]| {
        ids.write_key(*position as usize, &mut key);
        *key < *bound
    };
    for keys in comparison.among(ids.kind())?.keys() {
        rest = &rest[rest.partition_point(|it| is_before(it, &keys.start))..];
        // Most ranges are of one id.
        let passing = match rest.get(1) {
            Some(second) if is_before(second, &keys.end) => rest,
            _ => &rest[..rest.len().min(1)],
        };
        let passing = &passing[..passing.partition_point(|it| is_before(it, &keys.end))];
        passing.iter().for_each(|&position| set(&mut words, position));
    }
    Ok(words)
}

fn set(words: &mut [u64], row: u32) {
    words[row as usize / 64] |= 1 << (row % 64);
}
