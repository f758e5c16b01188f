//! The ids of rows that have none of their own, and the stored points that those would replace.

use std::io::{self, IsTerminal, Write};

use dblsh_common::{CollectionInfo, Error, Id, IdKind, PointId, Points, Result};
use dblsh_formats::{IdRef, as_digits};

use crate::remote::Remote;

/// How many row numbers are looked up in a collection of text ids, which are not in their order.
const SAMPLED_ROWS: u64 = 64;
/// Every text that starts with a digit.
const STARTS_WITH_DIGIT: &str = r#"{"$id": {"$gte": "0", "$lt": ":"}}"#;

/// The id after the highest in the collection. Of text ids, those count that are plain numbers.
pub(super) fn next_free_id(remote: &Remote, info: &CollectionInfo) -> Result<u64> {
    let highest = match info.settings.ids {
        IdKind::Number => highest_number(remote, &info.name)?,
        IdKind::Text => highest_digits(remote, info)?,
    };
    highest.map_or(Some(0), |highest| highest.checked_add(1)).ok_or_else(|| {
        Error::invalid(format!("{} has the highest id there is; use --first-id", info.name))
    })
}

/// Bisects with pages. One that starts above the highest id is empty, and so costs little.
fn highest_number(remote: &Remote, name: &str) -> Result<Option<u64>> {
    let (mut from, mut low, mut high) = (0, None, u64::MAX);
    loop {
        match (page_from(remote, name, from)?, low) {
            (Some((last, true)), _) => return Ok(Some(last)),
            (Some((last, false)), _) => low = Some(last),
            (None, None) => return Ok(None),
            (None, Some(_)) => high = from - 1,
        }
        match low {
            Some(low) if low < high => from = low + (high - low).div_ceil(2),
            _ => return Ok(low),
        }
    }
}

/// The last id of the first page from `from` on that has any, and whether no page follows it.
fn page_from(remote: &Remote, name: &str, from: u64) -> Result<Option<(u64, bool)>> {
    let mut next = Some(PointId(from));
    while let Some(from) = next {
        let page = remote.wait(remote.client.scan(name, from))?;
        if let Some(last) = page.ids.last() {
            return Ok(Some((last.0, page.next.is_none())));
        }
        next = page.next;
    }
    Ok(None)
}

fn highest_digits(remote: &Remote, info: &CollectionInfo) -> Result<Option<u64>> {
    let (filter, mut highest) = (STARTS_WITH_DIGIT.parse()?, None);
    remote.for_each_page(info, (Some(&filter), false), "finding the highest id", |points| {
        let ids = points.text_ids.iter().flat_map(|ids| ids.iter());
        let plain = ids.filter(|id| *id == "0" || !id.starts_with('0'));
        highest = highest.max(plain.filter_map(|id| id.parse().ok()).max());
        Ok(())
    })?;
    Ok(highest)
}

/// Whether a point is stored under the id of one of `rows` rows that are numbered from `first`.
pub(super) fn would_replace(
    remote: &Remote,
    info: &CollectionInfo,
    first: u64,
    rows: Option<u64>,
) -> Result<bool> {
    let ids = first..first.saturating_add(rows.unwrap_or(u64::MAX));
    if info.rows == 0 || ids.is_empty() {
        return Ok(false);
    }
    if info.settings.ids == IdKind::Number {
        let page = remote.wait(remote.client.scan(&info.name, PointId(first)))?;
        return Ok(page.ids.first().is_some_and(|id| ids.contains(&id.0)));
    }
    let step = rows.map_or(1, |rows| rows.div_ceil(SAMPLED_ROWS));
    let sample = as_digits(ids.step_by(step as usize).take(SAMPLED_ROWS as usize));
    Ok(!remote.wait(remote.client.get_by_ids(&info.name, &sample.into()))?.is_empty())
}

/// Asks whether to go on, if there is someone to ask.
pub(super) fn is_confirmed() -> bool {
    if !(io::stdin().is_terminal() && io::stderr().is_terminal()) {
        return true;
    }
    let mut answer = String::new();
    let asked = write!(io::stderr(), "Replace them? [y/N] ")
        .and_then(|()| io::stdin().read_line(&mut answer));
    asked.is_ok() && ["y", "yes"].contains(&&*answer.trim().to_lowercase())
}

/// One of these points' ids under which another vector is stored. An `--append` that goes on after
/// an interruption may find its own rows, but must not replace what others have added meanwhile.
pub(super) fn foreign_id(remote: &Remote, name: &str, points: &Points) -> Result<Option<Id>> {
    let stored = remote.wait(remote.client.get_by_ids(name, &points.given_ids()))?;
    // Stored points come in the order asked.
    let mut rows = 0..points.len();
    let foreign = (0..stored.len()).find(|&at| {
        let row = rows.find(|&row| IdRef::of_point(points, row) == IdRef::of_point(&stored, at));
        row.is_none_or(|row| points.vectors.row(row) != stored.vectors.row(at))
    });
    Ok(foreign.map(|at| stored.id(at)))
}
