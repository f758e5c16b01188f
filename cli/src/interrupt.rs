//! Ctrl-C and SIGTERM during a job.
//!
//! The job stops at its next step as it would on an error, so it records how far it has come and
//! removes what it has half written. The process then ends by the signal, as a shell expects.

use std::sync::atomic::{AtomicI32, Ordering};
use std::time::Duration;

use dblsh_common::{Error, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::output::note;

/// How long a step may still take. A job that is cut off after that can be resumed all the same.
const GRACE: Duration = Duration::from_secs(2);

/// The signal that has come, or 0.
static SIGNAL: AtomicI32 = AtomicI32::new(0);

/// Takes over the signals, except those that the process was started to ignore.
pub(crate) fn listen() {
    let heeded = [SIGINT, SIGTERM].into_iter().filter(|&signal| !is_ignored(signal));
    // Without a handler, a signal still ends the job.
    let Ok(mut signals) = Signals::new(heeded) else { return };
    std::thread::spawn(move || {
        let Some(signal) = signals.forever().next() else { return };
        SIGNAL.store(signal, Ordering::SeqCst);
        std::thread::sleep(GRACE);
        note("interrupted");
        end_if_signalled();
    });
}

/// A shell starts its background jobs like that, so that Ctrl-C leaves them running.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

/// Fails once a signal has come.
pub(crate) fn check() -> Result<()> {
    match SIGNAL.load(Ordering::SeqCst) {
        0 => Ok(()),
        _ => Err(Error::unavailable("interrupted")),
    }
}

/// Ends the process by the signal, if one has come.
pub(crate) fn end_if_signalled() {
    let signal = SIGNAL.load(Ordering::SeqCst);
    if signal != 0 {
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
}
