//! Guesses what a file is from its first bytes. Used only to explain an error.

use super::{idx, npy};
use crate::ending::Ending;

const SIGNATURES: &[(&[u8], &str)] = &[
    (b"\x89HDF\r\n", "an HDF5 file"),
    (b"PAR1", "a Parquet file"),
    (b"ARROW1", "an Arrow file"),
    (b"PK\x03\x04", "a zip archive, such as .npz; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "zstd data; unpack it first"),
    (b"\xfd7zXZ\0", "xz data; unpack it first"),
    (b"BZh", "bzip2 data; unpack it first"),
    (b"\x80\x04\x95", "a Python pickle"),
    (b"\x80\x05\x95", "a Python pickle"),
    (b"version https://git-lfs", "a Git LFS pointer, not the data itself"),
    (b"<!DOCTYPE html", "a web page"),
    (b"<!doctype html", "a web page"),
    (b"<html", "a web page"),
];

/// What a file that starts with `head` looks like, unless that is what its `ending` says.
pub(super) fn other_than(ending: &Ending, head: &[u8]) -> Option<&'static str> {
    if head.starts_with(npy::MAGIC) {
        return (!ending.is(".npy")).then_some("a NumPy file, whose name should end in .npy");
    }
    if idx::has_magic(head) {
        return (!ending.is(".idx")).then_some("an idx file, whose name should end in .idx");
    }
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let known = SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature));
    known.map(|(_, kind)| *kind).or((head.len() >= 4 && head.iter().all(is_text)).then_some("text"))
}
