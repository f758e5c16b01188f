//! Damages one file of one of a worker's replicas.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::disk::Disk;

/// A multiple of any size that a page may have.
const LARGEST_PAGE: u64 = 64 << 10;

/// Flips bits in 1 to 64 bytes of a segment, a log or another file of a checkpoint.
pub(crate) fn flip_bytes(disk: &Disk, random: &mut ChaCha8Rng) -> Option<String> {
    let path = any_file(disk, random)?;
    let (file, contents) = (open(&path)?, fs::read(&path).ok()?);
    // Much of a log's file has never been written.
    let used = Vec::from_iter((0..contents.len()).filter(|&at| contents[at] != 0));
    let count = *[1, 8, 64].choose(random)?;
    for &at in used.sample(random, count) {
        file.write_all_at(&[contents[at] ^ random.random_range(1..=255)], at as u64).unwrap();
    }
    Some(format!("flipped {count} bytes of {}", path.display()))
}

/// Cuts a file of the same sorts short: to nothing, by a byte, or anywhere.
pub(crate) fn cut_short(disk: &Disk, random: &mut ChaCha8Rng) -> Option<String> {
    let path = any_file(disk, random)?;
    let last = path.metadata().ok()?.len().checked_sub(1)?;
    let anywhere = random.random_range(0..=last);
    cut(&path, *[0, last, anywhere, anywhere].choose(random)?)
}

/// Cuts whole pages off a segment that the worker may have mapped. The rest of a page would read as
/// zeros, which nothing finds before checksums are next read.
pub(crate) fn cut_pages(disk: &Disk, random: &mut ChaCha8Rng) -> Option<String> {
    let path = file_ending(disk, &[".segment"], random)?;
    let last = path.metadata().ok()?.len().checked_sub(1)?;
    cut(&path, random.random_range(0..=last) / LARGEST_PAGE * LARGEST_PAGE)
}

fn cut(path: &Path, length: u64) -> Option<String> {
    open(path)?.set_len(length).unwrap();
    Some(format!("cut {} to {length} bytes", path.display()))
}

fn open(path: &Path) -> Option<File> {
    File::options().write(true).open(path).ok()
}

fn any_file(disk: &Disk, random: &mut ChaCha8Rng) -> Option<PathBuf> {
    let (segments, logs) = (&[".segment"][..], &["/log.redb"][..]);
    let sorts = [segments, segments, logs, logs, &["/checkpoint", ".rows", ".deleted"]];
    file_ending(disk, sorts.choose(random)?, random)
}

fn file_ending(disk: &Disk, endings: &[&str], random: &mut ChaCha8Rng) -> Option<PathBuf> {
    let mut files = disk.files();
    files.retain(|path| endings.iter().any(|ending| path.to_string_lossy().ends_with(ending)));
    files.choose(random).cloned()
}
