//! Waits between the tries of one transfer, says so, and gives up in the end.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode, Result};

const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const NOTE_EVERY: Duration = Duration::from_secs(30);

const PATIENCE_VARIABLE: &str = "DBLSH_S3_RETRY_FOR";
const DEFAULT_PATIENCE_SECONDS: u64 = 300;

/// For how long each transfer waits out an outage.
#[derive(Clone, Copy)]
pub struct Patience {
    time: Duration,
    setting: &'static str,
}

impl Patience {
    /// `setting` is the flag or variable with which a user chooses the time.
    pub fn new(time: Duration, setting: &'static str) -> Self {
        Self { time, setting }
    }

    pub(crate) fn from_environment() -> Result<Self> {
        let seconds = match std::env::var_os(PATIENCE_VARIABLE) {
            Some(text) => text.to_string_lossy().parse().map_err(|_| {
                Error::invalid(format!("{PATIENCE_VARIABLE} must be a whole number of seconds"))
            })?,
            None => DEFAULT_PATIENCE_SECONDS,
        };
        Ok(Self::new(Duration::from_secs(seconds), PATIENCE_VARIABLE))
    }
}

pub(crate) fn note(line: impl Display) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(io::stderr(), "note: {line}");
}

pub(crate) struct Outage {
    patience: Patience,
    /// The most that one try adds to `waited`. A longer try was making progress for the rest.
    silence: Duration,
    waited: Duration,
    try_began: Instant,
    /// The cause that was reported last, and when.
    noted: Option<(Error, Instant)>,
}

impl Outage {
    pub(crate) fn new(patience: Patience, silence: Duration) -> Self {
        Self { patience, silence, waited: Duration::ZERO, try_began: Instant::now(), noted: None }
    }

    /// Pauses before the next try, or returns the error if there is to be none.
    pub(crate) async fn wait(&mut self, error: Error) -> Result<()> {
        if error.code() != ErrorCode::Unavailable {
            return Err(error);
        }
        self.waited += self.try_began.elapsed().min(self.silence);
        let left = self.patience.time.saturating_sub(self.waited);
        if left.is_zero() {
            return Err(Error::unavailable(format!(
                "{error}; gave up after {} s. Check AWS_ENDPOINT_URL, AWS_REGION and the network, \
                 or wait longer with {}",
                self.waited.as_secs(),
                self.patience.setting
            )));
        }
        let said = |(cause, at): &(Error, Instant)| *cause == error && at.elapsed() < NOTE_EVERY;
        if !self.noted.as_ref().is_some_and(said) {
            let seconds = left.as_secs_f64();
            note(format_args!("{error}; waiting for S3, for up to {seconds:.0} s more"));
            self.noted = Some((error, Instant::now()));
        }
        // As long as all waiting so far, so that the pauses double.
        let pause = self.waited.clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        let pause = pause.mul_f64(rand::random_range(0.5..1.0)).min(left);
        tokio::time::sleep(pause).await;
        self.waited += pause;
        self.try_began = Instant::now();
        Ok(())
    }

    /// The transfer has got further for good, so the next failure begins a new outage.
    pub(crate) fn start_over(&mut self) {
        (self.waited, self.try_began) = (Duration::ZERO, Instant::now());
    }

    pub(crate) fn end(self) {
        if self.noted.is_some() {
            note("S3 answers again");
        }
    }
}
