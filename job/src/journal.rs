//! `OUTPUT.resume`: the answers of a search so far, from which `--resume` goes on.
//!
//! It is a run of records, each after its length (u64): first what the job is, then its batches.
//! Whatever follows the last whole record was cut off by the interruption, and is done again.

use std::fs::{File, TryLockError};
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dblsh_common::record::Format;
use dblsh_common::{Error, ErrorCode, Neighbour, Payloads, PointId, Result, TextIds, Vectors};
use dblsh_index::Work;
use serde::{Deserialize, Serialize};

use crate::collator::Collator;
use crate::{Answered, Sink, Watcher};

const JOURNAL: Format = Format { name: "search journal", magic: *b"DLSJ", version: 5 };
const SYNC_EVERY: Duration = Duration::from_secs(5);
/// A batch whose payloads all have the greatest size is shorter than this.
const LONGEST_RECORD: u64 = 1 << 31;

/// From version 2 on, each query's payloads follow it in its record. From version 3 on, the queries'
/// numbers then do. Before that, they are those from `first` on. From version 4 on, each query's
/// text ids follow, and from version 5 on its vectors.
#[derive(Serialize, Deserialize)]
struct Batch {
    first: u64,
    neighbours: Vec<Vec<(PointId, f64)>>,
    verified: u64,
    scanned: u64,
    missing_shards: Vec<u32>,
}

impl From<(Batch, Vec<Payloads>)> for Answered {
    fn from((batch, payloads): (Batch, Vec<Payloads>)) -> Self {
        let list = |found: Vec<(PointId, f64)>| {
            found.into_iter().map(|(id, distance)| Neighbour { id, distance }).collect()
        };
        Self {
            neighbours: batch.neighbours.into_iter().map(list).collect(),
            payloads,
            work: Work { verified: batch.verified, scanned: batch.scanned },
            missing_shards: batch.missing_shards.into_iter().collect(),
            ..Self::default()
        }
    }
}

/// A batch's queries and their answers.
fn decode_batch(record: &[u8]) -> Result<(Vec<u64>, Answered)> {
    let numbered = |(batch, payloads): (Batch, Vec<Payloads>)| {
        let numbers = (batch.first..).take(batch.neighbours.len()).collect();
        (batch, payloads, numbers)
    };
    let ((batch, payloads, numbers), text_ids, vectors): (_, Vec<TextIds>, Vec<Vectors>) =
        match Format::version_of(record) {
            1 => (numbered((JOURNAL.decode(record)?, Vec::new())), Vec::new(), Vec::new()),
            2 => (numbered(JOURNAL.decode(record)?), Vec::new(), Vec::new()),
            3 => (JOURNAL.decode(record)?, Vec::new(), Vec::new()),
            4 => JOURNAL.decode(record).map(|(batch, text_ids)| (batch, text_ids, Vec::new()))?,
            _ => JOURNAL.decode(record)?,
        };
    Ok((numbers, Answered { text_ids, vectors, ..(batch, payloads).into() }))
}

/// The answers of a search so far, in a file beside its output.
pub struct Journal<'a> {
    watcher: &'a dyn Watcher,
    path: PathBuf,
    file: File,
    /// Whether batches of an earlier run may still follow.
    replaying: bool,
    batches: u64,
    last_sync: Instant,
}

impl<'a> Journal<'a> {
    /// `job` describes all that decides the answers. Only a journal of the same job is resumed.
    /// Its first word stands for the collection, the next two for the queries, and the rest for the flags.
    pub fn open(output: &Path, job: &str, resume: bool, watcher: &'a dyn Watcher) -> Result<Self> {
        let path = Self::path_for(output)?;
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(|cause| Error::io(&path, cause))?;
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::invalid(
                "another search is writing this file; give each part its own",
            )
            .context(output.display()));
        }
        // Until it is known to be this job's, the journal is not to be removed.
        let mut journal =
            Self { watcher, path, file, replaying: true, batches: 1, last_sync: Instant::now() };
        match journal.read(|record| JOURNAL.decode::<String>(record))? {
            Some(earlier) if resume && earlier == job => return Ok(journal),
            Some(earlier) if resume => {
                let same =
                    earlier.split(' ').zip(job.split(' ')).take_while(|(a, b)| a == b).count();
                return Err(journal.refusal(match same {
                    0 => {
                        "it is of a search of another collection, or of another version of the file"
                    }
                    1 | 2 => "it is of a search with other queries",
                    _ => "it is of a search with other flags",
                }));
            }
            Some(_) => watcher
                .note("starting an interrupted search over; --resume would have gone on with it"),
            None => {}
        }
        journal.cut_at(0)?;
        journal.write(&job)?;
        journal.batches = 0;
        Ok(journal)
    }

    /// Where the journal of an output is kept.
    pub fn path_for(output: &Path) -> Result<PathBuf> {
        dblsh_formats::state_path(output, "resume")
    }

    pub(super) fn refusal(&self, cause: &str) -> Error {
        Error::invalid(format!("{cause}; leave out --resume to start over"))
            .context(self.path.display())
    }

    /// The earlier run's next batch, as its queries' numbers and their answers.
    pub(super) fn replay(&mut self) -> Result<Option<(Vec<u64>, Answered)>> {
        if !self.replaying {
            return Ok(None);
        }
        let start = self.position()?;
        let batch = self.read(decode_batch)?;
        if batch.is_none() {
            self.cut_at(start)?;
        }
        Ok(batch)
    }

    pub(super) fn append(&mut self, numbers: &[u64], answered: &Answered) -> Result<()> {
        if self.replaying {
            // Answers that were not replayed by now are given again.
            let end = self.position()?;
            self.cut_at(end)?;
        }
        let list =
            |found: &Vec<Neighbour>| found.iter().map(|found| (found.id, found.distance)).collect();
        let batch = Batch {
            first: numbers[0],
            neighbours: answered.neighbours.iter().map(list).collect(),
            verified: answered.work.verified,
            scanned: answered.work.scanned,
            missing_shards: answered.missing_shards.iter().copied().collect(),
        };
        self.write(&(batch, &answered.payloads, numbers, &answered.text_ids, &answered.vectors))?;
        self.batches += 1;
        if self.last_sync.elapsed() >= SYNC_EVERY {
            self.file.sync_data().map_err(|cause| Error::io(&self.path, cause))?;
            self.last_sync = Instant::now();
        }
        Ok(())
    }

    /// Writes all answers to the output, and then removes the journal.
    pub(super) fn publish<S: Sink>(
        mut self,
        mut numbers: Range<u64>,
        results: &mut S,
    ) -> Result<(), S::Error> {
        let end = self.position()?;
        self.file.rewind().map_err(|cause| Error::io(&self.path, cause))?;
        self.read(|record| JOURNAL.decode::<String>(record))?;
        let damaged = Error::damaged("the journal is damaged").context(self.path.display());
        let mut waiting = Collator::default();
        while self.position()? < end {
            let (batch, answered) = self.read(decode_batch)?.ok_or_else(|| damaged.clone())?;
            waiting.put(&batch, answered);
            let ready = waiting.take(numbers.clone());
            results.write(numbers.start, &ready)?;
            numbers.start += ready.neighbours.len() as u64;
        }
        if !numbers.is_empty() {
            return Err(damaged.into());
        }
        results.finish()?;
        self.batches = 0;
        Ok(())
    }

    /// The next record, unless it is cut off or damaged. One of a newer release is an error.
    fn read<T>(&mut self, decode: fn(&[u8]) -> Result<T>) -> Result<Option<T>> {
        let mut take = |bytes: u64| {
            let mut taken = Vec::new();
            (&mut self.file)
                .take(bytes)
                .read_to_end(&mut taken)
                .map(|_| taken)
                .map_err(|cause| Error::io(&self.path, cause))
        };
        let Ok(length) = take(8)?.try_into() else { return Ok(None) };
        match decode(&take(u64::from_le_bytes(length).min(LONGEST_RECORD))?) {
            Err(error) if error.code() == ErrorCode::FailedPrecondition => {
                Err(error.context(self.path.display()))
            }
            decoded => Ok(decoded.ok()),
        }
    }

    fn write<T: Serialize>(&mut self, value: &T) -> Result<()> {
        let record = JOURNAL.encode(value)?;
        let parts = [&(record.len() as u64).to_le_bytes()[..], &record];
        parts
            .iter()
            .try_for_each(|part| self.file.write_all(part))
            .map_err(|cause| Error::io(&self.path, cause))
    }

    fn position(&mut self) -> Result<u64> {
        self.file.stream_position().map_err(|cause| Error::io(&self.path, cause))
    }

    fn cut_at(&mut self, length: u64) -> Result<()> {
        self.replaying = false;
        let cut = self.file.set_len(length).and_then(|()| self.file.seek(SeekFrom::Start(length)));
        cut.map(drop).map_err(|cause| Error::io(&self.path, cause))
    }
}

impl Drop for Journal<'_> {
    fn drop(&mut self) {
        if self.batches == 0 {
            // One that stays behind is only started over.
            let _ = std::fs::remove_file(&self.path);
        } else {
            self.watcher.note(&format!(
                "the answers so far are in {}; run the same command with --resume to go on",
                self.path.display()
            ));
        }
    }
}
