//! A log entry as it is stored: a record, and for a large command a file beside it.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use dblsh_common::record::{Format, HEADER_BYTES};
use dblsh_common::{Error, Result};
use openraft::EntryPayload;
use serde::{Deserialize, Serialize};

use crate::raft_config::{Command, Entry, LogId, command_weight};
use crate::stored::{StoredLogId, StoredMembers};

const ENTRY: Format = Format { name: "log entry", magic: *b"DBRE", version: 1 };
const COMMAND: Format = Format { name: "logged command", magic: *b"DBRC", version: 1 };

/// The largest command that is kept in the database. Above it, a file's extra syncs pay off.
const INLINE_BYTES: usize = 128 << 10;

#[derive(Serialize, Deserialize)]
pub(super) struct EntryRecord {
    id: StoredLogId,
    payload: Payload,
}

#[derive(Serialize, Deserialize)]
enum Payload {
    Blank,
    Members(StoredMembers),
    Command(Bytes),
    CommandFile { size: u64 },
}

impl EntryRecord {
    /// The record for `entry`. A large command is written to a synced file in `commands`.
    pub(super) fn store(entry: &Entry, commands: &Path) -> Result<Self> {
        let payload = match &entry.payload {
            EntryPayload::Blank => Payload::Blank,
            EntryPayload::Membership(membership) => Payload::Members(membership.into()),
            EntryPayload::Normal(Command(command)) if command.len() <= INLINE_BYTES => {
                Payload::Command(command.clone())
            }
            EntryPayload::Normal(Command(command)) => {
                let path = command_path(commands, entry.log_id.index);
                write_command(&path, command).map_err(|cause| Error::io(&path, cause))?;
                Payload::CommandFile { size: command.len() as u64 }
            }
        };
        Ok(Self { id: entry.log_id.into(), payload })
    }

    /// The entry, with its command read from `commands` if it lies there.
    pub(super) fn load(self, commands: &Path) -> Result<Entry> {
        let log_id = self.log_id();
        let payload = match self.payload {
            Payload::Blank => EntryPayload::Blank,
            Payload::Members(members) => EntryPayload::Membership(members.try_into()?),
            Payload::Command(command) => EntryPayload::Normal(Command(command)),
            Payload::CommandFile { size } => {
                let path = command_path(commands, log_id.index);
                EntryPayload::Normal(Command(read_command(&path, size)?))
            }
        };
        Ok(Entry { log_id, payload })
    }

    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        ENTRY.encode(self)
    }

    pub(super) fn decode(record: &[u8]) -> Result<Self> {
        ENTRY.decode(record)
    }

    pub(super) fn log_id(&self) -> LogId {
        self.id.into()
    }

    pub(super) fn has_file(&self) -> bool {
        matches!(self.payload, Payload::CommandFile { .. })
    }

    pub(super) fn weight(&self) -> u64 {
        command_weight(match &self.payload {
            Payload::Blank | Payload::Members(_) => 0,
            Payload::Command(command) => command.len() as u64,
            Payload::CommandFile { size } => *size,
        })
    }
}

pub(super) fn command_path(commands: &Path, index: u64) -> PathBuf {
    commands.join(index.to_string())
}

fn write_command(path: &Path, command: &[u8]) -> std::io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(&COMMAND.header(crc32fast::hash(command)))?;
    file.write_all(command)?;
    file.sync_data()
}

fn read_command(path: &Path, size: u64) -> Result<Bytes> {
    let length = HEADER_BYTES as u64 + size;
    let mut record = Vec::with_capacity(length as usize);
    let read = File::open(path).and_then(|file| file.take(length).read_to_end(&mut record));
    read.map_err(|cause| match cause.kind() {
        std::io::ErrorKind::NotFound => {
            Error::damaged("the logged command is missing").context(path.display())
        }
        _ => Error::io(path, cause),
    })?;
    COMMAND.body(&record).map_err(|error| error.context(path.display()))?;
    Ok(Bytes::from(record).slice(HEADER_BYTES..))
}
