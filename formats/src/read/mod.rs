//! Reading vectors and ground truth.
//!
//! To add a vector format, implement [`source::Source`] in a new file and list its ending in
//! [`vectors`]. A format that is only a header before packed numbers needs just a function that
//! returns a [`matrix::Matrix`].

mod bin;
mod element;
mod idx;
mod input;
mod magic;
mod matrix;
mod npy;
mod source;
mod truth;
mod vecs;
mod vectors;

pub use source::Batch;
pub use truth::read_truth;
pub use vectors::VectorReader;
