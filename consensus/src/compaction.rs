//! Takes checkpoints, and drops the log behind them.
//!
//! Checkpoints are taken outside openraft and then reported to it. That way one can be taken
//! without a new entry, and one that fails, say on a full disk, does not stop the group.

use std::time::Duration;

use dblsh_common::{Error, Result};
use tokio::time::{sleep, timeout};

use crate::folder;
use crate::raft_config::FAILOVER;
use crate::replica::Replica;

const RETRY_DELAY: Duration = Duration::from_secs(5);
const REPORT_PATIENCE: Duration = Duration::from_millis(200);

impl Replica {
    /// Returns once a new checkpoint is durable and the purge behind it is scheduled.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let state = self.state.clone();
        let saved = self.lifecycle.blocking(move || state.checkpoint()).await?;
        let Some(last) = saved.position.last_log_id else {
            return Ok(());
        };
        loop {
            // openraft ignores the trigger while it handles an earlier one.
            self.raft.trigger().snapshot().await.map_err(|cause| self.halted(cause))?;
            let reported = self.wait_for_metrics(|metrics| metrics.snapshot >= Some(last));
            if let Ok(reported) = timeout(REPORT_PATIENCE, reported).await {
                reported?;
                break;
            }
        }
        if let Some(index) = self.log.before_tail(last.index, self.options).await? {
            self.raft.trigger().purge_log(index).await.map_err(|cause| self.halted(cause))?;
        }
        Ok(())
    }

    /// See [`crate::Group::erase_through`].
    pub(crate) async fn erase_through(&self, index: u64) -> Result<()> {
        self.checkpoint().await?;
        let state = self.state.clone();
        self.lifecycle.blocking(move || state.sweep_files()).await?;
        self.raft.trigger().purge_log(index).await.map_err(|cause| self.halted(cause))?;
        let purged = self.wait_for_metrics(|now| now.purged.is_some_and(|it| it.index >= index));
        let in_use = |_| Error::unavailable("the log is still being sent to another replica");
        timeout(FAILOVER, purged).await.map_err(in_use)??;
        self.log.rewrite().await
    }

    /// See [`crate::Group::discard_incoming`].
    pub(crate) async fn discard_incoming(&self) -> Result<bool> {
        let (Ok(_receiving), folder) = (self.receiving.try_lock(), self.folder.incoming()) else {
            return Ok(false);
        };
        self.lifecycle.blocking(move || folder::sweep(&folder, |_| false)).await.map(|()| true)
    }

    /// Never returns.
    pub(crate) async fn checkpoint_when_due(&self) {
        loop {
            self.state.wait_until_checkpoint_is_due(self.options).await;
            if let Err(error) = self.checkpoint().await {
                tracing::warn!(group = %self.id, %error, "cannot take a checkpoint; will retry");
                sleep(RETRY_DELAY).await;
            }
        }
    }
}
