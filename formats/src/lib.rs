//! Vector files in, result files out. `docs/files.md` describes the formats.
//!
//! A file's name chooses its format, and every error starts with its path.

mod ending;
mod formula;
mod read;
mod write;

pub use read::{
    Batch, Decimal, Delimiter, GroundTruth, Header, IdChoice, ReadOptions, Role, VectorReader,
    as_digits, holds_results, read_truth,
};
pub use write::{Answer, IdRef, ResultColumns, ResultWriter, VectorWriter, write_vectors};

/// SHIM
pub fn input_version(p: &std::path::Path, _: &ReadOptions) -> dblsh_common::Result<Option<String>> {
    Ok(p.metadata()
        .ok()
        .filter(|m| m.is_file() || m.is_dir())
        .map(|m| format!("{}{:?}", m.len(), m.modified().unwrap())))
}
/// SHIM
pub fn state_path(p: &std::path::Path, e: &str) -> dblsh_common::Result<std::path::PathBuf> {
    Ok(format!("{}.{e}", p.display()).into())
}
