//! Guesses what a file is from its first bytes: to explain an error, and for standard input.

use super::{idx, npy, safetensors, word2vec};
use crate::ending::Ending;

const ARROW: &[&str] = &[".arrow", ".arrows", ".feather", ".ipc"];
const JSON: &[&str] = &[".json", ".jsonl", ".ndjson"];
const TEXT: &[&str] = &[".csv", ".tsv", ".txt", ".vec", ".emb"];

/// First bytes, what they start, and the endings under which that is read.
const SIGNATURES: &[(&[u8], &str, &[&str])] = &[
    (npy::MAGIC, "a NumPy file", &[".npy"]),
    (b"\x89HDF\r\n", "an HDF5 file", &[".hdf5", ".h5"]),
    (b"PAR1", "a Parquet file", &[".parquet", ".pq"]),
    (b"ARROW1", "an Arrow file", ARROW),
    (b"\xff\xff\xff\xff", "an Arrow stream", ARROW),
    (b"PK\x03\x04", "a zip archive, such as .npz or a spreadsheet", &[".npz"]),
    (b"\xba\x16\x4f\x2f", "a fastText model; read the .vec file that comes with it", &[]),
    (b"GGUF", "a GGUF model", &[]),
    (b"FEA1", "Feather version 1; save it as version 2", &[]),
    (b"\xfd7zXZ\0", "xz data; unpack it first", &[]),
    (b"BZh", "bzip2 data; unpack it first", &[]),
    (b"\x80\x04\x95", "a Python pickle", &[]),
    (b"\x80\x05\x95", "a Python pickle", &[]),
    (b"version https://git-lfs", "a Git LFS pointer, not the data itself", &[]),
    (b"<!DOCTYPE html", "a web page", &[]),
    (b"<!doctype html", "a web page", &[]),
    (b"<html", "a web page", &[]),
];

/// What a file that starts with `head` looks like, and the endings that fit that.
fn recognise(head: &[u8]) -> Option<(&'static str, &'static [&'static str])> {
    if let Some(&(_, kind, endings)) = SIGNATURES.iter().find(|known| head.starts_with(known.0)) {
        return Some((kind, endings));
    }
    if idx::has_magic(head) {
        return Some(("an idx file", &[".idx"]));
    }
    if safetensors::has_magic(head) {
        return Some(("a safetensors file", &[".safetensors"]));
    }
    if word2vec::has_magic(head) {
        return Some(("binary word2vec", &[".bin"]));
    }
    let marked =
        [&b"\xef\xbb\xbf"[..], b"\xff\xfe", b"\xfe\xff"].iter().any(|mark| head.starts_with(mark));
    let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    let is_utf8 = str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none());
    if !marked && (head.len() < 4 || !is_utf8 || !head.iter().all(is_text)) {
        return None;
    }
    let mut signs = head.iter().filter(|byte| byte.is_ascii_graphic());
    Some(match (signs.next(), signs.next()) {
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'[' | b'{')) => ("JSON", JSON),
        _ => ("text", TEXT),
    })
}

/// What a file that starts with `head` looks like, unless that is what its `ending` says.
pub(super) fn other_than(ending: &Ending, head: &[u8]) -> Option<String> {
    let (kind, endings) = recognise(head)?;
    let is_bracketed = head.trim_ascii_start().starts_with(b"[");
    if endings.contains(&ending.format()) || (is_bracketed && JSON.contains(&ending.format())) {
        return None;
    }
    Some(match endings.first() {
        Some(fitting) => format!("{kind}, which --format {} reads", &fitting[1..]),
        None => kind.to_owned(),
    })
}

/// The ending of a file that starts with `head`, if that tells.
pub(super) fn ending_of(head: &[u8]) -> Option<Ending> {
    recognise(head)?.1.first().map(|ending| Ending::of_flag(ending))
}
