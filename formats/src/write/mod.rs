//! Writing results and vectors.

mod npy;
mod result_format;
mod results;
mod vectors;
mod whole_file;

pub use results::ResultWriter;
pub use vectors::write_vectors;
