//! Whether there is room for a large allocation. One that fails aborts the process, and one that is granted but not
//! backed by memory gets it killed.

use std::fs;
use std::path::Path;

use crate::error::{Error, Result};

/// For less, asking would take about as long as filling the memory.
const SMALLEST_CHECKED: f64 = 8e5;
/// Address space for whatever is allocated next to the big blocks.
const HEADROOM: f64 = 32e6;

pub(crate) fn ensure_bytes(bytes: f64, purpose: &str) -> Result<()> {
    if bytes < SMALLEST_CHECKED {
        return Ok(());
    }
    let cause = match available(Path::new("/")) {
        Some(free) if bytes > free => format!("but only {:.2} GB is available", free * 1e-9),
        _ if !can_be_mapped(bytes + HEADROOM) => "which the system's limit does not allow".into(),
        _ => return Ok(()),
    };
    Err(Error::new(format!("{purpose} needs {:.2} GB of memory, {cause}", bytes * 1e-9))
        .hint("make the problem smaller, or run it with more memory"))
}

/// This finds a limit on address space (`ulimit -v`), but not one on memory: allocators map more than there is.
fn can_be_mapped(bytes: f64) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    granted
}

/// The bytes that the machine and every control group round the process can still give, if Linux's files under
/// `root` tell.
fn available(root: &Path) -> Option<f64> {
    let machine = fs::read_to_string(root.join("proc/meminfo")).ok()?;
    let bytes = |key| field(&machine, key).map(|kibibytes| 1024.0 * kibibytes);
    let mut free = bytes("MemAvailable:")? + bytes("SwapFree:").unwrap_or(0.0);
    let total = bytes("MemTotal:")? + bytes("SwapTotal:").unwrap_or(0.0);
    for line in fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default().lines() {
        let (hierarchy, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => (&UNIFIED, group),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => (&LEGACY, group),
            _ => continue,
        };
        // Slurm limits the job, which is above the task's group. A container sees its own group as the top.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let read = |name: &str| fs::read_to_string(root.join(hierarchy.mount).join(group).join(name)).ok();
            let limit = read(hierarchy.limit).and_then(|text| text.trim().parse::<f64>().ok());
            if let Some(limit) = limit.filter(|&limit| limit < total) {
                let used = read("memory.stat").and_then(|statistics| field(&statistics, hierarchy.used));
                free = free.min((limit - used.unwrap_or(0.0)).max(0.0));
            }
        }
    }
    Some(free)
}

/// Where a version of control groups keeps its figures.
struct Hierarchy {
    mount: &'static str,
    limit: &'static str,
    /// The memory in use but for cached files, which give way.
    used: &'static str,
}

const UNIFIED: Hierarchy = Hierarchy { mount: "sys/fs/cgroup", limit: "memory.max", used: "anon" };
const LEGACY: Hierarchy =
    Hierarchy { mount: "sys/fs/cgroup/memory", limit: "memory.limit_in_bytes", used: "total_rss" };

/// The number after `key` on the line that starts with it.
fn field(text: &str, key: &str) -> Option<f64> {
    text.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        (words.next()? == key).then(|| words.next()?.parse().ok())?
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(files: &[(&str, &str)]) -> Option<f64> {
        let root = tempfile::tempdir().unwrap();
        let machine =
            ("proc/meminfo", "MemTotal: 8000 kB\nMemAvailable: 3000 kB\nSwapTotal: 1000 kB\nSwapFree: 1000 kB\n");
        for (name, text) in files.iter().chain([&machine]) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        available(root.path())
    }

    #[test]
    fn the_tightest_of_the_machine_and_the_control_groups_counts() {
        assert_eq!(available_with(&[]), Some(4000.0 * 1024.0));
        let job = [
            ("proc/self/cgroup", "0::/job/task\n"),
            ("sys/fs/cgroup/job/task/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.max", "1000000\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon_thp 7\nanon 300000\nfile 600000\n"),
        ];
        assert_eq!(available_with(&job), Some(700_000.0));
        let container = [
            ("proc/self/cgroup", "5:cpu:/\n4:memory:/docker/1f\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "500000\n"),
            ("sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 100000\n"),
        ];
        assert_eq!(available_with(&container), Some(400_000.0));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn more_than_the_machine_has_is_refused() {
        let machine = fs::read_to_string("/proc/meminfo").unwrap();
        let total = 1024.0 * (field(&machine, "MemTotal:").unwrap() + field(&machine, "SwapTotal:").unwrap());
        assert!(ensure_bytes(1.01 * total, "this").unwrap_err().message().contains("is available"));
        assert!(ensure_bytes(2e6, "this").is_ok());
    }
}
