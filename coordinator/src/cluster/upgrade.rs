//! Moving a cluster on to the latest format.
//!
//! Nodes send each other their files as they are, so none may write a format until all read it.
//! The catalog records when they do, and from then on refuses nodes that do not.

use dblsh_common::{Error, ErrorCode, NodeId, Result};
use dblsh_index::SegmentFormat;

use super::Coordinator;
use crate::catalog::Change;

impl Coordinator {
    /// Records the latest format if every worker and coordinator is up and reads it.
    pub(super) async fn upgrade_format(&self) -> Result<()> {
        self.upgrade_format_without(|_| false).await
    }

    /// Refuses `what` unless all nodes are known to read format 5, which it needs.
    pub(super) async fn require_format_5(&self, what: &str) -> Result<()> {
        let is_read = || self.catalog.cached().format() >= SegmentFormat::Five;
        if !is_read() {
            self.catalog.freshest().await?;
            self.upgrade_format().await?;
        }
        let message = format!("{what} cannot be used until all nodes are up and run this release");
        if is_read() { Ok(()) } else { Err(Error::new(ErrorCode::FailedPrecondition, message)) }
    }

    /// For a change that cannot wait for the workers that are down. They are refused if they return
    /// with an earlier release.
    pub(super) async fn require_latest_format(&self) -> Result<()> {
        self.upgrade_format_without(|worker| !self.monitor.is_up(worker)).await?;
        if self.catalog.cached().format() < SegmentFormat::default() {
            let message =
                "all coordinators, and all workers that are up, have to run this release first";
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        Ok(())
    }

    async fn upgrade_format_without(&self, is_given_up: impl Fn(NodeId) -> bool) -> Result<()> {
        let (catalog, latest) = (self.catalog.cached(), SegmentFormat::default());
        let workers = Vec::from_iter(catalog.workers.keys().copied());
        // Without workers, those of an earlier release may be just about to join.
        if catalog.format() < latest
            && !workers.is_empty()
            && workers
                .iter()
                .all(|&worker| self.monitor.reads(worker, latest) || is_given_up(worker))
            && self.catalog.all_members_read(latest).await?
        {
            self.catalog.change(&Change::Upgrade { format: latest as u32, workers }).await?;
            tracing::info!(
                format = latest as u32,
                "all nodes read the latest format, which is now written"
            );
        }
        Ok(())
    }
}
