//! Which segments to compact next. No I/O.

use dblsh_common::IndexSettings;
use dblsh_index::{SegmentKey, SegmentSize, cost};

/// Fewer unsealed rows than this are cheaper to scan than to index.
const LEAST_SEALED: usize = 1024;
/// A byte of payload counts this many times: its columns, and building them, take more.
const PAYLOAD_WEIGHT: usize = 3;

/// How the shard is being written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Traffic {
    /// Writes keep coming, so waiting makes for larger segments and fewer merges.
    Flowing,
    /// Writes keep coming, but rows have waited long enough or take too much memory.
    Overdue,
    /// Writes have paused, so work that speeds up searches is worth more.
    Quiet,
}

/// The segments that should become one now; none if all is well.
///
/// A segment joins a merge if it is not much larger than what is being merged already. Sizes then
/// rise geometrically, which keeps their number, and the times a row is rewritten, logarithmic.
pub(crate) fn choose(
    settings: &IndexSettings,
    segments: &[SegmentSize],
    traffic: Traffic,
    largest_bytes: usize,
) -> Vec<SegmentKey> {
    let most = (largest_bytes / cost::stored_bytes(settings)).max(LEAST_SEALED);
    // Sizes are in rows without payloads.
    let all = |segment: &SegmentSize| {
        segment.rows + PAYLOAD_WEIGHT * segment.payload_bytes / cost::stored_bytes(settings)
    };
    let weighed = |segment: &SegmentSize| SegmentSize {
        rows: all(segment),
        live: (all(segment) * segment.live).div_ceil(segment.rows.max(1)),
        ..*segment
    };
    let segments: Vec<SegmentSize> = segments.iter().map(weighed).collect();
    let (larger, deleted_share) = if traffic == Traffic::Quiet { (4, 0.2) } else { (1, 0.3) };
    let (mut sealed, growing): (Vec<&SegmentSize>, Vec<_>) =
        segments.iter().partition(|segment| segment.sealed);
    sealed.sort_by_key(|segment| segment.live);
    let widen = |chosen: &[&SegmentSize], candidates: &[&SegmentSize]| -> Vec<SegmentKey> {
        let mut keys: Vec<SegmentKey> = chosen.iter().map(|segment| segment.key).collect();
        let mut rows: usize = chosen.iter().map(|segment| segment.live).sum();
        for candidate in candidates {
            if !keys.contains(&candidate.key)
                && candidate.live <= larger * rows
                && rows + candidate.live <= most
            {
                keys.push(candidate.key);
                rows += candidate.live;
            }
        }
        keys
    };

    let unsealed: usize = growing.iter().map(|segment| segment.rows).sum();
    if unsealed >= if traffic == Traffic::Flowing { most } else { LEAST_SEALED } {
        let mut rows = 0;
        let fitting = growing.iter().take_while(|segment| {
            rows += segment.live;
            rows <= most
        });
        return widen(&growing[..fitting.count().max(1)], &sealed);
    }
    let wasteful = |segment: &&&SegmentSize| {
        (segment.rows - segment.live) as f64 >= deleted_share * segment.rows as f64
    };
    if let Some(segment) = sealed.iter().find(wasteful) {
        return widen(&[segment], &sealed);
    }
    let mut merges = (0..sealed.len()).map(|first| widen(&[sealed[first]], &sealed));
    merges.find(|keys| keys.len() > 1 && is_even(&sealed, keys, larger)).unwrap_or_default()
}

/// Whether a merge's largest segment is at most `larger` times the rest, and so worth rewriting.
fn is_even(sealed: &[&SegmentSize], keys: &[SegmentKey], larger: usize) -> bool {
    let sizes =
        || sealed.iter().filter(|segment| keys.contains(&segment.key)).map(|segment| segment.live);
    let largest = sizes().max().unwrap_or(0);
    largest <= larger * (sizes().sum::<usize>() - largest)
}

#[cfg(test)]
mod tests {
    use dblsh_common::{Dtype, Metric};

    use super::*;

    const MAX_SEGMENT_BYTES: usize = 256 << 20;

    fn segment(sealed: bool, rows: usize, live: usize) -> SegmentSize {
        SegmentSize { key: SegmentKey::unique(), sealed, rows, live, payload_bytes: 0 }
    }

    /// Compacts until there is nothing to do, and returns the rows written.
    fn settle(segments: &mut Vec<SegmentSize>, traffic: Traffic) -> usize {
        let keys = choose(
            &IndexSettings::new(128, Dtype::U8, Metric::L2),
            segments,
            traffic,
            MAX_SEGMENT_BYTES,
        );
        if keys.is_empty() {
            return 0;
        }
        let live = segments
            .extract_if(.., |segment| keys.contains(&segment.key))
            .map(|segment| segment.live)
            .sum();
        segments.extend((live > 0).then(|| segment(true, live, live)));
        live + settle(segments, traffic)
    }

    #[test]
    fn a_trickle_keeps_segments_few_without_rewriting_much() {
        for (traffic, most_segments, most_rewrites) in
            [(Traffic::Overdue, 10, 7), (Traffic::Quiet, 6, 16)]
        {
            let (mut segments, mut written) = (Vec::new(), 0);
            for _ in 0..600 {
                segments.push(segment(false, 2_000, 2_000));
                written += settle(&mut segments, traffic);
                assert!(segments.len() <= most_segments, "{traffic:?}: {segments:?}");
            }
            assert!(written <= most_rewrites * 600 * 2_000, "{traffic:?}: {written}");
        }
    }

    #[test]
    fn a_bulk_import_is_sealed_once_into_bounded_segments() {
        let (mut segments, mut written) = (Vec::new(), 0);
        for _ in 0..300 {
            segments.push(segment(false, 32_000, 32_000));
            written += settle(&mut segments, Traffic::Flowing);
        }
        written += settle(&mut segments, Traffic::Quiet);
        assert_eq!(written, 300 * 32_000);
        assert!(
            segments.iter().all(|segment| segment.sealed && segment.rows * 128 < MAX_SEGMENT_BYTES)
        );
    }

    #[test]
    fn a_few_rows_with_large_payloads_are_sealed_and_not_merged_past_the_bound() {
        let settings = IndexSettings::new(2, Dtype::U8, Metric::L2);
        let heavy =
            |sealed| SegmentSize { payload_bytes: 60 << 20, ..segment(sealed, 1_000, 1_000) };
        assert_eq!(choose(&settings, &[heavy(false)], Traffic::Quiet, MAX_SEGMENT_BYTES).len(), 1);
        assert_eq!(
            choose(&settings, &[heavy(true), heavy(true)], Traffic::Quiet, MAX_SEGMENT_BYTES),
            []
        );
    }

    #[test]
    fn deleted_rows_are_reclaimed() {
        let mut segments = vec![
            segment(true, 900_000, 700_000),
            segment(true, 5_000, 0),
            segment(false, 3_000, 0),
        ];
        assert_eq!(settle(&mut segments, Traffic::Quiet), 700_000);
        assert_eq!(segments.iter().map(|segment| segment.rows).collect::<Vec<_>>(), [700_000]);
    }
}
