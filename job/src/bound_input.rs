//! An input, and the version of it that a job began with.

use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result};
use dblsh_formats::{ReadOptions, input_version};

/// An input that must not change while a job runs.
pub struct BoundInput {
    pub(crate) path: PathBuf,
    pub(crate) options: ReadOptions,
    version: Option<String>,
}

impl BoundInput {
    /// Binds to the input as it is now.
    pub fn new(path: &Path, options: &ReadOptions) -> Result<Self> {
        let version = input_version(path, options)?;
        Ok(Self { path: path.to_owned(), options: options.clone(), version })
    }

    /// One word for its version, unless it is a pipe.
    pub fn version(&self) -> Option<&str> {
        self.version.as_deref()
    }

    /// Fails if a part has been changed, added or removed since.
    pub fn check_unchanged(&self) -> Result<()> {
        if self.version.is_none() || input_version(&self.path, &self.options)? == self.version {
            return Ok(());
        }
        Err(Error::invalid("it has changed since the job began").context(self.path.display()))
    }
}
