//! The version of a whole input, to which a job and each of its readers keep.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use dblsh_common::{Error, ErrorCode, Result};

use super::folder::{self, PartFile};
use super::options::ReadOptions;
use super::stored::Stored;
use crate::digest::digest;

/// A short digest of the input's parts: their canonical names, their sizes, and their times or
/// ETags. `None` for a pipe. It goes by `options` in what it takes for a part.
pub fn input_version(path: &Path, options: &ReadOptions) -> Result<Option<String>> {
    let version = version_of(&folder::files(path, options, &mut Vec::new())?);
    options.versions.first_seen(path, options, version.as_deref());
    Ok(version)
}

/// The bytes of all the input's parts as they are stored, or `None` for a pipe.
pub fn input_bytes(path: &Path, options: &ReadOptions) -> Result<Option<u64>> {
    Ok(bind(path, options, &mut Vec::new())?.0.iter().map(PartFile::size).sum())
}

/// The input's parts, and options under which each can only be read as it is now.
pub(super) fn bind(
    path: &Path,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<(Vec<PartFile>, ReadOptions)> {
    let files = folder::files(path, options, notes)?;
    let now = version_of(&files);
    if options.versions.first_seen(path, options, now.as_deref()).is_some_and(|it| Some(it) != now)
    {
        let error = Error::new(ErrorCode::FailedPrecondition, "it has changed since the job began");
        return Err(error.context(path.display()));
    }
    let parts = files.iter().filter_map(|file| Some((file.path.clone(), file.stored.clone()?)));
    let mut options = options.clone();
    options.versions.parts = Arc::new(parts.collect());
    Ok((files, options))
}

fn version_of(files: &[PartFile]) -> Option<String> {
    let fields = |file: &PartFile| {
        let stamp = file.stored.as_ref()?.stamp.in_words();
        let name = folder::canonical(&file.path).into_os_string();
        Some([name.into_encoded_bytes(), stamp.into_bytes()])
    };
    Some(digest(files.iter().map(fields).collect::<Option<Vec<_>>>()?.as_flattened()))
}

/// An input, and the options that decide what its parts are.
type Selection = (PathBuf, Option<String>, Vec<PathBuf>);

/// The versions that a set of options is bound to.
#[derive(Clone, Default)]
pub(super) struct Versions {
    /// Those of whole inputs, which all clones share, once they are pinned.
    inputs: Option<Arc<Mutex<HashMap<Selection, String>>>>,
    /// Within one reader, those of its parts.
    parts: Arc<HashMap<PathBuf, Arc<Stored>>>,
}

impl Versions {
    pub(super) fn pin(&mut self) {
        self.inputs.get_or_insert_default();
    }

    pub(super) fn of_part(&self, path: &Path) -> Option<Arc<Stored>> {
        self.parts.get(path).cloned()
    }

    fn first_seen(&self, path: &Path, options: &ReadOptions, now: Option<&str>) -> Option<String> {
        let mut inputs = self.inputs.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner);
        let selection = (path.to_owned(), options.format.clone(), options.exclude.clone());
        let now = now?.to_owned();
        Some(inputs.entry(selection).or_insert(now).clone())
    }
}

/// Jobs tell their options apart by how those print, which must not depend on what has been read.
impl fmt::Debug for Versions {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Versions").finish_non_exhaustive()
    }
}
