//! Reads one version of an object at any offset.

use std::ops::Range;

use dblsh_common::{Error, Result};
use parking_lot::Mutex;

use crate::address::Address;
use crate::background::Task;
use crate::listing::Version;
use crate::read_ahead::Blocks;

/// Fetches ranges as they are needed, and ahead of whoever reads on. It holds about 64 MiB at most.
pub struct ObjectReader {
    address: Address,
    version: Version,
    blocks: Mutex<Blocks<Content>>,
}

struct Content {
    download: Option<Task<Vec<u8>>>,
    /// Empty until the download has been waited for.
    bytes: Result<Vec<u8>>,
}

impl ObjectReader {
    /// Makes no call yet. A read fails if it finds that the object is no longer in this version.
    pub fn new(address: Address, version: Version) -> Self {
        Self { blocks: Mutex::new(Blocks::new(version.size())), address, version }
    }

    /// Fills the start of `bytes` from `offset` on, and returns how many that were: 0 only at the
    /// end. The caller will have no use for what lies from `horizon` on.
    pub fn read_at(&self, bytes: &mut [u8], offset: u64, horizon: u64) -> Result<usize> {
        let wanted = offset..offset.saturating_add(bytes.len() as u64).min(self.version.size());
        if wanted.is_empty() {
            return Ok(0);
        }
        let mut blocks = self.blocks.lock();
        let block = blocks.at(wanted, horizon, |range| self.fetch(range));
        let (start, content) = block.ok_or_else(|| Error::internal("a block was lost"))?;
        if let Some(download) = content.download.take() {
            content.bytes = download.wait();
        }
        let held = &content.bytes.as_ref().map_err(Error::clone)?[(offset - start) as usize..];
        let count = held.len().min(bytes.len());
        bytes[..count].copy_from_slice(&held[..count]);
        Ok(count)
    }

    fn fetch(&self, range: Range<u64>) -> Content {
        let (Address { bucket, key }, version) = (self.address.clone(), self.version.clone());
        match Task::start(async move { bucket.get_range(&key, &version, range).await }) {
            Ok(download) => Content { download: Some(download), bytes: Ok(Vec::new()) },
            Err(error) => Content { download: None, bytes: Err(error) },
        }
    }
}
