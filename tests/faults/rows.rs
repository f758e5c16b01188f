//! The rows that clients write. Vector and payload both follow from the id and the value, so a row
//! that is torn, or filed under another id, shows.

use std::collections::BTreeMap;

use dblsh_client::{
    CollectionOptions, IdKind, PayloadUpdate, Payloads, PointId, Points, SearchResults, Vectors,
};

use crate::history::Value;
use crate::naming;
use crate::workload::BULK_IDS;

pub(crate) const COLLECTION: &str = "c";
pub(crate) const SHARDS: u32 = 3;
pub(crate) const REPLICAS: usize = 3;
const DIM: usize = 32;
/// The first value of most vectors is the id times this. The others are below 1, so a row is always the
/// nearest to its id's query.
const SPACING: u64 = 16;
/// Payload bytes count towards a seal, and cost less time than more rows would.
const PADDING: usize = 200;
/// What an update puts in the place of the padding's spaces.
const UPDATED: &str = "+";

pub(crate) type Contents = BTreeMap<PointId, Value>;

pub(crate) fn options(shards: u32, ids: IdKind) -> CollectionOptions {
    let mut options = CollectionOptions::new(DIM);
    (options.shards, options.replicas) = (Some(shards), Some(REPLICAS as u32));
    options.ids = Some(ids);
    // Few projections make seals cheap. No search here reads them.
    options.projections = Some(8);
    options
}

fn vector(id: PointId, value: Value) -> impl Iterator<Item = f32> {
    let bits = (value ^ (id.0 << 40)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let rest = (1..DIM as u32).map(move |at| f32::from(bits.rotate_left(2 * at) as u8) / 256.0);
    // Every other bulk row moves away from the rest with each write, so that regions keep splitting.
    let drifts = BULK_IDS.contains(&id.0) && id.0.is_multiple_of(2);
    let first = if drifts { -((value * SPACING) as f32) } else { (id.0 * SPACING) as f32 };
    [first].into_iter().chain(rest)
}

fn payload(id: PointId, value: Value) -> String {
    format!(r#"{{"id":{id},"padding":"{:PADDING$}","value":{value}}}"#, "")
}

/// Has rows written anew with their values. If it brought back an earlier one, the history would show it.
pub(crate) fn padding_update() -> PayloadUpdate {
    let set = format!(r#"{{"padding":"{}"}}"#, UPDATED.repeat(PADDING));
    PayloadUpdate::new(&set, Vec::new()).unwrap()
}

pub(crate) fn points(kind: IdKind, ids: &[PointId], value: Value) -> Points {
    let values: Vec<f32> = ids.iter().flat_map(|&id| vector(id, value)).collect();
    Points::with_ids(naming::named(kind, ids), Vectors::from_f32(DIM, &values).unwrap())
        .with_payloads(Payloads::from_json(ids.iter().map(|&id| payload(id, value))).unwrap())
}

/// An id on `shard` that is never upserted.
pub(crate) fn unused_id(shard: u32) -> PointId {
    (1 << 40..u64::MAX).map(PointId).find(|id| id.shard(SHARDS).0 == shard).unwrap()
}

pub(crate) fn query(id: PointId) -> Vectors {
    let mut values = [0.0; DIM];
    values[0] = (id.0 * SPACING) as f32;
    Vectors::from_f32(DIM, &values).unwrap()
}

fn value_in(id: PointId, text: Option<&str>) -> Value {
    let value = text.and_then(|text| text.rsplit_once(':')?.1.strip_suffix('}')?.parse().ok());
    let is_written = |it: String| text == Some(&it) || text == Some(&it.replace(' ', UPDATED));
    value
        .filter(|&value| is_written(payload(id, value)))
        .unwrap_or_else(|| panic!("row {id} has a payload that nobody wrote: {text:?}"))
}

/// Panics if a row is not one that [`points`] makes.
pub(crate) fn contents(points: &Points) -> Contents {
    let (mut contents, vectors) = (Contents::new(), points.vectors.to_f32());
    for (row, (id, found)) in
        naming::numbers(points).into_iter().zip(vectors.chunks(DIM)).enumerate()
    {
        let value = value_in(id, points.payloads.get(row));
        assert!(vector(id, value).eq(found.iter().copied()), "row {id} has another's vector");
        assert!(contents.insert(id, value).is_none(), "row {id} came twice");
    }
    contents
}

/// The value of `id` according to an exact search for its [`query`], with payloads.
pub(crate) fn value_found(id: PointId, results: &SearchResults) -> Option<Value> {
    let found: Vec<PointId> = match results.text_ids.first() {
        Some(texts) => texts.iter().map(naming::number).collect(),
        None => results.neighbours[0].iter().map(|neighbour| neighbour.id).collect(),
    };
    let nearest = results.neighbours[0].first()?;
    assert!(!found[1..].contains(&id), "row {id} is misplaced: {results:?}");
    let value = (found[0] == id).then(|| value_in(id, results.payloads[0].get(0)))?;
    let distance = vector(id, value).skip(1).map(|it| f64::from(it).powi(2)).sum::<f64>().sqrt();
    assert!((nearest.distance - distance).abs() < 1e-4, "row {id} has another's distance");
    Some(value)
}
