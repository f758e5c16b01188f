//! Finds the part files of a folder, a prefix or a glob, as Spark, Dask and pyarrow write them.

mod location;
mod overlap;
mod partitions;
mod pattern;
mod tree;
mod versioned;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, Result};

use super::input::is_standard_input;
use super::options::ReadOptions;
use super::stored::{Stamp, Stored};
use super::table::quoted_list;
use crate::ending::Ending;
use location::{Folder, Location};
use tree::Entry;

pub use location::can_be_read_twice;
pub use overlap::is_part_of_input;
pub(super) use partitions::Partition;
pub(super) use tree::canonical;

/// A file to read.
pub(super) struct PartFile {
    pub(super) path: PathBuf,
    /// `None` for a pipe.
    pub(super) stored: Option<Arc<Stored>>,
    pub(super) is_in_folder: bool,
    /// What the names of its folders add to its payloads, if anything.
    pub(super) partition: Option<Partition>,
}

impl PartFile {
    pub(super) fn size(&self) -> Option<u64> {
        self.stored.as_ref().map(|stored| stored.stamp.size())
    }

    /// As [`Stored::unless_failed`].
    pub(super) fn unless_failed<T>(&self, outcome: Result<T>) -> Result<T> {
        match &self.stored {
            Some(stored) => stored.unless_failed(outcome),
            None => outcome,
        }
    }
}

/// The file at `path`, or the parts of that folder in natural order. There is at least one.
pub(super) fn files(
    path: &Path,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<PartFile>> {
    let alone = |stamp: Option<Stamp>| {
        let stored = stamp.map(Stored::new);
        vec![PartFile { path: path.to_owned(), stored, is_in_folder: false, partition: None }]
    };
    if is_standard_input(path) {
        return Ok(alone(None));
    }
    let note_on_unread = |folder| partitions::note_on_unread(folder).filter(|_| options.payloads);
    let folder = match Location::of(path).map_err(|error| error.context(path.display()))? {
        Location::File(tree, stamp) => {
            notes.extend(path.parent().and_then(note_on_unread));
            notes.extend(versioned::note_on_file(&tree, path)?);
            return Ok(alone(stamp));
        }
        Location::Folder(folder) => folder,
    };
    notes.extend(partitions::note_on_unread(&folder.path).filter(|_| options.payloads));
    versioned::check_parents(&folder.tree, &folder.path)?;
    let listing = Listing::of(&folder, &options.exclude)?;
    let parts = listing.parts(&folder, options.format.as_deref(), notes);
    let (paths, stamps): (Vec<_>, Vec<_>) =
        parts.map_err(|error| error.context(path.display()))?.into_iter().unzip();
    let partitions = partitions::of(&folder.path, &paths, options.payloads, notes);
    let files = paths.into_iter().zip(stamps).zip(partitions).map(|((path, stamp), partition)| {
        PartFile { path, stored: stamp.map(Stored::new), is_in_folder: true, partition }
    });
    Ok(files.collect())
}

type Found = (PathBuf, Option<Stamp>);

#[derive(Default)]
struct Listing {
    /// These two hold canonical paths.
    excluded: Vec<PathBuf>,
    seen_folders: HashSet<PathBuf>,
    files: Vec<Found>,
    /// The files of no bytes.
    blanks: Vec<Found>,
}

impl Listing {
    fn of(top: &Folder, excluded: &[PathBuf]) -> Result<Self> {
        let excluded = excluded.iter().map(|path| canonical(path)).collect();
        let mut listing = Self { excluded, ..Self::default() };
        listing.collect(top, &top.path)?;
        Ok(listing)
    }

    fn collect(&mut self, top: &Folder, folder: &Path) -> Result<()> {
        if !self.seen_folders.insert(canonical(folder)) {
            let cause = "a link leads to this folder a second time";
            return Err(Error::invalid(cause).context(folder.display()));
        }
        versioned::check(&top.tree, folder)?;
        let name_of =
            |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let mut entries = top.tree.entries(folder)?;
        entries.retain(|(path, entry)| {
            !is_bookkeeping(&name_of(path)) && top.takes(path, entry) && !self.is_excluded(path)
        });
        entries.sort_by_cached_key(|(path, _)| (natural_key(&name_of(path)), path.clone()));
        for (path, entry) in entries {
            match entry {
                Entry::Folder => self.collect(top, &path)?,
                Entry::File(Some(stamp)) if stamp.size() == 0 => {
                    self.blanks.push((path, Some(stamp)))
                }
                Entry::File(stamp) => self.files.push((path, stamp)),
            }
        }
        Ok(())
    }

    fn is_excluded(&self, path: &Path) -> bool {
        !self.excluded.is_empty() && self.excluded.contains(&canonical(path))
    }

    /// If some files have the ending that `format` gives, the others are left out, with a note.
    fn parts(
        self,
        folder: &Folder,
        format: Option<&str>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Found>> {
        let names = |files: &[Found]| {
            let within = |(file, _): &Found| {
                file.strip_prefix(&folder.path).unwrap_or(file).display().to_string()
            };
            quoted_list(&files.iter().map(within).collect::<Vec<_>>())
        };
        let first = match (self.files.first(), self.blanks.is_empty()) {
            (Some((first, _)), _) => first,
            (None, false) => return Ok(self.blanks),
            (None, true) if folder.glob.is_some() => {
                return Err(Error::new(ErrorCode::NotFound, "no file has this name or matches it"));
            }
            (None, true) => return Err(Error::invalid("this is a folder without part files")),
        };
        if !self.blanks.is_empty() {
            notes.push(format!("left out files of no bytes: {}", names(&self.blanks)));
        }
        let ending = format.map_or_else(|| Ending::of_input(first), Ending::of_flag);
        let (parts, others): (Vec<_>, Vec<_>) = self
            .files
            .into_iter()
            .partition(|(file, _)| Ending::of_input(file).is(ending.format()));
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
