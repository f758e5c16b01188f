//! Hands a file to the reader of its format.

use std::path::Path;

use dblsh_common::{Error, Result};

use super::input::{Input, is_standard_input};
use super::options::ReadOptions;
use super::{magic, mix_up};
use crate::ending::Ending;

/// Reads one format from the start of a file.
pub(super) type Opener<T> = fn(Input, &ReadOptions) -> Result<T>;

/// How errors name a path.
pub(super) fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Goes by `--format`, or else by the file's name, or for standard input by its first bytes. An
/// error gains the path and, if the bytes belong to another format, what the file looks like.
pub(super) fn open<T>(
    path: &Path,
    options: &ReadOptions,
    purpose: &str,
    formats: &[(&str, Opener<T>)],
) -> Result<T> {
    let opened = Start::read(path, options).and_then(|start| start.open(purpose, formats));
    opened.map_err(|error| error.context(name_of(path)))
}

/// Adds to an error the format without a signature that the file fits, if that is another.
pub(super) fn explain_mix_up(error: Error, path: &Path, options: &ReadOptions) -> Error {
    looks_like(error, mix_up::other_than(&stated_ending(path, options), path))
}

fn looks_like(error: Error, kind: Option<String>) -> Error {
    match kind {
        Some(kind) => Error::new(error.code(), format!("{error}; it looks like {kind}")),
        None => error,
    }
}

pub(super) fn stated_ending(path: &Path, options: &ReadOptions) -> Ending {
    options.format.as_deref().map_or_else(|| Ending::of_input(path), Ending::of_flag)
}

/// A file whose first bytes have been looked at.
pub(super) struct Start<'a> {
    path: &'a Path,
    options: &'a ReadOptions,
    input: Input,
    head: Vec<u8>,
}

impl<'a> Start<'a> {
    pub(super) fn read(path: &'a Path, options: &'a ReadOptions) -> Result<Self> {
        let is_compressed = stated_ending(path, options).is_compressed();
        let (input, head) = Input::open(path, options.versions.of_part(path), is_compressed)?;
        Ok(Self { path, options, input, head })
    }

    /// Whether it has no bytes at all, once it is unpacked.
    pub(super) fn is_blank(&self) -> bool {
        self.head.is_empty()
    }

    /// Whether its format writes no bytes for no rows.
    pub(super) fn may_be_blank(&self) -> bool {
        let ending = stated_ending(self.path, self.options);
        [".fvecs", ".bvecs", ".ivecs", ".jsonl", ".ndjson"].into_iter().any(|it| ending.is(it))
    }

    /// What the user should be told about the file's ending, if it opens.
    pub(super) fn doubt(&self) -> Option<String> {
        mix_up::doubt(&stated_ending(self.path, self.options), &self.head)
    }

    /// As [`open`], except that errors lack the path.
    pub(super) fn open<T>(self, purpose: &str, formats: &[(&str, Opener<T>)]) -> Result<T> {
        let Self { path, options, input, head } = self;
        let mut ending = stated_ending(path, options);
        if options.format.is_none() && is_standard_input(path) {
            ending = magic::ending_of(&head).ok_or_else(|| {
                Error::invalid("its format is unknown; give an ending with --format, such as fvecs")
            })?;
        }
        let opened = ending.choose(purpose, formats).and_then(|open| open(input, options));
        opened.map_err(|error| {
            let kind = magic::other_than(&ending, &head);
            looks_like(error, kind.or_else(|| mix_up::other_than(&ending, path)))
        })
    }
}
