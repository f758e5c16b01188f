//! Takes a disk back to what was synced, by the record that `journal.c` keeps and describes.

use std::fs;
use std::io::Result;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

const BLOCK: usize = 4_096;

/// What becomes of a file's writes since its last sync. A folder always loses all of its changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    All,
    /// Each block, and the file's length, is either the synced one or the latest.
    Torn,
}

/// Returns whether anything vanished.
pub(super) fn lose(
    data: &Path,
    journal: &Path,
    loss: Loss,
    random: &mut ChaCha8Rng,
) -> Result<bool> {
    let mut has_lost_writes = false;
    for undo in paths_under(&journal.join("undo")) {
        let file = journal.join("dirty").join(undo.file_name().unwrap());
        let latest = fs::read(&file)?;
        let mut left = undone(latest.clone(), &fs::read(undo)?);
        if loss == Loss::Torn {
            tear(&mut left, &latest, random);
        }
        // With no link but the journal's, the file had been removed.
        has_lost_writes |= left != latest && fs::metadata(&file)?.nlink() > 1;
        fs::write(file, left)?;
    }
    let (before, restored) = (names(data)?, journal.join("restored"));
    restore(journal, &inode(data)?, &restored)?;
    fs::remove_dir_all(data)?;
    fs::rename(restored, data)?;
    take_as_synced(data, journal)?;
    Ok(has_lost_writes || names(data)? != before)
}

/// Starts the journal afresh, with all that is in `data` as synced.
pub(super) fn take_as_synced(data: &Path, journal: &Path) -> Result<()> {
    for part in ["undo", "dirty", "synced", "removed"].map(|name| journal.join(name)) {
        if part.exists() {
            fs::remove_dir_all(&part)?;
        }
        fs::create_dir(part)?;
    }
    for path in paths_under(data) {
        let synced = journal.join("synced").join(inode(path.parent().unwrap())?);
        fs::create_dir_all(&synced)?;
        let entry = synced.join(path.file_name().unwrap());
        if path.is_dir() { symlink(inode(&path)?, entry) } else { fs::hard_link(path, entry) }?;
    }
    Ok(())
}

/// The files and folders at any depth, sorted. Those that go meanwhile are left out.
pub(super) fn paths_under(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        paths.extend(paths_under(&entry.path()));
        paths.push(entry.path());
    }
    paths.sort();
    paths
}

fn undone(mut contents: Vec<u8>, undo: &[u8]) -> Vec<u8> {
    let number = |at: usize| {
        undo.get(at..at + 8).map_or(0, |it| u64::from_ne_bytes(it.try_into().unwrap()) as usize)
    };
    let (mut records, mut at) = (Vec::new(), 8);
    while at < 8 + number(0) {
        let (offset, length, size) = (number(at), number(at + 8), number(at + 16));
        records.push((offset, &undo[at + 24..][..length], size));
        at += 24 + length;
    }
    for (offset, bytes, size) in records.into_iter().rev() {
        contents.resize(size, 0);
        if !bytes.is_empty() {
            contents[offset..][..bytes.len()].copy_from_slice(bytes);
        }
    }
    contents
}

fn tear(synced: &mut Vec<u8>, latest: &[u8], random: &mut ChaCha8Rng) {
    if random.random() {
        synced.resize(latest.len(), 0);
    }
    for (block, written) in synced.chunks_mut(BLOCK).zip(latest.chunks(BLOCK)) {
        if random.random() {
            let length = block.len().min(written.len());
            block[..length].copy_from_slice(&written[..length]);
        }
    }
}

/// Builds a folder as of its last sync. One that was never synced is empty.
fn restore(journal: &Path, inode: &str, folder: &Path) -> Result<()> {
    fs::create_dir(folder)?;
    for entry in fs::read_dir(journal.join("synced").join(inode)).into_iter().flatten() {
        let entry = entry?;
        let path = folder.join(entry.file_name());
        match fs::read_link(entry.path()) {
            Ok(inode) => restore(journal, &inode.to_string_lossy(), &path)?,
            Err(_) => fs::hard_link(entry.path(), path)?,
        }
    }
    Ok(())
}

/// Each path, with the inode if it is a file's.
fn names(data: &Path) -> Result<Vec<(PathBuf, Option<String>)>> {
    let name = |path: PathBuf| {
        let file = path.is_file().then(|| inode(&path)).transpose()?;
        Ok((path, file))
    };
    paths_under(data).into_iter().map(name).collect()
}

fn inode(path: &Path) -> Result<String> {
    Ok(fs::metadata(path)?.ino().to_string())
}
