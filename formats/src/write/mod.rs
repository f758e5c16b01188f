//! Writing results and vectors.

mod arrow;
mod export;
mod id_text;
mod npy;
mod npz;
mod parquet;
mod result_format;
mod results;
mod text;
mod vectors;
mod whole_file;

pub use export::VectorWriter;
pub use id_text::IdRef;
pub use result_format::{Answer, ResultColumns};
pub use results::ResultWriter;
pub use vectors::write_vectors;
pub use whole_file::WholeFile;
