//! How a replica starts, when it takes checkpoints, and how much log it keeps behind them.

/// The settings of one replica. They may differ between replicas and between runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GroupOptions {
    /// A checkpoint is due once this many entries were applied since the last. Default: 10,000.
    pub checkpoint_entries: u64,
    /// A checkpoint is also due after this many bytes of entries. Default: 256 MiB.
    pub checkpoint_bytes: u64,
    /// The most entries kept from before a checkpoint, for followers that lag. Default: 1,000.
    pub tail_entries: u64,
    /// The most bytes that those entries may take. Default: 32 MiB.
    pub tail_bytes: u64,
    /// Whether a new replica joins a group that exists. It then helps no member that is behind the
    /// time of its joining to lead, which matters if its node was a voter before. Default: false.
    pub joining: bool,
}

impl Default for GroupOptions {
    fn default() -> Self {
        Self {
            checkpoint_entries: 10_000,
            checkpoint_bytes: 256 << 20,
            tail_entries: 1_000,
            tail_bytes: 32 << 20,
            joining: false,
        }
    }
}
