//! Finds out whether a path names a file, a folder, a prefix or a glob.

use std::path::{Path, PathBuf};

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_store::Address;

use super::pattern::Glob;
use super::tree::{Entry, Prefixes, Tree};
use crate::read::input::is_standard_input;
use crate::read::stored::Stamp;

/// Whether a path can be read a second time, as a pipe cannot.
pub fn can_be_read_twice(path: &Path) -> bool {
    let is_glob = || matches!(local_glob(path), Ok(Some(_)));
    !is_standard_input(path)
        && (Address::is_meant_by(path) || path.is_file() || path.is_dir() || is_glob())
}

pub(super) enum Location {
    /// With no stamp, it is a pipe, or a local path that will fail to open.
    File(Tree, Option<Stamp>),
    Folder(Folder),
}

pub(super) struct Folder {
    pub(super) tree: Tree,
    pub(super) path: PathBuf,
    /// Without one, all that it holds is meant.
    pub(super) glob: Option<Glob>,
}

impl Folder {
    /// Whether a file within it is meant, or a folder within it may hold some that are.
    pub(super) fn takes(&self, path: &Path, entry: &Entry) -> bool {
        let within = path.strip_prefix(&self.path).unwrap_or(path);
        self.glob.as_ref().is_none_or(|glob| match entry {
            Entry::Folder => glob.may_reach(within),
            Entry::File(_) => glob.takes(within),
        })
    }
}

impl Location {
    /// A name that exists as it is written is no glob.
    pub(super) fn of(path: &Path) -> Result<Self> {
        if Address::is_meant_by(path) {
            return Self::in_bucket(path);
        }
        let tree = Tree::Local;
        Ok(match (local_glob(path)?, Entry::of_local(path)) {
            (Some((path, glob)), _) if path.is_dir() => Self::folder(tree, &path, Some(glob)),
            (_, Entry::Folder) => Self::folder(tree, path, None),
            (_, Entry::File(stamp)) => Self::File(tree, stamp),
        })
    }

    fn folder(tree: Tree, path: &Path, glob: Option<Glob>) -> Self {
        Self::Folder(Folder { tree, path: path.to_owned(), glob })
    }

    fn in_bucket(path: &Path) -> Result<Self> {
        let (address, text) = (Address::of(path)?, path.to_string_lossy());
        let is_absent = |error: &Error| {
            matches!(error.code(), ErrorCode::NotFound | ErrorCode::PermissionDenied)
        };
        let file =
            |version| Self::File(Tree::Bucket(Prefixes::default()), Some(Stamp::Object(version)));
        let is_prefix = address.is_bucket() || text.ends_with('/');
        let object = match (!is_prefix).then(|| address.version()) {
            // An empty object may only mark a folder.
            Some(Ok(version)) if version.size() > 0 => return Ok(file(version)),
            Some(Err(error)) if !is_absent(&error) => return Err(error),
            object => object,
        };
        let refusal = match Tree::of_prefix(path, "") {
            Ok(tree) if !tree.is_empty() => return Ok(Self::folder(tree, path, None)),
            Err(error) if !is_absent(&error) => return Err(error),
            listed => listed.err(),
        };
        let missing = match object.transpose() {
            Ok(Some(version)) => return Ok(file(version)),
            object => object.err(),
        };
        if let Some((folder, glob)) = Glob::split(path)? {
            return Ok(Self::folder(Tree::of_prefix(&folder, glob.start())?, &folder, Some(glob)));
        }
        Err(match (missing, refusal) {
            (Some(missing), Some(_)) => {
                Error::new(missing.code(), format!("{missing}; a prefix takes s3:ListBucket"))
            }
            (Some(error), None) | (None, Some(error)) => error,
            (None, None) => Error::new(ErrorCode::NotFound, "no object has this prefix"),
        })
    }
}

fn local_glob(path: &Path) -> Result<Option<(PathBuf, Glob)>> {
    if path.symlink_metadata().is_ok() { Ok(None) } else { Glob::split(path) }
}
