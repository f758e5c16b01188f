//! Parts without rows, rows without vectors, and columns longer than a slice.

use super::*;
use crate::samples::Sample;
use crate::tables::saved;

fn skipping() -> ReadOptions {
    let mut options = options("");
    options.skip_bad_rows = true;
    options
}

#[test]
fn a_part_without_rows_may_have_any_columns() {
    for ending in ["parquet", "feather"] {
        let folder = saved_at(&format!("columnar/empty_parts/{ending}"));
        assert_eq!(read(&folder, &options("")).ids, NUMBERS);
    }
}

#[test]
fn skipped_rows_take_their_ids_and_payloads_with_them() {
    for stem in ["gaps_lists", "gaps_wrapped", "gaps_text", "gaps_spread"] {
        refused(stem, "", "row 0: column");
        for path in both(stem) {
            let Contents { ids, payloads, skipped, .. } = read(&path, &skipping());
            assert_eq!(skipped, [0, 3, 4, 9], "{path:?}");
            assert_eq!(ids, ["1", "2", "5", "6", "7", "8"]);
            assert_eq!(payloads, [1, 2, 5, 6, 7, 8].map(|n| format!(r#"{{"n":{n}}}"#)));
        }
    }
}

#[test]
fn a_part_of_nothing_but_nulls_can_be_skipped() {
    let Contents { ids, skipped, .. } = read(&saved_at("columnar/empty_parts/nulls"), &skipping());
    assert_eq!((ids.len(), skipped), (6, vec![0, 1]));
}

#[test]
fn a_stream_needs_no_end_marker_but_whole_messages() {
    let stream = saved("columnar/number_ids/int8.arrows");
    let without = |bytes: usize| Sample::new("a.arrows", &stream[..stream.len() - bytes]);
    assert_eq!(read(&without(8).path, &options("")).ids, NUMBERS);
    for cut in [2, 4, 6, 9, 16].map(without) {
        cut.assert_refused(try_read(&cut.path, &options("")), "cut off");
    }
}

#[test]
fn columns_stay_in_step_over_many_slices() {
    for path in both("long") {
        let Contents { ids, values, payloads, .. } = try_read(&path, &options("")).unwrap();
        assert_eq!(ids.len(), 5_000);
        for row in 0..5_000 {
            assert_eq!((&ids[row], values[2 * row + 1]), (&row.to_string(), (row % 7) as f32));
            assert_eq!(payloads[row], format!(r#"{{"run":"run {}"}}"#, row / 300));
        }
    }
}

#[test]
fn sparks_timestamps_reach_the_year_9999() {
    let far = try_read(&saved_at("columnar/special/far.parquet"), &options("")).unwrap();
    assert_eq!(far.payloads, [r#"{"day":"9999-12-31","moment":"9999-12-31T23:59:59.999999"}"#]);
}

/// `dblsh export` wrote this file when it had an Arrow writer of its own.
#[test]
fn an_earlier_export_is_read() {
    let export = try_read(&saved_at("earlier_export.arrow"), &options("")).unwrap();
    assert_eq!(export.values, [0.5, 1.0, 2.0, 3.0, 4.0, 5.0]);
    assert_eq!(export.ids, ["7", "9"]);
    assert_eq!(export.payloads, [r#"{"a":"b"}"#]);
}
