//! A shard as files: its sealed segments as they are, and its unsealed rows and its lists of deleted
//! rows as records. Only the records that have changed are written again.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use dblsh_common::record::Format;
use dblsh_common::{Error, Points, Result, TextIds};
use dblsh_consensus::Checkpoint;
use dblsh_index::{
    Bitmap, HashFamily, SealedSegment, SegmentFacts, SegmentFormat, SegmentKey, ShardIndex,
};
use dblsh_proto::cluster::v1::Transfer;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::recent::{RecentRequests, Request};
use super::remembered::StoredRequests;

const MANIFEST: Format = Format { name: "shard manifest", magic: *b"DLSM", version: 4 };
/// Version 4 is this one followed by the name of a [`TRANSFER`], which only a resize brings about.
const MANIFEST_3: Format = Format { version: 3, ..MANIFEST };
/// Version 3 is this one followed by the remembered requests. A shard has those only once all nodes
/// read format 4.
const MANIFEST_2: Format = Format { version: 2, ..MANIFEST };
/// It goes with segments of format 2, and holds each one's deleted rows itself.
const MANIFEST_1: Format = Format { version: 1, ..MANIFEST };
const ROWS: Format = Format { name: "file of unsealed rows", magic: *b"DLUR", version: 3 };
/// Version 3 is this one followed by text ids, and is written only for rows that have them.
const ROWS_2: Format = Format { version: 2, ..ROWS };
const DELETIONS: Format = Format { name: "list of deleted rows", magic: *b"DLDR", version: 1 };

const TRANSFER: Format = Format { name: "record of a resize", magic: *b"DLTR", version: 1 };

#[derive(Serialize, Deserialize)]
struct Manifest<Deleted> {
    /// Each segment's file and deleted rows.
    sealed: Vec<(String, Deleted)>,
    unsealed: Vec<String>,
    requests: Vec<(Request, u64)>,
    writes: u64,
}

/// The file of a segment's deleted rows, if it has any, and how many of them live on in regions.
type Deletions = (Option<String>, usize);

/// The records of the last checkpoint, each with the size that its segment had. Rows are only ever
/// added or deleted, so a segment of the same size is unchanged.
#[derive(Default)]
pub(super) struct Records(HashMap<SegmentKey, (SegmentFacts, String)>);

/// What a checkpoint is taken of.
pub(super) struct Captured {
    pub(super) index: ShardIndex,
    pub(super) requests: Vec<(Request, u64)>,
    pub(super) remembered: StoredRequests,
    pub(super) writes: u64,
    pub(super) format: SegmentFormat,
    pub(super) transfer: Option<Transfer>,
}

/// What a checkpoint gives back.
pub(super) struct Restored {
    pub(super) index: ShardIndex,
    pub(super) recent: RecentRequests,
    pub(super) remembered: StoredRequests,
    pub(super) writes: u64,
    pub(super) transfer: Transfer,
}

/// A file name that no replica has used.
pub(super) fn fresh_name(ending: &str) -> String {
    format!("{:032x}.{ending}", rand::random::<u128>())
}

pub(super) fn write(
    folder: &Path,
    captured: Captured,
    records: &mut Records,
) -> Result<Checkpoint> {
    let mut writer = Writer { folder, earlier: records, now: Records::default(), new: Vec::new() };
    let checkpoint = writer.write(captured);
    if checkpoint.is_ok() {
        *records = writer.now;
    } else {
        // The disk may be full, and no checkpoint will list these. Opening removes any left.
        writer.new.iter().for_each(|name| drop(std::fs::remove_file(folder.join(name))));
    }
    checkpoint
}

struct Writer<'a> {
    folder: &'a Path,
    earlier: &'a Records,
    now: Records,
    new: Vec<String>,
}

impl Writer<'_> {
    fn write(
        &mut self,
        Captured { index, requests, remembered, writes, format, transfer }: Captured,
    ) -> Result<Checkpoint> {
        let is_version_1 =
            format == SegmentFormat::Two && remembered.is_empty() && transfer.is_none();
        let (mut sealed, mut inline, mut unsealed, mut files) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for size in index.segment_facts() {
            let Some((segment, deleted, moved)) = index.sealed_segment(size.key) else {
                unsealed
                    .push(self.record(size, "rows", || encode_rows(&index.points_of(size.key)?))?);
                continue;
            };
            let name = segment
                .path()
                .and_then(Path::file_name)
                .ok_or_else(|| Error::internal("a segment has no file"))?;
            let name = name.to_string_lossy().into_owned();
            files.push(name.clone());
            if is_version_1 {
                inline.push((name, deleted));
            } else {
                let deletions = (size.live < size.rows)
                    .then(|| self.record(size, "deleted", || DELETIONS.encode(deleted)));
                sealed.push((name, (deletions.transpose()?, moved)));
            }
        }
        files.extend(self.now.0.values().map(|(_, name)| name.clone()));
        let manifest = if is_version_1 {
            MANIFEST_1.encode(&Manifest { sealed: inline, unsealed, requests, writes })
        } else {
            let manifest = Manifest::<Deletions> { sealed, unsealed, requests, writes };
            match transfer {
                Some(transfer) => {
                    let name =
                        self.create("transfer", TRANSFER.encode(&transfer.encode_to_vec())?)?;
                    files.push(name.clone());
                    MANIFEST.encode(&((manifest, remembered), name))
                }
                None if remembered.is_empty() => MANIFEST_2.encode(&manifest),
                None => MANIFEST_3.encode(&(manifest, remembered)),
            }
        };
        Ok(Checkpoint { manifest: manifest?.into(), files })
    }

    /// The name of a segment's record, which is written unless the last checkpoint has it. The
    /// group syncs it.
    fn record(
        &mut self,
        size: SegmentFacts,
        ending: &str,
        encode: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<String> {
        let name = match self.earlier.0.get(&size.key) {
            Some((earlier, name)) if *earlier == size => name.clone(),
            _ => self.create(ending, encode()?)?,
        };
        self.now.0.insert(size.key, (size, name.clone()));
        Ok(name)
    }

    fn create(&mut self, ending: &str, record: Vec<u8>) -> Result<String> {
        let name = fresh_name(ending);
        self.new.push(name.clone());
        let path = self.folder.join(&name);
        std::fs::write(&path, record).map(|()| name).map_err(|cause| Error::io(&path, cause))
    }
}

pub(super) fn read(
    folder: &Path,
    family: &Arc<HashFamily>,
    checkpoint: &Checkpoint,
) -> Result<Restored> {
    let (manifest, remembered, transfer) = read_manifest(folder, &checkpoint.manifest)?;
    let decode = |record: &[u8]| {
        Transfer::decode(&TRANSFER.decode::<Vec<u8>>(record)?[..])
            .map_err(|it| Error::damaged(it.to_string()))
    };
    let transfer =
        transfer.map_or(Ok(Transfer::default()), |name| read_record(&folder.join(name), decode))?;
    let mut index = ShardIndex::new(family.clone());
    // The rows go in first, which spares looking each one up in the sealed segments.
    for name in &manifest.unsealed {
        let points = read_record(&folder.join(name), decode_rows)?;
        index.upsert_points(&points)?;
    }
    for (name, (deleted, moved)) in manifest.sealed.into_iter().rev() {
        index.attach_partly_merged(
            SealedSegment::open(family, &folder.join(name))?,
            deleted,
            moved,
        );
    }
    let mut recent = RecentRequests::default();
    manifest.requests.into_iter().for_each(|(request, reply)| recent.remember(request, reply));
    Ok(Restored { index, recent, remembered, writes: manifest.writes, transfer })
}

fn encode_rows(points: &Points) -> Result<Vec<u8>> {
    match &points.text_ids {
        Some(text_ids) => ROWS.encode(&(points, text_ids)),
        None => ROWS_2.encode(points),
    }
}

fn decode_rows(record: &[u8]) -> Result<Points> {
    if Format::version_of(record) <= ROWS_2.version {
        return Points::decode(&ROWS, record);
    }
    let (mut points, text_ids): (Points, TextIds) = ROWS.decode(record)?;
    points.text_ids = Some(text_ids);
    Ok(points)
}

/// With the name of the record of a resize, if there is one.
type WholeManifest = (Manifest<(Bitmap, usize)>, StoredRequests, Option<String>);

fn read_manifest(folder: &Path, record: &[u8]) -> Result<WholeManifest> {
    let version = Format::version_of(record);
    if version == MANIFEST_1.version {
        let Manifest { sealed, unsealed, requests, writes } = MANIFEST.decode(record)?;
        let sealed = sealed.into_iter().map(|(name, deleted)| (name, (deleted, 0))).collect();
        return Ok((
            Manifest { sealed, unsealed, requests, writes },
            StoredRequests::default(),
            None,
        ));
    }
    let ((Manifest::<Deletions> { sealed, unsealed, requests, writes }, remembered), transfer) =
        match version {
            2 => ((MANIFEST.decode(record)?, StoredRequests::default()), None),
            3 => (MANIFEST.decode(record)?, None),
            _ => MANIFEST.decode(record).map(|(rest, name)| (rest, Some(name)))?,
        };
    let load = |(name, (deletions, moved)): (String, Deletions)| {
        let deleted = deletions
            .map(|name| read_record(&folder.join(name), |record| DELETIONS.decode(record)));
        Ok((name, (deleted.transpose()?.unwrap_or_default(), moved)))
    };
    let sealed = sealed.into_iter().map(load).collect::<Result<_>>()?;
    Ok((Manifest { sealed, unsealed, requests, writes }, remembered, transfer))
}

fn read_record<T>(path: &Path, decode: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let record = std::fs::read(path).map_err(|cause| match cause.kind() {
        std::io::ErrorKind::NotFound => {
            Error::damaged("the file is missing").context(path.display())
        }
        _ => Error::io(path, cause),
    })?;
    decode(&record).map_err(|error| error.context(path.display()))
}
