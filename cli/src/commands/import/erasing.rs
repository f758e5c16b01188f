//! Noticing, before it happens, that an import would erase stored payloads.

use std::collections::{BTreeSet, HashMap};

use dblsh_common::{Error, ErrorCode, Id, Points, Result, fields};

use super::numbering;
use crate::output::warn;
use crate::remote::Remote;

/// Of a batch's rows that have payloads of their own, so many are compared with the stored ones. Such rows
/// mostly have the same fields.
const SAMPLED: usize = 16;
/// The points that are read at a time, if more are too large for one reply.
const FEW_POINTS: usize = 500;

/// Looks at each batch, until it has warned.
#[derive(Clone, Copy)]
pub(super) struct PayloadGuard {
    /// Whether a user at a terminal has yet to agree.
    pub(super) asks: bool,
}

impl PayloadGuard {
    /// Returns whether it has warned. Fails if the user does not agree.
    pub(super) fn check(self, remote: &Remote, name: &str, points: &Points) -> Result<bool> {
        let step = points.len().div_ceil(SAMPLED).max(1);
        let is_suspect = |&row: &usize| row % step == 0 || points.payloads.get(row).is_none();
        let rows = Vec::from_iter((0..points.len()).filter(is_suspect));
        let lost = match lost_field(remote, name, points, &rows) {
            Err(error) if error.code() == ErrorCode::TooLarge => {
                let mut each =
                    rows.chunks(FEW_POINTS).map(|it| lost_field(remote, name, points, it));
                each.find_map(Result::transpose).transpose()
            }
            // One that is being restored cannot be read.
            Err(error) if error.code() == ErrorCode::FailedPrecondition => Ok(None),
            lost => lost,
        };
        let Some((id, field)) = lost? else { return Ok(false) };
        warn([format_args!(
            "a row replaces its point whole, so this import erases stored payloads, such as the field \
             {field:?} of the point {id}; --keep-payloads replaces only the vectors"
        )]);
        if self.asks && !numbering::is_confirmed() {
            return Err(Error::invalid(
                "no payload was erased; add --keep-payloads, or --yes to erase them",
            ));
        }
        Ok(true)
    }
}

/// A point among these rows, and a field that its stored payload has and its new one lacks.
fn lost_field(
    remote: &Remote,
    name: &str,
    points: &Points,
    rows: &[usize],
) -> Result<Option<(Id, String)>> {
    let ids = points.given_ids().select(rows.iter().copied());
    let stored = remote.wait(remote.client.get_by_ids(name, &ids))?;
    if stored.payloads.is_empty() {
        return Ok(None);
    }
    let new: HashMap<_, _> =
        rows.iter().map(|&row| (points.id(row), points.payloads.get(row))).collect();
    Ok((0..stored.len()).find_map(|row| {
        let kept = field_names(*new.get(&stored.id(row))?);
        let lost = field_names(stored.payloads.get(row)).into_iter().find(|it| !kept.contains(it));
        Some((stored.id(row), lost?))
    }))
}

fn field_names(payload: Option<&str>) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    let visited = fields::visit(payload.unwrap_or("{}"), |name, _| names.extend([name.to_owned()]));
    visited.map(|()| names).unwrap_or_default()
}
