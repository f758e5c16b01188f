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
    /// Whether the replica joins a group under an id that the group may have known before. It then
    /// gives no vote until its log names it as a member. That narrows the risk of reusing an id, and
    /// [`Group::open_as`](crate::Group::open_as) with a new one removes it. Default: false.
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
