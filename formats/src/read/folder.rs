//! Finds the part files of a folder, as Spark, Dask and pyarrow write them.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Result};

use super::table::quoted_list;
use crate::ending::Ending;

/// The parts in natural order, of which there is at least one.
///
/// If some have the ending that `format` gives, the others are left out, with a note.
pub(super) fn parts(
    folder: &Path,
    format: Option<&str>,
    notes: &mut Vec<String>,
) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    collect(folder, &mut HashSet::new(), &mut files)?;
    let refuse = |cause: String| Err(Error::invalid(cause).context(folder.display()));
    let Some(first) = files.first() else {
        return refuse("this is a folder without part files".to_owned());
    };
    let ending = format.map_or_else(|| Ending::of_input(first), Ending::of_flag);
    let (parts, others): (Vec<_>, Vec<_>) =
        files.into_iter().partition(|file| Ending::of_input(file).is(ending.format()));
    let names = |files: &[PathBuf]| {
        let within =
            |file: &PathBuf| file.strip_prefix(folder).unwrap_or(file).display().to_string();
        quoted_list(&files.iter().map(within).collect::<Vec<_>>())
    };
    if parts.is_empty() {
        return Ok(others);
    }
    if !others.is_empty() {
        if format.is_none() {
            return refuse(format!(
                "its files have different endings, such as {} and {}; choose one with --format",
                names(&parts[..1]),
                names(&others[..1]),
            ));
        }
        notes.push(format!("left out files with other endings: {}", names(&others)));
    }
    Ok(parts)
}

fn collect(folder: &Path, seen: &mut HashSet<PathBuf>, files: &mut Vec<PathBuf>) -> Result<()> {
    let failed = |cause| Error::io(folder, cause);
    let refuse = |cause| Err(Error::invalid(cause).context(folder.display()));
    if !seen.insert(fs::canonicalize(folder).map_err(failed)?) {
        return refuse("a link leads to this folder a second time");
    }
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder).map_err(failed)? {
        let entry = entry.map_err(failed)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name == "_delta_log" {
            return refuse("a Delta table keeps deleted rows in its files; export it as Parquet");
        }
        if !is_bookkeeping(&name) {
            entries.push((natural_key(&name), entry.path()));
        }
    }
    entries.sort();
    for (_, path) in entries {
        if path.is_dir() { collect(&path, seen, files)? } else { files.push(path) }
    }
    Ok(())
}

/// A partition folder has `=` in its name, and may start with `_` as its column does.
fn is_bookkeeping(name: &str) -> bool {
    name.starts_with('.')
        || name.ends_with(".crc")
        || (name.starts_with('_') && !name.contains('='))
}

/// Sorts `part-2` before `part-10`: every run of digits is padded to one width.
fn natural_key(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let mut key = Vec::new();
    for run in runs {
        if run[0].is_ascii_digit() {
            key.resize(key.len() + 32usize.saturating_sub(run.len()), b'0');
        }
        key.extend(run);
    }
    key
}
