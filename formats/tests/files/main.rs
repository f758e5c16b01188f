//! Tests of the public API on real files, in one binary so that it links once.

mod arrays;
mod bad_rows;
mod columnar;
mod columns;
mod damage;
mod exporting;
mod folders;
mod id_kinds;
mod json;
mod mix_ups;
mod numpy;
mod parts;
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
mod word2vec;
mod writing;
