//! A toy machine shaped like a shard: a list of commands, sealed into files at each checkpoint.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use dblsh_common::record::Format;
use dblsh_common::{Error, Result};
use dblsh_consensus::{Checkpoint, CheckpointWriter, Machine};
use parking_lot::Mutex;

const ROWS: Format = Format { name: "ledger file", magic: *b"LEDG", version: 1 };

/// A command that no ledger can apply.
pub(crate) const POISON: Bytes = Bytes::from_static(b"poison");

static NEXT_FILE: AtomicU64 = AtomicU64::new(0);

pub(crate) struct Ledger {
    files: PathBuf,
    pub(crate) book: Arc<Mutex<Book>>,
}

#[derive(Default)]
pub(crate) struct Book {
    pub(crate) rows: Vec<Bytes>,
    /// The files that hold the first `sealed_rows`.
    pub(crate) sealed: Vec<String>,
    pub(crate) sealed_rows: usize,
    pub(crate) applies: usize,
    pub(crate) restores: usize,
    /// A name that checkpoints list beside the sealed files.
    pub(crate) extra_name: Option<String>,
}

impl Ledger {
    pub(crate) fn new(files: PathBuf) -> Arc<Self> {
        Arc::new(Self { files, book: Arc::default() })
    }

    pub(crate) fn rows(&self) -> Vec<Bytes> {
        self.book.lock().rows.clone()
    }

    /// Has the next checkpoint put all rows in one new file.
    pub(crate) fn merge(&self) {
        let mut book = self.book.lock();
        (book.sealed, book.sealed_rows) = (Vec::new(), 0);
    }
}

impl Machine for Ledger {
    /// Replies with the row's number.
    fn apply(&self, command: Bytes) -> Result<Bytes> {
        if command == POISON {
            return Err(Error::damaged("the ledger was poisoned"));
        }
        let mut book = self.book.lock();
        book.applies += 1;
        book.rows.push(command);
        Ok((book.rows.len() - 1).to_string().into())
    }

    fn capture(&self) -> Result<CheckpointWriter> {
        let (book, folder) = (self.book.clone(), self.files.clone());
        let end = book.lock().rows.len();
        Ok(Box::new(move || {
            let mut book = book.lock();
            if book.sealed_rows < end {
                let name = format!("rows-{}", NEXT_FILE.fetch_add(1, Ordering::Relaxed));
                ROWS.save(&folder.join(&name), &&book.rows[book.sealed_rows..end])?;
                book.sealed.push(name);
                book.sealed_rows = end;
            }
            let files = book.sealed.iter().chain(&book.extra_name).cloned().collect();
            Ok(Checkpoint { manifest: end.to_string().into(), files })
        }))
    }

    fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
        let mut rows = Vec::new();
        for name in &checkpoint.files {
            rows.extend(ROWS.decode::<Vec<Bytes>>(&fs::read(self.files.join(name)).unwrap())?);
        }
        assert_eq!(checkpoint.manifest, rows.len().to_string());
        let mut book = self.book.lock();
        book.restores += 1;
        (book.sealed, book.sealed_rows, book.rows) = (checkpoint.files.clone(), rows.len(), rows);
        Ok(())
    }
}
