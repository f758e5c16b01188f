//! Builds the bytes of each format independently of the crate, and reads them through it.

use std::io::Write;
use std::path::{Path, PathBuf};

use dblsh_common::{Dtype, Result, Vectors};
use dblsh_formats::VectorReader;
use flate2::{Compression, write::GzEncoder};
use tempfile::TempDir;

/// A path in a folder of its own, which is removed on drop.
pub(crate) struct Sample {
    pub(crate) folder: TempDir,
    pub(crate) path: PathBuf,
}

impl Sample {
    pub(crate) fn absent(name: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { path: folder.path().join(name), folder }
    }

    pub(crate) fn new(name: &str, bytes: &[u8]) -> Self {
        let sample = Self::absent(name);
        std::fs::write(&sample.path, bytes).unwrap();
        sample
    }

    /// All rows, read two at a time.
    pub(crate) fn read(&self) -> Result<Vectors> {
        self.read_by(2)
    }

    pub(crate) fn read_by(&self, max_rows: usize) -> Result<Vectors> {
        let mut reader = VectorReader::open(&self.path)?;
        let mut all = Vectors::new(reader.dtype(), reader.dim().unwrap_or(1), Vec::new()).unwrap();
        while let Some(batch) = reader.next_batch(max_rows)? {
            assert_eq!((batch.first_row, batch.ids), (all.len() as u64, None));
            assert!((1..=max_rows).contains(&batch.vectors.len()));
            assert!(batch.vectors.as_bytes().len() <= 8 << 20);
            all.append(&batch.vectors).unwrap();
        }
        assert!(reader.rows().is_none_or(|rows| rows == all.len() as u64));
        assert_eq!(reader.next_batch(1), Ok(None));
        Ok(all)
    }

    /// Checks that `result` is an error that starts with this path and holds `words`.
    #[track_caller]
    pub(crate) fn assert_refused<T>(&self, result: Result<T>, words: &str) {
        let error = result.err().unwrap_or_else(|| panic!("no error, instead of {words:?}"));
        let cause = error.message().strip_prefix(&format!("{}: ", self.path.display()));
        assert!(cause.is_some_and(|cause| cause.contains(words)), "{error} lacks {words:?}");
    }
}

pub(crate) fn fixture(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    std::fs::read(folder.join(format!("{name}.npy"))).unwrap()
}

pub(crate) fn counting(count: u16) -> Vec<f32> {
    (0..count).map(f32::from).collect()
}

pub(crate) fn pack<T: Copy, const N: usize>(values: &[T], bytes: fn(T) -> [u8; N]) -> Vec<u8> {
    values.iter().copied().flat_map(bytes).collect()
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    gzip_at(Compression::fast(), bytes)
}

pub(crate) fn gzip_at(level: Compression, bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), level);
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn vecs(dim: i32, row_bytes: usize, values: &[u8]) -> Vec<u8> {
    values.chunks(row_bytes).flat_map(|row| [&dim.to_le_bytes(), row].concat()).collect()
}

pub(crate) fn bin(rows: u32, dim: u32, values: &[u8]) -> Vec<u8> {
    [&rows.to_le_bytes(), &dim.to_le_bytes(), values].concat()
}

pub(crate) fn idx(code: u8, axes: &[u32], values: &[u8]) -> Vec<u8> {
    [&[0, 0, code, axes.len() as u8], &*pack(axes, u32::to_be_bytes), values].concat()
}

pub(crate) fn npy(descr: &str, fortran_order: &str, shape: &str, values: &[u8]) -> Vec<u8> {
    let text =
        format!("{{'descr': '{descr}', 'fortran_order': {fortran_order}, 'shape': {shape}}}");
    npy_with_header(&text, values)
}

pub(crate) fn npy_with_header(text: &str, values: &[u8]) -> Vec<u8> {
    [&b"\x93NUMPY\x01\x00"[..], &(text.len() as u16).to_le_bytes(), text.as_bytes(), values]
        .concat()
}

/// Six rows of four values, counting from 0, in every format.
pub(crate) fn every_format() -> Vec<(&'static str, Vec<u8>)> {
    let bytes: Vec<u8> = (0..24).collect();
    let floats = pack(&counting(24), f32::to_le_bytes);
    let halves = Vectors::from_f32(4, &counting(24)).unwrap().convert(Dtype::F16).unwrap();
    vec![
        ("a.npy", npy("<f4", "False", "(6, 4)", &floats)),
        ("fortran.npy", fixture("fortran")),
        ("a.fvecs", vecs(4, 16, &floats)),
        ("a.bvecs", vecs(4, 4, &bytes)),
        ("a.ivecs", vecs(4, 16, &pack(&bytes, |byte| i32::from(byte).to_le_bytes()))),
        ("a.fbin", bin(6, 4, &floats)),
        ("a.f16bin", bin(6, 4, halves.as_bytes())),
        ("a.u8bin", bin(6, 4, &bytes)),
        ("a.i8bin", bin(6, 4, &bytes)),
        ("a.idx", idx(8, &[6, 2, 2], &bytes)),
        ("train-images-idx3-ubyte", idx(8, &[6, 2, 2], &bytes)),
        ("train-images.idx3-ubyte", idx(8, &[6, 2, 2], &bytes)),
    ]
}
