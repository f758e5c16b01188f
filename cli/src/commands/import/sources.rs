//! The files of an import, each opened once before any row is sent, so that a wrong one is refused early.

use std::path::{Path, PathBuf};

use dblsh_common::{IdKind, Result};
use dblsh_formats::{IdChoice, ReadOptions, Role, count_rows, input_bytes};
use dblsh_job::BoundInput;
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
    /// Each file as it was before any was read.
    versions: Vec<BoundInput>,
}

/// A file that has been looked at, and is opened again in its turn unless it is still open.
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) options: ReadOptions,
    pub(super) input: Option<Input>,
    /// Whether `--slice` leaves all of it to others. It is then opened only to find the input's form.
    pub(super) is_of_others: bool,
    rows: Option<u64>,
    estimated_rows: Option<u64>,
}

impl Sources {
    /// Without `ids`, the files decide their kind.
    pub(super) fn look_at(import: &Import, ids: Option<IdKind>) -> Outcome<Self> {
        let mut files = Self::list(import, ids)?;
        let versions = files.iter().map(|file| BoundInput::new(&file.path, &file.options));
        let versions = versions.collect::<Result<_>>()?;
        let (mut first, mut kind) = (None, ids.unwrap_or_default());
        for (at, (file, path)) in files.iter_mut().zip(&import.files).enumerate() {
            let mut options = file.options.clone();
            if file.is_of_others && first.is_some() {
                continue;
            }
            // All slices go by the first file with rows, since each sees other files after it.
            if import.slice.is_some() && first.is_some() {
                options.ids = kind.into();
            }
            options.payloads &= !file.is_of_others;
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
            (file.rows, file.estimated_rows) = (input.reader.rows(), input.reader.estimated_rows());
            file.input = (at == 0 || !can_be_read_twice(path)).then_some(input);
        }
        files.iter_mut().for_each(|file| file.options.ids = kind.into());
        let with_ids = first.filter(|first| first.1).map(|first| first.2.to_owned());
        Ok(Self { files, with_ids, ids: kind, versions })
    }

    /// The files, with the options that each is read under. Under `--slice`, they lie end to end.
    fn list(import: &Import, ids: Option<IdKind>) -> Outcome<Vec<Source>> {
        let paths: Vec<&Path> = import.files.iter().map(PathBuf::as_path).collect();
        let (mut files, mut sizes) = (Vec::new(), Vec::new());
        for &path in &paths {
            let mut options = import.read.options(Role::Base, path, &paths)?;
            options.payloads = !import.no_payload;
            options.ids = ids.map_or(IdChoice::Auto, IdChoice::from);
            options.slice = import.slice.map(|slice| (slice.index, slice.count));
            if import.slice.is_some() {
                sizes.push(input_bytes(path, &options)?);
            }
            let (rows, estimated_rows) = (Some(0), Some(0));
            let path = path.to_owned();
            files.push(Source {
                path,
                options,
                input: None,
                is_of_others: false,
                rows,
                estimated_rows,
            });
        }
        let (mut before, all) = (0, sizes.iter().flatten().sum::<u64>());
        // A pipe has no size, and is refused when it is opened.
        for (file, size) in
            files.iter_mut().zip(sizes).filter_map(|(file, size)| Some((file, size?)))
        {
            file.options.slice_among = (before, all - before - size);
            file.is_of_others = !file.options.slice_reaches(size);
            before += size;
        }
        Ok(files)
    }

    /// That of all files together, unless one is a pipe.
    pub(super) fn version(&self) -> Option<String> {
        self.versions.iter().map(BoundInput::version).collect()
    }

    /// Fails if a part of any file has been changed, added or removed.
    pub(super) fn check_unchanged(&self) -> Result<()> {
        self.versions.iter().try_for_each(BoundInput::check_unchanged)
    }

    /// About as many rows as this process will read.
    pub(super) fn estimated_rows(&self) -> Option<u64> {
        self.files.iter().try_fold(0, |sum: u64, file| sum.checked_add(file.estimated_rows?))
    }

    /// The rows of all files, if each tells its own.
    pub(super) fn rows(&self) -> Option<u64> {
        self.files.iter().try_fold(0, |sum: u64, file| sum.checked_add(file.rows?))
    }
}

impl Source {
    /// Its rows, whichever slice they belong to.
    pub(super) fn count_rows(&self) -> Result<u64> {
        count_rows(&self.path, &self.options)
    }

    /// A file that was opened before another turned out to have text ids is read as text too, as
    /// it would be by `--resume`. Only a pipe keeps its numbers, which then become their digits.
    pub(super) fn open(&mut self) -> Result<Input> {
        let is_right = |input: &Input| {
            !input.reader.has_ids() || IdChoice::from(input.reader.id_kind()) == self.options.ids
        };
        let open =
            self.input.take().filter(|input| is_right(input) || !can_be_read_twice(&self.path));
        open.map_or_else(|| Input::open(&self.path, &self.options), Ok)
    }
}
