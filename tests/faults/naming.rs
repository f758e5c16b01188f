//! The suite numbers its rows. Where a collection's ids are text, each number stands for one text.

use dblsh_client::{IdKind, Ids, PointId, Points};

use crate::rows::SHARDS;

/// The text lies on the same shard as the number, so faults aim alike for both kinds. It has what
/// would break a log's line or a quoted field, and its length varies.
fn text(id: PointId) -> String {
    let mut texts = (0..).map(|salt| format!("=\"é\n{salt}/{id}"));
    texts.find(|text| PointId::of_text(text).shard(SHARDS) == id.shard(SHARDS)).unwrap()
}

/// Panics if the text stands for no number.
pub(crate) fn number(name: &str) -> PointId {
    let id = name.rsplit_once('/').and_then(|(_, id)| id.parse().ok()).map(PointId);
    id.filter(|&id| text(id) == name).unwrap_or_else(|| panic!("nobody wrote the id {name:?}"))
}

pub(crate) fn named(kind: IdKind, ids: &[PointId]) -> Ids {
    match kind {
        IdKind::Number => ids.to_vec().into(),
        IdKind::Text => Ids::parse(kind, ids.iter().copied().map(text)).unwrap(),
    }
}

pub(crate) fn numbers(points: &Points) -> Vec<PointId> {
    let texts = points.text_ids.as_ref();
    texts.map_or_else(|| points.ids.clone(), |texts| texts.iter().map(number).collect())
}
