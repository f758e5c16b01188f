//! A progress bar on standard error, shown only on a terminal and cleared when it is dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar for `total` things, or a count of them if their number is not known.
pub(crate) fn counting(what: &str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{msg} {wide_bar} {human_pos}/{human_len}, {per_sec:0}, {eta} left",
        None => "{spinner} {msg} {human_pos}, {per_sec:0}",
    };
    styled(total.map_or_else(ProgressBar::no_length, ProgressBar::new), what, template)
}

/// A spinner for a step that cannot be counted.
pub(crate) fn waiting(what: &str) -> ProgressBar {
    styled(ProgressBar::no_length(), what, "{spinner} {msg} {elapsed}")
}

fn styled(bar: ProgressBar, what: &str, template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar =
        bar.with_style(style).with_message(what.to_owned()).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}
