//! The memory limit of the container that this process runs in. Its CPU limit needs no code here:
//! the standard library's count of cores honours it.

/// Where a container sees its own limit, under cgroup v2 and v1.
const FILES: [&str; 2] =
    ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];

/// In bytes. With no limit, v2 says `max`, and v1 gives a number near 2^63.
pub(crate) fn memory_limit() -> Option<u64> {
    let limit = |file: &&str| std::fs::read_to_string(file).ok()?.trim().parse::<u64>().ok();
    FILES.iter().find_map(limit).filter(|&bytes| bytes < 1 << 60)
}
