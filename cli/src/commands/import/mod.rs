//! `dblsh import`: stream files into a collection.

mod bookmark;
mod erasing;
mod load;
mod numbering;
mod repeats;
mod sources;

use std::path::PathBuf;
use std::time::Instant;

use dblsh_common::{CollectionInfo, Error, ErrorCode, Result};
use dblsh_job::input::is_standard_input;

use crate::arguments::{CollectionArguments, Part, ReadArguments};
use crate::failure::{Failure, Outcome};
use crate::output::{note, print_json, warn};
use crate::remote::{ClusterArguments, Remote};
use bookmark::{Bookmark, Interrupted};
use erasing::PayloadGuard;
use load::{Counts, Load, Plan};
use sources::Sources;

#[derive(clap::Args)]
pub(crate) struct Import {
    /// The collection
    name: String,
    /// The vectors: .npy, .parquet, .hdf5, .csv, .fvecs, .fbin and more; folders; or -
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// The id of the first row, for files without ids; the ids run on across files [default: 0]
    #[arg(long, value_name = "N")]
    first_id: Option<u64>,
    /// For files without ids, number the rows on from the collection's highest id
    #[arg(long, conflicts_with = "first_id")]
    append: bool,
    /// Do not ask before rows without ids replace stored points, or before payloads are erased
    #[arg(long, short)]
    yes: bool,
    /// Read and import only the I-th of N runs of the input, counting from 0
    #[arg(long, value_name = "I/N", conflicts_with = "part")]
    slice: Option<Part>,
    /// Read all the input, and import only the I-th of N shares of the ids, counting from 0
    #[arg(long, value_name = "I/N")]
    part: Option<Part>,
    /// Skip the rows that an interrupted import of the same files had stored
    #[arg(long)]
    resume: bool,
    /// Return once the rows are durable, without waiting until they are indexed
    #[arg(long)]
    no_wait: bool,
    /// Leave out the files' other columns, instead of storing them as each point's payload
    #[arg(long)]
    no_payload: bool,
    /// Replace only the vector of a stored point; only a new point takes the row's payload
    #[arg(long)]
    keep_payloads: bool,
    /// Print a summary as one JSON object on standard output
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    collection: CollectionArguments,
    #[command(flatten)]
    read: ReadArguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Import {
    pub(crate) fn run(self) -> Outcome {
        let start = Instant::now();
        CollectionInfo::check_name(&self.name).map_err(Failure::Usage)?;
        if self.append && self.is_shared() {
            return Err(Failure::usage(
                "under --append, each --part or --slice would find another highest id; give all the same --first-id",
            ));
        }
        let (asked, mut remote) = (self.collection.options(1)?.ids, self.cluster.connect()?);
        let existing = match remote.wait(remote.client.describe(&self.name)) {
            Err(error) if error.code() == ErrorCode::NotFound => None,
            existing => Some(existing?),
        };
        let ids = asked.or(existing.as_ref().map(|info| info.settings.ids));
        let sources = Sources::look_at(&self, ids)?;
        if let Some(path) = sources.with_ids.as_ref().filter(|_| self.first_id.is_some()) {
            return Err(Failure::usage(format!(
                "{} has its own ids; add --row-ids to count from --first-id instead",
                path.display()
            )));
        }
        let info = self.find_or_create(&remote, existing, &sources)?;
        remote.bind(&self.name, &info)?;

        let mut bookmark = self.bookmark(&info, &sources);
        let plan = self.plan(&remote, &info, &sources, &mut bookmark)?;
        let is_numbered = sources.with_ids.is_none();
        let may_replace = is_numbered && !self.append && !self.keep_payloads && plan.resumed == 0;
        let has_warned = may_replace && self.warn_of_replacing(&remote, &info, &sources)?;
        let skips_bad_rows = sources.files[0].options.skip_bad_rows;

        let mut load = Load::new(&remote, &info, plan);
        load.loader.keeps_payloads = self.keep_payloads;
        let may_erase = info.has_payloads && !self.keep_payloads && !(self.append && is_numbered);
        load.guard = may_erase.then_some(PayloadGuard { asks: self.may_ask() });
        let loaded = load.run(sources, &mut bookmark);
        // What was read before a bad row is stored all the same, so that the message below is true.
        let flushed = load.loader.flush();
        if let Err(error) = loaded.and(flushed) {
            if !load.can_resume {
                bookmark.remove();
            } else if load.loader.done > 0 {
                bookmark.save(load.loader.done);
                tell_how_to_go_on(
                    load.loader.done,
                    (self.append && is_numbered).then_some(plan.first_id),
                );
            }
            return Err(error.into());
        }
        bookmark.remove();

        let Counts { replaced, repeated_ids } = load.counts();
        warn(repeated_ids.filter(|&rows| rows > 0).map(|rows| {
            format!("{rows} rows repeat the id of an earlier row; the last row of each id is kept")
        }));
        warn(replaced.filter(|&rows| rows > 0 && may_replace && !has_warned).map(|rows| {
            format!("{rows} stored points were replaced by row number; --append adds rows instead")
        }));
        let (imported, import_s) = (load.loader.stored, start.elapsed().as_secs_f64());
        let info = if self.no_wait {
            remote.wait(remote.client.describe(&self.name))
        } else {
            remote.await_indexed(&self.name)
        }?;
        let (rows, index_s) = (info.rows, start.elapsed().as_secs_f64() - import_s);
        if self.json {
            // Without --skip-bad-rows, the field keeps its released meaning.
            let resumed = load.resumed();
            let skipped = if skips_bad_rows { load.skipped } else { resumed };
            return print_json(&serde_json::json!({
                "imported": imported, "replaced": replaced, "repeated_ids": repeated_ids,
                "skipped": skipped, "resumed_rows": resumed,
                "rows": rows, "indexed": info.indexed, "import_s": import_s, "index_s": index_s,
            }));
        }
        let remarks = [
            info.indexed.then(|| format!(", indexed {index_s:.1} s later")),
            replaced
                .filter(|&rows| rows > 0)
                .map(|rows| format!("; {rows} replaced stored points")),
            (load.skipped > 0).then(|| format!("; skipped {} bad rows", load.skipped)),
        ];
        let remarks: String = remarks.into_iter().flatten().collect();
        note(format_args!(
            "imported {imported} rows in {import_s:.1} s{remarks}; {} has {rows} rows",
            self.name
        ));
        Ok(())
    }

    fn find_or_create(
        &self,
        remote: &Remote,
        existing: Option<CollectionInfo>,
        sources: &Sources,
    ) -> Outcome<CollectionInfo> {
        let first = sources.files[0].input.as_ref();
        let dim = existing
            .as_ref()
            .map(|info| info.settings.dim)
            .or(first.and_then(|first| first.reader.dim()));
        let unknown = || {
            Error::invalid("it has no rows, so a collection cannot be made from it")
                .context(self.files[0].display())
        };
        let mut options = self.collection.options(dim.ok_or_else(unknown)?)?;
        if let Some(first) = first.filter(|_| existing.is_none()) {
            (options.metric, options.dtype) =
                (first.metric(options.metric)?, options.dtype.or(Some(first.reader.dtype())));
        }
        options.ids = Some(sources.ids);
        // For a collection that exists, this checks that the flags agree with it.
        let info = remote.wait(remote.client.create(&self.name, &options))?;
        info.settings.ids.admit(sources.ids)?;
        if existing.is_none() {
            note(format_args!("created {}", super::collections::in_words(&info)));
        }
        Ok(info)
    }

    /// An import that a bad row stopped can go on with `--skip-bad-rows`, which changes no row's id.
    fn bookmark(&self, info: &CollectionInfo, sources: &Sources) -> Bookmark {
        let mut options = sources.files[0].options.clone();
        (options.skip_bad_rows, options.slice_among) = (false, (0, 0));
        let Self { first_id, append, part, slice, .. } = self;
        let files =
            self.files.iter().map(|path| path.canonicalize().unwrap_or_else(|_| path.clone()));
        let place = format!("{} {part:?} {slice:?} {:?}", info.id, Vec::from_iter(files));
        let keeping = if self.keep_payloads { " keeping" } else { "" };
        Bookmark::new(
            &place,
            sources.version(),
            &format!("{first_id:?} {append} {options:?}{keeping}"),
        )
    }

    fn may_ask(&self) -> bool {
        !self.yes && !self.files.iter().any(|path| is_standard_input(path))
    }

    /// Whether other processes import the rest.
    fn is_shared(&self) -> bool {
        self.part.or(self.slice).is_some()
    }

    fn plan(
        &self,
        remote: &Remote,
        info: &CollectionInfo,
        sources: &Sources,
        bookmark: &mut Bookmark,
    ) -> Outcome<Plan> {
        let earlier = self.interrupted(bookmark)?;
        let resumed = earlier.filter(|_| self.resume).map_or(0, |earlier| earlier.done);
        let first_id = self.first_id.unwrap_or(0);
        let mut plan = Plan { first_id, resumed, taken_below: 0, part: self.part };
        match &sources.with_ids {
            _ if !self.append => {}
            Some(path) => note(format_args!(
                "note: {} has its own ids, which --append keeps; add --row-ids to number its rows",
                path.display()
            )),
            None => {
                // An interrupted run has given out ids already, and they stay, so no row is doubled.
                let (free, given) =
                    (numbering::next_free_id(remote, info)?, earlier.and_then(|it| it.first_id));
                (plan.first_id, plan.taken_below) = (given.unwrap_or(free), free);
                bookmark.save_first_id(plan.first_id, resumed);
                note(format_args!("numbering the rows from {}", plan.first_id));
            }
        }
        Ok(plan)
    }

    /// The run that this one goes on from. With other input or flags, this is a new import.
    fn interrupted(&self, bookmark: &Bookmark) -> Result<Option<Interrupted>> {
        let earlier = if self.resume || self.append { bookmark.load()? } else { None };
        match earlier {
            _ if !self.resume => {}
            None => note(
                "note: no interrupted import of these files is on record; starting from the first row",
            ),
            Some(Interrupted { change: None, done, .. }) => {
                note(format_args!("resuming after {done} rows"));
            }
            // Starting over would number the rows anew, and so double those that are stored.
            Some(Interrupted { change: Some(change), first_id: Some(first), .. })
                if self.append =>
            {
                return Err(Error::invalid(format!(
                    "{change} since this --append was interrupted; \
                     use --first-id {first} in its place to replace the rows that it had stored"
                )));
            }
            Some(Interrupted { change: Some(change), .. }) => note(format_args!(
                "note: {change} since the import was interrupted; starting from the first row"
            )),
        }
        Ok(earlier.filter(|earlier| earlier.change.is_none()))
    }

    /// Returns whether it did. One of several parts cannot tell the others' rows from older ones.
    fn warn_of_replacing(
        &self,
        remote: &Remote,
        info: &CollectionInfo,
        sources: &Sources,
    ) -> Outcome<bool> {
        let first = self.first_id.unwrap_or(0);
        if self.is_shared() || !numbering::would_replace(remote, info, first, sources.rows())? {
            return Ok(false);
        }
        warn([format_args!(
            "the rows have no ids, so they are numbered from {first} and replace points that {} has \
             already; --append adds them after its highest id",
            self.name
        )]);
        if !self.may_ask() || numbering::is_confirmed() {
            return Ok(true);
        }
        Err(Error::invalid("nothing was imported; add --append, or --yes to replace").into())
    }
}

/// `appended_from` is the id that `--append` gave the first row.
fn tell_how_to_go_on(done: u64, appended_from: Option<u64>) {
    let again = appended_from.map_or_else(String::new, |first| {
        format!(", if a pipe or a changed file gets --first-id {first} in place of --append")
    });
    note(format_args!(
        "note: the first {done} rows are stored. Importing again doubles none{again}; with --resume, unchanged files are skipped that far"
    ));
}
