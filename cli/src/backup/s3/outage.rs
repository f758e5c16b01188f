//! Waits between the tries of one transfer, says so, and gives up in the end.

use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode, Result};

use crate::output::note;

const SHORTEST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
const NOTE_EVERY: Duration = Duration::from_secs(30);

pub(super) struct Outage {
    patience: Duration,
    /// The most that one try adds to `waited`. A longer try was making progress for the rest.
    silence: Duration,
    waited: Duration,
    try_began: Instant,
    /// The cause that was reported last, and when.
    noted: Option<(Error, Instant)>,
}

impl Outage {
    pub(super) fn new(patience: Duration, silence: Duration) -> Self {
        Self { patience, silence, waited: Duration::ZERO, try_began: Instant::now(), noted: None }
    }

    /// Pauses before the next try, or returns the error if there is to be none.
    pub(super) async fn wait(&mut self, error: Error) -> Result<()> {
        if error.code() != ErrorCode::Unavailable {
            return Err(error);
        }
        self.waited += self.try_began.elapsed().min(self.silence);
        let left = self.patience.saturating_sub(self.waited);
        if left.is_zero() {
            return Err(Error::unavailable(format!(
                "{error}; gave up after {} s. Check AWS_ENDPOINT_URL, AWS_REGION and the network, \
                 or wait longer with --s3-retry-for",
                self.waited.as_secs()
            )));
        }
        let said = |(cause, at): &(Error, Instant)| *cause == error && at.elapsed() < NOTE_EVERY;
        if !self.noted.as_ref().is_some_and(said) {
            let seconds = left.as_secs_f64();
            note(format_args!("note: {error}; waiting for S3, for up to {seconds:.0} s more"));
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
    pub(super) fn start_over(&mut self) {
        (self.waited, self.try_began) = (Duration::ZERO, Instant::now());
    }

    pub(super) fn end(self) {
        if self.noted.is_some() {
            note("note: S3 answers again");
        }
    }
}
