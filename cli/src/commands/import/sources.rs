//! The files of an import, each opened once before any row is sent, so that a wrong one is refused early.

use std::path::{Path, PathBuf};

use dblsh_common::{IdKind, Result};
use dblsh_formats::{IdChoice, ReadOptions, Role};
use dblsh_job::input::{Input, can_be_read_twice};

use super::Import;
use crate::failure::{Failure, Outcome};
use crate::progress::Terminal;

pub(super) struct Sources {
    pub(super) files: Vec<Source>,
    /// The first file with rows, if those have ids.
    pub(super) with_ids: Option<PathBuf>,
    /// Text if the ids of any file are.
    pub(super) ids: IdKind,
}

/// A file that has been looked at, and is opened again in its turn unless it is still open.
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) options: ReadOptions,
    pub(super) input: Option<Input>,
    rows: Option<u64>,
}

impl Sources {
    /// Without `ids`, the files decide their kind.
    pub(super) fn look_at(import: &Import, ids: Option<IdKind>) -> Outcome<Self> {
        let paths: Vec<&Path> = import.files.iter().map(PathBuf::as_path).collect();
        let (mut files, mut first, mut kind) = (Vec::new(), None, ids.unwrap_or_default());
        for &path in &paths {
            let mut options = import.read.options(Role::Base, path, &paths)?;
            options.payloads = !import.no_payload;
            options.ids = ids.map_or(IdChoice::Auto, IdChoice::from);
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
            }
            if input.reader.id_kind() == IdKind::Text {
                kind = IdKind::Text;
            }
            let (rows, keep) = (input.reader.rows(), files.is_empty() || !can_be_read_twice(path));
            files.push(Source {
                path: path.to_owned(),
                options,
                rows,
                input: keep.then_some(input),
            });
        }
        files.iter_mut().for_each(|file| file.options.ids = kind.into());
        let with_ids = first.filter(|first| first.1).map(|first| first.2.to_owned());
        Ok(Self { files, with_ids, ids: kind })
    }

    /// The rows of all files, if each tells its own.
    pub(super) fn rows(&self) -> Option<u64> {
        self.files.iter().try_fold(0, |sum: u64, file| sum.checked_add(file.rows?))
    }
}

impl Source {
    /// A file that was opened before another turned out to have text ids is read as text too, as
    /// it would be by `--resume`. Only a pipe keeps its numbers, which then become their digits.
    pub(super) fn open(self) -> Result<Input> {
        let is_right = |input: &Input| {
            !input.reader.has_ids() || IdChoice::from(input.reader.id_kind()) == self.options.ids
        };
        let open = self.input.filter(|input| is_right(input) || !can_be_read_twice(&self.path));
        open.map_or_else(|| Input::open(&self.path, &self.options), Ok)
    }
}
