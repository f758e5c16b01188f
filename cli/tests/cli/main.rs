//! The `dblsh` binary, run as a user runs it.

mod knn;
mod workspace;
