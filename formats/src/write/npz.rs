//! Vectors with their ids as a `.npz` of the arrays `ids` and `vectors`.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use dblsh_common::{IdKind, Points, TextIds};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::export::{Encoder, Layout};
use super::npy;
use super::whole_file::WholeFile;

pub(super) fn start(file: &WholeFile, layout: Layout) -> io::Result<Box<dyn Encoder>> {
    let (ids, vectors) = (file.scratch()?, file.scratch()?);
    Ok(Box::new(Npz { file: file.seekable_handle()?, ids, vectors, rows: 0, letters: 1, layout }))
}

/// An array starts with its number of rows, so both wait in files of their own until the end.
struct Npz {
    file: File,
    ids: File,
    vectors: File,
    rows: u64,
    /// The most letters in a text id, to which NumPy pads all others.
    letters: usize,
    layout: Layout,
}

impl Npz {
    /// Text ids wait as UTF-8, each after its length.
    fn pack(&mut self, ids: &TextIds) -> io::Result<Vec<u8>> {
        let mut packed = Vec::with_capacity(ids.bytes() + 2 * ids.len());
        for id in ids.iter() {
            if id.ends_with('\0') {
                let cause = format!("the id {id:?} ends in NUL, which NumPy drops; use .parquet");
                return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
            }
            self.letters = self.letters.max(id.chars().count());
            packed.extend((id.len() as u16).to_le_bytes());
            packed.extend(id.as_bytes());
        }
        Ok(packed)
    }

    /// Writes the waiting text ids as NumPy's strings, which are UTF-32 of one length.
    fn put_texts(&self, array: impl Write) -> io::Result<()> {
        let (mut packed, mut array) = (BufReader::new(&self.ids), BufWriter::new(array));
        let (mut length, mut id, mut wide) = ([0; 2], String::new(), Vec::new());
        for _ in 0..self.rows {
            packed.read_exact(&mut length)?;
            id.clear();
            packed.by_ref().take(u16::from_le_bytes(length).into()).read_to_string(&mut id)?;
            wide.clear();
            wide.extend(id.chars().flat_map(|letter| u32::from(letter).to_le_bytes()));
            wide.resize(self.letters * size_of::<char>(), 0);
            array.write_all(&wide)?;
        }
        array.flush()
    }
}

impl Encoder for Npz {
    fn write(&mut self, Points { ids, text_ids, vectors, .. }: &Points) -> io::Result<()> {
        self.rows += ids.len() as u64;
        let ids = match text_ids {
            Some(ids) => self.pack(ids)?,
            None => ids.iter().flat_map(|id| id.0.to_le_bytes()).collect(),
        };
        self.ids.write_all(&ids)?;
        self.vectors.write_all(vectors.as_bytes())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        let Layout { dim, dtype, ids, .. } = self.layout;
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::STORE)
            .large_file(true);
        self.ids.rewind()?;
        self.vectors.rewind()?;
        let mut archive = ZipWriter::new(&self.file);
        archive.start_file("ids.npy", options)?;
        if ids == IdKind::Text {
            archive.write_all(&npy::column_header(&format!("<U{}", self.letters), self.rows))?;
            self.put_texts(&mut archive)?;
        } else {
            archive.write_all(&npy::column_header("<u8", self.rows))?;
            io::copy(&mut self.ids, &mut archive)?;
        }
        archive.start_file("vectors.npy", options)?;
        archive.write_all(&npy::header(npy::descr(dtype), self.rows, dim))?;
        io::copy(&mut self.vectors, &mut archive)?;
        archive.finish()?;
        Ok(())
    }
}
