//! How far an import has come, kept under `$XDG_STATE_HOME/dblsh` for `--resume`.
//!
//! Rows keep their ids, so an import without it ends with the same rows. Only `--append` depends on
//! it, for the id that its first row was given.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dblsh_common::Result;
use dblsh_common::record::{self, Format};

use crate::output::note;

const BOOKMARK: Format = Format { name: "import bookmark", magic: *b"DLIB", version: 2 };
const SAVE_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Bookmark {
    /// The job, with each file's place, size and time, so that a changed file starts over.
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
}

impl Bookmark {
    pub(super) fn new(job: &str, files: &[PathBuf]) -> Self {
        let mut job = job.to_owned();
        let recognisable = files.iter().try_for_each(|file| describe(file, &mut job));
        let variable = |name: &str| {
            std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
        };
        let state =
            variable("XDG_STATE_HOME").or_else(|| Some(variable("HOME")?.join(".local/state")));
        let name = format!("dblsh/import-{:08x}", crc32fast::hash(job.as_bytes()));
        let path = recognisable.and(state).map(|state| state.join(name));
        Self { path, job, saved: None, first_id: None }
    }

    /// The job of a version 1 bookmark was spelled otherwise, so none is ever found by its name.
    pub(super) fn load(&self) -> Result<Option<Interrupted>> {
        let stored: Option<(String, u64, Option<u64>)> =
            self.path.as_ref().map_or(Ok(None), |path| BOOKMARK.load(path))?;
        let own = stored.filter(|(job, ..)| *job == self.job);
        Ok(own.map(|(_, done, first_id)| Interrupted { done, first_id }))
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

fn describe(path: &Path, job: &mut String) -> Option<()> {
    let (place, facts) = (path.canonicalize().ok()?, path.metadata().ok()?);
    if facts.is_dir() {
        let mut entries = std::fs::read_dir(path)
            .ok()?
            .map(|entry| Some(entry.ok()?.path()))
            .collect::<Option<Vec<_>>>()?;
        entries.sort();
        return entries.iter().try_for_each(|entry| describe(entry, job));
    }
    write!(job, "\n{place:?} {} {:?}", facts.len(), facts.modified().ok()?)
        .ok()
        .filter(|()| facts.is_file())
}
