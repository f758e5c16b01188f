//! The policy, run on a model in which all regions are one number.

use dblsh_common::{Dtype, Metric};

use super::*;
use SegmentKind::{Growing, Outdated, Recent, Region};

const LARGEST_BYTES: usize = 256 << 20;
const QUIET: Situation<'_> = Situation {
    traffic: Traffic::Quiet,
    is_bulk: false,
    largest_bytes: LARGEST_BYTES,
    room: usize::MAX,
    format: SegmentFormat::Three,
    merging: None,
};

type Segments = Vec<(SegmentKind, SegmentFacts)>;

fn segment(kind: SegmentKind, rows: usize, live: usize) -> (SegmentKind, SegmentFacts) {
    (
        kind,
        SegmentFacts {
            key: SegmentKey::unique(),
            sealed: kind != Growing,
            rows,
            live,
            id_bytes: 0,
            payload_bytes: 0,
            field_bytes: 0,
        },
    )
}

fn next(segments: &Segments, situation: Situation<'_>) -> Option<Job> {
    choose(&IndexSettings::new(128, Dtype::U8, Metric::L2), segments, &situation)
}

/// Works until there is nothing to do, and returns the rows written.
fn settle(segments: &mut Segments, situation: Situation<'_>) -> usize {
    let (keys, is_merge) = match next(segments, situation) {
        Some(Job::Compact(keys)) => (keys, false),
        Some(Job::BeginMerge(keys)) => (keys, true),
        _ => return 0,
    };
    let inputs = Vec::from_iter(
        segments.extract_if(.., |it| keys.contains(&it.1.key) || is_merge && it.0 == Region),
    );
    let kind = match situation.format {
        SegmentFormat::Two => Outdated,
        _ if is_merge || inputs.iter().all(|it| it.0 == Region) => Region,
        _ => Recent,
    };
    let live = inputs.iter().map(|it| it.1.live).sum();
    segments.extend((live > 0).then(|| segment(kind, live, live)));
    live + settle(segments, situation)
}

#[test]
fn a_trickle_keeps_segments_few_without_rewriting_much() {
    for (traffic, most_segments, most_rewrites) in
        [(Traffic::Overdue, 10, 7), (Traffic::Quiet, 6, 16)]
    {
        let (mut segments, mut written) = (Vec::new(), 0);
        for _ in 0..600 {
            segments.push(segment(Growing, 2_000, 2_000));
            written += settle(&mut segments, Situation { traffic, ..QUIET });
            assert!(segments.len() <= most_segments, "{traffic:?}: {segments:?}");
        }
        assert!(written <= most_rewrites * 600 * 2_000, "{traffic:?}: {written}");
        settle(&mut segments, QUIET);
        assert!(segments.iter().any(|it| it.1.live >= 540 * 2_000), "{traffic:?}: {segments:?}");
    }
}

#[test]
fn a_bulk_import_is_sealed_into_bounded_segments_and_merged_once() {
    let (mut segments, mut written) = (Vec::new(), 0);
    for _ in 0..300 {
        segments.push(segment(Growing, 32_000, 32_000));
        written +=
            settle(&mut segments, Situation { traffic: Traffic::Flowing, is_bulk: true, ..QUIET });
    }
    assert!(segments.iter().all(|it| it.1.rows * 128 < LARGEST_BYTES));
    written += settle(&mut segments, QUIET);
    assert_eq!((written, segments.len(), segments[0].0), (2 * 300 * 32_000, 1, Region));
}

#[test]
fn format_2_is_left_alone_until_all_nodes_read_format_3() {
    for count in [1, 5] {
        let mut segments =
            Vec::from_iter((0..count).map(|_| segment(Outdated, 1_000_000, 1_000_000)));
        assert_eq!(settle(&mut segments, Situation { format: SegmentFormat::Two, ..QUIET }), 0);
        assert_eq!(settle(&mut segments, QUIET), count * 1_000_000);
        assert!(segments.iter().all(|it| it.0 != Outdated));
    }
}

#[test]
fn a_merge_takes_only_the_segments_that_the_disk_has_room_for() {
    let segments = Vec::from_iter((0..5).map(|_| segment(Recent, 1_000_000, 1_000_000)));
    let job = |room| next(&segments, Situation { room, ..QUIET });
    assert!(matches!(job(400 << 20), Some(Job::BeginMerge(keys)) if keys.len() == 2));
    assert_eq!(job(200 << 20), None);
}

#[test]
fn sealing_goes_before_a_merge_and_leaves_its_segments_alone() {
    let mut segments = vec![segment(Recent, 2_000, 1_000), segment(Growing, 2_000, 2_000)];
    let merging = Situation { merging: Some(&[segments[0].1.key]), ..QUIET };
    assert_eq!(next(&segments, merging), Some(Job::Compact(vec![segments[1].1.key])));
    segments.pop();
    assert_eq!(next(&segments, merging), Some(Job::AdvanceMerge));
    assert_eq!(next(&segments, Situation { is_bulk: true, ..merging }), Some(Job::AbandonMerge));
}

#[test]
fn a_few_rows_with_large_payloads_are_sealed_and_not_joined_past_the_bound() {
    let heavy =
        |kind| (kind, SegmentFacts { payload_bytes: 60 << 20, ..segment(kind, 1_000, 1_000).1 });
    assert!(
        matches!(next(&vec![heavy(Growing)], QUIET), Some(Job::Compact(keys)) if keys.len() == 1)
    );
    assert_eq!(next(&vec![heavy(Region), heavy(Region)], QUIET), None);
    assert_eq!(next(&vec![heavy(Recent), heavy(Recent)], Situation { room: 0, ..QUIET }), None);
}

#[test]
fn short_payloads_with_many_fields_are_not_joined_past_the_bound() {
    let heavy = |kind, live| {
        let size = segment(kind, 100, live).1;
        (kind, SegmentFacts { payload_bytes: 3 << 20, field_bytes: 150 << 20, ..size })
    };
    // The one row in a hundred that is left may be the one that has all the fields.
    for (kind, live) in [(Growing, 100), (Growing, 1), (Recent, 1), (Region, 1)] {
        let job = next(&vec![heavy(kind, live), heavy(kind, live)], Situation { room: 0, ..QUIET });
        assert!(matches!(&job, Some(Job::Compact(keys)) if keys.len() == 1), "{kind:?}: {job:?}");
    }
}

#[test]
fn deleted_rows_are_reclaimed() {
    for kind in [Recent, Region] {
        let mut segments = vec![
            segment(kind, 900_000, 700_000),
            segment(Recent, 5_000, 0),
            segment(Growing, 3_000, 0),
        ];
        assert_eq!(settle(&mut segments, QUIET), 700_000);
        assert_eq!(
            segments.iter().map(|it| (it.0, it.1.rows)).collect::<Vec<_>>(),
            [(kind, 700_000)]
        );
    }
}
