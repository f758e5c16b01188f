//! The bytes of a backup's manifest and parts.

use dblsh_common::record::Format;
use dblsh_common::{IdKind, IndexSettings, Points, Result, TextIds};
use serde::{Deserialize, Serialize};

const MANIFEST: Format = Format { name: "backup", magic: *b"DLBM", version: 1 };
const PART: Format = Format { name: "part of a backup", magic: *b"DLBP", version: 2 };
/// Only a collection with text ids is written in these versions, so that earlier releases still
/// restore any other. The kind of the ids follows the manifest, and a part's ids follow its points.
const TEXT_MANIFEST: Format = Format { version: 2, ..MANIFEST };
const TEXT_PART: Format = Format { version: 3, ..PART };

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) settings: IndexSettings,
    pub(crate) shards: u32,
    pub(crate) parts: Vec<Part>,
}

impl Manifest {
    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        match self.settings.ids {
            IdKind::Number => MANIFEST.encode(self),
            kind => TEXT_MANIFEST.encode(&(self, kind.name())),
        }
    }

    pub(super) fn decode(record: &[u8]) -> Result<Self> {
        if Format::version_of(record) <= MANIFEST.version {
            return MANIFEST.decode(record);
        }
        let (mut manifest, kind): (Self, String) = TEXT_MANIFEST.decode(record)?;
        manifest.settings.ids = kind.parse()?;
        Ok(manifest)
    }
}

pub(super) fn encode_part(points: &Points) -> Result<Vec<u8>> {
    match &points.text_ids {
        None => PART.encode(points),
        Some(ids) => TEXT_PART.encode(&(points, ids)),
    }
}

pub(super) fn decode_part(record: &[u8]) -> Result<Points> {
    if Format::version_of(record) <= PART.version {
        return Points::decode(&PART, record);
    }
    let (mut points, ids): (Points, TextIds) = TEXT_PART.decode(record)?;
    points.text_ids = Some(ids);
    Ok(points)
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(super) name: String,
    pub(crate) rows: u64,
    /// Of the whole object, so that no other part can stand in for it.
    pub(super) checksum: u32,
}
