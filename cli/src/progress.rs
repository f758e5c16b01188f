//! A progress bar on standard error, shown only on a terminal and cleared when it is dropped.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_job::{Progress, Watcher};
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};

use crate::output::note;

const LOG_EVERY: Duration = Duration::from_secs(30);
/// The bad rows that are listed at a terminal. A log gets all of them.
const LISTED_ROWS: u64 = 20;

/// A bar for `total` things, or a count of them if their number is not known.
pub(crate) fn counting(what: &str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{msg} {wide_bar} {human_pos}/{human_len}, {per_sec:0}, {eta} left",
        None => "{spinner} {msg} {human_pos}, {per_sec:0}",
    };
    styled(total.map_or_else(ProgressBar::no_length, ProgressBar::new), what, template)
}

/// Runs a step behind a spinner, and returns its seconds too.
pub(crate) fn timed<T>(what: &str, step: impl FnOnce() -> T) -> (T, f64) {
    let (_spinner, start) = (spinner(what), Instant::now());
    (step(), start.elapsed().as_secs_f64())
}

fn spinner(what: &str) -> ProgressBar {
    styled(ProgressBar::no_length(), what, "{spinner} {msg} {elapsed}")
}

/// Follows a job on standard error.
pub(crate) struct Terminal;

impl Watcher for Terminal {
    fn note(&self, line: &str) {
        note(format_args!("note: {line}"));
    }

    fn skipped(&self, earlier: u64, line: &str) {
        if earlier < LISTED_ROWS || !io::stderr().is_terminal() {
            note(format_args!("skipped {line}"));
        } else if earlier == LISTED_ROWS {
            note("skipped more rows; to list them all, send standard error to a file");
        }
    }

    fn stage(&self, what: &str, total: Option<u64>) -> Box<dyn Progress> {
        let bar = total.map_or_else(|| spinner(what), |_| counting(what, total));
        Box::new(Logged { bar, last_line: Instant::now() })
    }
}

/// Without a terminal, a long job says now and then how far it is, for whoever reads its log.
pub(crate) struct Logged {
    pub(crate) bar: ProgressBar,
    last_line: Instant,
}

impl Logged {
    pub(crate) fn new(what: &str, total: Option<u64>) -> Self {
        Self { bar: counting(what, total), last_line: Instant::now() }
    }
}

impl Progress for Logged {
    fn go_on(&self) -> Result<()> {
        crate::interrupt::check()
    }

    fn aside(&mut self, write: &mut dyn FnMut()) {
        self.bar.suspend(write);
    }

    fn skip(&mut self, count: u64) {
        self.bar.inc(count);
        self.bar.reset_eta();
    }

    fn advance(&mut self, count: u64) {
        let bar = &self.bar;
        bar.inc(count);
        if bar.is_hidden() && self.last_line.elapsed() >= LOG_EVERY {
            self.last_line = Instant::now();
            let left = bar.length().map_or_else(String::new, |total| {
                format!(" of {total}, {} left", HumanDuration(bar.eta()))
            });
            note(format_args!(
                "{}: {}{left}, {:.0} a second",
                bar.message(),
                bar.position(),
                bar.per_sec()
            ));
        }
    }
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
