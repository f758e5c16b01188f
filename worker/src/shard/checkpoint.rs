//! A shard as files: its sealed segments as they are, and its unsealed rows as records.

use std::path::Path;
use std::sync::Arc;

use dblsh_common::record::Format;
use dblsh_common::{Error, Points, Result};
use dblsh_consensus::Checkpoint;
use dblsh_index::{Bitmap, HashFamily, SealedSegment, ShardIndex};
use serde::{Deserialize, Serialize};

use super::recent::{RecentRequests, Request};

const MANIFEST: Format = Format { name: "shard manifest", magic: *b"DLSM", version: 1 };
const ROWS: Format = Format { name: "file of unsealed rows", magic: *b"DLUR", version: 2 };

#[derive(Serialize, Deserialize)]
struct Manifest {
    /// Each segment's file and deleted rows.
    sealed: Vec<(String, Bitmap)>,
    unsealed: Vec<String>,
    requests: Vec<(Request, u64)>,
    writes: u64,
}

/// A file name that no replica has used.
pub(super) fn fresh_name(ending: &str) -> String {
    format!("{:032x}.{ending}", rand::random::<u128>())
}

pub(super) fn write(
    folder: &Path,
    index: &ShardIndex,
    requests: Vec<(Request, u64)>,
    writes: u64,
) -> Result<Checkpoint> {
    let listed = |(segment, deleted): (&SealedSegment, &Bitmap)| {
        let name = segment
            .path()
            .and_then(Path::file_name)
            .ok_or_else(|| Error::internal("a segment has no file"))?;
        Ok((name.to_string_lossy().into_owned(), deleted.clone()))
    };
    let sealed = index.sealed_segments().map(listed).collect::<Result<Vec<_>>>()?;
    let mut unsealed = Vec::new();
    for rows in index.growing_points() {
        let name = fresh_name("rows");
        if let Err(error) = rows.and_then(|rows| ROWS.save(&folder.join(&name), &rows)) {
            // The disk may be full, and no checkpoint will list these. Opening removes any left.
            unsealed.iter().for_each(|name| drop(std::fs::remove_file(folder.join(name))));
            return Err(error);
        }
        unsealed.push(name);
    }
    let files = sealed.iter().map(|(name, _)| name).chain(&unsealed).cloned().collect();
    let manifest = MANIFEST.encode(&Manifest { sealed, unsealed, requests, writes })?;
    Ok(Checkpoint { manifest: manifest.into(), files })
}

pub(super) fn read(
    folder: &Path,
    family: &Arc<HashFamily>,
    checkpoint: &Checkpoint,
) -> Result<(ShardIndex, RecentRequests, u64)> {
    let manifest: Manifest = MANIFEST.decode(&checkpoint.manifest)?;
    let mut index = ShardIndex::new(family.clone());
    // The rows go in first, which spares looking each one up in the sealed segments.
    for path in manifest.unsealed.iter().map(|name| folder.join(name)) {
        let record = std::fs::read(&path).map_err(|cause| match cause.kind() {
            std::io::ErrorKind::NotFound => {
                Error::damaged("the file is missing").context(path.display())
            }
            _ => Error::io(&path, cause),
        })?;
        let points =
            Points::decode(&ROWS, &record).map_err(|error| error.context(path.display()))?;
        index.upsert_with_payloads(&points.ids, &points.vectors, &points.payloads)?;
    }
    for (name, deleted) in manifest.sealed {
        index.attach(SealedSegment::open(family, &folder.join(name))?, deleted);
    }
    let mut recent = RecentRequests::default();
    manifest.requests.into_iter().for_each(|(request, reply)| recent.remember(request, reply));
    Ok((index, recent, manifest.writes))
}
