//! A file or an object that is written bit by bit, yet appears whole or not at all.

mod local;
mod object;

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result};
use dblsh_store::Address;

use local::Temporary;
use object::{Cursor, Object};

/// An output at a local path or at `s3://bucket/key`. Until [`Self::commit`], whatever is there stays
/// as it is, and dropping this leaves nothing behind.
///
/// Writes are not buffered, and their errors lack the path.
#[derive(Debug)]
pub struct WholeFile {
    /// As the user gave it, for errors.
    path: PathBuf,
    place: Place,
    own: Handle,
}

#[derive(Debug)]
enum Place {
    Local(Box<Temporary>),
    Object(Object),
}

impl WholeFile {
    /// Fails now if the place cannot take a file. One that is replaced passes on its permissions.
    pub fn create(path: &Path) -> Result<Self> {
        let place = if path.to_string_lossy().ends_with(std::path::is_separator) {
            Err(Error::invalid("this names a folder, not a file").context(path.display()))
        } else if Address::is_meant_by(path) {
            Object::create(path).map(Place::Object).map_err(|error| error.context(path.display()))
        } else {
            Temporary::create(path).map(|it| Place::Local(Box::new(it)))
        }?;
        let own = place.handle().map_err(|cause| Error::io(path, cause))?;
        Ok(Self { path: path.to_owned(), place, own })
    }

    /// The path that it was created with.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Durably puts the file in its place.
    pub fn commit(self) -> Result<()> {
        match self.place {
            Place::Local(temporary) => temporary.commit(&self.path),
            Place::Object(object) => object.commit().map_err(|it| it.context(self.path.display())),
        }
    }

    /// For an encoder that has to own what it writes to.
    pub(super) fn handle(&self) -> io::Result<Handle> {
        self.place.handle()
    }

    /// For an encoder that goes back to any place. An object is then uploaded only at the end.
    pub(super) fn seekable_handle(&self) -> io::Result<File> {
        match &self.place {
            Place::Local(temporary) => temporary.file(),
            Place::Object(object) => object.spool(),
        }
    }

    /// A file without a name: on the destination's disk, or for an object under `TMPDIR`.
    pub(super) fn scratch(&self) -> io::Result<File> {
        match &self.place {
            Place::Local(temporary) => temporary.scratch(),
            Place::Object(_) => tempfile::tempfile(),
        }
    }

    /// Runs `action` on the content. Its error gains the destination's path.
    pub(super) fn with(
        &mut self,
        action: impl FnOnce(&mut Handle) -> io::Result<()>,
    ) -> Result<()> {
        action(&mut self.own).map_err(|cause| Error::io(&self.path, cause))
    }
}

impl Write for WholeFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.own.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.own.flush()
    }
}

impl Place {
    fn handle(&self) -> io::Result<Handle> {
        Ok(Handle(match self {
            Self::Local(temporary) => Target::File(temporary.file()?),
            Self::Object(object) => Target::Object(object.cursor()),
        }))
    }
}

/// Writes the content of a [`WholeFile`]. It may go back to rewrite a header, but nothing later.
#[derive(Debug)]
pub(super) struct Handle(Target);

#[derive(Debug)]
enum Target {
    File(File),
    Object(Cursor),
}

impl Write for Handle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.0 {
            Target::File(file) => file.write(bytes),
            Target::Object(cursor) => cursor.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Handle {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        match &mut self.0 {
            Target::File(file) => file.seek(target),
            Target::Object(cursor) => cursor.seek(target),
        }
    }
}
