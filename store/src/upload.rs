//! Writes an object in parts, so that it appears whole or not at all.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result};
use object_store::multipart::{MultipartStore, PartId};
use object_store::{Attribute, Attributes, GetOptions, ObjectStore, PutMultipartOptions};

use crate::address::Address;
use crate::background::{self, Task};
use crate::outage::note;

/// S3 takes 10,000 parts, so their size doubles now and then. That makes room for 992 GiB.
const FIRST_PART_BYTES: usize = 16 << 20;
const PARTS_OF_ONE_SIZE: usize = 2_000;
const MAX_PARTS: usize = 10_000;
/// Parts that may be on their way. Writing waits for room.
const IN_FLIGHT: usize = 2;
/// A job that has failed does not wait out an outage only to tidy up.
const ABORT_TIME: Duration = Duration::from_secs(10);
/// The object's metadata names its upload, to tell whether a call without an answer completed it.
const MARK: Attribute = Attribute::Metadata(std::borrow::Cow::Borrowed("dblsh-upload"));

/// A multipart upload. Dropping it before [`Self::finish`] aborts it.
///
/// The first part is sent last, so that a header can be filled in once the rest is known.
pub struct Upload {
    address: Address,
    id: String,
    mark: String,
    first: Vec<u8>,
    /// The part being filled, once the first is full.
    latest: Vec<u8>,
    /// The parts between those two.
    sent: Vec<PartId>,
    in_flight: VecDeque<Task<PartId>>,
    length: u64,
    /// Why nothing more can be written.
    failure: Option<Error>,
    is_complete: bool,
}

impl Upload {
    /// Begins the upload, which shows whether the key may write there.
    pub fn start(address: Address) -> Result<Self> {
        let (Address { bucket, key }, mark) =
            (address.clone(), format!("{:016x}", rand::random::<u64>()));
        let options = PutMultipartOptions::from(Attributes::from_iter([(MARK, mark.clone())]));
        let id = background::run(async move {
            bucket.patiently(|| bucket.client.create_multipart_opts(&key, options.clone())).await
        })?;
        let (first, latest, sent, in_flight) = Default::default();
        Ok(Self {
            address,
            id,
            mark,
            first,
            latest,
            sent,
            in_flight,
            length: 0,
            failure: None,
            is_complete: false,
        })
    }

    /// The bytes written so far.
    pub fn written(&self) -> u64 {
        self.length
    }

    /// Writes at the end, or over bytes among the first 16 MiB. After an error, every call fails.
    pub fn write_at(&mut self, bytes: &[u8], offset: u64) -> Result<()> {
        self.unless_failed(|upload| {
            let rewritten = upload.length.saturating_sub(offset).min(bytes.len() as u64);
            let (old, new) = bytes.split_at(rewritten as usize);
            let is_held = old.is_empty() || offset + rewritten <= upload.first.len() as u64;
            if offset > upload.length || !is_held {
                return Err(Error::internal("an upload can only be rewritten near its start"));
            }
            if !old.is_empty() {
                upload.first[offset as usize..][..old.len()].copy_from_slice(old);
            }
            upload.append(new)
        })
    }

    /// Sends what is left, and makes the object appear in place of any earlier one.
    pub fn finish(&mut self) -> Result<()> {
        self.unless_failed(|upload| {
            if !upload.latest.is_empty() {
                upload.send_latest()?;
            }
            let first = std::mem::take(&mut upload.first);
            let mut parts = vec![upload.send(0, first)?.wait()?];
            while upload.await_oldest()? {}
            parts.append(&mut upload.sent);
            upload.complete(parts)
        })?;
        self.is_complete = true;
        self.failure = Some(Error::internal("the upload is finished already"));
        Ok(())
    }

    fn unless_failed(&mut self, step: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.failure.is_none() {
            self.failure = step(self).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let full = FIRST_PART_BYTES << (self.latest_index() / PARTS_OF_ONE_SIZE);
            let is_first = self.first.len() < FIRST_PART_BYTES;
            let part = if is_first { &mut self.first } else { &mut self.latest };
            let (now, later) = bytes.split_at(bytes.len().min(full - part.len()));
            part.extend_from_slice(now);
            (self.length, bytes) = (self.length + now.len() as u64, later);
            if self.latest.len() == full {
                self.send_latest()?;
            }
        }
        Ok(())
    }

    fn latest_index(&self) -> usize {
        1 + self.sent.len() + self.in_flight.len()
    }

    fn send_latest(&mut self) -> Result<()> {
        if self.latest_index() == MAX_PARTS {
            let cause =
                "an object holds at most 992 GiB; write several, each with a share of the rows";
            return Err(Error::new(ErrorCode::TooLarge, cause));
        }
        if self.in_flight.len() == IN_FLIGHT {
            self.await_oldest()?;
        }
        let bytes = std::mem::take(&mut self.latest);
        self.in_flight.push_back(self.send(self.latest_index(), bytes)?);
        Ok(())
    }

    /// Returns whether there was one.
    fn await_oldest(&mut self) -> Result<bool> {
        let Some(oldest) = self.in_flight.pop_front() else { return Ok(false) };
        self.sent.push(oldest.wait()?);
        Ok(true)
    }

    fn send(&self, index: usize, bytes: Vec<u8>) -> Result<Task<PartId>> {
        let (Address { bucket, key }, id) = (self.address.clone(), self.id.clone());
        let bytes = Bytes::from(bytes);
        Task::start(async move {
            bucket
                .patiently(|| bucket.client.put_part(&key, &id, index, bytes.clone().into()))
                .await
        })
    }

    fn complete(&self, parts: Vec<PartId>) -> Result<()> {
        let (Address { bucket, key }, id, mark) =
            (self.address.clone(), self.id.clone(), self.mark.clone());
        background::run(async move {
            let complete = || bucket.client.complete_multipart(&key, &id, parts.clone());
            let error = match bucket.patiently(complete).await {
                Err(error) if !error.is_transient() => error,
                outcome => return outcome.map(drop),
            };
            // The upload is unknown to S3 if an earlier try has completed it.
            let head = || bucket.client.get_opts(&key, GetOptions::new().with_head(true));
            let found = bucket.patiently(head).await.ok();
            let found = found.as_ref().and_then(|found| found.attributes.get(&MARK));
            if found.is_some_and(|found| found.as_ref() == mark) { Ok(()) } else { Err(error) }
        })
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if self.is_complete {
            return;
        }
        self.in_flight.clear();
        let (Address { bucket, key }, id) = (self.address.clone(), self.id.clone());
        let aborted = background::run(async move {
            let abort = bucket.once(bucket.client.abort_multipart(&key, &id));
            let aborted = tokio::time::timeout(ABORT_TIME, abort).await;
            aborted.unwrap_or_else(|_| Err(Error::unavailable("S3 was silent")))
        });
        if let Err(error) = aborted
            && error.code() != ErrorCode::NotFound
        {
            let key = &self.address.key;
            note(format_args!("the unfinished upload of {key} could not be aborted: {error}"));
        }
    }
}
