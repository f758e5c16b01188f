//! Sheds searches before they are fanned out, once workers have had to refuse one.
//!
//! Workers refuse shard by shard, so without this an overloaded cluster spends most of its time on
//! searches that another shard is about to refuse.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode, Result};
use parking_lot::Mutex;

/// While workers refuse nothing, a limit doubles this often.
const DOUBLING: Duration = Duration::from_secs(2);

/// By collection, while it has searches in flight.
#[derive(Default)]
pub(super) struct Throttle(Mutex<HashMap<u64, Flight>>);

#[derive(Default)]
struct Flight {
    searches: usize,
    /// How many others were in flight when workers last refused one, and when that was.
    limit: Option<(usize, Instant)>,
}

/// One search in flight.
pub(super) struct Turn<'a> {
    throttle: &'a Throttle,
    collection: u64,
}

impl Throttle {
    /// A batch that `has_begun` goes on whatever the limit, or its work so far would be wasted.
    pub(super) fn enter(&self, collection: u64, has_begun: bool, now: Instant) -> Result<Turn<'_>> {
        let mut flights = self.0.lock();
        let flight = flights.entry(collection).or_default();
        let limit = flight.limit.map_or(usize::MAX, |(limit, since)| {
            (limit as f64 * now.duration_since(since).div_duration_f64(DOUBLING).exp2()) as usize
        });
        if flight.searches >= limit && !has_begun {
            let message = "the workers have as many searches as they can take; try again shortly";
            return Err(Error::new(ErrorCode::ResourceExhausted, message));
        }
        flight.searches += 1;
        Ok(Turn { throttle: self, collection })
    }
}

impl Turn<'_> {
    pub(super) fn refused(self, now: Instant) {
        if let Some(flight) = self.throttle.0.lock().get_mut(&self.collection) {
            flight.limit = Some(((flight.searches - 1).max(1), now));
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut flights = self.throttle.0.lock();
        match flights.get_mut(&self.collection) {
            Some(flight) if flight.searches > 1 => flight.searches -= 1,
            _ => drop(flights.remove(&self.collection)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_limits_one_collection_for_a_while() {
        let (throttle, start) = (Throttle::default(), Instant::now());
        let room = |collection, now| {
            let turns = std::iter::from_fn(|| throttle.enter(collection, false, now).ok());
            turns.take(100).collect::<Vec<_>>()
        };
        let mut turns = room(1, start);
        turns.truncate(4);
        turns.pop().unwrap().refused(start);
        assert_eq!([room(1, start).len(), room(2, start).len()], [0, 100]);
        assert!(throttle.enter(1, true, start).is_ok());
        assert_eq!(room(1, start + DOUBLING).len(), 3);
        turns.clear();
        assert_eq!(room(1, start).len(), 100);
    }
}
