//! How a worker divides its memory.

/// With this much, nothing is held back. Its own bounds then take about half, and leave the rest to
/// the mapped segments.
const AMPLE: u64 = 2 << 30;
/// What a replica takes beside its rows, once its Raft group has run for a while.
const REPLICA_BYTES: u64 = 1100 << 10;
/// So many replicas may take all of a small worker's memory. Any more get a quarter of it.
const FEW_REPLICAS: u64 = 128;

/// A worker's bounds, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budgets {
    /// The size up to which segments are merged. Building one holds up to twice this.
    pub(crate) segment: usize,
    /// Above this much in unsealed rows, they are sealed without waiting for more.
    pub(crate) large_backlog: usize,
    /// Above this much, upserts are refused.
    pub(crate) full_backlog: usize,
    /// The most replicas that it takes, which is a count.
    pub(crate) replicas: usize,
}

impl Budgets {
    pub(crate) fn within(memory: Option<u64>) -> Self {
        let eighth = (memory.unwrap_or(AMPLE).clamp(AMPLE / 16, AMPLE) / 8) as usize;
        let fitting =
            memory.or_else(machine_memory).unwrap_or(4 * AMPLE).max(AMPLE / 16) / REPLICA_BYTES;
        let replicas = fitting.min(FEW_REPLICAS + fitting / 4) as usize;
        Self {
            segment: eighth,
            large_backlog: eighth / 4 * 3,
            full_backlog: eighth / 8 * 9,
            replicas,
        }
    }
}

/// In bytes, where the system tells as Linux does.
fn machine_memory() -> Option<u64> {
    let facts = std::fs::read_to_string("/proc/meminfo").ok()?;
    let total = facts.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    total.trim().strip_suffix(" kB")?.parse::<u64>().ok().map(|kibibytes| kibibytes << 10)
}

impl Default for Budgets {
    fn default() -> Self {
        Self::within(None)
    }
}
