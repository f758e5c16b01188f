//! One pass of an import over its files: rows become points, are counted, and are sent.

use std::collections::HashSet;

use dblsh_common::{CollectionInfo, Error, Id, IdKind, OutlineOptions, PointId, Points, Result};
use dblsh_job::Progress;
use dblsh_job::input::{Demands, Input};

use super::bookmark::Bookmark;
use super::erasing::PayloadGuard;
use super::numbering;
use super::repeats::Repeats;
use super::sources::Sources;
use crate::arguments::Part;
use crate::loader::{BATCH_BYTES, Loader};
use crate::output::note;
use crate::progress::{Logged, Terminal};
use crate::remote::Remote;

/// The room left for each text id in the first batch. Later ones go by the ids before them.
const FIRST_ID_BYTES: usize = 64;

/// Which rows get which ids, and which of them are this run's to send.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// The id of the first row, for files without ids.
    pub(super) first_id: u64,
    /// The input rows that an earlier run has stored.
    pub(super) resumed: u64,
    /// Under an `--append` that goes on after an interruption, the ids below this may be taken.
    pub(super) taken_below: u64,
    pub(super) part: Option<Part>,
}

pub(super) struct Load<'a> {
    remote: &'a Remote,
    info: &'a CollectionInfo,
    plan: Plan,
    pub(super) loader: Loader<'a>,
    /// Set while stored payloads could be erased without a word.
    pub(super) guard: Option<PayloadGuard>,
    /// The bad rows that were left out.
    pub(super) skipped: u64,
    /// Whether some rows may be stored, under ids that a later run can go on from.
    pub(super) can_resume: bool,
    /// Row numbers never repeat, so only the files' own ids are counted.
    repeats: Repeats,
    /// The repeats among the rows that an earlier run has stored, once those are passed.
    resumed_repeats: Option<u64>,
    /// The input rows that this process has passed, which under `--slice` are not all before its place.
    read: u64,
}

/// Neither is known if the ids could not be counted, and `replaced` not from an older cluster.
pub(super) struct Counts {
    /// The points that were there before this run.
    pub(super) replaced: Option<u64>,
    /// The rows whose id came earlier in the input.
    pub(super) repeated_ids: Option<u64>,
}

impl<'a> Load<'a> {
    pub(super) fn new(remote: &'a Remote, info: &'a CollectionInfo, plan: Plan) -> Self {
        let (loader, repeats) = (Loader::new(remote, &info.name, plan.resumed), Repeats::new());
        let can_resume = plan.resumed > 0 || plan.first_id < plan.taken_below;
        Self {
            remote,
            info,
            plan,
            loader,
            guard: None,
            skipped: 0,
            can_resume,
            repeats,
            resumed_repeats: None,
            read: 0,
        }
    }

    pub(super) fn run(&mut self, mut sources: Sources, bookmark: &mut Bookmark) -> Result<()> {
        let mut progress = Logged::new("importing", sources.estimated_rows());
        let last = sources.files.iter().rposition(|file| !file.is_of_others);
        let (is_numbered, mut earlier) = (sources.with_ids.is_none(), 0);
        for (at, source) in sources.files.iter_mut().enumerate().take(last.map_or(0, |at| at + 1)) {
            let mut end = None;
            if !source.is_of_others {
                end = self.load_file(source.open()?, earlier, bookmark, &mut progress)?;
            }
            // A slice that goes on to another file has read this one to its end, or not at all.
            let is_needed = is_numbered && source.options.slice.is_some() && Some(at) != last;
            earlier += match end {
                None if is_needed => source.count_rows()?,
                end => end.unwrap_or(0),
            };
        }
        sources.check_unchanged()
    }

    /// The input rows that were not sent again.
    pub(super) fn resumed(&self) -> u64 {
        self.plan.resumed
    }

    /// Loads a file that follows `earlier` rows, and returns the row after the last that it has read.
    fn load_file(
        &mut self,
        mut input: Input,
        earlier: u64,
        bookmark: &mut Bookmark,
        progress: &mut Logged,
    ) -> Result<Option<u64>> {
        let (settings, mut end) = (self.info.settings, None);
        let demands = Demands { metric: settings.metric, dtype: Some(settings.dtype) };
        let mut id_bytes = if settings.ids == IdKind::Text { FIRST_ID_BYTES } else { 0 };
        input.expect_dim(settings.dim, &self.info.name)?;
        loop {
            progress.go_on()?;
            let most = BATCH_BYTES / (settings.row_bytes() + size_of::<PointId>() + id_bytes);
            let Some(rows) = input.next_rows(demands, most)? else { return Ok(end) };
            progress.aside(&mut || rows.tell_skipped(&mut self.skipped, &Terminal));
            let (range, has_ids) = (rows.range.clone(), rows.ids.is_some());
            let count = range.end - range.start;
            let left = self.plan.resumed.saturating_sub(self.read);
            let mut stored = rows.numbers().take_while(|row| row - range.start < left).count();
            let points = rows.into_points(settings.ids, self.plan.first_id.checked_add(earlier));
            let points = points.map_err(|error| error.context(input.path.display()))?;
            if let Some(ids) = points.text_ids.as_ref().filter(|ids| !ids.is_empty()) {
                id_bytes = ids.bytes() * 9 / 8 / ids.len() + 1;
            }
            if stored > 0 && !self.are_stored(&self.own_share(points.slice(0..stored)))? {
                // All later rows go too, since one of them may have the id of one of these.
                progress.aside(&mut || {
                    note(format_args!(
                        "note: rows have been deleted since the import was interrupted; \
                         importing again after {} rows",
                        self.read
                    ));
                });
                (self.plan.resumed, self.loader.done, stored) = (self.read, self.read, 0);
            }
            let points = self.take(points, stored, has_ids);
            let fresh = count.saturating_sub(self.plan.resumed.saturating_sub(self.read));
            if fresh < count {
                progress.skip(count - fresh);
            }
            if fresh > 0 {
                if self.plan.first_id.saturating_add(self.read) < self.plan.taken_below {
                    self.expect_own(&points)?;
                }
                if let Some(guard) = self.guard {
                    let mut has_warned = Ok(false);
                    progress.aside(&mut || {
                        has_warned = guard.check(self.remote, &self.info.name, &points)
                    });
                    self.guard = (!has_warned?).then_some(guard);
                }
                self.can_resume = true;
                self.loader.send(&points, fresh)?;
                bookmark.save_now_and_then(self.loader.done);
                progress.advance(fresh);
            }
            (self.read, end) = (self.read + count, Some(range.end));
        }
    }

    /// Whether the collection has a point for each of these ids.
    fn are_stored(&self, points: &Points) -> Result<bool> {
        let (client, name, ids) = (&self.remote.client, &self.info.name, points.given_ids());
        // An outline reads no vectors, but its failure may have other causes, such as an older cluster.
        if self.remote.wait(client.outline(name, &ids, &OutlineOptions::default())).is_ok() {
            return Ok(true);
        }
        let stored = self.remote.wait(client.get_by_ids(name, &ids))?;
        let stored: HashSet<Id> = (0..stored.len()).map(|row| stored.id(row)).collect();
        Ok((0..points.len()).all(|row| stored.contains(&points.id(row))))
    }

    fn expect_own(&mut self, points: &Points) -> Result<()> {
        let Some(id) = numbering::foreign_id(self.remote, &self.info.name, points)? else {
            return Ok(());
        };
        self.can_resume = false;
        Err(Error::invalid(format!(
            "since this --append was interrupted, another point has been stored under the id {id}; \
             delete the rows that it had stored from the id {} on, and run it again",
            self.plan.first_id
        )))
    }

    /// Counts the ids of points whose first few are `stored` already, and returns those to send.
    fn take(&mut self, mut points: Points, stored: usize, has_ids: bool) -> Points {
        if stored > 0 {
            if has_ids {
                self.repeats.add(&self.own_share(points.slice(0..stored)));
            }
            points = points.slice(stored..points.len());
        }
        let points = self.own_share(points);
        if has_ids && !points.is_empty() {
            self.resumed_repeats.get_or_insert_with(|| self.repeats.count().unwrap_or(0));
            self.repeats.add(&points);
        }
        points
    }

    /// Parts divide the ids, not the file, so that of two rows with one id the later still wins.
    fn own_share(&self, points: Points) -> Points {
        let Some(Part { index, count }) = self.plan.part else { return points };
        let own = (0..points.len()).filter(|&row| points.ids[row].shard(count).0 == index);
        points.select(&own.collect::<Vec<_>>())
    }

    /// A row overwrites a point either because that was there before, or because its id is repeated.
    pub(super) fn counts(&mut self) -> Counts {
        let repeated_ids = self.repeats.count().inspect_err(|cause| {
            let folder = std::env::temp_dir();
            note(format_args!("note: cannot count repeated ids in {}: {cause}", folder.display()));
        });
        let repeated_ids = repeated_ids.ok();
        let sent = repeated_ids.map(|all| all.saturating_sub(self.resumed_repeats.unwrap_or(all)));
        let replaced =
            self.loader.overwritten.zip(sent).map(|(all, sent)| all.saturating_sub(sent));
        Counts { replaced, repeated_ids }
    }
}
