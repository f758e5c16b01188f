//! The bytes of vectors, which are either their own or lent by the caller.

use std::ops::Deref;

use bytes::Bytes;
use serde::{Serialize, Serializer};

#[derive(Clone, Debug)]
pub(super) enum Buffer {
    Own(Vec<u8>),
    Lent(Bytes),
}

impl Buffer {
    pub(super) fn into_vec(self) -> Vec<u8> {
        match self {
            Self::Own(bytes) => bytes,
            Self::Lent(bytes) => bytes.to_vec(),
        }
    }

    pub(super) fn extend_from_slice(&mut self, more: &[u8]) {
        match self {
            Self::Own(bytes) => bytes.extend_from_slice(more),
            Self::Lent(bytes) => *self = Self::Own([bytes, more].concat()),
        }
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Own(bytes) => bytes,
            Self::Lent(bytes) => bytes,
        }
    }
}

impl PartialEq for Buffer {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Buffer {}

impl Serialize for Buffer {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self)
    }
}
