//! A hash table from a vector's bytes to its positions in a segment.
//!
//! Its words are the start of each bucket, the end of the last, and then an entry for each row,
//! bucket after bucket. An entry is the row's position, under as many bits of its hash as fit.

use crate::kernels::Packed;

const ROWS_PER_BUCKET: usize = 8;

/// Stored tables depend on this. A CRC is linear, so its bits are mixed by an odd multiplier.
pub(crate) fn hash(vector: &[u8]) -> u32 {
    crc32fast::hash(vector).wrapping_mul(0x9e37_79b1)
}

/// The table for rows with these hashes.
pub(super) fn build(hashes: &[u32]) -> Vec<u32> {
    let shape = Shape::of(hashes.len());
    let mut words = vec![0; shape.buckets + 1 + hashes.len()];
    let (starts, entries) = words.split_at_mut(shape.buckets + 1);
    hashes.iter().for_each(|&hash| starts[shape.bucket(hash)] += 1);
    (1..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
    for (position, &hash) in hashes.iter().enumerate().rev() {
        let start = &mut starts[shape.bucket(hash)];
        *start -= 1;
        entries[*start as usize] = shape.tag(hash) | position as u32;
    }
    words
}

/// [`build`], for a segment that was stored without a table.
pub(super) fn of_rows(rows: &Packed<'_>) -> Vec<u32> {
    build(&Vec::from_iter((0..rows.len()).map(|row| hash(rows.row(row)))))
}

/// The positions of all rows with this hash, and of a few others.
pub(super) fn positions(words: &[u32], rows: usize, hash: u32) -> impl Iterator<Item = usize> {
    let shape = Shape::of(rows);
    let ((starts, entries), bucket) = (words.split_at(shape.buckets + 1), shape.bucket(hash));
    let own = entries[starts[bucket] as usize..starts[bucket + 1] as usize].iter();
    own.map(move |entry| (entry ^ shape.tag(hash)) as usize)
        .filter(move |&position| position < rows)
}

#[derive(Clone, Copy)]
struct Shape {
    buckets: usize,
    position_bits: u32,
}

impl Shape {
    fn of(rows: usize) -> Self {
        Self {
            buckets: rows / ROWS_PER_BUCKET + 1,
            position_bits: rows.next_power_of_two().ilog2(),
        }
    }

    fn bucket(self, hash: u32) -> usize {
        ((u64::from(hash) * self.buckets as u64) >> 32) as usize
    }

    fn tag(self, hash: u32) -> u32 {
        hash << self.position_bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vector_leads_to_all_its_copies_and_to_few_other_rows() {
        let hashes = Vec::from_iter((0..9_000u32).map(|row| hash(&(row % 3_000).to_le_bytes())));
        let words = build(&hashes);
        for (row, &hash) in hashes.iter().enumerate().take(3_000) {
            assert!(positions(&words, 9_000, hash).eq([row, row + 3_000, row + 6_000]));
        }
        let strangers = (3_000..9_000u32).map(|row| hash(&row.to_le_bytes()));
        assert!(strangers.flat_map(|hash| positions(&words, 9_000, hash)).count() < 10);
        assert_eq!(positions(&build(&[]), 0, 7).count(), 0);
    }

    #[test]
    fn the_hash_is_pinned() {
        assert_eq!(hash(b"123456789"), 0xcbf4_3926u32.wrapping_mul(0x9e37_79b1));
    }
}
