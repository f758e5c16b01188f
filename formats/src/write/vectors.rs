//! Writes vectors to a file.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use dblsh_common::{Dtype, Error, Result, Vectors};

use super::npy;
use super::whole_file::WholeFile;
use crate::ending::Ending;

#[derive(Clone, Copy)]
enum Format {
    Npy,
    Bin(Dtype),
}

const FORMATS: &[(&str, Format)] = &[
    (".npy", Format::Npy),
    (".fbin", Format::Bin(Dtype::F32)),
    (".u8bin", Format::Bin(Dtype::U8)),
    (".i8bin", Format::Bin(Dtype::I8)),
];

/// Writes a `.npy`, `.fbin`, `.u8bin` or `.i8bin` file, whole or not at all.
///
/// `.npy` keeps the vectors' type. The others have their own, which every value must fit exactly.
pub fn write_vectors(path: &Path, vectors: &Vectors) -> Result<()> {
    let (header, vectors) = encode(path, vectors).map_err(|error| error.context(path.display()))?;
    let mut file = WholeFile::create(path)?;
    file.with(|file| file.write_all(&header))?;
    file.with(|file| file.write_all(vectors.as_bytes()))?;
    file.commit()
}

/// The header, and the rows in the format's type.
fn encode<'a>(path: &Path, vectors: &'a Vectors) -> Result<(Vec<u8>, Cow<'a, Vectors>)> {
    let Format::Bin(dtype) = Ending::of_output(path).choose("writing vectors", FORMATS)? else {
        let header = npy::header(npy::descr(vectors.dtype()), vectors.len() as u64, vectors.dim());
        return Ok((header, Cow::Borrowed(vectors)));
    };
    let rows = u32::try_from(vectors.len()).map_err(|_| {
        Error::invalid(format!("{} rows are too many for this format; use .npy", vectors.len()))
    })?;
    let header = [rows.to_le_bytes(), (vectors.dim() as u32).to_le_bytes()].concat();
    if dtype == vectors.dtype() {
        return Ok((header, Cow::Borrowed(vectors)));
    }
    Ok((header, Cow::Owned(vectors.clone().convert(dtype)?)))
}
