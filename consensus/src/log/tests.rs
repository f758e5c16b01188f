//! Tests that need openraft's types or the store's insides, neither of which is public.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dblsh_common::{ErrorCode, Result};
use openraft::storage::{IOFlushed, RaftLogStorage, RaftLogStorageExt};
use openraft::testing::log::{StoreBuilder, Suite};
use openraft::{EntryPayload, RaftLogReader, StorageError};
use tempfile::TempDir;

use super::disk::{Change, Disk, Marks};
use super::{Log, READ_BYTES};
use crate::folder::Folder;
use crate::lifecycle::Lifecycle;
use crate::raft_config::{Command, Entry, Types, log_id};
use crate::state::{AppliedState, StateMachine};
use crate::{Checkpoint, CheckpointWriter, Machine};

const LARGE: usize = 200 << 10;

struct Echo;

impl Machine for Echo {
    fn apply(&self, command: Bytes) -> Result<Bytes> {
        Ok(command)
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        Ok(Box::new(|| Ok(Checkpoint::default())))
    }

    fn restore(&self, _: &Checkpoint) -> Result<()> {
        Ok(())
    }
}

struct FreshStores;

impl StoreBuilder<Types, Log, StateMachine, TempDir> for FreshStores {
    async fn build(&self) -> Result<(TempDir, Log, StateMachine), StorageError<Types>> {
        let (scratch, folder) = fresh_folder();
        let lifecycle = Lifecycle::default();
        let log = Log::open(&folder, lifecycle.clone()).unwrap();
        let state = Arc::new(AppliedState::open(folder, Arc::new(Echo), None).unwrap());
        Ok((scratch, log, StateMachine { state, lifecycle }))
    }
}

fn fresh_folder() -> (TempDir, Folder) {
    let scratch = tempfile::tempdir().unwrap();
    let folder = Folder(scratch.path().to_owned());
    folder.create().unwrap();
    (scratch, folder)
}

fn entry(index: u64, fill: u8, size: usize) -> Entry {
    let payload = EntryPayload::Normal(Command(vec![fill; size].into()));
    Entry { log_id: log_id(1, 1, index), payload }
}

/// The index, first byte and size of each command.
fn outline(entries: &[Entry]) -> Vec<(u64, u8, usize)> {
    let outline = |entry: &Entry| match &entry.payload {
        EntryPayload::Normal(Command(command)) => (entry.log_id.index, command[0], command.len()),
        other => panic!("{other} is not a command"),
    };
    entries.iter().map(outline).collect()
}

fn append(disk: &Disk, entries: Vec<Entry>) {
    disk.write(&[Change::Append(entries)], Marks::default()).unwrap();
}

fn command_files(folder: &Folder) -> usize {
    fs::read_dir(folder.commands()).unwrap().count()
}

#[tokio::test]
async fn the_store_passes_openrafts_suite() {
    Suite::test_all(FreshStores).await.unwrap();
}

#[test]
fn a_torn_last_transaction_is_rolled_back() {
    let (_scratch, folder) = fresh_folder();
    let disk = Disk::open(&folder).unwrap();
    append(&disk, vec![entry(0, 0xa0, 100), entry(1, 0xa1, LARGE)]);
    append(&disk, vec![entry(2, 0xa2, 20_000), entry(3, 0xa3, LARGE)]);
    // The file as a crash leaves it, with one sector of the last transaction never written.
    let mut image = fs::read(folder.log()).unwrap();
    disk.close();
    let sector = image.chunks_mut(512).find(|sector| *sector == [0xa2; 512]).unwrap();
    sector.fill(0);
    fs::write(folder.log(), image).unwrap();

    let disk = Disk::open(&folder).unwrap();
    assert_eq!(command_files(&folder), 1);
    append(&disk, vec![entry(2, 0xb2, 100)]);
    let entries = disk.read(0..9, u64::MAX).unwrap();
    assert_eq!(outline(&entries), [(0, 0xa0, 100), (1, 0xa1, LARGE), (2, 0xb2, 100)]);
}

#[test]
fn a_damaged_command_is_reported() {
    let (_scratch, folder) = fresh_folder();
    let disk = Disk::open(&folder).unwrap();
    append(&disk, vec![entry(0, 1, LARGE)]);
    let path = folder.commands().join("0");
    let mut bytes = fs::read(&path).unwrap();
    bytes[LARGE / 2] ^= 1;
    fs::write(&path, bytes).unwrap();
    assert_eq!(disk.read(0..1, u64::MAX).unwrap_err().code(), ErrorCode::DataLoss);
}

#[test]
fn purged_space_is_reused_or_returned() {
    let (_scratch, folder) = fresh_folder();
    let disk = Disk::open(&folder).unwrap();
    let mut sizes = Vec::new();
    for round in 0..30 {
        let first = round * 11;
        let mut entries: Vec<_> = (0..10).map(|step| entry(first + step, 1, 20_000)).collect();
        entries.push(entry(first + 10, 1, LARGE));
        disk.write(&[Change::Append(entries), Change::Purge(first)], Marks::default()).unwrap();
        assert_eq!(command_files(&folder), 1);
        sizes.push(fs::metadata(folder.log()).unwrap().len());
    }
    assert!(sizes.iter().all(|size| *size < 3 << 20), "{sizes:?}");
}

#[tokio::test]
async fn reads_for_followers_are_bounded_by_bytes_in_memory_and_on_disk() {
    let (_scratch, folder) = fresh_folder();
    let mut log = Log::open(&folder, Lifecycle::default()).unwrap();
    let (third, whole) = (READ_BYTES as usize / 3, READ_BYTES as usize + 1);
    let entries = [entry(0, 0, third), entry(1, 1, third), entry(2, 2, whole)];
    log.append(entries, IOFlushed::noop()).await.unwrap();
    for _ in ["in memory", "on disk"] {
        let entries = log.limited_get_log_entries(0, 3).await.unwrap();
        assert_eq!(outline(&entries), [(0, 0, third), (1, 1, third)]);
        assert_eq!(outline(&log.limited_get_log_entries(2, 3).await.unwrap()), [(2, 2, whole)]);
        assert_eq!(log.try_get_log_entries(..).await.unwrap().len(), 3);
        log.close();
        log = Log::open(&folder, Lifecycle::default()).unwrap();
    }
}

#[tokio::test]
async fn truncated_entries_stay_replaced_after_reopening() {
    let (_scratch, folder) = fresh_folder();
    let mut log = Log::open(&folder, Lifecycle::default()).unwrap();
    log.blocking_append((0..4).map(|index| entry(index, 1, LARGE))).await.unwrap();
    log.truncate_after(Some(log_id(1, 1, 0))).await.unwrap();
    log.blocking_append([entry(1, 2, LARGE + 1)]).await.unwrap();
    assert_eq!(command_files(&folder), 2);
    log.close();
    let mut log = Log::open(&folder, Lifecycle::default()).unwrap();
    let entries = log.try_get_log_entries(..).await.unwrap();
    assert_eq!(outline(&entries), [(0, 1, LARGE), (1, 2, LARGE + 1)]);
}

async fn until(condition: impl Fn() -> bool) {
    let wait = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), wait).await.unwrap();
}

#[tokio::test]
async fn a_hung_disk_shows_as_a_stall_and_holds_up_no_other_log() {
    let folders = [(); 2].map(|()| fresh_folder());
    let [mut hung, mut other] =
        folders.each_ref().map(|(_, folder)| Log::open(folder, Lifecycle::default()).unwrap());
    assert_eq!(hung.stalled_for(), Duration::ZERO);
    let shared = hung.shared.clone();
    let hang = shared.disk.hang();
    hung.append([entry(0, 1, 100)], IOFlushed::noop()).await.unwrap();
    until(|| hung.stalled_for() > Duration::from_millis(50)).await;
    other.blocking_append([entry(0, 2, 100)]).await.unwrap();
    until(|| other.stalled_for().is_zero()).await;
    hung.append([entry(1, 1, 100)], IOFlushed::noop()).await.unwrap();
    assert!(hung.stalled_for() > Duration::from_millis(50));

    drop(hang);
    until(|| hung.stalled_for().is_zero()).await;
    assert_eq!(outline(&shared.disk.read(0..9, u64::MAX).unwrap()), [(0, 1, 100), (1, 1, 100)]);
}

#[tokio::test]
async fn an_idle_log_saves_its_commit_mark_and_empties_its_cache() {
    let (_scratch, folder) = fresh_folder();
    let mut log = Log::open(&folder, Lifecycle::default()).unwrap();
    for index in 0..2 {
        log.blocking_append([entry(index, 1, 100)]).await.unwrap();
        let committed = Some(log_id(1, 1, index));
        log.save_committed(committed).await.unwrap();
        until(|| log.shared.view.lock().recent.first_index().is_none()).await;
        until(|| log.shared.disk.marks().unwrap().committed == committed).await;
    }
}

#[tokio::test]
async fn a_failed_write_stops_the_replica_and_no_later_one_is_taken() {
    let ((_scratch, folder), lifecycle) = (fresh_folder(), Lifecycle::default());
    let mut log = Log::open(&folder, lifecycle.clone()).unwrap();
    fs::remove_dir(folder.commands()).unwrap();
    log.append([entry(0, 1, LARGE)], IOFlushed::noop()).await.unwrap();
    until(|| lifecycle.failure().is_some() && log.stalled_for().is_zero()).await;
    assert!(log.append([entry(1, 1, 100)], IOFlushed::noop()).await.is_err());
    log.close();
}
