//! A bound on the memory that requests hold. What does not fit is refused, not queued.

use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Request bodies and search results in flight: at least enough for the largest request.
const BUDGET_BYTES: std::ops::RangeInclusive<u64> = 96 << 20..=384 << 20;
/// Working on them takes up to this many times as much.
const EXPANSION: u64 = 4;

#[derive(Clone)]
pub(crate) struct Admission {
    free: Arc<Semaphore>,
    budget: usize,
}

/// Bytes of the budget, which return to it when this is dropped.
pub(crate) type Ticket = OwnedSemaphorePermit;

impl Admission {
    /// The budget for a coordinator that has so many bytes of `memory`.
    pub(crate) fn within(memory: Option<u64>) -> Self {
        let budget = (memory.unwrap_or(u64::MAX) / EXPANSION)
            .clamp(*BUDGET_BYTES.start(), *BUDGET_BYTES.end()) as usize;
        Self { free: Arc::new(Semaphore::new(budget)), budget }
    }

    pub(crate) fn taken(&self) -> usize {
        self.budget - self.free.available_permits()
    }

    pub(crate) fn take(&self, bytes: usize) -> Result<Ticket> {
        let full = |_| {
            Error::new(
                ErrorCode::ResourceExhausted,
                "the coordinator has too much in hand; try again shortly",
            )
        };
        self.free.clone().try_acquire_many_owned(bytes.min(self.budget / 4) as u32).map_err(full)
    }
}
