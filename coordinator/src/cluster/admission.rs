//! A bound on the memory that requests hold. What does not fit is refused, not queued.

use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Request bodies and search results in flight. Working on them takes a few times as much.
const BUDGET_BYTES: usize = 384 << 20;

#[derive(Clone)]
pub(crate) struct Admission(Arc<Semaphore>);

/// Bytes of the budget, which return to it when this is dropped.
pub(crate) type Ticket = OwnedSemaphorePermit;

impl Default for Admission {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET_BYTES)))
    }
}

impl Admission {
    pub(crate) fn taken(&self) -> usize {
        BUDGET_BYTES - self.0.available_permits()
    }

    pub(crate) fn take(&self, bytes: usize) -> Result<Ticket> {
        let full = |_| {
            Error::new(
                ErrorCode::ResourceExhausted,
                "the coordinator has too much in hand; try again shortly",
            )
        };
        self.0.clone().try_acquire_many_owned(bytes.min(BUDGET_BYTES / 2) as u32).map_err(full)
    }
}
