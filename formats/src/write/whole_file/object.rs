//! An upload to S3 that several handles write to, as they would to one open file.

use std::fmt;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_store::{Address, Upload};

/// The upload is aborted once this and its cursors are dropped.
#[derive(Debug)]
pub(super) struct Object {
    cursor: Cursor,
    /// The content, if it is gathered on disk first.
    spool: OnceLock<File>,
}

impl Object {
    pub(super) fn create(path: &Path) -> Result<Self> {
        let address = Address::of(path)?;
        if address.is_bucket() {
            return Err(Error::invalid(
                "this names a bucket; add a key, as in s3://bucket/out.csv",
            ));
        }
        // An object of that name would hide the prefix, which may hold a backup or an input.
        match address.names("") {
            Ok(below) if !below.names.is_empty() => {
                return Err(Error::invalid("this is a prefix of other objects, not a file"));
            }
            Err(error) if error.code() != ErrorCode::PermissionDenied => return Err(error),
            _ => {}
        }
        let shared = Shared { upload: Upload::start(address)?, position: 0 };
        Ok(Self { cursor: Cursor(Arc::new(Mutex::new(shared))), spool: OnceLock::new() })
    }

    pub(super) fn cursor(&self) -> Cursor {
        self.cursor.clone()
    }

    pub(super) fn spool(&self) -> io::Result<File> {
        let file = tempfile::tempfile()?;
        self.spool.get_or_init(|| file).try_clone()
    }

    pub(super) fn commit(mut self) -> Result<()> {
        if let Some(mut spool) = self.spool.take() {
            let copied = spool.rewind().and_then(|()| io::copy(&mut spool, &mut self.cursor));
            copied.map_err(|cause| Error::internal(cause.to_string()))?;
        }
        self.cursor.lock().upload.finish()
    }
}

#[derive(Clone)]
pub(super) struct Cursor(Arc<Mutex<Shared>>);

struct Shared {
    upload: Upload,
    position: u64,
}

impl Cursor {
    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Cursor {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Shared { upload, position } = &mut *self.lock();
        upload.write_at(bytes, *position).map_err(io::Error::other)?;
        *position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Cursor {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let Shared { upload, position } = &mut *self.lock();
        let target = match target {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => upload.written().checked_add_signed(offset),
            SeekFrom::Current(offset) => position.checked_add_signed(offset),
        };
        *position = target.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(*position)
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Cursor").finish_non_exhaustive()
    }
}
