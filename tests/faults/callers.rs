//! Which process a loopback connection comes from. All have the same address, so it takes /proc.

use std::fs;
use std::path::Path;

/// The kernel's table is read in pieces, and can skip a line while it changes.
const READINGS: usize = 3;

/// The place in `processes` of the one that has connected from one port to another, unless it has
/// hung up since.
pub(crate) fn identify(from: u16, to: u16, processes: &[Option<u32>]) -> Option<usize> {
    let socket = format!("socket:[{}]", (0..READINGS).find_map(|_| inode(from, to))?);
    let holds_it = |process: u32| {
        let mut files = fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten();
        files.any(|file| fs::read_link(file.path()).is_ok_and(|it| it == Path::new(&socket)))
    };
    processes.iter().position(|process| process.is_some_and(holds_it))
}

fn inode(from: u16, to: u16) -> Option<String> {
    let table = fs::read_to_string("/proc/net/tcp").expect("the proxy needs /proc/net/tcp");
    let (from, to) = (format!(":{from:04X} "), format!(":{to:04X}"));
    table.lines().filter(|line| line.contains(&from)).find_map(|line| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        (fields[1].ends_with(from.trim_end()) && fields[2].ends_with(&to))
            .then(|| fields[9].to_owned())
    })
}
