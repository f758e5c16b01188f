//! A temporary file beside its destination, which it replaces in one step.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result, record};
use tempfile::NamedTempFile;

/// What the manifest and the parts of a backup start with.
const BACKUP_MAGICS: [[u8; 4]; 2] = [*b"DLBM", *b"DLBP"];
const GROUP_BITS: u32 = 0o070;

/// Dropping it removes it.
#[derive(Debug)]
pub(super) struct Temporary {
    /// With symbolic links followed, so that a link is written through and not replaced.
    destination: PathBuf,
    /// The file that was there at first.
    replaced: Option<Metadata>,
    file: NamedTempFile,
}

impl Temporary {
    pub(super) fn create(path: &Path) -> Result<Self> {
        let replaced = fs::metadata(path).ok();
        let obstacle = replaced.as_ref().and_then(|taken| match taken {
            _ if taken.is_dir() => Some("this is a folder, not a file"),
            _ if !taken.is_file() => Some("this is a pipe or a device, not a file"),
            _ => belongs_to_backup(path).then_some("this file belongs to a backup; name another"),
        });
        if let Some(obstacle) = obstacle {
            return Err(Error::invalid(obstacle).context(path.display()));
        }
        let destination = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        // A new file is left to the umask. What will replace a file stays private until then.
        let mode = if replaced.is_some() { 0o600 } else { 0o666 };
        let create = |name: &Path| {
            File::options().read(true).write(true).create_new(true).mode(mode).open(name)
        };
        let file = tempfile::Builder::new()
            .prefix(".dblsh-")
            .suffix(".tmp")
            .make_in(folder_of(&destination), create)
            .map_err(|cause| Error::io(path, cause))?;
        Ok(Self { destination, replaced, file })
    }

    pub(super) fn file(&self) -> io::Result<File> {
        self.file.as_file().try_clone()
    }

    pub(super) fn scratch(&self) -> io::Result<File> {
        tempfile::tempfile_in(folder_of(&self.destination))
    }

    /// `path` is for errors.
    pub(super) fn commit(self, path: &Path) -> Result<()> {
        let Self { destination, replaced, file } = self;
        let replaced = fs::metadata(&destination).ok().filter(Metadata::is_file).or(replaced);
        replaced
            .map_or(Ok(()), |replaced| take_over(file.as_file(), &replaced))
            .and_then(|()| file.as_file().sync_all())
            .map_err(|cause| Error::io(path, cause))?;
        file.persist(&destination).map_err(|failed| Error::io(path, failed.error))?;
        record::sync_folder(folder_of(&destination)).map_err(|error| error.context(path.display()))
    }
}

/// Gives `file` the mode of the one that it replaces, and its group and owner where that is allowed.
fn take_over(file: &File, replaced: &Metadata) -> io::Result<()> {
    let (own, mut mode) = (file.metadata()?, replaced.mode() & 0o777);
    if own.gid() != replaced.gid() && fchown(file, None, Some(replaced.gid())).is_err() {
        // Another group must not gain the rights of that one.
        mode &= !GROUP_BITS | (mode << 3);
    }
    // Some file systems have one mode for all files, and refuse to set any.
    if own.mode() & 0o777 != mode {
        file.set_permissions(Permissions::from_mode(mode))?;
    }
    if own.uid() != replaced.uid() {
        // Only root may give a file away.
        let _ = fchown(file, Some(replaced.uid()), None);
    }
    Ok(())
}

/// A format version follows the magic, which tells it from text that starts alike.
fn belongs_to_backup(path: &Path) -> bool {
    let mut head = [0; 8];
    File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok()
        && BACKUP_MAGICS.iter().any(|magic| head.starts_with(magic))
        && head.ends_with(&[0; 3])
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
