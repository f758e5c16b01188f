//! `dblsh backup` and `dblsh restore`.

use std::num::NonZeroUsize;
use std::time::Duration;

use dblsh_common::{CollectionInfo, CollectionOptions, Error, ErrorCode, Result};
use dblsh_job::Progress;

use crate::backup::{Manifest, Part, Series, Store};
use crate::failure::{Failure, Outcome};
use crate::loader::Loader;
use crate::output::note;
use crate::progress::Logged;
use crate::remote::{ClusterArguments, Remote};

/// A part is closed once it has this much.
const PART_BYTES: usize = 16 << 20;
/// A snapshot is lost if the collection is resized, or if all replicas of a shard restart or move.
const MOST_ATTEMPTS: u32 = 3;

#[derive(clap::Args)]
struct S3Arguments {
    /// How long to keep trying while S3 is out of reach or failing
    #[arg(long, env = "DBLSH_S3_RETRY_FOR", value_name = "SECONDS", default_value_t = 300)]
    s3_retry_for: u64,
}

impl S3Arguments {
    fn open(&self, place: &str, create: bool) -> Result<Store> {
        Store::open(place, create, Duration::from_secs(self.s3_retry_for))
    }
}

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The collection
    name: String,
    /// A folder, or s3://bucket/prefix, that holds no backup yet
    #[arg(value_name = "DEST")]
    destination: String,
    /// Write into a new folder NAME-TIME in DEST, and then remove all but the latest N of those
    #[arg(long, value_name = "N")]
    keep: Option<NonZeroUsize>,
    #[command(flatten)]
    s3: S3Arguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Backup {
    pub(crate) fn run(self) -> Outcome {
        let mut remote = self.cluster.connect()?;
        let info = remote.open(&self.name)?;
        let top = self.s3.open(&self.destination, true)?;
        let Some(keep) = self.keep else {
            return self.copy(&remote, &info, &top, &self.destination);
        };
        let series = Series(top);
        let place = series.next_place(&info.name);
        self.copy(&remote, &info, &self.s3.open(&place, true)?, &place)?;
        let removed = remote.wait(series.thin_out(&info.name, keep.get(), &place));
        for old in removed
            .map_err(|it| it.context("the backup is whole, but old ones cannot be removed"))?
        {
            note(format_args!("removed {old}"));
        }
        Ok(())
    }

    fn copy(&self, remote: &Remote, info: &CollectionInfo, store: &Store, place: &str) -> Outcome {
        remote.wait(store.begin())?;
        let mut attempts = 1;
        let (parts, rows) = loop {
            match write_parts(remote, info, store) {
                Err(error)
                    if error.code() == ErrorCode::FailedPrecondition
                        && attempts < MOST_ATTEMPTS =>
                {
                    note(format_args!("note: starting over: {error}"));
                    attempts += 1;
                }
                outcome => break outcome?,
            }
        };
        let shards = remote.wait(remote.client.describe(&self.name))?.shards;
        remote.wait(store.finish(&Manifest { settings: info.settings, shards, parts }))?;
        note(format_args!("backed up {rows} rows of {} to {place}", self.name));
        Ok(())
    }
}

/// Returns the parts, and their rows.
fn write_parts(remote: &Remote, info: &CollectionInfo, store: &Store) -> Result<(Vec<Part>, u64)> {
    let (mut parts, mut uploading) = (Vec::new(), None);
    let mut upload = |points: Option<_>| -> Result<()> {
        parts.extend(uploading.take().map(|call| remote.finish(call)).transpose()?);
        uploading = points.map(|points| remote.start(store.clone().put_part(parts.len(), points)));
        Ok(())
    };
    let empty = info.settings.no_points()?;
    let mut part = empty.clone();
    let rows = remote.for_each_page(info, (None, true), "backing up", |points| {
        if part.bytes() >= PART_BYTES {
            upload(Some(std::mem::replace(&mut part, empty.clone())))?;
        }
        part.append(&points)
    });
    let rows = match rows {
        Ok(rows) => rows,
        // The next attempt writes parts of the same names.
        Err(error) => return upload(None).and(Err(error)),
    };
    upload(Some(part))?;
    upload(None)?;
    Ok((parts, rows))
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// The collection to create, which need not have its old name
    name: String,
    /// The folder, or s3://bucket/prefix, that holds the backup
    source: String,
    /// Take the latest of the backups that `backup --keep` has made in SOURCE
    #[arg(long)]
    latest: bool,
    /// Shards to spread the rows over [default: as many as it had]
    #[arg(long, value_name = "N")]
    shards: Option<u32>,
    /// Copies of each shard [default: 3, or one for each worker if there are fewer]
    #[arg(long, value_name = "N")]
    replicas: Option<u32>,
    /// Restore into a collection that has rows already, such as that of an interrupted restore
    #[arg(long)]
    resume: bool,
    #[command(flatten)]
    s3: S3Arguments,
    #[command(flatten)]
    cluster: ClusterArguments,
}

impl Restore {
    pub(crate) fn run(self) -> Outcome {
        CollectionInfo::check_name(&self.name).map_err(Failure::Usage)?;
        let (mut remote, mut store) = (self.cluster.connect()?, self.s3.open(&self.source, false)?);
        if self.latest {
            let place = remote.wait(Series(store).latest(&self.name))?;
            note(format_args!("restoring from {place}"));
            store = self.s3.open(&place, false)?;
        }
        let manifest = remote.wait(store.manifest())?;

        let (settings, mut options) =
            (manifest.settings, CollectionOptions::new(manifest.settings.dim));
        (options.metric, options.dtype, options.seed) =
            (Some(settings.metric), Some(settings.dtype), Some(settings.seed));
        (options.projections, options.trees) = (Some(settings.projections), Some(settings.trees));
        (options.shards, options.replicas) = (self.shards.or(Some(manifest.shards)), self.replicas);
        (options.ids, options.restoring) = (Some(settings.ids), true);
        options.settings().map_err(Failure::Usage)?;
        let info = remote.wait(remote.client.create(&self.name, &options))?;
        remote.bind(&self.name, &info)?;
        if (info.rows > 0 || !info.missing_shards.is_empty()) && !self.resume {
            let message = format!(
                "{} exists and is not empty; drop it, name another, or add --resume to restore into it",
                self.name
            );
            return Err(Error::new(ErrorCode::AlreadyExists, message).into());
        }

        if !info.restoring {
            note(format_args!(
                "note: {} can be read meanwhile, before it has all its rows",
                self.name
            ));
        }
        let rows = self.load(&remote, &store, &manifest).inspect_err(|_| {
            note(format_args!(
                "note: {} holds only part of the backup; drop it, or restore again with --resume",
                self.name
            ));
        })?;
        if info.restoring {
            remote.wait(remote.client.finish_restore(&self.name))?;
        }
        let info = remote.await_indexed(&self.name)?;
        note(format_args!("restored {rows} rows into {}", super::collections::in_words(&info)));
        Ok(())
    }

    fn load(&self, remote: &Remote, store: &Store, manifest: &Manifest) -> Result<u64> {
        let mut progress =
            Logged::new("restoring", Some(manifest.parts.iter().map(|part| part.rows).sum()));
        let mut downloads =
            manifest.parts.iter().map(|part| remote.start(store.clone().get_part(part.clone())));
        let (mut loader, mut next) = (Loader::new(remote, &self.name, 0), downloads.next());
        while let Some(download) = next {
            progress.go_on()?;
            let points = remote.finish(download)?;
            next = downloads.next();
            let rows = points.len() as u64;
            loader.send(&points, rows)?;
            progress.advance(rows);
        }
        loader.flush().map(|()| loader.stored)
    }
}
