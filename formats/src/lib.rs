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
