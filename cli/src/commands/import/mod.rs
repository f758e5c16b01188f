//! `dblsh import`: stream files into a collection.

mod bookmark;

use std::path::{Path, PathBuf};
use std::time::Instant;

use dblsh_common::{CollectionInfo, Error, ErrorCode, PointId, Points, Result};
use dblsh_formats::{ReadOptions, Role};
use dblsh_job::Progress;
use dblsh_job::input::{Demands, Input, Rows, can_be_read_twice};

use crate::arguments::{CollectionArguments, Part, ReadArguments};
use crate::failure::{Failure, Outcome};
use crate::loader::{BATCH_BYTES, Loader};
use crate::output::{note, print_json};
use crate::progress::{Logged, Terminal};
use crate::remote::{ClusterArguments, Remote};
use bookmark::Bookmark;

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
    /// Import only the I-th of N shares of the rows, counting from 0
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

/// A file that has been looked at, and is opened again in its turn unless it cannot be.
struct Source {
    options: ReadOptions,
    input: Option<Input>,
    rows: Option<u64>,
}

impl Import {
    pub(crate) fn run(self) -> Outcome {
        let start = Instant::now();
        CollectionInfo::check_name(&self.name).map_err(Failure::Usage)?;
        self.collection.options(1)?;
        let (remote, sources) = (self.cluster.connect()?, self.look_at_files()?);
        let info = self.find_or_create(&remote, sources[0].input.as_ref())?;

        let job =
            format!("{} {:?} {:?} {:?}", info.id, self.first_id, self.part, sources[0].options);
        let mut bookmark = Bookmark::new(&job, &self.files);
        let skipped = if self.resume { bookmark.load()? } else { 0 };
        let mut loader = Loader::new(&remote, &self.name, skipped);
        let loaded = self.load(&info, sources, &mut loader, &mut bookmark);
        // What was read before a bad row is stored all the same, so that the message below is true.
        let flushed = loader.flush();
        if let Err(error) = loaded.and(flushed) {
            if loader.done > 0 {
                bookmark.save(loader.done);
                note(format_args!(
                    "note: the first {} rows are stored. Importing again doubles none; with --resume, unchanged files are skipped that far",
                    loader.done
                ));
            }
            return Err(error.into());
        }
        bookmark.remove();

        let (imported, import_s) = (loader.stored, start.elapsed().as_secs_f64());
        let info = if self.no_wait {
            remote.wait(remote.client.describe(&self.name))
        } else {
            remote.await_indexed(&self.name)
        }?;
        let (rows, index_s) = (info.rows, start.elapsed().as_secs_f64() - import_s);
        if self.json {
            return print_json(&serde_json::json!({
                "imported": imported, "skipped": skipped, "rows": rows, "indexed": info.indexed, "import_s": import_s, "index_s": index_s,
            }));
        }
        let indexed =
            if info.indexed { format!(", indexed {index_s:.1} s later") } else { String::new() };
        note(format_args!(
            "imported {imported} rows in {import_s:.1} s{indexed}; {} has {rows} rows",
            self.name
        ));
        Ok(())
    }

    /// Opens every file once, so that a wrong one is refused before any row is sent.
    fn look_at_files(&self) -> Outcome<Vec<Source>> {
        let paths: Vec<&Path> = self.files.iter().map(PathBuf::as_path).collect();
        let (mut sources, mut first) = (Vec::new(), None);
        for &path in &paths {
            let mut options = self.read.options(Role::Base, path, &paths)?;
            options.payloads = !self.no_payload;
            let input = Input::open(path, &options)?;
            input.tell_notes(&Terminal);
            if let Some(dim) = input.reader.dim() {
                let (dim, has_ids, other) =
                    *first.get_or_insert((dim, input.reader.has_ids(), path));
                input.expect_dim(dim, other.display())?;
                if input.reader.has_ids() != has_ids {
                    let (path, other) = (path.display(), other.display());
                    return Err(Failure::usage(format!(
                        "only one of {other} and {path} has ids; import them apart, or add --row-ids"
                    )));
                }
                if has_ids && self.first_id.is_some() {
                    return Err(Failure::usage(format!(
                        "{} has its own ids; add --row-ids to count from --first-id instead",
                        path.display()
                    )));
                }
            }
            let (rows, keep) =
                (input.reader.rows(), sources.is_empty() || !can_be_read_twice(path));
            sources.push(Source { options, rows, input: keep.then_some(input) });
        }
        Ok(sources)
    }

    fn find_or_create(&self, remote: &Remote, first: Option<&Input>) -> Outcome<CollectionInfo> {
        let existing = match remote.wait(remote.client.describe(&self.name)) {
            Err(error) if error.code() == ErrorCode::NotFound => None,
            existing => Some(existing?),
        };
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
        // For a collection that exists, this checks that the flags agree with it.
        let info = remote.wait(remote.client.create(&self.name, &options))?;
        match existing {
            None => note(format_args!("created {}", super::collections::in_words(&info))),
            Some(existing)
                if existing.rows > 0
                    && self.first_id.is_none()
                    && !self.resume
                    && self.part.is_none()
                    && first.is_some_and(|first| !first.reader.has_ids()) =>
            {
                note(format_args!(
                    "note: {} has rows already, and those with ids from 0 on are being replaced; --first-id adds after them",
                    self.name
                ));
            }
            Some(_) => {}
        }
        Ok(info)
    }

    fn load(
        &self,
        info: &CollectionInfo,
        sources: Vec<Source>,
        loader: &mut Loader<'_>,
        bookmark: &mut Bookmark,
    ) -> Result<()> {
        let demands = Demands { metric: info.settings.metric, dtype: Some(info.settings.dtype) };
        let batch_rows = BATCH_BYTES / (info.settings.row_bytes() + size_of::<PointId>());
        let mut progress = Logged::new("importing", sources.iter().map(|source| source.rows).sum());
        let (skip, mut read) = (loader.done, 0);
        for (path, source) in self.files.iter().zip(sources) {
            let mut input = source.input.map_or_else(|| Input::open(path, &source.options), Ok)?;
            input.expect_dim(info.settings.dim, &self.name)?;
            // Batches end where the skipping does.
            while let Some(rows) = input
                .next_rows(demands, if read < skip { (skip - read) as usize } else { batch_rows })?
            {
                let count = rows.vectors.len() as u64;
                if read < skip {
                    progress.skip(count);
                } else {
                    let points = self
                        .own_points(rows, read)
                        .map_err(|error| error.context(path.display()))?;
                    loader.send(&points, count)?;
                    bookmark.save_now_and_then(loader.done);
                    progress.advance(count);
                }
                read += count;
            }
        }
        Ok(())
    }

    /// This part's points among the rows that follow `earlier` rows. Parts divide the ids, not the
    /// file, so that of two rows with one id the later still wins.
    fn own_points(&self, Rows { ids, vectors, payloads }: Rows, earlier: u64) -> Result<Points> {
        let numbered = || {
            (earlier..earlier + vectors.len() as u64)
                .map(|row| self.first_id.unwrap_or(0).checked_add(row).map(PointId))
                .collect()
        };
        let ids: Vec<PointId> = ids
            .or_else(numbered)
            .ok_or_else(|| Error::invalid("counted from --first-id, the ids pass 2^64"))?;
        let points = Points::new(ids, vectors).with_payloads(payloads);
        let Some(Part { index, count }) = self.part else { return Ok(points) };
        let own = (0..points.len()).filter(|&row| points.ids[row].shard(count).0 == index);
        Ok(points.select(&own.collect::<Vec<_>>()))
    }
}
