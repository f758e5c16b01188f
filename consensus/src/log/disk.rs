//! The log on disk: a redb database, with large commands in files beside it. All of it blocks.
//!
//! redb writes a large value two to four times over, so those bypass it. fjall syncs small values sooner,
//! but concurrent writes share a sync, and a worker runs dozens of stores: redb is one file with no
//! background thread, and opens several times as fast.
//!
//! A command's file is synced before the transaction that names it, and deleted after the one that
//! drops it. So a crash leaves the last whole transaction, and at worst files that nothing names.

mod rewrite;

use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;

use dblsh_common::record::{Format, sync_folder};
use dblsh_common::{Error, ErrorCode, Result};
use parking_lot::RwLock;
use redb::{Database, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition};

use super::record::{EntryRecord, command_path};
use crate::folder::{self, Folder};
use crate::raft_config::{Entry, LogId, Vote};
use crate::stored::{StoredLogId, StoredVote};

const ENTRIES: TableDefinition<u64, &[u8]> = TableDefinition::new("entries");
const MARKS_TABLE: TableDefinition<(), &[u8]> = TableDefinition::new("marks");
const MARKS: Format = Format { name: "log", magic: *b"DBRL", version: 1 };
/// redb never gives this back, however long a log is idle. The newest entries are in memory anyway,
/// and the system caches the file.
const CACHE_BYTES: usize = 64 << 10;

/// What is stored beside the entries.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Marks {
    pub(super) vote: Option<Vote>,
    pub(super) committed: Option<LogId>,
    pub(super) purged: Option<LogId>,
}

type MarksRecord = (Option<StoredVote>, Option<StoredLogId>, Option<StoredLogId>);

/// One change to the entries.
pub(super) enum Change {
    Append(Vec<Entry>),
    /// Drops the entries from this index on. No append may follow it in the same write.
    Truncate(u64),
    /// Drops the entries before this index.
    Purge(u64),
}

pub(super) struct Disk {
    /// `None` once closed. Readers hold the lock for as long as they may open a command's file.
    database: RwLock<Option<Database>>,
    path: PathBuf,
    commands: PathBuf,
}

/// Lets `?` take both redb's errors and ours, until [`Disk::explain`] adds the path.
enum Fault {
    Store(redb::Error),
    Own(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Own(error)
    }
}

fn store(error: impl Into<redb::Error>) -> Fault {
    Fault::Store(error.into())
}

impl Disk {
    /// Opens the log, or starts an empty one, and locks it against other users of the folder.
    pub(super) fn open(folder: &Folder) -> Result<Self> {
        let disk = Self { database: None.into(), path: folder.log(), commands: folder.commands() };
        if !disk.path.exists() {
            disk.explain(create(folder))?;
        }
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            // Without the check, a damaged page can make redb panic.
            .set_check_integrity_on_open(true)
            .open(&disk.path);
        *disk.database.write() = Some(disk.explain(database.map_err(store))?);
        disk.marks()?;
        disk.sweep()?;
        Ok(disk)
    }

    pub(super) fn close(&self) {
        *self.database.write() = None;
    }

    /// Makes all reads and writes hang until the result is dropped.
    #[cfg(test)]
    pub(super) fn hang(&self) -> impl Sized {
        self.database.write()
    }

    pub(super) fn marks(&self) -> Result<Marks> {
        self.with_database(|database| {
            let transaction = database.begin_read().map_err(store)?;
            let table = transaction.open_table(MARKS_TABLE).map_err(store)?;
            let Some(record) = table.get(()).map_err(store)? else {
                return Ok(Marks::default());
            };
            let (vote, committed, purged): MarksRecord = MARKS.decode(record.value())?;
            Ok(Marks {
                vote: vote.map(Into::into),
                committed: committed.map(Into::into),
                purged: purged.map(Into::into),
            })
        })
    }

    pub(super) fn last_log_id(&self) -> Result<Option<LogId>> {
        self.with_entries(|entries| match entries.last().map_err(store)? {
            Some((_, record)) => Ok(Some(EntryRecord::decode(record.value())?.log_id())),
            None => Ok(None),
        })
    }

    /// The first entries in `range` that fit in `budget` bytes, and at least one if there is any.
    pub(super) fn read(&self, range: Range<u64>, budget: u64) -> Result<Vec<Entry>> {
        self.with_entries(|entries| {
            let (mut found, mut bytes) = (Vec::new(), 0);
            for row in entries.range(range).map_err(store)? {
                let record = EntryRecord::decode(row.map_err(store)?.1.value())?;
                bytes += record.weight();
                if bytes > budget && !found.is_empty() {
                    break;
                }
                found.push(record.load(&self.commands)?);
            }
            Ok(found)
        })
    }

    /// The newest index up to `last` that lies before a tail of at most `count` entries and
    /// `budget` bytes, or `None` if all the entries fit in it.
    pub(super) fn before_tail(&self, last: u64, count: u64, budget: u64) -> Result<Option<u64>> {
        self.with_entries(|entries| {
            let mut bytes = 0;
            for (kept, row) in (0..).zip(entries.range(..=last).map_err(store)?.rev()) {
                let (index, record) = row.map_err(store)?;
                bytes += EntryRecord::decode(record.value())?.weight();
                if kept == count || bytes > budget {
                    return Ok(Some(index.value()));
                }
            }
            Ok(None)
        })
    }

    /// Makes `changes` and `marks` durable, all or none.
    pub(super) fn write(&self, changes: &[Change], marks: Marks) -> Result<()> {
        let unused = self.with_database(|database| {
            let transaction = database.begin_write().map_err(store)?;
            let unused = self.change(transaction.open_table(ENTRIES).map_err(store)?, changes)?;
            let record: MarksRecord = (
                marks.vote.map(Into::into),
                marks.committed.map(Into::into),
                marks.purged.map(Into::into),
            );
            let mut table = transaction.open_table(MARKS_TABLE).map_err(store)?;
            table.insert((), MARKS.encode(&record)?.as_slice()).map_err(store)?;
            drop(table);
            transaction.commit().map_err(store)?;
            Ok(unused)
        })?;
        if !unused.is_empty() {
            // Waits out the readers that began before the commit.
            drop(self.database.write());
            for index in unused {
                folder::discard(&command_path(&self.commands, index));
            }
        }
        Ok(())
    }

    /// Returns the indexes whose files are no longer needed.
    fn change(
        &self,
        mut entries: Table<u64, &'static [u8]>,
        changes: &[Change],
    ) -> Result<Vec<u64>, Fault> {
        let (mut unused, mut new_files) = (Vec::new(), false);
        for change in changes {
            match change {
                Change::Append(appended) => {
                    for entry in appended {
                        let record = EntryRecord::store(entry, &self.commands)?;
                        new_files |= record.has_file();
                        let index = entry.log_id.index;
                        entries.insert(index, record.encode()?.as_slice()).map_err(store)?;
                    }
                }
                Change::Truncate(start) => unused.extend(remove(&mut entries, *start..u64::MAX)?),
                Change::Purge(end) => unused.extend(remove(&mut entries, 0..*end)?),
            }
        }
        if new_files {
            sync_folder(&self.commands)?;
        }
        Ok(unused)
    }

    /// Deletes the command files that no entry names.
    fn sweep(&self) -> Result<()> {
        self.with_entries(|entries| self.keep_commands_of(entries))
    }

    fn keep_commands_of(
        &self,
        entries: &impl ReadableTable<u64, &'static [u8]>,
    ) -> Result<(), Fault> {
        let mut named = HashSet::new();
        for row in entries.iter().map_err(store)? {
            let (index, record) = row.map_err(store)?;
            if EntryRecord::decode(record.value())?.has_file() {
                named.insert(index.value());
            }
        }
        let is_named = |name: &str| name.parse().is_ok_and(|index| named.contains(&index));
        Ok(folder::sweep(&self.commands, is_named)?)
    }

    fn with_entries<T>(
        &self,
        work: impl FnOnce(&ReadOnlyTable<u64, &'static [u8]>) -> Result<T, Fault>,
    ) -> Result<T> {
        self.with_database(|database| {
            work(&database.begin_read().map_err(store)?.open_table(ENTRIES).map_err(store)?)
        })
    }

    fn with_database<T>(&self, work: impl FnOnce(&Database) -> Result<T, Fault>) -> Result<T> {
        let database = self.database.read();
        let database = database.as_ref().ok_or_else(|| Error::unavailable("the log is closed"))?;
        self.explain(work(database))
    }

    fn explain<T>(&self, outcome: Result<T, Fault>) -> Result<T> {
        use std::io::ErrorKind::{InvalidData, UnexpectedEof};
        outcome.map_err(|fault| {
            let error = match fault {
                Fault::Own(error) => error,
                Fault::Store(redb::Error::DatabaseAlreadyOpen) => Error::new(
                    ErrorCode::FailedPrecondition,
                    "the log is in use; is another dblsh running on this folder?",
                ),
                Fault::Store(redb::Error::Corrupted(cause)) => {
                    Error::damaged(format!("the log is damaged: {cause}"))
                }
                Fault::Store(redb::Error::Io(cause))
                    if matches!(cause.kind(), InvalidData | UnexpectedEof) =>
                {
                    Error::damaged(format!("the log is damaged: {cause}"))
                }
                Fault::Store(cause) => Error::internal(cause.to_string()),
            };
            error.context(self.path.display())
        })
    }
}

/// Removes a range of entries, and returns the indexes of those that had files.
fn remove(entries: &mut Table<u64, &'static [u8]>, range: Range<u64>) -> Result<Vec<u64>, Fault> {
    let mut with_files = Vec::new();
    let keep = |index, record: &[u8]| {
        if EntryRecord::decode(record).is_ok_and(|record| record.has_file()) {
            with_files.push(index);
        }
        false
    };
    entries.retain_in(range, keep).map_err(store)?;
    Ok(with_files)
}

/// Builds the empty database under another name, so that a crash never leaves half of one.
fn create(folder: &Folder) -> Result<(), Fault> {
    let failed = |cause| Error::io(&folder.0, cause);
    let draft = tempfile::NamedTempFile::new_in(&folder.0).map_err(failed)?.into_temp_path();
    let database = Database::create(&draft).map_err(store)?;
    let transaction = database.begin_write().map_err(store)?;
    transaction.open_table(ENTRIES).map_err(store)?;
    transaction.open_table(MARKS_TABLE).map_err(store)?;
    transaction.commit().map_err(store)?;
    database.close().map_err(store)?;
    draft.persist_noclobber(folder.log()).map_err(|cause| failed(cause.error))?;
    Ok(sync_folder(&folder.0)?)
}
