//! How far an import has come, kept under `$XDG_STATE_HOME/dblsh` for `--resume`.
//!
//! Rows keep their ids, so an import without it ends with the same rows. Only `--append` depends on
//! it, for the id that its first row was given.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_common::record::{self, Format};
use dblsh_formats::state_folder;

use crate::output::note;

const BOOKMARK: Format = Format { name: "import bookmark", magic: *b"DLIB", version: 2 };
const SAVE_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Bookmark {
    /// The input's version and the flags, which an interrupted run has to share with this one.
    job: String,
    /// `None` for input that cannot be recognised again, or if there is nowhere to write.
    path: Option<PathBuf>,
    saved: Option<(Instant, u64)>,
    /// The id that `--append` gave the first row.
    first_id: Option<u64>,
}

/// What an interrupted run of a job left.
#[derive(Clone, Copy)]
pub(super) struct Interrupted {
    /// The input rows that it had stored.
    pub(super) done: u64,
    pub(super) first_id: Option<u64>,
    /// What it did not have in common with this run, if anything.
    pub(super) change: Option<&'static str>,
}

impl Bookmark {
    /// `place` names the collection, the files and the share of them. A pipe has no `version`.
    pub(super) fn new(place: &str, version: Option<String>, flags: &str) -> Self {
        let name = format!("import-{:08x}", crc32fast::hash(place.as_bytes()));
        let path = version.as_ref().and(state_folder()).map(|folder| folder.join(name));
        let job = format!("{}\n{flags} {place}", version.unwrap_or_default());
        Self { path, job, saved: None, first_id: None }
    }

    /// A version 1 bookmark was named otherwise, so none is ever found.
    pub(super) fn load(&self) -> Result<Option<Interrupted>> {
        let stored: Option<(String, u64, Option<u64>)> =
            self.path.as_ref().map_or(Ok(None), |path| BOOKMARK.load(path))?;
        Ok(stored.map(|(job, done, first_id)| {
            let change = if job.lines().next() == self.job.lines().next() {
                (job != self.job).then_some("the flags have changed")
            } else {
                Some("the input has changed")
            };
            Interrupted { done, first_id, change }
        }))
    }

    /// Records where `--append` starts, before any row is sent.
    pub(super) fn save_first_id(&mut self, first_id: u64, done: u64) {
        self.first_id = Some(first_id);
        self.save(done);
    }

    pub(super) fn save_now_and_then(&mut self, done: u64) {
        if self.saved.map_or(done > 0, |(when, saved)| done > saved && when.elapsed() >= SAVE_EVERY)
        {
            self.save(done);
        }
    }

    pub(super) fn save(&mut self, done: u64) {
        self.saved = Some((Instant::now(), done));
        let Some(path) = &self.path else { return };
        if let Err(error) = path
            .parent()
            .map_or(Ok(()), record::create_folder)
            .and_then(|()| BOOKMARK.save(path, &(&self.job, done, self.first_id)))
        {
            note(format_args!(
                "note: {error}; after an interruption, --resume will start from the first row"
            ));
            self.path = None;
        }
    }

    pub(super) fn remove(self) {
        // There is none if the import was quick.
        let _ = self.path.map(std::fs::remove_file);
    }
}
