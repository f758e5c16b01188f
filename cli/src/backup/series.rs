//! Backups side by side in one place, each named by its collection and the time at which it began.
//!
//! Only what is named so is ever removed, so the place may hold anything else.

use std::time::{Duration, SystemTime};

use chrono::{DateTime, NaiveDateTime, TimeDelta};
use dblsh_common::{Error, ErrorCode, Result};

use super::{MANIFEST_NAME, Store};

const TIME: &str = "%Y%m%dT%H%M%S%.3fZ";
/// An unfinished backup that began less than this before a finished one may still be running.
const LONGEST_RUN: TimeDelta = TimeDelta::days(2);

pub(crate) struct Series(pub(crate) Store);

struct Entry {
    folder: String,
    collection: String,
    began: NaiveDateTime,
    /// Those of its files that a backup writes, the manifest first.
    files: Vec<String>,
}

impl Entry {
    fn is_finished(&self) -> bool {
        self.files.first().is_some_and(|it| it == MANIFEST_NAME)
    }
}

impl Series {
    /// The place for a backup that begins now.
    pub(crate) fn next_place(&self, collection: &str) -> String {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or(Duration::ZERO);
        let now = DateTime::from_timestamp_millis(now.as_millis() as i64).unwrap_or_default();
        self.place(&format!("{collection}-{}", now.format(TIME)))
    }

    /// The place of the latest finished backup: of `collection` if there are those of several.
    pub(crate) async fn latest(&self, collection: &str) -> Result<String> {
        let mut finished = self.entries().await?;
        finished.retain(Entry::is_finished);
        let are_alike = finished.windows(2).all(|pair| pair[0].collection == pair[1].collection);
        let message = match finished.iter().find(|it| are_alike || it.collection == collection) {
            Some(latest) => return Ok(self.place(&latest.folder)),
            None if are_alike => "it holds no finished backup that was made with --keep".to_owned(),
            None => format!(
                "it holds backups of several collections, and none of {collection}; name one, such as {}",
                self.place(&finished[0].folder)
            ),
        };
        Err(Error::new(ErrorCode::NotFound, message).context(&self.0.place))
    }

    /// Removes the collection's backups beyond the latest `keep`, and returns their places. That at
    /// `newest` stays, whatever the clocks said.
    pub(crate) async fn thin_out(
        &self,
        collection: &str,
        keep: usize,
        newest: &str,
    ) -> Result<Vec<String>> {
        let mut entries = self.entries().await?;
        entries.retain(|it| it.collection == collection);
        let Some(own) = entries.iter().position(|it| self.place(&it.folder) == newest) else {
            return Ok(Vec::new());
        };
        let (own, mut finished, mut removed) = (entries.remove(own), 1, Vec::new());
        for entry in entries {
            finished += usize::from(entry.is_finished());
            let is_spare = if entry.is_finished() {
                finished > keep
            } else {
                own.began - entry.began > LONGEST_RUN
            };
            if !is_spare || entry.files.is_empty() {
                continue;
            }
            for file in &entry.files {
                let name = format!("{}/{file}", entry.folder);
                self.0.objects.remove(&name).await.map_err(|error| self.0.at(&name, error))?;
            }
            removed.push(self.place(&entry.folder));
        }
        Ok(removed)
    }

    /// The latest first.
    async fn entries(&self) -> Result<Vec<Entry>> {
        let names = async |folder: &str| {
            self.0.objects.names(folder).await.map_err(|error| self.0.at(folder, error))
        };
        let mut entries = Vec::new();
        for folder in names("").await? {
            let Some((collection, time)) = folder.rsplit_once('-') else { continue };
            let Ok(began) = NaiveDateTime::parse_from_str(time, TIME) else { continue };
            let mut files = names(&folder).await?;
            files.retain(|it| {
                it == MANIFEST_NAME || it.ends_with(".part") || it.ends_with(".probe")
            });
            files.sort_by_key(|it| it != MANIFEST_NAME);
            entries.push(Entry { collection: collection.to_owned(), began, files, folder });
        }
        entries.sort_by_key(|it| std::cmp::Reverse(it.began));
        Ok(entries)
    }

    fn place(&self, folder: &str) -> String {
        format!("{}/{folder}", self.0.place.trim_end_matches('/'))
    }
}
