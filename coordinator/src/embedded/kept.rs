//! Keeping an index in a folder, to use it again.
//!
//! The folder holds the family, the segments, and a manifest that lists them and is written last.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use dblsh_common::record::{self, Format};
use dblsh_common::{Error, ErrorCode, IdKind, Result};
use dblsh_index::{Bitmap, HashFamily, SealedSegment, ShardIndex};
use serde::{Deserialize, Serialize};

use super::EmbeddedCollection;

const MANIFEST: Format = Format { name: "kept index", magic: *b"DLKI", version: 1 };
const MANIFEST_FILE: &str = "dblsh.index";
const FAMILY_FILE: &str = "dblsh.family";

#[derive(Serialize, Deserialize)]
struct Manifest {
    /// What the index was made from, in the words of whoever made it.
    source: String,
    skipped_rows: u64,
    has_text_ids: bool,
    /// The deleted rows of each segment of each shard.
    shards: Vec<Vec<Bitmap>>,
}

fn segment_file(shard: usize, segment: usize) -> String {
    format!("dblsh-{shard}-{segment}.segment")
}

impl EmbeddedCollection {
    /// Saves the index in a folder, in the place of any earlier one, with a description of its `source`
    /// and the rows of that which were left out. Other files stay.
    pub fn keep(&self, folder: &Path, source: &str, skipped_rows: u64) -> Result<()> {
        record::create_folder(folder)?;
        // Processes that share the folder take turns, so that none lists another's segments.
        let lock = fs::File::open(folder).and_then(|folder| folder.lock().map(|()| folder));
        let _lock = lock.map_err(|cause| Error::io(folder, cause))?;
        remove_earlier(folder).map_err(|cause| Error::io(folder, cause))?;
        record::sync_folder(folder)?;
        self.family.save(&folder.join(FAMILY_FILE))?;
        let mut shards = vec![Vec::new(); self.shards.len()];
        for (number, shard) in self.shards.iter().enumerate() {
            for (index, (segment, deleted)) in shard.sealed_segments().enumerate() {
                segment.save(&folder.join(segment_file(number, index)))?;
                shards[number].push(deleted.clone());
            }
        }
        let has_text_ids = self.settings().ids == IdKind::Text;
        let manifest = Manifest { source: source.to_owned(), skipped_rows, has_text_ids, shards };
        MANIFEST.save(&folder.join(MANIFEST_FILE), &manifest)
    }

    /// Whether a folder has an index that was kept, from whatever source.
    pub fn is_kept_in(folder: &Path) -> bool {
        folder.join(MANIFEST_FILE).exists()
    }

    /// The index that was kept for this `source` and the rows that it left out, if there is one.
    pub fn kept(folder: &Path, source: &str) -> Result<Option<(Self, u64)>> {
        let Ok(lock) = fs::File::open(folder) else { return Ok(None) };
        lock.lock_shared().map_err(|cause| Error::io(folder, cause))?;
        let manifest: Option<Manifest> = MANIFEST.load(&folder.join(MANIFEST_FILE))?;
        let Some(manifest) = manifest.filter(|it| it.source == source) else { return Ok(None) };
        let missing = || {
            Error::new(ErrorCode::NotFound, format!("{FAMILY_FILE} is missing"))
                .context(folder.display())
        };
        let family = HashFamily::load(&folder.join(FAMILY_FILE))?.ok_or_else(missing)?;
        let family = Arc::new(family.with_ids(if manifest.has_text_ids {
            IdKind::Text
        } else {
            IdKind::Number
        }));
        let mut shards = vec![ShardIndex::new(family.clone()); manifest.shards.len()];
        for (number, segments) in manifest.shards.into_iter().enumerate() {
            // Each goes before those that are attached already.
            for (index, deleted) in segments.into_iter().enumerate().rev() {
                let path = folder.join(segment_file(number, index));
                shards[number].attach(SealedSegment::open(&family, &path)?, deleted);
            }
        }
        Ok(Some((Self::of_shards(family, shards), manifest.skipped_rows)))
    }
}

/// The manifest goes first, so that it never lists a mixture.
fn remove_earlier(folder: &Path) -> std::io::Result<()> {
    if EmbeddedCollection::is_kept_in(folder) {
        fs::remove_file(folder.join(MANIFEST_FILE))?;
    }
    fs::read_dir(folder)?.try_for_each(|entry| {
        let name = entry?.file_name();
        let is_own =
            name.to_str().is_some_and(|it| it.starts_with("dblsh-") && it.ends_with(".segment"));
        if is_own { fs::remove_file(folder.join(name)) } else { Ok(()) }
    })
}
