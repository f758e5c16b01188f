//! Recognises and undoes compression, with errors that say which kind failed.

use std::io::{self, BufReader, Read};

use dblsh_common::{Result, limits};
use flate2::read::{DeflateDecoder, MultiGzDecoder};

use super::input::{failure, is_explained};

#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Zstd,
    Deflate,
    Lz4,
}

impl Compression {
    /// Goes by content, since downloads often gain or lose their compression but keep their name.
    ///
    /// A plain `.fbin` of 559,903 rows starts with gzip's magic too. Its next four bytes are then
    /// a dimension, where gzip has a time: either 0, or far above any dimension.
    pub(super) fn of(head: &[u8], named_compressed: bool) -> Option<Self> {
        let is_dim = |field| (1..=limits::MAX_DIM).contains(&(u32::from_le_bytes(field) as usize));
        match *head {
            [0x1f, 0x8b, ..] if named_compressed => Some(Self::Gzip),
            [0x1f, 0x8b, 8, _, a, b, c, d, ..] if !is_dim([a, b, c, d]) => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Self::Zstd),
            // A skippable frame, with which pzstd starts.
            [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] if named_compressed => Some(Self::Zstd),
            _ => None,
        }
    }

    pub(super) fn unpack(self, packed: Box<dyn Read + Send>) -> Result<Box<dyn Read + Send>> {
        let (name, decoder): (_, Box<dyn Read + Send>) = match self {
            Self::Gzip => ("gzip", Box::new(MultiGzDecoder::new(packed))),
            Self::Zstd => ("zstd", Box::new(zstd::Decoder::new(packed).map_err(failure)?)),
            Self::Deflate => ("deflate", Box::new(DeflateDecoder::new(packed))),
            Self::Lz4 => {
                ("lz4", Box::new(lz4_flex::frame::FrameDecoder::new(BufReader::new(packed))))
            }
        };
        Ok(Box::new(Named { name, decoder }))
    }
}

struct Named {
    name: &'static str,
    decoder: Box<dyn Read + Send>,
}

impl Read for Named {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let name = self.name;
        self.decoder.read(bytes).map_err(|cause| {
            let message = match cause.kind() {
                _ if cause.raw_os_error().is_some() || is_explained(&cause) => return cause,
                io::ErrorKind::UnexpectedEof => format!("cut off: the {name} data ends early"),
                _ => format!("the {name} data is damaged: {cause}"),
            };
            io::Error::new(io::ErrorKind::InvalidData, message)
        })
    }
}
