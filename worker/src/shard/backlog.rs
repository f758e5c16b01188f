//! The memory that a worker's unsealed rows take, over all its shards.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use dblsh_common::{Error, ErrorCode, Result};
use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

use crate::memory::Budgets;

/// See [`give_up_large_pages`].
const MOST_IN_LARGE_PAGES: usize = 128;

#[derive(Default)]
pub(crate) struct Backlog {
    pub(crate) budgets: Budgets,
    bytes: Mutex<usize>,
    shrunk: Condvar,
    last_large: Mutex<Option<Instant>>,
    changes: Notify,
    shards: AtomicUsize,
}

impl Backlog {
    pub(crate) fn new(budgets: Budgets) -> Self {
        Self { budgets, ..Self::default() }
    }

    pub(crate) fn bytes(&self) -> usize {
        *self.bytes.lock()
    }

    pub(crate) fn is_large(&self) -> bool {
        *self.bytes.lock() > self.budgets.large_backlog
    }

    pub(crate) fn was_large_within(&self, time: Duration) -> bool {
        self.last_large.lock().is_some_and(|last| last.elapsed() < time)
    }

    /// Returns once any shard has changed since it last returned. Only the compactor waits for this.
    pub(crate) async fn changed(&self) {
        self.changes.notified().await;
    }

    /// Ends that wait, though no shard has changed.
    pub(super) fn wake_compactor(&self) {
        self.changes.notify_one();
    }

    /// For a leader, which can turn a write away.
    pub(crate) fn admit(&self) -> Result<()> {
        if *self.bytes.lock() > self.budgets.full_backlog {
            let message = "rows are arriving faster than they can be indexed; try again shortly";
            return Err(Error::new(ErrorCode::ResourceExhausted, message));
        }
        Ok(())
    }

    /// For a follower, which cannot: it falls behind instead. The wait is limited, because sealing
    /// ends with a checkpoint, which waits for the command that is being applied.
    pub(super) fn slow_down(&self) {
        let too_full = |bytes: &mut usize| *bytes > self.budgets.full_backlog / 4 * 5;
        self.shrunk.wait_while_for(&mut self.bytes.lock(), too_full, Duration::from_secs(1));
    }
}

/// One shard's part of the backlog.
pub(super) struct Share {
    backlog: Arc<Backlog>,
    bytes: usize,
}

impl Share {
    pub(super) fn of(backlog: &Arc<Backlog>) -> Self {
        if backlog.shards.fetch_add(1, Relaxed)
            == MOST_IN_LARGE_PAGES.min(backlog.budgets.replicas / 8)
        {
            give_up_large_pages();
        }
        Self { backlog: backlog.clone(), bytes: 0 }
    }

    pub(super) fn set(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        let mut total = self.backlog.bytes.lock();
        *total = *total + self.bytes - before;
        if *total > self.backlog.budgets.large_backlog {
            *self.backlog.last_large.lock() = Some(Instant::now());
        }
        self.backlog.shrunk.notify_all();
        self.backlog.changes.notify_one();
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
        self.backlog.shards.fetch_sub(1, Relaxed);
    }
}

/// For a worker that has many replicas for its memory, whose shards are then too small to gain much
/// from large pages. openraft reserves 1.5 MiB of queues for each group and seldom fills them, but
/// within a large page all of that takes memory.
fn give_up_large_pages() {
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::thread::disable_transparent_huge_pages(true) {
        tracing::warn!(%error, "cannot turn off huge pages, so each replica takes more memory");
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn upserts_are_refused_while_the_shares_sum_to_too_much() {
        let backlog = Arc::new(Backlog::default());
        let (mut first, mut second) = (Share::of(&backlog), Share::of(&backlog));
        first.set(backlog.budgets.full_backlog / 2 + 1);
        assert_eq!(backlog.admit(), Ok(()));
        second.set(backlog.budgets.full_backlog / 2);
        assert_eq!(backlog.admit().unwrap_err().code(), ErrorCode::ResourceExhausted);
        drop(first);
        assert_eq!(backlog.admit(), Ok(()));
    }

    #[test]
    fn only_a_change_wakes_the_compactor() {
        let backlog = Arc::new(Backlog::default());
        let (mut share, is_woken) =
            (Share::of(&backlog), || backlog.changed().now_or_never().is_some());
        assert!(!is_woken());
        share.set(0);
        assert!(is_woken() && !is_woken());
    }
}
