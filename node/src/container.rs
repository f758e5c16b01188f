//! The memory limit of the container or service that this process runs in. Its CPU limit needs no
//! code here: the standard library's count of cores honours it.

use std::fs::read_to_string;
use std::path::{Component, Path};

/// Where the two versions are mounted by convention, in the form of `/proc/self/mountinfo`.
const USUAL_MOUNTS: &str = "0 0 0:0 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n\
                            0 0 0:0 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory";

/// The lowest limit, in bytes, that is set on this process's cgroup or on any parent of it.
pub(crate) fn memory_limit() -> Option<u64> {
    memory_limit_under(Path::new("/"))
}

/// The bytes that a job may count on: the least of what the machine has available, of its cgroups'
/// limits, and of `ulimit -d` and `-v`. It is known only on Linux.
pub fn memory_for_a_job() -> Option<u64> {
    let number = |file: &str, label: &str| {
        let text = read_to_string(file).ok()?;
        text.lines()
            .find_map(|line| line.strip_prefix(label))?
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let available = number("/proc/meminfo", "MemAvailable:").map(|kibibytes: u64| kibibytes << 10);
    let [data, space] =
        ["Max data size", "Max address space"].map(|it| number("/proc/self/limits", it));
    [available, data, space, memory_limit()].into_iter().flatten().min()
}

fn memory_limit_under(root: &Path) -> Option<u64> {
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let mounts = read_to_string(root.join("proc/self/mountinfo"));
    let mounts = mounts.as_deref().unwrap_or(USUAL_MOUNTS).lines().filter_map(Mount::parse);
    let limits = mounts.filter_map(|mount| {
        let top = root.join(mount.point.trim_start_matches('/'));
        let group = mount.own_group(&groups).unwrap_or(Path::new(""));
        group.ancestors().filter_map(|group| limit_of(&top.join(group))).min()
    });
    // With no limit, v1 gives a number near 2^63.
    limits.min().filter(|&bytes| bytes < 1 << 60)
}

/// A mounted hierarchy of cgroups that can limit memory.
struct Mount<'a> {
    /// The cgroup at the top of the mount. A container often sees only its own part of the tree.
    top_group: &'a str,
    point: &'a str,
    is_v2: bool,
}

impl<'a> Mount<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (places, file_system) = line.split_once(" - ")?;
        let is_v2 = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => true,
            ["cgroup", _, options] if names_memory(options) => false,
            _ => return None,
        };
        let mut places = places.split(' ').skip(3);
        Some(Self { top_group: places.next()?, point: places.next()?, is_v2 })
    }

    /// This process's folder below the mount point, given the text of `/proc/self/cgroup`.
    fn own_group<'g>(&self, groups: &'g str) -> Option<&'g Path> {
        let group = groups.lines().find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            let is_own =
                if self.is_v2 { controllers.is_empty() } else { names_memory(controllers) };
            is_own.then_some(group)
        })?;
        let below = Path::new(group).strip_prefix(self.top_group).ok()?;
        below.components().all(|part| part != Component::ParentDir).then_some(below)
    }
}

fn names_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

/// With no limit, v2 says `max`. v1 also tells the lowest limit of the parents that are out of sight.
fn limit_of(group: &Path) -> Option<u64> {
    let read = |file| read_to_string(group.join(file)).unwrap_or_default();
    let (v2, v1, statistics) =
        (read("memory.max"), read("memory.limit_in_bytes"), read("memory.stat"));
    let inherited = statistics.lines().find_map(|it| it.strip_prefix("hierarchical_memory_limit "));
    [&v2[..], &v1[..]].into_iter().chain(inherited).filter_map(|it| it.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNLIMITED_V1: &str = "9223372036854771712";

    /// The limit in a tree with these files under `/sys/fs/cgroup`.
    fn limit(groups: &str, mounts: Option<&str>, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{text}\n")).unwrap();
        };
        write("proc/self/cgroup", groups);
        mounts.inspect(|mounts| write("proc/self/mountinfo", mounts));
        files.iter().for_each(|(path, text)| write(&format!("sys/fs/cgroup/{path}"), text));
        memory_limit_under(root.path())
    }

    #[test]
    fn the_lowest_limit_of_any_parent_counts_under_v2() {
        let mounts =
            Some("30 22 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate");
        let files = [
            ("a.slice/memory.max", "900"),
            ("a.slice/b.slice/memory.max", "700"),
            ("a.slice/b.slice/dblsh.service/memory.max", "max"),
            ("a.slice/other.service/memory.max", "5"),
        ];
        assert_eq!(limit("0::/a.slice/b.slice/dblsh.service", mounts, &files), Some(700));
        assert_eq!(limit("0::/a.slice/b.slice/dblsh.service", None, &files), Some(700));
        assert_eq!(limit("0::/user.slice", mounts, &files), None);
        assert_eq!(limit("0::/", mounts, &[("memory.max", "300")]), Some(300));
        assert_eq!(limit("0::/../cgroup/a.slice", mounts, &files), None);
    }

    #[test]
    fn the_lowest_limit_of_any_parent_counts_under_v1() {
        let groups = "5:cpu:/other\n4:blkio,memory:/docker/1f/jobs/dblsh\n0::/";
        let mount =
            |top| format!("40 36 0:36 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory");
        let (host, container) = (mount("/"), mount("/docker/1f"));
        let files = [
            ("memory/memory.limit_in_bytes", UNLIMITED_V1),
            ("memory/docker/memory.limit_in_bytes", "800"),
            ("memory/jobs/memory.limit_in_bytes", "600"),
            ("memory/other/memory.limit_in_bytes", "5"),
        ];
        assert_eq!(limit(groups, Some(&host), &files), Some(800));
        assert_eq!(limit(groups, Some(&container), &files), Some(600));
        assert_eq!(limit(groups, Some(&host), &files[..1]), None);
        let hidden = [files[0], ("memory/memory.stat", "cache 1\nhierarchical_memory_limit 400")];
        assert_eq!(limit(groups, Some(&container), &hidden), Some(400));
    }
}
