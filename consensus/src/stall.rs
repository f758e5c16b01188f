//! A replica whose disk hangs.
//!
//! Heartbeats wait for no disk, so such a leader would keep the lead while it answers no write.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::sleep;

use crate::replica::Replica;

/// A write to the log that takes longer counts as hung.
const STALL: Duration = Duration::from_secs(3);
const LOOK_EVERY: Duration = Duration::from_millis(500);

impl Replica {
    /// While the disk hangs, gives up the lead and does not stand for it. Never returns.
    pub(crate) async fn watch_disk(&self) {
        loop {
            sleep(LOOK_EVERY).await;
            let is_stalled = self.log.stalled_for() >= STALL;
            if self.is_stalled.swap(is_stalled, Relaxed) != is_stalled {
                self.raft.runtime_config().elect(!is_stalled);
                match is_stalled {
                    true => tracing::warn!(group = %self.id, "a write to the disk hangs"),
                    false => tracing::info!(group = %self.id, "the disk answers again"),
                }
            }
            // A successor has to have synced the whole log, so its disk is the better one.
            if is_stalled && let Err(error) = self.step_down().await {
                tracing::debug!(group = %self.id, %error, "cannot hand over");
            }
        }
    }
}
