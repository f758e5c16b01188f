//! One version of a local file or of an object in S3. Reading fails once it finds another.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use dblsh_common::{Error, ErrorCode, Result};
use dblsh_store::{Address, ObjectReader, Version};

use super::input::failure;
use super::region::{Content, Region};

/// What tells one version of a file from another.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Stamp {
    /// The time is that of the last write, in seconds and nanoseconds.
    File {
        size: u64,
        time: (i64, i64),
    },
    Object(Version),
}

impl Stamp {
    pub(super) fn of_file(file: &Metadata) -> Self {
        Self::File { size: file.len(), time: (file.mtime(), file.mtime_nsec()) }
    }

    pub(super) fn size(&self) -> u64 {
        match self {
            Self::File { size, .. } => *size,
            Self::Object(version) => version.size(),
        }
    }

    pub(super) fn in_words(&self) -> String {
        match self {
            Self::File { size, time: (seconds, nanos) } => format!("{size} {seconds}.{nanos:09}"),
            Self::Object(version) => format!("{} {}", version.size(), version.tag()),
        }
    }
}

/// A file as it was first seen, which may be opened several times.
pub(super) struct Stored {
    pub(super) stamp: Stamp,
    /// Decoders reword a failed read, and those that only look ahead pass over it. So it is kept.
    failure: OnceLock<Error>,
}

impl Stored {
    pub(super) fn new(stamp: Stamp) -> Arc<Self> {
        Arc::new(Self { stamp, failure: OnceLock::new() })
    }

    /// Replaces an outcome if any read of this file has failed.
    pub(super) fn unless_failed<T>(&self, outcome: Result<T>) -> Result<T> {
        self.failure.get().map_or(outcome, |failure| Err(failure.clone()))
    }

    pub(super) fn open(self: Arc<Self>, path: &Path) -> Result<Region> {
        match &self.stamp {
            Stamp::File { .. } => self.with_file(File::open(path).map_err(failure)?),
            Stamp::Object(version) => {
                let reader = ObjectReader::new(Address::of(path)?, version.clone());
                Ok(self.region(Handle::Object(reader)))
            }
        }
    }

    pub(super) fn with_file(self: Arc<Self>, file: File) -> Result<Region> {
        self.check(&file)?;
        Ok(self.region(Handle::File(file)))
    }

    fn region(self: Arc<Self>, handle: Handle) -> Region {
        let size = self.stamp.size();
        Region::new(Open { stored: self, handle }, size)
    }

    fn check(&self, file: &File) -> Result<()> {
        if Stamp::of_file(&file.metadata().map_err(failure)?) == self.stamp {
            return Ok(());
        }
        Err(Error::new(ErrorCode::FailedPrecondition, "the file changed while it was read"))
    }
}

struct Open {
    stored: Arc<Stored>,
    handle: Handle,
}

enum Handle {
    File(File),
    Object(ObjectReader),
}

impl Content for Open {
    fn read_at(&self, bytes: &mut [u8], offset: u64, horizon: u64) -> io::Result<usize> {
        let read = match &self.handle {
            Handle::Object(object) => object.read_at(bytes, offset, horizon),
            // A write sets the time before it changes any byte, so the check follows the read.
            Handle::File(file) => {
                let read = file.read_at(bytes, offset)?;
                self.stored.check(file).map(|()| read)
            }
        };
        read.map_err(|error| io::Error::other(self.stored.failure.get_or_init(|| error).clone()))
    }
}
