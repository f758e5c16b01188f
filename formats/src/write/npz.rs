//! Vectors with their ids as a `.npz` of the arrays `ids` and `vectors`.

use std::fs::File;
use std::io::{self, Seek, Write};

use dblsh_common::{Dtype, Points};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::export::{Encoder, Layout};
use super::npy;
use super::whole_file::WholeFile;

pub(super) fn start(
    file: &WholeFile,
    Layout { dim, dtype, .. }: Layout,
) -> io::Result<Box<dyn Encoder>> {
    let (ids, vectors) = (file.scratch()?, file.scratch()?);
    Ok(Box::new(Npz { file: file.handle()?, ids, vectors, rows: 0, dim, dtype }))
}

/// An array starts with its number of rows, so both wait in files of their own until the end.
struct Npz {
    file: File,
    ids: File,
    vectors: File,
    rows: u64,
    dim: usize,
    dtype: Dtype,
}

impl Encoder for Npz {
    fn write(&mut self, Points { ids, vectors, .. }: &Points) -> io::Result<()> {
        self.rows += ids.len() as u64;
        self.ids.write_all(&ids.iter().flat_map(|id| id.0.to_le_bytes()).collect::<Vec<_>>())?;
        self.vectors.write_all(vectors.as_bytes())
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::STORE)
            .large_file(true);
        let mut archive = ZipWriter::new(self.file);
        for (name, header, mut values) in [
            ("ids.npy", npy::column_header("<u8", self.rows), self.ids),
            ("vectors.npy", npy::header(npy::descr(self.dtype), self.rows, self.dim), self.vectors),
        ] {
            archive.start_file(name, options)?;
            archive.write_all(&header)?;
            values.rewind()?;
            io::copy(&mut values, &mut archive)?;
        }
        archive.finish()?;
        Ok(())
    }
}
