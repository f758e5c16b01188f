//! A shard that a resize is copying to new ones.
//!
//! Its rows go out in pages, in the order of their ids. Meanwhile it queues the ids that change and the
//! requests that it applies, and those go out too, each id with the row that it has by then. All of this
//! is replicated, so any replica can go on where another stopped.

use std::collections::VecDeque;
use std::sync::Arc;

use dblsh_common::{Error, Id, Ids, Result};
use dblsh_index::ShardIndex;
use dblsh_proto::cluster::v1::{self as wire, Applied, Copied, Export, Parcel, Phase, QueueEntry};
use prost::Message;

/// So many rows fit a command even with the longest vectors and payloads.
const IDS_IN_AN_ENTRY: usize = 256;
const REQUESTS_IN_AN_ENTRY: usize = 4096;
/// A parcel takes no more entries once they have come to this.
const ENTRY_BYTES: usize = 4 << 20;
const MOST_ENTRIES: usize = 4096;

#[derive(Clone, Default)]
pub(super) struct Outflow {
    pub(super) phase: Phase,
    pub(super) copied: Copied,
    /// The first is entry number `copied.entries`.
    pub(super) queue: VecDeque<Arc<QueueEntry>>,
}

impl Outflow {
    pub(super) fn is_copying(&self) -> bool {
        self.phase.resize != 0
    }

    /// Returns whether that begins a resize.
    pub(super) fn enter(&mut self, phase: Phase) -> bool {
        if phase.epoch <= self.phase.epoch {
            return false;
        }
        let is_another = phase.resize != self.phase.resize;
        if is_another {
            *self = Self::default();
        }
        self.phase = phase;
        is_another && self.is_copying()
    }

    pub(super) fn note_applied(&mut self, applied: &[Applied]) {
        let entry = |it: &[Applied]| Arc::new(QueueEntry { ids: None, applied: it.to_vec() });
        self.queue.extend(applied.chunks(REQUESTS_IN_AN_ENTRY).map(entry));
    }

    pub(super) fn note_write(&mut self, ids: &Ids, mut applied: Option<Applied>) {
        for first in (0..ids.len().max(1)).step_by(IDS_IN_AN_ENTRY) {
            let ids = Some((&ids.select(first..ids.len().min(first + IDS_IN_AN_ENTRY))).into());
            self.queue
                .push_back(Arc::new(QueueEntry { ids, applied: Vec::from_iter(applied.take()) }));
        }
    }

    pub(super) fn acknowledge(&mut self, told: Copied) -> Result<()> {
        if told.resize != self.phase.resize {
            return Ok(());
        }
        let arrived =
            (told.entries.saturating_sub(self.copied.entries) as usize).min(self.queue.len());
        self.queue.drain(..arrived);
        self.copied.entries += arrived as u64;
        self.copied.has_all_pages |= told.has_all_pages;
        if wire::Ids::read_one(told.cursor.clone())? > self.cursor()? {
            self.copied.cursor = told.cursor;
        }
        Ok(())
    }

    /// What [`Draft::fill`] needs, taken while the shard cannot change.
    pub(super) fn draft(&self, index: &ShardIndex, horizon_ms: u64) -> Draft {
        let queue = self.queue.iter().take(MOST_ENTRIES).cloned().collect();
        let front = Self { phase: self.phase, copied: self.copied.clone(), queue };
        Draft { front, queued: self.queue.len() as u64, index: index.clone(), horizon_ms }
    }

    fn cursor(&self) -> Result<Option<Id>> {
        wire::Ids::read_one(self.copied.cursor.clone())
    }
}

pub(crate) struct Draft {
    front: Outflow,
    queued: u64,
    index: ShardIndex,
    horizon_ms: u64,
}

impl Draft {
    /// The first entries of the queue, and the next page of up to `page_bytes`.
    pub(crate) fn fill(self, page_bytes: usize) -> Result<Export> {
        let Self { front, queued, index, horizon_ms } = self;
        let settings = index.family().settings();
        let (mut points, mut deleted) = (settings.no_points()?, Ids::none(settings.ids));
        let (mut applied, mut taken, mut bytes) = (Vec::new(), 0, 0);
        for entry in &front.queue {
            let ids = wire::Ids::read(entry.ids.clone())?;
            if !ids.is_empty() {
                let found = index.points_by_ids(&ids, usize::MAX)?;
                points.append(&found.ok_or_else(|| Error::internal("an entry is too large"))?)?;
                let gone = index.has_ids(&ids)?.into_iter().enumerate().filter(|it| !it.1);
                deleted.append(&ids.select(gone.map(|it| it.0)));
            }
            applied.extend(&entry.applied);
            (taken, bytes) = (taken + 1, bytes + entry.encoded_len());
            if bytes + points.bytes() >= ENTRY_BYTES {
                break;
            }
        }
        let entries = front.copied.entries;
        let mut copied =
            Copied { resize: front.phase.resize, entries: entries + taken, ..front.copied.clone() };
        let before = points.bytes();
        if front.is_copying() && !copied.has_all_pages && page_bytes > 0 {
            let (from, rows) = (front.cursor()?, page_bytes.div_ceil(settings.row_bytes() + 8));
            points.append(&index.page_from(from.as_ref(), rows, page_bytes)?)?;
            let next = index.id_after_page(from.as_ref(), rows, page_bytes)?;
            (copied.has_all_pages, copied.cursor) = (next.is_none(), next.map(Into::into));
        }
        let page_bytes = (points.bytes() - before) as u64;
        let parcel = Parcel {
            source: front.phase.shard,
            position: entries + queued,
            points: Some(points.into()),
            deleted: Some((&deleted).into()),
            applied,
            horizon_ms,
        };
        index.check_readable()?;
        Ok(Export {
            phase: Some(front.phase),
            parcel: Some(parcel),
            copied: Some(copied),
            entries_taken: taken,
            entries_left: queued - taken,
            page_bytes,
        })
    }
}
