//! Upserting a long run of batches, a few at a time, so that the disks are never idle.

use std::collections::VecDeque;

use dblsh_common::{PointId, Points, Result};
use tokio::task::JoinHandle;

use crate::remote::Remote;

/// A batch's size. Larger ones gain little and delay the searches that share a worker's log.
pub(crate) const BATCH_BYTES: usize = 4 << 20;
/// Batches that may await their acknowledgement. Reading waits for room, which is the back-pressure.
const IN_FLIGHT: usize = 4;

pub(crate) struct Loader<'a> {
    remote: &'a Remote,
    name: &'a str,
    in_flight: VecDeque<Sent>,
    /// Whether stored points keep their payloads.
    pub(crate) keeps_payloads: bool,
    /// The input rows up to which every batch has been acknowledged.
    pub(crate) done: u64,
    /// The points in those batches.
    pub(crate) stored: u64,
    /// How many of them overwrote a point, unless the cluster is too old to say.
    pub(crate) overwritten: Option<u64>,
}

struct Sent {
    call: JoinHandle<Result<Option<u64>>>,
    /// Text ids go by their hashes. If two share one, a batch only waits needlessly.
    sorted_ids: Vec<PointId>,
    input_rows: u64,
}

impl<'a> Loader<'a> {
    pub(crate) fn new(remote: &'a Remote, name: &'a str, done: u64) -> Self {
        Self {
            remote,
            name,
            in_flight: VecDeque::new(),
            keeps_payloads: false,
            done,
            stored: 0,
            overwritten: Some(0),
        }
    }

    /// Sends the points that stand for the next `input_rows` rows of the input.
    pub(crate) fn send(&mut self, points: &Points, input_rows: u64) -> Result<()> {
        let mut batches = points.runs(BATCH_BYTES).peekable();
        while let Some(rows) = batches.next_if(|rows| rows.end < points.len()) {
            self.send_batch(points.slice(rows), 0)?;
        }
        self.send_batch(points.slice(batches.next().unwrap_or_default()), input_rows)
    }

    fn send_batch(&mut self, points: Points, input_rows: u64) -> Result<()> {
        let mut sorted_ids = points.ids.clone();
        sorted_ids.sort_unstable();
        // Batches can overtake each other, and of two rows with one id the later has to win.
        while self.in_flight.len() >= IN_FLIGHT
            || self.in_flight.iter().any(|sent| overlap(&sent.sorted_ids, &sorted_ids))
        {
            self.await_oldest()?;
        }
        let (client, name) = (self.remote.client.clone(), self.name.to_owned());
        let call = match self.keeps_payloads {
            true => self.remote.start(async move { client.upsert_vectors(&name, points).await }),
            false => self.remote.start(async move { client.upsert_counting(&name, points).await }),
        };
        self.in_flight.push_back(Sent { call, sorted_ids, input_rows });
        Ok(())
    }

    /// Waits for all that was sent.
    pub(crate) fn flush(&mut self) -> Result<()> {
        (0..self.in_flight.len()).try_for_each(|_| self.await_oldest())
    }

    fn await_oldest(&mut self) -> Result<()> {
        if let Some(Sent { call, sorted_ids, input_rows }) = self.in_flight.pop_front() {
            // After a failure, later batches must not count as progress.
            let overwritten = self
                .remote
                .finish(call)
                .inspect_err(|_| self.in_flight.drain(..).for_each(|sent| sent.call.abort()))?;
            self.overwritten = self.overwritten.zip(overwritten).map(|(sum, own)| sum + own);
            self.done += input_rows;
            self.stored += sorted_ids.len() as u64;
        }
        Ok(())
    }
}

fn overlap(left: &[PointId], right: &[PointId]) -> bool {
    left.last() >= right.first()
        && right.last() >= left.first()
        && left.iter().any(|id| right.binary_search(id).is_ok())
}
