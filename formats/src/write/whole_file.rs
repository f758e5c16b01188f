//! A file that is written bit by bit, yet appears whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result, record};
use tempfile::NamedTempFile;

/// A temporary file beside its destination. Dropping it removes it.
#[derive(Debug)]
pub(super) struct WholeFile {
    /// As the user gave it, for errors.
    path: PathBuf,
    /// With symbolic links followed, so that a link is written through and not replaced.
    destination: PathBuf,
    temporary: NamedTempFile,
}

impl WholeFile {
    pub(super) fn create(path: &Path) -> Result<Self> {
        if let Some(taken) = fs::metadata(path).ok().filter(|taken| !taken.is_file()) {
            let what = if taken.is_dir() { "a folder" } else { "a pipe or a device" };
            let error = Error::invalid(format!("this is {what}, not a file"));
            return Err(error.context(path.display()));
        }
        if path.to_string_lossy().ends_with(std::path::is_separator) {
            return Err(Error::invalid("this names a folder, not a file").context(path.display()));
        }
        let destination = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        // `File::create_new` leaves permissions to the umask; `tempfile` alone would give 0600.
        let temporary = tempfile::Builder::new()
            .prefix(".dblsh-")
            .suffix(".tmp")
            .make_in(folder_of(&destination), |name| File::create_new(name))
            .map_err(|cause| Error::io(path, cause))?;
        Ok(Self { path: path.to_owned(), destination, temporary })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// The temporary file, for an encoder that has to own what it writes to.
    pub(super) fn handle(&self) -> io::Result<File> {
        self.temporary.as_file().try_clone()
    }

    /// A file without a name, on the destination's disk.
    pub(super) fn scratch(&self) -> io::Result<File> {
        tempfile::tempfile_in(folder_of(&self.destination))
    }

    /// Runs `action` on the temporary file. Its error gains the destination's path.
    pub(super) fn with(&mut self, action: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
        action(self.temporary.as_file_mut()).map_err(|cause| Error::io(&self.path, cause))
    }

    /// Durably puts the file in its place.
    pub(super) fn commit(mut self) -> Result<()> {
        self.with(|file| file.sync_all())?;
        let Self { path, destination, temporary } = self;
        temporary.persist(&destination).map_err(|failed| Error::io(&path, failed.error))?;
        record::sync_folder(folder_of(&destination)).map_err(|error| error.context(path.display()))
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
