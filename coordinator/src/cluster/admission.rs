//! A bound on the memory that requests hold. What does not fit is refused, not queued.
//!
//! A request is refused as busy only for what others hold. Alone, it either runs or is too large.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{Error, ErrorCode, Result, limits};
use parking_lot::Mutex;

/// What all requests together may be charged: a quarter of the memory, since working on a request
/// makes copies of it.
const SHARED_BYTES: RangeInclusive<u64> = 96 << 20..=384 << 20;
/// What one request may be charged while no other large one runs: half of the memory.
const LARGEST_BYTES: RangeInclusive<u64> = 320 << 20..=1536 << 20;
/// What any request is charged, which bounds their number too.
const LEAST_BYTES: usize = 64 << 10;
/// The last sixteenth of the budget is kept for requests up to this size.
const SMALL_BYTES: usize = 1 << 20;
/// What an id takes beyond itself while a request is sorted by shard.
const ID_BYTES: usize = 24;
/// What a byte of a filter takes while that is parsed. A long `$in` of small numbers takes the most.
const FILTER_EXPANSION: usize = 32;

pub(crate) struct Admission(Arc<Budget>);

struct Budget {
    taken: AtomicUsize,
    shared: usize,
    largest: usize,
}

/// The sum of one request's tickets.
struct Account {
    budget: Arc<Budget>,
    bytes: Mutex<usize>,
}

/// Bytes that a request is charged, until this is dropped.
pub(crate) struct Ticket {
    account: Arc<Account>,
    bytes: AtomicUsize,
}

impl Admission {
    /// The budget for a coordinator that has so many bytes of `memory`.
    pub(crate) fn within(memory: Option<u64>) -> Self {
        let part = |parts: u64, range: RangeInclusive<u64>| {
            (memory.unwrap_or(u64::MAX) / parts).clamp(*range.start(), *range.end()) as usize
        };
        let (shared, largest) = (part(4, SHARED_BYTES), part(2, LARGEST_BYTES));
        Self(Arc::new(Budget { taken: AtomicUsize::new(0), shared, largest }))
    }

    pub(crate) fn taken(&self) -> usize {
        self.0.taken.load(Relaxed)
    }

    /// A new request's first ticket, from which it gets all others.
    pub(crate) fn admit(&self) -> Result<Ticket> {
        let account = Arc::new(Account { budget: self.0.clone(), bytes: Mutex::new(0) });
        let ticket = Ticket { account, bytes: AtomicUsize::new(0) };
        ticket.grow(LEAST_BYTES).map(|()| ticket)
    }
}

impl Budget {
    /// How much of the shared budget a request of this size takes. The largest leave some room, or
    /// they could never run beside a small one.
    fn share_of(&self, request: usize) -> usize {
        request.min(self.shared / 4 * 3)
    }

    fn check_fits(&self, request: usize) -> Result<()> {
        if request <= self.largest {
            return Ok(());
        }
        let message = format!(
            "the request and its reply would take more than the {} MiB of memory that this coordinator has for one request; send or ask for less at a time",
            self.largest >> 20
        );
        Err(Error::new(ErrorCode::TooLarge, message))
    }
}

impl Ticket {
    /// Another ticket of the same request, for something that ends before it does.
    pub(crate) fn take(&self, bytes: usize) -> Result<Self> {
        let ticket = Self { account: self.account.clone(), bytes: AtomicUsize::new(0) };
        ticket.grow(bytes).map(|()| ticket)
    }

    /// Charges more to this ticket.
    pub(crate) fn grow(&self, bytes: usize) -> Result<()> {
        let (budget, mut held) = (&self.account.budget, self.account.bytes.lock());
        let total = held.saturating_add(bytes);
        budget.check_fits(total)?;
        let more = budget.share_of(total) - budget.share_of(*held);
        let most = if total <= SMALL_BYTES { budget.shared } else { budget.shared / 16 * 15 };
        let add = |taken: usize| (more == 0 || taken + more <= most).then_some(taken + more);
        if budget.taken.fetch_update(Relaxed, Relaxed, add).is_err() {
            let message = "the coordinator has too much in hand; try again shortly";
            return Err(Error::new(ErrorCode::ResourceExhausted, message));
        }
        *held = total;
        self.bytes.fetch_add(bytes, Relaxed);
        Ok(())
    }

    /// Charges for handling so many ids.
    pub(crate) fn grow_for_ids(&self, ids: usize) -> Result<()> {
        self.grow(ids * ID_BYTES)
    }

    /// Charges for a filter that is about to be parsed. One past the limit never will be.
    pub(crate) fn grow_for_filter(&self, json: &str) -> Result<()> {
        self.grow(json.len().min(limits::MAX_FILTER_BYTES) * FILTER_EXPANSION)
    }

    /// Charges for so many entries in the lists of conditions for single queries, and for so many
    /// distinct filters among them, beyond what their text takes.
    pub(crate) fn grow_for_conditions(&self, entries: usize, filters: usize) -> Result<()> {
        self.grow(entries * 96 + filters * 512)
    }

    /// Refuses now what would prove too large only after the work is done.
    pub(crate) fn check_fits(&self, bytes: usize) -> Result<()> {
        self.account.budget.check_fits(self.account.bytes.lock().saturating_add(bytes))
    }

    /// Takes over another ticket of the same request.
    pub(crate) fn absorb(&self, other: Self) {
        self.bytes.fetch_add(other.bytes.swap(0, Relaxed), Relaxed);
    }

    /// Returns a first ticket to what it was when its request was admitted.
    pub(crate) fn reset(&self) {
        self.shrink_to(LEAST_BYTES);
    }

    fn shrink_to(&self, bytes: usize) {
        let (budget, mut held) = (&self.account.budget, self.account.bytes.lock());
        let total = *held - self.bytes.fetch_min(bytes, Relaxed).saturating_sub(bytes);
        budget.taken.fetch_sub(budget.share_of(*held) - budget.share_of(total), Relaxed);
        *held = total;
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn refusal<T>(outcome: Result<T>) -> Option<ErrorCode> {
        outcome.err().map(|error| error.code())
    }

    #[test]
    fn a_request_among_small_ones_runs_or_is_too_large() {
        let admission = Admission::within(Some(1 << 30));
        let (_small, request) = (admission.admit().unwrap(), admission.admit().unwrap());
        let parts: Vec<Ticket> = (0..511).map(|_| request.take(MIB).unwrap()).collect();
        assert_eq!(refusal(request.take(MIB)), Some(ErrorCode::TooLarge));
        drop(parts);
        assert_eq!(admission.taken(), 2 * LEAST_BYTES);
    }

    #[test]
    fn large_requests_keep_each_other_out_but_not_small_ones() {
        let admission = Admission::within(Some(1 << 30));
        let (first, second) = (admission.admit().unwrap(), admission.admit().unwrap());
        first.absorb(first.take(400 * MIB).unwrap());
        while second.grow(1024).is_ok() {}
        assert_eq!(refusal(second.take(MIB)), Some(ErrorCode::ResourceExhausted));
        assert_eq!(refusal(admission.admit().unwrap().take(MIB / 2)), None);
        first.reset();
        assert_eq!(refusal(second.take(400 * MIB)), None);
        drop((first, second));
        assert_eq!(admission.taken(), 0);
    }
}
