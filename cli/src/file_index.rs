//! The index of a file, for commands that need no server: in memory, on disk, or kept from an earlier job.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use dblsh_common::{CollectionOptions, IdKind, IndexSettings, Metric, Outline, Result};
use dblsh_coordinator::{CollectionBuilder, EmbeddedCollection};
use dblsh_formats::{IdChoice, ReadOptions, Role};
use dblsh_index::Kernel;
use dblsh_job::input::{Demands, Input};
use dblsh_job::{BoundInput, Build, Preference, StoredRows, Summary, Watcher};

use crate::arguments::{IndexArguments, ReadArguments, SearchArguments, refuse_given};
use crate::failure::{Failure, Outcome};
use crate::output::note;
use crate::progress::Terminal;

/// Where the system does not tell.
const USUAL_MEMORY: u64 = 8 << 30;

/// How a file is indexed.
#[derive(clap::Args)]
pub(crate) struct FileIndexArguments {
    /// Threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Keep the file's index in this folder, and use it again while the file is unchanged
    #[arg(long, value_name = "DIR")]
    index: Option<PathBuf>,
    /// Where an index goes that is too large for the memory [default: that of --index, or TMPDIR]
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
    /// The memory to count on [default: what is available, or the container's limit]
    #[arg(long, value_name = "MIB")]
    memory: Option<NonZeroUsize>,
    #[command(flatten)]
    pub(crate) shape: IndexArguments,
    #[command(flatten)]
    pub(crate) read: ReadArguments,
}

/// What a job needs of a file beside its vectors and ids.
#[derive(Clone, Copy)]
pub(crate) struct Needs {
    pub(crate) payloads: bool,
    /// Whether it has to tell which of two rows came first.
    pub(crate) row_order: bool,
}

/// A file that is open, and not read yet.
pub(crate) struct Base<'a> {
    flags: &'a FileIndexArguments,
    input: Input,
    read: ReadOptions,
    file: BoundInput,
    options: CollectionOptions,
    /// Whether each row's payload gains its number.
    pub(crate) has_row_field: bool,
}

pub(crate) struct FileIndex {
    pub(crate) collection: EmbeddedCollection,
    /// One word for the file's version and all that decides its index, unless it is a pipe.
    pub(crate) source: Option<String>,
    pub(crate) file: BoundInput,
    /// What the job could count on before it read the file.
    pub(crate) memory: u64,
    shards: u32,
    skipped: Option<u64>,
    build_s: f64,
    is_reused: bool,
}

impl FileIndexArguments {
    /// Opens `path`, which is one of the command's `inputs`.
    pub(crate) fn open(
        &self,
        path: &Path,
        inputs: &[&Path],
        search: &SearchArguments,
        needs: Needs,
    ) -> Outcome<Base<'_>> {
        let mut options = self.shape.options(1)?;
        Kernel::detect().map_err(Failure::Usage)?;
        let mut read = self.read.options(Role::Base, path, inputs)?;
        // An index that is kept has to serve later jobs too.
        read.payloads = needs.payloads || self.index.is_some();
        read.ids = options.ids.map_or(IdChoice::Auto, IdChoice::from);
        read.exclude = search.own_files();
        let (input, file) = (Input::open(path, &read)?, BoundInput::new(path, &read)?);
        if file.version().is_none() {
            refuse_given(
                "a job on a pipe",
                &[("--index", self.index.is_some()), ("--resume", search.resume)],
            )?;
        }
        let is_within = |folder: &Path| {
            Some(std::path::absolute(folder).ok()?.starts_with(std::path::absolute(path).ok()?))
        };
        if self.index.as_deref().and_then(is_within) == Some(true) {
            return Err(Failure::usage(format!(
                "--index would become a part of {}",
                path.display()
            )));
        }
        if needs.payloads && !input.reader.has_payloads() {
            note(format_args!(
                "note: {} has only vectors and ids, so no row has a payload",
                path.display()
            ));
        }
        input.tell_notes(&Terminal);
        options.ids.get_or_insert(input.reader.id_kind());
        (options.metric, options.dtype) =
            (input.metric(options.metric)?, Some(input.reader.dtype()));
        let has_row_field =
            needs.row_order && (input.reader.has_ids() || options.ids == Some(IdKind::Text));
        Ok(Base { flags: self, input, read, file, options, has_row_field })
    }

    /// Refuses these flags for a command that is on a collection.
    pub(crate) fn check_unused(&self) -> Outcome {
        refuse_given(
            "a job on a collection",
            &[
                ("--threads", self.threads.is_some()),
                ("--index", self.index.is_some()),
                ("--scratch", self.scratch.is_some()),
                ("--memory", self.memory.is_some()),
            ],
        )
    }

    fn memory(&self) -> u64 {
        let given = self.memory.map(|mebibytes| (mebibytes.get() as u64).saturating_mul(1 << 20));
        given.or_else(dblsh_node::memory_for_a_job).unwrap_or(USUAL_MEMORY)
    }

    fn builder(
        &self,
        settings: IndexSettings,
        shards: u32,
    ) -> Result<(CollectionBuilder, PathBuf)> {
        let scratch =
            self.scratch.clone().or(self.index.clone()).unwrap_or_else(std::env::temp_dir);
        if self.scratch.is_some() || self.index.is_some() {
            dblsh_common::record::create_folder(&scratch)?;
        }
        Ok((CollectionBuilder::new(settings, shards, self.memory() as usize, &scratch)?, scratch))
    }
}

impl Base<'_> {
    pub(crate) fn ids(&self) -> IdKind {
        self.options.ids.unwrap_or_default()
    }

    pub(crate) fn metric(&self) -> Metric {
        self.options.metric.unwrap_or_default()
    }

    pub(crate) fn dim(&self) -> Option<usize> {
        self.input.reader.dim()
    }

    /// `dim` is for a file without rows. The rows' ids are added to `list`, if there is one.
    pub(crate) fn index(
        mut self,
        dim: Option<usize>,
        list: Option<&mut StoredRows>,
    ) -> Outcome<FileIndex> {
        self.options.dim = self.dim().or(dim).unwrap_or(1);
        let (settings, shards) =
            (self.options.settings().map_err(Failure::Usage)?, self.options.shards.unwrap_or(1));
        let (source, start) = (self.source(&settings, shards), Instant::now());
        let memory = self.flags.memory();
        // The numbers in the payloads would show in other jobs' results.
        let folder = self
            .flags
            .index
            .as_ref()
            .map(|it| if self.has_row_field { it.join("dedup") } else { it.clone() });
        let place = folder.as_deref().zip(source.as_deref());
        let kept = place.and_then(|(folder, source)| open_kept(folder, source));
        let is_reused = kept.is_some();
        let (collection, skipped, build_s) = match kept {
            Some((collection, skipped)) => {
                let seconds = start.elapsed().as_secs_f64();
                if list.is_some() {
                    self.read_rows(&settings, list, None)?;
                }
                (collection, skipped, seconds)
            }
            None => self.build(settings, shards, list)?,
        };
        if let Some((folder, source)) = place.filter(|_| !is_reused) {
            let _stage = Terminal.stage("saving the index", None);
            collection.keep(folder, source, skipped)?;
        }
        let skipped = (self.read.skip_bad_rows || skipped > 0).then_some(skipped);
        Ok(FileIndex {
            collection,
            source,
            file: self.file,
            memory,
            shards,
            skipped,
            build_s,
            is_reused,
        })
    }

    fn source(&self, settings: &IndexSettings, shards: u32) -> Option<String> {
        let mut read = self.read.clone();
        read.exclude.clear();
        let all = format!(
            "{} {read:?} {settings:?} {shards} {}",
            self.file.version()?,
            self.has_row_field
        );
        Some(format!("{:032x}", Outline::digest(all.as_bytes())))
    }

    /// Also returns the rows that were left out, and the seconds of indexing.
    fn build(
        &mut self,
        settings: IndexSettings,
        shards: u32,
        list: Option<&mut StoredRows>,
    ) -> Result<(EmbeddedCollection, u64, f64)> {
        let (mut builder, scratch) = self.flags.builder(settings, shards)?;
        builder.expect_rows(self.input.reader.rows().unwrap_or(0))?;
        let start = Instant::now();
        let (rows, skipped) = self.read_rows(&settings, list, Some(&mut builder))?;
        let is_on_disk = builder.is_on_disk();
        if is_on_disk {
            note(format_args!(
                "note: the rows are too many for the memory, so they are indexed in {}",
                scratch.display()
            ));
        }
        let (start, mut progress) = (
            if is_on_disk { start } else { Instant::now() },
            Terminal.stage("indexing", is_on_disk.then_some(rows)),
        );
        let collection = builder.finish(|rows| progress.advance(rows));
        Ok((
            collection.map_err(|error| error.context(self.input.path.display()))?,
            skipped,
            start.elapsed().as_secs_f64(),
        ))
    }

    /// Returns the number of good rows, and of those left out.
    fn read_rows(
        &mut self,
        settings: &IndexSettings,
        mut list: Option<&mut StoredRows>,
        mut builder: Option<&mut CollectionBuilder>,
    ) -> Result<(u64, u64)> {
        let (path, mut progress) =
            (self.input.path.clone(), Terminal.stage("reading", self.input.reader.rows()));
        let (demands, mut good, mut skipped) =
            (Demands { metric: settings.metric, dtype: Some(settings.dtype) }, 0, 0);
        while let Some(rows) = self.input.next_rows(demands, usize::MAX)? {
            progress.go_on()?;
            progress.aside(&mut || rows.tell_skipped(&mut skipped, &Terminal));
            let (range, numbers) = (rows.range.clone(), Vec::from_iter(rows.numbers()));
            let mut points = if numbers.is_empty() {
                settings.no_points()?
            } else {
                rows.into_points(settings.ids, Some(0))?
            };
            if let Some(list) = &mut list {
                list.add_of_file(numbers.iter().copied(), &points.given_ids(), range.end)?;
            }
            if let Some(builder) = &mut builder {
                if self.has_row_field {
                    points.payloads =
                        Preference::with_row_numbers(&points.payloads, numbers.into_iter());
                }
                builder.add(&points).map_err(|error| error.context(path.display()))?;
            }
            good += points.len() as u64;
            progress.advance(range.end - range.start);
        }
        self.file.check_unchanged()?;
        Ok((good, skipped))
    }
}

/// An index that cannot be used is only built again, since the file has all that it held.
fn open_kept(folder: &Path, source: &str) -> Option<(EmbeddedCollection, u64)> {
    let kept = {
        let _stage = Terminal.stage("opening the index", None);
        EmbeddedCollection::kept(folder, source)
    };
    match kept {
        Ok(None) if EmbeddedCollection::is_kept_in(folder) => note(format_args!(
            "note: the index in {} is of another file, version or flags, and is built anew",
            folder.display()
        )),
        Err(ref error) => note(format_args!("note: {error}; the index is built anew")),
        Ok(_) => {}
    }
    kept.ok().flatten()
}

impl FileIndex {
    /// Adds what is known of the collection to a job's summary.
    pub(crate) fn complete(&self, summary: &mut Summary) {
        let (collection, calibrate_s) = (&self.collection, summary.prepare_s);
        summary.skipped =
            self.skipped.map(|rows| rows + summary.skipped.unwrap_or(0)).or(summary.skipped);
        summary.build = Some(Build {
            build_s: self.build_s,
            calibrate_s,
            index_bytes: collection.index_bytes(),
            index_reused: self.is_reused,
        });
        (summary.rows, summary.dim, summary.shards) =
            (collection.len() as u64, collection.settings().dim, self.shards);
    }
}
