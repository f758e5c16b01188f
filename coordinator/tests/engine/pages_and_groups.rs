//! Pages and groups, against a plain model that sorts all rows.

use std::collections::HashSet;

use dblsh_common::{
    Cursor, Dtype, Id, IdKind, Ids, IndexSettings, Metric, Payloads, PerQuery, Points,
    SearchOptions, Strategy as Way, Vectors,
};
use dblsh_coordinator::{EmbeddedCollection, Matches};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

/// Each row has its number for an id, and its groups in the field `g`.
fn build(rows: Vectors, groups: &[Vec<u32>], kind: IdKind, shards: u32) -> EmbeddedCollection {
    let mut settings = IndexSettings::new(rows.dim(), Dtype::F32, Metric::L2);
    settings.ids = kind;
    let payloads =
        Payloads::from_json(groups.iter().map(|it| format!(r#"{{"g":{it:?}}}"#))).unwrap();
    let points = Points::with_ids(named(kind, 0..rows.len()), rows).with_payloads(payloads);
    EmbeddedCollection::build_points(settings, shards, &points).unwrap()
}

fn named(kind: IdKind, rows: impl IntoIterator<Item = usize>) -> Ids {
    Ids::parse(kind, rows.into_iter().map(|row| row.to_string())).unwrap()
}

fn line(values: impl IntoIterator<Item = u32>) -> Vectors {
    Vectors::from_f32(1, &Vec::from_iter(values.into_iter().map(|it| it as f32))).unwrap()
}

fn found(matches: &Matches, query: usize) -> Vec<Cursor> {
    let cursor = |(rank, it): (usize, &dblsh_common::Neighbour)| {
        let text = matches.text_ids.get(query).map(|ids| Id::Text(ids.get(rank).to_owned()));
        Cursor { id: text.unwrap_or(Id::Number(it.id)), distance: it.distance }
    };
    matches.answers.neighbours[query].iter().enumerate().map(cursor).collect()
}

/// Each query's first pages, one after the other.
fn pages(
    collection: &EmbeddedCollection,
    queries: &Vectors,
    options: &SearchOptions,
    count: usize,
) -> Vec<Vec<Cursor>> {
    let (mut all, mut options) = (vec![Vec::<Cursor>::new(); queries.len()], options.clone());
    for _ in 0..count {
        let mut own = PerQuery::clone(&options.per_query);
        own.after = all.iter().map(|it| it.last().cloned()).collect();
        options.per_query = own.into();
        let page = collection.find(queries, &options).unwrap();
        all.iter_mut().enumerate().for_each(|(query, own)| own.extend(found(&page, query)));
    }
    all
}

/// All rows but the excluded ones as a search orders them, each with its number.
fn sorted(values: &[u32], query: u32, kind: IdKind, excluded: &[usize]) -> Vec<(Cursor, usize)> {
    let row = |row: usize| {
        (
            Cursor { id: named(kind, [row]).get(0), distance: values[row].abs_diff(query).into() },
            row,
        )
    };
    let mut rows = Vec::from_iter((0..values.len()).filter(|it| !excluded.contains(it)).map(row));
    rows.sort_by_key(|(it, _)| (it.distance as u64, it.id.clone()));
    rows
}

fn grouped(
    rows: &[(Cursor, usize)],
    groups: &[Vec<u32>],
    k: usize,
    size: usize,
) -> Vec<(Cursor, String)> {
    let mut seen = HashSet::new();
    let of_row = |it: &(Cursor, usize)| {
        let mut own = groups[it.1].clone();
        own.sort_by_key(u32::to_string);
        own
    };
    let best = rows.iter().flat_map(of_row).filter(|&group| seen.insert(group)).take(k);
    let members = |group: u32| {
        let own = rows.iter().filter(move |it| groups[it.1].contains(&group));
        own.take(size).map(move |it| (it.0.clone(), group.to_string()))
    };
    best.flat_map(members).collect()
}

fn found_groups(matches: &Matches, query: usize) -> Vec<(Cursor, String)> {
    found(matches, query).into_iter().zip(matches.groups[query].iter().map(str::to_owned)).collect()
}

fn exact(k: usize) -> SearchOptions {
    let mut options = SearchOptions::new(k);
    options.strategy = Way::Exact;
    options
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn pages_and_groups_are_those_of_the_model(
        rows in prop::collection::vec((0..40u32, prop::collection::vec(prop_oneof![30 => 0..2u32, 1 => 0..14u32], 0..3)), 1..400),
        (k, size, shards, is_text) in (1..7usize, 1..4usize, 1..4u32, any::<bool>()),
        excluded in prop::collection::vec(0..60usize, 0..20),
        farthest in prop::option::of(0..40u32),
    ) {
        let ((values, groups), queries): ((Vec<u32>, Vec<Vec<u32>>), _) = (rows.into_iter().unzip(), [0, 17]);
        let kind = if is_text { IdKind::Text } else { IdKind::Number };
        let (collection, mut options) = (build(line(values.clone()), &groups, kind, shards), exact(k));
        options.per_query = PerQuery::new(Vec::new(), vec![named(kind, excluded.clone()); 2]).into();
        options.max_distance = farthest.map(f64::from);
        let paged = pages(&collection, &line(queries), &options, 12);
        (options.group_by, options.group_size, options.with_vector) = (Some("g".into()), size, true);
        let matches = collection.find(&line(queries), &options).unwrap();
        for (at, query) in queries.into_iter().enumerate() {
            let mut rows = sorted(&values, query, kind, &excluded);
            rows.retain(|it| options.max_distance.is_none_or(|most| it.0.distance <= most));
            prop_assert_eq!(&paged[at], &Vec::from_iter(rows.iter().take(12 * k).map(|it| it.0.clone())));
            let expected = grouped(&rows, &groups, k, size);
            let offsets = matches.vectors[at].to_f32().into_iter().map(|it| f64::from((it - query as f32).abs()));
            prop_assert!(offsets.eq(expected.iter().map(|it| it.0.distance)));
            prop_assert_eq!(found_groups(&matches, at), expected);
        }
    }
}

#[test]
fn a_page_may_lie_at_any_depth_and_a_group_have_any_size() {
    let values = Vec::from_iter((0..90_000).map(|row| row / 30));
    let groups = Vec::from_iter(values.iter().map(|value| vec![value / 900]));
    for kind in [IdKind::Number, IdKind::Text] {
        let (collection, rows) =
            (build(line(values.clone()), &groups, kind, 1), sorted(&values, 0, kind, &[]));
        let (mut options, mut own) = (exact(5), PerQuery::default());
        own.after = vec![Some(rows[88_000].0.clone())];
        options.per_query = own.into();
        let page = found(&collection.find(&line([0]), &options).unwrap(), 0);
        assert!(page.iter().eq(rows[88_001..88_006].iter().map(|it| &it.0)));

        let mut options = exact(5);
        (options.group_by, options.group_size) = (Some("g".into()), 4);
        let matches = collection.find(&line([0]), &options).unwrap();
        assert_eq!(found_groups(&matches, 0), grouped(&rows, &groups, 5, 4));
    }
}

#[test]
fn fast_delivers_its_recall_for_pages_and_groups() {
    const DIM: usize = 24;
    let mut normal = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(5));
    let centres: Vec<f32> = normal.by_ref().take(3_000 * DIM).collect();
    let values =
        centres.iter().cycle().zip(normal).map(|(centre, noise): (_, f32)| centre + 0.5 * noise);
    let all = Vectors::from_f32(DIM, &Vec::from_iter(values.take(60_300 * DIM))).unwrap();
    let groups = Vec::from_iter((0..60_000).map(|row| vec![row % 3_000]));
    let (collection, queries) =
        (build(all.slice(0..60_000), &groups, IdKind::Number, 2), all.slice(60_000..60_300));
    let recall = |found: Vec<Vec<Cursor>>, truth: Vec<Vec<Cursor>>| {
        let hits = found
            .iter()
            .zip(&truth)
            .map(|(found, truth)| truth.iter().filter(|it| found.contains(it)).count());
        hits.sum::<usize>() as f64 / truth.concat().len() as f64
    };
    let paged = pages(&collection, &queries, &SearchOptions::new(10), 5);
    assert!(
        paged.iter().all(|it| HashSet::<&Id>::from_iter(it.iter().map(|it| &it.id)).len() == 50)
    );
    let of_pages = recall(paged, pages(&collection, &queries, &exact(50), 1));
    assert!(of_pages >= 0.94, "{of_pages}");
    for size in [1, 3] {
        let [fast, truth] = [SearchOptions::new(10), exact(10)].map(|mut options| {
            (options.group_by, options.group_size) = (Some("g".into()), size);
            let matches = collection.find(&queries, &options).unwrap();
            Vec::from_iter((0..queries.len()).map(|query| found(&matches, query)))
        });
        let of_groups = recall(fast, truth);
        assert!(of_groups >= 0.94, "{size}: {of_groups}");
    }
}
