//! The summary of a search job, in words or as JSON.

use dblsh_common::{Explain, ShardExplain};
use dblsh_job::{AtDistance, Audited, Build, DuplicatesFound, Group, Quality, Summary};

use crate::failure::Outcome;
use crate::output::{note, print_json, table, warn};

pub(crate) fn report(summary: &Summary, json: bool) -> Outcome {
    warn(&summary.warnings);
    if json {
        return print_json(summary);
    }
    let Summary { rows, dim, queries, k, strategy, kernel, search_s, .. } = summary;
    match (summary.skipped, summary.skipped_queries) {
        (Some(all @ 1..), Some(queries)) => {
            note(format_args!("skipped {all} bad rows, {queries} of them queries"))
        }
        (Some(all @ 1..), None) => note(format_args!("skipped {all} bad rows")),
        _ => {}
    }
    if let Some(Build { build_s, calibrate_s, index_bytes, index_reused }) = &summary.build {
        let done = if *index_reused { "opened the index of" } else { "indexed" };
        let megabytes = *index_bytes as f64 / 1e6;
        let seconds = build_s + calibrate_s;
        note(format_args!(
            "{done} {rows} rows of {dim} dimensions in {seconds:.2} s ({megabytes:.1} MB)"
        ));
    }
    note(format_args!(
        "answered {queries} queries in {search_s:.3} s, {:.0} a second (k={k}, {strategy}, {kernel}; \
             {:.0} rows scanned and {:.0} verified a query)",
        (queries - summary.resumed_queries.unwrap_or(0)) as f64 / search_s.max(1e-9),
        summary.scanned_per_query,
        summary.verified_per_query,
    ));
    if let (Some(recall), Some(sampled @ 1..)) = (summary.checked_recall, summary.checked_queries) {
        let seconds = summary.check_s;
        note(format_args!(
            "checked on {sampled} of the queries in {seconds:.3} s: recall {recall:.3}"
        ));
    }
    if let Some(Quality { recall, overall_ratio, audit }) = &summary.quality {
        let interval = audit.as_ref().map_or_else(
            String::new,
            |Audited { audited, recall_low, recall_high }| {
                format!(
                    " (95% interval {recall_low:.4} to {recall_high:.4}, from {audited} queries)"
                )
            },
        );
        note(format_args!("recall {recall:.4}{interval}, overall ratio {overall_ratio:.4}"));
    }
    summary.explain.iter().for_each(report_plan);
    summary.duplicates.iter().for_each(|found| report_duplicates(found, *queries));
    Ok(())
}

fn report_plan(Explain { strategy, projections, trees, c, budget, shards, .. }: &Explain) {
    note(format_args!(
        "strategy {strategy}, K={projections}, L={trees}, c={c}, 2tL+k={budget}; for each query:"
    ));
    let line = |(number, it): (usize, &ShardExplain)| {
        let [scanned, verified] = [it.scanned, it.verified].map(|rows| format!("{rows:.1}"));
        let seconds = format!("{:.3}", it.seconds);
        [number.to_string(), it.rows.to_string(), it.budget.to_string(), scanned, verified, seconds]
    };
    let header = ["shard", "rows", "budget", "scanned", "verified", "seconds in all"];
    table(header, shards.iter().enumerate().map(line)).into_iter().for_each(note);
}

fn report_duplicates(found: &DuplicatesFound, rows: u64) {
    note(format_args!(
        "{} of {rows} rows are duplicates. At this distance and at smaller ones:",
        found.duplicates
    ));
    for AtDistance { max_distance, duplicates } in &found.by_distance {
        let percent = 100.0 * *duplicates as f64 / rows.max(1) as f64;
        note(format_args!("  {:>12}  {duplicates:>10}  {percent:6.2}%", *max_distance as f32));
    }
    match found.largest_groups.as_deref() {
        None => note("there are too many duplicates to find the largest groups"),
        Some([]) => {}
        Some(groups) => {
            note("the largest groups:");
            groups.iter().for_each(|Group { id, rows }| {
                note(format_args!("  {rows:>12} rows, which keep {id:?}"))
            });
        }
    }
}
