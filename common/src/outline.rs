//! What a job on a whole collection needs to know of points, without their vectors.

use siphasher::sip128::SipHasher13;

use crate::{Error, Id, Payloads, Result};

/// What an [`Outline`] is to have beside the places.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OutlineOptions {
    /// Whether it has digests, for which the vectors are read.
    pub digests: bool,
    /// The payload fields that it has, named as in a filter.
    pub fields: Vec<String>,
}

impl OutlineOptions {
    /// Refuses too many fields, and names that no filter could ask about.
    pub fn check(&self) -> Result<()> {
        crate::update::check_field_names(&self.fields)
    }
}

/// Facts about some stored points, in the order of the ids asked.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outline {
    /// Sorting by these puts points that lie together side by side. They differ between replicas, and
    /// change with merges.
    pub places: Vec<u64>,
    /// If they were asked for, a hash of each vector, which is the same only for copies.
    pub digests: Vec<u128>,
    /// The payloads, with only the fields asked for.
    pub payloads: Payloads,
}

impl Outline {
    /// The digest of a vector's bytes.
    pub fn digest(vector: &[u8]) -> u128 {
        SipHasher13::new().hash(vector).as_u128()
    }

    /// Joins each shard's outline of its `rows` of a list of ids.
    pub fn join(rows: &[Vec<usize>], shards: &[Self]) -> Self {
        let mut sources = vec![(0, 0); rows.iter().map(Vec::len).sum()];
        for (shard, rows) in rows.iter().enumerate() {
            rows.iter().enumerate().for_each(|(at, &row)| sources[row] = (shard, at));
        }
        let each = || sources.iter().map(|&(shard, at)| (shard as u64, &shards[shard], at));
        Self {
            places: each().map(|(number, shard, at)| number << 52 | shard.places[at]).collect(),
            digests: each().filter_map(|(_, shard, at)| shard.digests.get(at).copied()).collect(),
            payloads: each().map(|(_, shard, at)| shard.payloads.get(at)).collect(),
        }
    }
}

impl Id {
    /// The error for a request that needs the point with this id, which does not exist.
    pub fn missing(&self) -> Error {
        Error::invalid(format!("no point has the id {self}"))
    }
}
