//! Measuring a node's disk and memory, for the status.

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dblsh_consensus::Host;
use dblsh_proto::v1::Usage;

const LOOK_EVERY: Duration = Duration::from_secs(2);

pub(crate) async fn follow(host: Host, folder: PathBuf, memory_limit: Option<u64>) -> Infallible {
    loop {
        let folder = folder.clone();
        if let Ok(usage) = tokio::task::spawn_blocking(move || measure(&folder)).await {
            host.note_usage(Usage { memory_limit: memory_limit.unwrap_or(0), ..usage });
        }
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

fn measure(folder: &Path) -> Usage {
    let mut usage = Usage { memory_used: own_memory().unwrap_or(0), ..Usage::default() };
    if let Ok(disk) = rustix::fs::statvfs(folder) {
        [usage.disk_free, usage.disk_size] =
            [disk.f_bavail, disk.f_blocks].map(|blocks| blocks.saturating_mul(disk.f_frsize));
    }
    usage
}

fn own_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}
