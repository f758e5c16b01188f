//! Tests of the public API on real files, in one binary so that it links once.

mod damage;
mod numpy;
mod read_errors;
mod reading;
mod samples;
mod truth;
mod writing;
