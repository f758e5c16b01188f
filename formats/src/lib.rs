//! Vector files in, result files out. `docs/files.md` describes the formats.
//!
//! A file's name chooses its format, and every error starts with its path. A path may also be
//! `s3://bucket/key`, and that of an input a prefix or a glob.

mod digest;
mod ending;
mod formula;
mod read;
mod state;
mod write;

pub use read::{
    Batch, Decimal, Delimiter, GroundTruth, Header, IdChoice, ReadOptions, Role, VectorReader,
    as_digits, can_be_read_twice, count_rows, holds_results, input_bytes, input_version,
    is_part_of_input, read_page_ends, read_truth,
};
pub use state::{state_folder, state_path};
pub use write::{
    Answer, IdRef, ResultColumns, ResultWriter, VectorWriter, WholeFile, write_vectors,
};
