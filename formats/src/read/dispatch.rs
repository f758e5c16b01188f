//! Hands a file to the reader of its format.

use std::path::Path;

use dblsh_common::{Error, Result};

use super::input::{Input, is_standard_input};
use super::magic;
use super::options::ReadOptions;
use crate::ending::Ending;

/// Reads one format from the start of a file.
pub(super) type Opener<T> = fn(Input, &ReadOptions) -> Result<T>;

/// How errors name a path.
pub(super) fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// Goes by `--format`, or else by the file's name, or for standard input by its first bytes. An
/// error gains the path and, if the first bytes belong to another format, what the file looks like.
pub(super) fn open<T>(
    path: &Path,
    options: &ReadOptions,
    purpose: &str,
    formats: &[(&str, Opener<T>)],
) -> Result<T> {
    let open = || {
        let format = options.format.as_deref();
        let mut ending = format.map_or_else(|| Ending::of_input(path), Ending::of_flag);
        let (input, head) = Input::open(path, ending.is_compressed())?;
        if format.is_none() && is_standard_input(path) {
            ending = magic::ending_of(&head).ok_or_else(|| {
                Error::invalid("its format is unknown; give an ending with --format, such as fvecs")
            })?;
        }
        let opened = ending.choose(purpose, formats).and_then(|open| open(input, options));
        opened.map_err(|error| match magic::other_than(&ending, &head) {
            Some(kind) => Error::new(error.code(), format!("{error}; it looks like {kind}")),
            None => error,
        })
    };
    open().map_err(|error| error.context(name_of(path)))
}
