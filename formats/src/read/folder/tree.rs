//! Folders on a disk, and prefixes in S3, behind the same few questions.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_store::{Address, Names, Object};

use crate::read::stored::Stamp;

/// The one name of a file among the several that may lead to it.
pub(in crate::read) fn canonical(path: &Path) -> PathBuf {
    let local = (!Address::is_meant_by(path)).then(|| fs::canonicalize(path).ok());
    local.flatten().unwrap_or_else(|| path.to_owned())
}

/// What a name in a folder stands for.
pub(super) enum Entry {
    Folder,
    /// Only a regular file or an object has a stamp.
    File(Option<Stamp>),
}

impl Entry {
    pub(super) fn of_local(path: &Path) -> Self {
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => Self::Folder,
            Ok(found) if found.is_file() => Self::File(Some(Stamp::of_file(&found))),
            _ => Self::File(None),
        }
    }
}

pub(super) enum Tree {
    Local,
    Bucket(Prefixes),
}

#[derive(Default)]
pub(super) struct Prefixes {
    listed: HashMap<PathBuf, Prefix>,
    /// The first names of the prefixes that are not listed, or only in part.
    glimpsed: RefCell<HashMap<PathBuf, Rc<Names>>>,
}

#[derive(Default)]
struct Prefix {
    is_partial: bool,
    folders: BTreeSet<String>,
    files: HashMap<String, Stamp>,
}

impl Tree {
    /// Lists the objects under `folder` whose names begin with `start`.
    pub(super) fn of_prefix(folder: &Path, start: &str) -> Result<Self> {
        let mut listed = HashMap::<PathBuf, Prefix>::new();
        for Object { name, version } in Address::of(folder)?.objects(start)? {
            let (mut path, mut steps) = (folder.to_owned(), name.split('/'));
            let last = steps.next_back().unwrap_or_default();
            for step in steps {
                listed.entry(path.clone()).or_default().folders.insert(step.to_owned());
                path.push(step);
            }
            listed.entry(path).or_default().files.insert(last.to_owned(), Stamp::Object(version));
        }
        if let Some(top) = listed.get_mut(folder) {
            top.is_partial = !start.is_empty();
        }
        Ok(Self::Bucket(Prefixes { listed, ..Prefixes::default() }))
    }

    /// Whether it is a listing that found no object.
    pub(super) fn is_empty(&self) -> bool {
        matches!(self, Self::Bucket(prefixes) if prefixes.listed.is_empty())
    }

    pub(super) fn entries(&self, folder: &Path) -> Result<Vec<(PathBuf, Entry)>> {
        let Self::Bucket(prefixes) = self else {
            let entries = fs::read_dir(folder).and_then(|entries| {
                entries.map(|it| it.map(|it| (it.path(), Entry::of_local(&it.path())))).collect()
            });
            return entries.map_err(|cause| Error::io(folder, cause));
        };
        let Some(Prefix { folders, files, .. }) = prefixes.listed.get(folder) else {
            return Ok(Vec::new());
        };
        // Some tools mark a folder with an empty object.
        let is_marker = |name: &str| folders.contains(name.trim_end_matches("_$folder$"));
        let files = files.iter().filter(|(name, stamp)| stamp.size() > 0 || !is_marker(name));
        let files = files.map(|(name, stamp)| (name, Entry::File(Some(stamp.clone()))));
        let entries = folders.iter().map(|name| (name, Entry::Folder)).chain(files);
        Ok(entries.map(|(name, entry)| (folder.join(name), entry)).collect())
    }

    pub(super) fn has(&self, folder: &Path, name: &str) -> Result<bool> {
        let Self::Bucket(prefixes) = self else {
            return Ok(folder.join(name).exists());
        };
        if let Some(prefix) = prefixes.whole(folder) {
            return Ok(prefix.folders.contains(name) || prefix.files.contains_key(name));
        }
        let (first, is_in) =
            (prefixes.glimpse(folder)?, |all: &Names| all.names.iter().any(|it| it == name));
        Ok(is_in(&first) || (!first.are_all && is_in(&names_at(folder, name)?)))
    }

    /// The names in a folder, or at least its first thousand; none if it may not be read.
    pub(super) fn names(&self, folder: &Path) -> Result<Vec<String>> {
        let Self::Bucket(prefixes) = self else {
            let entries = fs::read_dir(folder).into_iter().flatten().flatten();
            return Ok(entries.map(|it| it.file_name().to_string_lossy().into_owned()).collect());
        };
        match prefixes.whole(folder) {
            Some(prefix) => Ok(prefix.folders.iter().chain(prefix.files.keys()).cloned().collect()),
            None => Ok(prefixes.glimpse(folder)?.names.clone()),
        }
    }
}

impl Prefixes {
    fn whole(&self, folder: &Path) -> Option<&Prefix> {
        self.listed.get(folder).filter(|prefix| !prefix.is_partial)
    }

    fn glimpse(&self, folder: &Path) -> Result<Rc<Names>> {
        if let Some(names) = self.glimpsed.borrow().get(folder) {
            return Ok(names.clone());
        }
        let names = Rc::new(names_at(folder, "")?);
        self.glimpsed.borrow_mut().insert(folder.to_owned(), names.clone());
        Ok(names)
    }
}

/// A key that may read some objects need not be allowed to look around them.
fn names_at(folder: &Path, start: &str) -> Result<Names> {
    Address::of(folder)?.names(start).or_else(|error| match error.code() {
        ErrorCode::PermissionDenied => Ok(Names { names: Vec::new(), are_all: true }),
        _ => Err(error.context(folder.display())),
    })
}
