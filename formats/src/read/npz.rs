//! NumPy's `.npz`: a zip archive of `.npy` files, stored or deflated.

use std::io::{self, BufReader, Read};

use dblsh_common::{Error, Result};
use flate2::CrcReader;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::arrays::{self, Arrays, IdArray};
use super::compression::Compression;
use super::guard::guarded;
use super::input::Input;
use super::matrix::{Matrix, OneAxis};
use super::npy;
use super::options::ReadOptions;
use super::region::Region;
use super::source::Opened;

pub(super) fn open(input: Input, options: &ReadOptions) -> Result<Opened> {
    arrays::open(&Npz::open(input)?, options)
}

/// Members are read here, because `zip` lends out only one at a time and ids need a second.
pub(super) struct Npz {
    file: Region,
    members: Vec<Member>,
}

struct Member {
    name: String,
    method: CompressionMethod,
    start: u64,
    packed_bytes: u64,
    bytes: u64,
    checksum: u32,
}

impl Npz {
    pub(super) fn open(input: Input) -> Result<Self> {
        let file = input.into_region()?;
        if !file.starts_with(b"PK") {
            return Err(Error::invalid("it does not start as a .npz file does"));
        }
        let members = guarded("zip", || list(&file))
            .map_err(|error| error.context("cut off or damaged in its list of arrays"))?;
        if members.is_empty() {
            return Err(Error::invalid("it is a zip archive without .npy files; unpack it first"));
        }
        Ok(Self { file, members })
    }

    fn input(&self, name: &str) -> Result<Input> {
        let member = self.members.iter().find(|member| member.name == name);
        let member = member.ok_or_else(|| Error::invalid("there is no such array"))?;
        let mut packed = self.file.slice(member.start, member.packed_bytes)?;
        packed.set_horizon(member.packed_bytes);
        let packed = Box::new(BufReader::new(packed));
        let content = match member.method {
            CompressionMethod::STORE => packed,
            CompressionMethod::DEFLATE => Compression::Deflate.unpack(packed)?,
            _ => return Err(Error::invalid("it is neither stored nor deflated; unpack it first")),
        };
        let checked = Checked { content: CrcReader::new(content), checksum: member.checksum };
        Ok(Input::sequential(Box::new(checked), Some(member.bytes)))
    }
}

fn list(file: &Region) -> Result<Vec<Member>, ZipError> {
    let mut archive = ZipArchive::new(BufReader::new(file.clone()))?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index)?;
        if let (Some(name), Some(start)) = (entry.name()?.strip_suffix(".npy"), entry.data_start())
        {
            members.push(Member {
                name: name.to_owned(),
                method: entry.compression(),
                start,
                packed_bytes: entry.compressed_size(),
                bytes: entry.size(),
                checksum: entry.crc32(),
            });
        }
    }
    Ok(members)
}

impl Arrays for Npz {
    fn names(&self) -> Vec<String> {
        self.members.iter().map(|member| member.name.clone()).collect()
    }

    fn axes(&self, name: &str) -> Option<Vec<u64>> {
        npy::axes(self.input(name).ok()?)
    }

    fn matrix(&self, name: &str, one_axis: OneAxis) -> Result<Matrix> {
        npy::open_as(self.input(name)?, one_axis)
    }

    fn ids(&self, name: &str) -> Result<IdArray> {
        npy::open_ids(self.input(name)?)
    }
}

/// Fails at the end of a member whose checksum is wrong.
struct Checked {
    content: CrcReader<Box<dyn Read + Send>>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let read = self.content.read(bytes)?;
        if read == 0 && !bytes.is_empty() && self.content.crc().sum() != self.checksum {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "damaged: its checksum is wrong",
            ));
        }
        Ok(read)
    }
}
