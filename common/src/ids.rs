//! The identifiers of points, shards and nodes.

use std::fmt;

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }
    };
}

identifier! {
    /// The user's name for one vector or, where ids are text, [the hash of that name](Self::of_text).
    PointId(u64)
}

identifier! {
    /// A shard's number within its collection, from 0.
    ShardId(u32)
}

identifier! {
    /// A server's identity: drawn at random and kept in its data folder.
    NodeId(u64)
}

impl PointId {
    /// The hash of a text id, which chooses its shard. Two ids can have the same hash, so only the
    /// text identifies a point.
    ///
    /// Stored data depends on this function, so it never changes: SipHash-1-3 with a key of zeros.
    pub fn of_text(id: &str) -> Self {
        Self(SipHasher13::new().hash(id.as_bytes()))
    }

    /// The shard that holds this point, out of `shards`.
    ///
    /// Stored data depends on this function, so it never changes: SplitMix64's output for the id,
    /// scaled to the number of shards.
    pub fn shard(self, shards: u32) -> ShardId {
        let mut hash = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        hash ^= hash >> 31;
        ShardId(((u128::from(hash) * u128::from(shards)) >> 64) as u32)
    }

    /// For each of `shards` shards, the indexes in `ids` of its points.
    pub fn rows_by_shard(ids: &[Self], shards: u32) -> Vec<Vec<usize>> {
        let mut rows = vec![Vec::new(); shards.max(1) as usize];
        for (row, id) in ids.iter().enumerate() {
            rows[id.shard(shards).0 as usize].push(row);
        }
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_pinned() {
        // SplitMix64's first output for seed 0 is 0xe220a8397b1dcdaf.
        assert_eq!(PointId(0).shard(1 << 16), ShardId(0xe220));
    }

    #[test]
    fn the_hash_of_text_is_pinned_and_can_collide() {
        for id in ["gfdoibjcajiijaoi", "bladfmfdheepihoc"] {
            assert_eq!(PointId::of_text(id), PointId(0xed19_6b5a_9d12_8f16));
        }
    }

    #[test]
    fn strided_ids_spread_evenly() {
        let mut rows = [0; 8];
        for id in 0..80_000 {
            rows[PointId(id * 1024).shard(8).0 as usize] += 1;
        }
        assert!(rows.iter().all(|count| (9_500..10_500).contains(count)), "{rows:?}");
    }
}
