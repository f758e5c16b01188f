//! A shard of text ids under upserts, updates, deletes and compactions, against a plain map.

use std::collections::BTreeMap;
use std::sync::Arc;

use dblsh_common::{
    Dtype, Id, IdKind, Ids, IndexSettings, Metric, PayloadUpdate, Points, TextIds, Vectors,
};
use dblsh_index::{FastPlan, HashFamily, Plan, Scope, ShardIndex};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

const DIM: usize = 3;

/// Each id's vector and payload.
type Model = BTreeMap<String, (Vec<f32>, Option<String>)>;

/// Two of these have the same hash.
fn name(number: u32) -> String {
    match number {
        0..20 => "gfdoibjcajiijaoi".into(),
        20..40 => "bladfmfdheepihoc".into(),
        _ => format!("{}{}", ["", "0", "é", "doc-"][number as usize % 4], number / 4),
    }
}

fn assert_agrees(shard: &ShardIndex, model: &Model, query: &[f32]) {
    assert_eq!(shard.len(), model.len());
    let page = shard.page_from(Some(&Id::Text("2".into())), 300, usize::MAX).unwrap();
    let (ids, vectors) = (page.text_ids.as_ref().unwrap(), page.vectors.to_f32());
    let rows = (0..page.len())
        .map(|row| (ids.get(row), &vectors[row * DIM..][..DIM], page.payloads.get(row)));
    let expected = model.range("2".to_owned()..).take(300);
    assert!(rows.eq(expected.map(|(id, row)| (&id[..], &row.0[..], row.1.as_deref()))));

    let square =
        |row: &[f32]| row.iter().zip(query).map(|(a, b)| (a - b).powi(2) as u32).sum::<u32>();
    for (filter, from) in [("{}", ""), (r#"{"$id": {"$gte": "c"}}"#, "c")] {
        let mut expected = Vec::from_iter(model.range(from.to_owned()..));
        expected.sort_by_key(|(id, row)| (square(&row.0), *id));
        expected.truncate(25);
        let mut scope = Scope::default();
        (scope.text_ids, scope.payload_bytes, scope.filter) =
            (true, Some(usize::MAX), filter.parse().ok());
        for plan in [Plan::Exact, Plan::Fast(FastPlan { reach: 1.0, budget: 900 })] {
            let hits = shard
                .search_hits(&scope, &Vectors::from_f32(DIM, query).unwrap(), 25, &plan)
                .unwrap();
            let ids = hits.text_ids.unwrap();
            let found = (0..ids.len()).map(|row| (ids.get(row), hits.payloads_in_order.get(row)));
            let expected = expected.iter().map(|(id, row)| (&id[..], row.1.as_deref()));
            assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{plan:?}");
        }
    }
}

#[test]
fn every_id_keeps_its_own_row_and_ties_go_by_text() {
    for seed in 0..4 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut settings = IndexSettings::new(DIM, Dtype::F32, Metric::L2);
        settings.ids = IdKind::Text;
        let mut shard = ShardIndex::new(Arc::new(HashFamily::new(settings).unwrap()));
        let (mut model, mut compaction) = (Model::new(), None);
        for step in 0..90 {
            let names = (0..random.random_range(1..300)).map(|_| name(random.random_range(0..900)));
            let texts = TextIds::new(names).unwrap();
            let ids = Ids::Texts(texts.clone());
            // So few values make most distances equal to others.
            let values = (0..(ids.len() + 1) * DIM).map(|_| random.random_range(-2i8..3).into());
            let values: Vec<f32> = values.collect();
            let (query, values) = values.split_at(DIM);
            match random.random_range(0..6) {
                0 | 1 => match compaction.take() {
                    None => {
                        let keys = shard.segment_sizes().into_iter().map(|segment| segment.key);
                        let keys = Vec::from_iter(keys.filter(|_| random.random_bool(0.7)));
                        compaction = Some(shard.begin_compaction(&keys));
                    }
                    Some(begun) => assert!(shard.finish_compaction(&begun, begun.build().unwrap())),
                },
                2 => {
                    let existed = texts.iter().filter(|&id| model.remove(id).is_some()).count();
                    assert_eq!(shard.delete_by_ids(&ids), existed);
                }
                3 => {
                    let set = format!(r#"{{"step":{step}}}"#);
                    let named = model.iter_mut().filter(|(id, _)| texts.iter().any(|it| it == *id));
                    let existed = named.map(|(_, row)| row.1 = Some(set.clone())).count();
                    let update = PayloadUpdate::new(&set, Vec::new()).unwrap();
                    assert_eq!(shard.update_by_ids(&ids, &update), Ok(existed));
                }
                _ => {
                    let rows = texts.iter().zip(values.chunks(DIM));
                    let replaced =
                        rows.filter_map(|(id, row)| model.insert(id.into(), (row.into(), None)));
                    let points = Points::with_ids(ids, Vectors::from_f32(DIM, values).unwrap());
                    assert_eq!(shard.upsert_points(&points), Ok(replaced.count()));
                }
            }
            assert_agrees(&shard, &model, query);
        }
    }
}
