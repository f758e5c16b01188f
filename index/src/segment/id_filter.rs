//! A Bloom filter over a segment's ids, with all of an id's bits in one word.
//!
//! A region holds ids from the whole range, so a write has to ask every region for each of its ids.
//! The filter answers nearly all of those with one read of memory.

const IDS_PER_WORD: usize = 4;

pub(super) fn build(ids: impl ExactSizeIterator<Item = u64>) -> Vec<u64> {
    let mut words = vec![0; ids.len().div_ceil(IDS_PER_WORD)];
    for id in ids {
        let (word, bits) = place(id, words.len());
        words[word] |= bits;
    }
    words
}

/// False only if the id is not there. A filter without words rules nothing out.
pub(super) fn may_hold(words: &[u64], id: u64) -> bool {
    let (word, bits) = place(id, words.len());
    words.get(word).is_none_or(|word| word & bits == bits)
}

/// Stored filters depend on this. It is MurmurHash3's finaliser, and so unrelated to an id's shard.
fn place(id: u64, words: usize) -> (usize, u64) {
    let mut hash = (id ^ id >> 33).wrapping_mul(0xff51_afd7_ed55_8ccd);
    hash = (hash ^ hash >> 33).wrapping_mul(0xc4ce_b9fe_1a85_ec53);
    hash ^= hash >> 33;
    let bits = (0..5).fold(0, |bits, index| bits | 1 << (hash >> (6 * index) & 63));
    ((((hash >> 32) * words as u64) >> 32) as usize, bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_id_passes_and_few_others_do() {
        let words = build((0..40_000u32).map(|id| u64::from(id) << 20));
        assert!((0..40_000).all(|id| may_hold(&words, id << 20)));
        assert!((1..40_000).filter(|&id| may_hold(&words, id)).count() < 400);
    }

    #[test]
    fn the_hash_is_pinned() {
        // MurmurHash3's finaliser gives 0xb456bcfc34c2cb2c for 1.
        assert_eq!(place(1, 1 << 16), (0xb456, 1 << 44 | 1 << 48 | 1 << 52));
    }
}
