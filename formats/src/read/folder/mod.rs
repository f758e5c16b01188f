//! Finds the part files of a folder, as Spark, Dask and pyarrow write them.

mod partitions;
mod versioned;

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result};

use super::input::is_standard_input;
use super::options::ReadOptions;
use super::table::quoted_list;
use crate::ending::Ending;

pub(super) use partitions::Partition;

/// A file to read.
pub(super) struct PartFile {
    pub(super) path: PathBuf,
    pub(super) is_in_folder: bool,
    /// What the names of its folders add to its payloads, if anything.
    pub(super) partition: Option<Partition>,
}

/// The file at `path`, or the parts of that folder in natural order. There is at least one.
pub(super) fn files(
    path: &Path,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<PartFile>> {
    let alone = || vec![PartFile { path: path.to_owned(), is_in_folder: false, partition: None }];
    if is_standard_input(path) {
        return Ok(alone());
    }
    notes.extend(partitions::note_on_unread(path).filter(|_| options.payloads));
    if !path.is_dir() {
        notes.extend(versioned::note_on_file(path));
        return Ok(alone());
    }
    versioned::check_parents(path)?;
    let excluded = options.exclude.iter().filter_map(|path| fs::canonicalize(path).ok());
    let mut listing = Listing { excluded: excluded.collect(), ..Listing::default() };
    listing.collect(path)?;
    let parts = listing.parts(path, options.format.as_deref(), notes);
    let parts = parts.map_err(|error| error.context(path.display()))?;
    let partitions = partitions::of(path, &parts, options.payloads, notes);
    let files = parts.into_iter().zip(partitions);
    Ok(files.map(|(path, partition)| PartFile { path, is_in_folder: true, partition }).collect())
}

#[derive(Default)]
struct Listing {
    /// These two hold canonical paths.
    excluded: Vec<PathBuf>,
    seen_folders: HashSet<PathBuf>,
    files: Vec<PathBuf>,
    /// The files of no bytes.
    blanks: Vec<PathBuf>,
}

impl Listing {
    fn collect(&mut self, folder: &Path) -> Result<()> {
        let failed = |cause| Error::io(folder, cause);
        if !self.seen_folders.insert(fs::canonicalize(folder).map_err(failed)?) {
            let cause = "a link leads to this folder a second time";
            return Err(Error::invalid(cause).context(folder.display()));
        }
        versioned::check(folder)?;
        let mut entries = Vec::new();
        for entry in fs::read_dir(folder).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            let name = entry.file_name().to_string_lossy().into_owned();
            if !is_bookkeeping(&name) && !self.is_excluded(&entry.path()) {
                entries.push((natural_key(&name), entry.path()));
            }
        }
        entries.sort();
        for (_, path) in entries {
            match fs::metadata(&path) {
                Ok(found) if found.is_dir() => self.collect(&path)?,
                Ok(found) if found.is_file() && found.len() == 0 => self.blanks.push(path),
                _ => self.files.push(path),
            }
        }
        Ok(())
    }

    fn is_excluded(&self, path: &Path) -> bool {
        !self.excluded.is_empty()
            && fs::canonicalize(path).is_ok_and(|path| self.excluded.contains(&path))
    }

    /// If some files have the ending that `format` gives, the others are left out, with a note.
    fn parts(
        self,
        folder: &Path,
        format: Option<&str>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<PathBuf>> {
        let names = |files: &[PathBuf]| {
            let within =
                |file: &PathBuf| file.strip_prefix(folder).unwrap_or(file).display().to_string();
            quoted_list(&files.iter().map(within).collect::<Vec<_>>())
        };
        let first = match (self.files.first(), self.blanks.is_empty()) {
            (Some(first), _) => first,
            (None, false) => return Ok(self.blanks),
            (None, true) => return Err(Error::invalid("this is a folder without part files")),
        };
        if !self.blanks.is_empty() {
            notes.push(format!("left out files of no bytes: {}", names(&self.blanks)));
        }
        let ending = format.map_or_else(|| Ending::of_input(first), Ending::of_flag);
        let (parts, others): (Vec<_>, Vec<_>) =
            self.files.into_iter().partition(|file| Ending::of_input(file).is(ending.format()));
        if parts.is_empty() {
            return Ok(others);
        }
        if !others.is_empty() {
            if format.is_none() {
                return Err(Error::invalid(format!(
                    "its files have different endings, such as {} and {}; choose one with --format",
                    names(&parts[..1]),
                    names(&others[..1]),
                )));
            }
            notes.push(format!("left out files with other endings: {}", names(&others)));
        }
        Ok(parts)
    }
}

/// A partition folder has `=` in its name, and may start with `_` as its column does.
fn is_bookkeeping(name: &str) -> bool {
    name.starts_with('.')
        || name.ends_with(".crc")
        || name.ends_with(".resume")
        || (name.starts_with('_') && !name.contains('='))
}

/// Sorts `part-2` before `part-10`: every run of digits is padded to one width.
fn natural_key(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let mut key = Vec::new();
    for run in runs {
        if run[0].is_ascii_digit() {
            key.resize(key.len() + 32usize.saturating_sub(run.len()), b'0');
        }
        key.extend(run);
    }
    key
}
