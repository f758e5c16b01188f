//! Reading vectors and ground truth.
//!
//! A format is a function, listed by its ending in [`part`], that builds on one of these:
//!
//! - [`matrix`], for a header before packed numbers;
//! - [`arrays`], for a file of named arrays;
//! - [`table`], for rows with columns, and [`table::columnar`] if they are stored by column.

mod arrays;
mod arrow;
mod bin;
mod compression;
mod dispatch;
mod element;
mod folder;
mod guard;
mod hdf5;
mod ids;
mod idx;
mod input;
mod json;
mod magic;
mod matrix;
mod mix_up;
mod npy;
mod npz;
mod opening;
mod options;
mod page_ends;
mod parquet;
mod part;
mod payload;
mod region;
mod safetensors;
mod slice;
mod source;
mod stored;
mod strips;
mod survey;
mod table;
mod text;
mod truth;
mod truth_results;
mod vecs;
mod vectors;
mod version;
mod word2vec;

pub use folder::{can_be_read_twice, is_part_of_input};
pub use options::{Decimal, Delimiter, Header, IdChoice, ReadOptions, Role};
pub use page_ends::read_page_ends;
pub use slice::count_rows;
pub use source::Batch;
pub use truth::{GroundTruth, as_digits, holds_results, read_truth};
pub use vectors::VectorReader;
pub use version::{input_bytes, input_version};
