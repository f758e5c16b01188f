//! Tests of the public API on real files, in one binary so that it links once.

mod columnar;
mod columns;
mod damage;
mod exporting;
mod folders;
mod json;
mod numpy;
mod payload_reading;
mod payload_writing;
mod read_errors;
mod reading;
mod real_tools;
mod samples;
mod table_errors;
mod tables;
mod text;
mod truth;
mod writing;
