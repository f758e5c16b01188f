//! One pass of an import over its files: rows become points, are counted, and are sent.

use dblsh_common::{CollectionInfo, Error, IdKind, PointId, Points, Result};
use dblsh_job::Progress;
use dblsh_job::input::{Demands, Rows};

use super::bookmark::Bookmark;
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
    /// The bad rows that were left out.
    pub(super) skipped: u64,
    /// Whether some rows may be stored, under ids that a later run can go on from.
    pub(super) can_resume: bool,
    /// Row numbers never repeat, so only the files' own ids are counted.
    repeats: Repeats,
    /// The repeats among the rows that an earlier run has stored, once those are passed.
    resumed_repeats: Option<u64>,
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
        Self { remote, info, plan, loader, skipped: 0, can_resume, repeats, resumed_repeats: None }
    }

    pub(super) fn run(&mut self, sources: Sources, bookmark: &mut Bookmark) -> Result<()> {
        let settings = self.info.settings;
        let demands = Demands { metric: settings.metric, dtype: Some(settings.dtype) };
        let mut progress = Logged::new("importing", sources.rows());
        let mut id_bytes = if settings.ids == IdKind::Text { FIRST_ID_BYTES } else { 0 };
        let (resumed, mut read) = (self.plan.resumed, 0);
        for source in sources.files {
            let (mut input, earlier) = (source.open()?, read);
            input.expect_dim(settings.dim, &self.info.name)?;
            loop {
                let most = BATCH_BYTES / (settings.row_bytes() + size_of::<PointId>() + id_bytes);
                let Some(rows) = input.next_rows(demands, most)? else { break };
                progress.aside(&mut || rows.tell_skipped(&mut self.skipped, &Terminal));
                let (start, end) = (read, earlier + rows.range.end);
                let points = self.take(rows, earlier);
                let points = points.map_err(|error| error.context(input.path.display()))?;
                if let Some(ids) = points.text_ids.as_ref().filter(|ids| !ids.is_empty()) {
                    id_bytes = ids.bytes() * 9 / 8 / ids.len() + 1;
                }
                let fresh = end.saturating_sub(start.max(resumed));
                if fresh < end - start {
                    progress.skip(end - start - fresh);
                }
                if fresh > 0 {
                    if self.plan.first_id.saturating_add(start) < self.plan.taken_below {
                        self.expect_own(&points)?;
                    }
                    self.can_resume = true;
                    self.loader.send(&points, fresh)?;
                    bookmark.save_now_and_then(self.loader.done);
                    progress.advance(fresh);
                }
                read = end;
            }
        }
        Ok(())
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

    /// Counts the ids of rows from a file that follows `earlier` rows, and returns the points to send.
    fn take(&mut self, rows: Rows, earlier: u64) -> Result<Points> {
        let stored = rows.numbers().take_while(|row| earlier + row < self.plan.resumed).count();
        let has_ids = rows.ids.is_some();
        let first_id = self.plan.first_id.checked_add(earlier);
        let mut points = rows.into_points(self.info.settings.ids, first_id)?;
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
        Ok(points)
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
