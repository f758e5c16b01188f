//! A set of row positions, one bit each: a segment's deleted rows, or those a query has verified.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Grows as positions are added, so a segment without deletions pays nothing.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Bitmap {
    words: Vec<u64>,
    count: usize,
}

impl Bitmap {
    /// The positions below `len` whose bits are set in `words`.
    pub(crate) fn from_words(words: impl Iterator<Item = u64>, len: usize) -> Self {
        let words: Vec<u64> = words
            .zip((0..len).step_by(64))
            .map(|(word, first)| word & low_bits(len - first))
            .collect();
        Self { count: words.iter().map(|word| word.count_ones() as usize).sum(), words }
    }

    pub(crate) fn count_within(&self, positions: Range<usize>) -> usize {
        let count = |first| (self.bits_from(first) & low_bits(positions.end - first)).count_ones();
        positions.clone().step_by(64).map(count).sum::<u32>() as usize
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn contains(&self, position: usize) -> bool {
        self.word(position / 64) >> (position % 64) & 1 == 1
    }

    pub(crate) fn insert(&mut self, position: usize) {
        if self.words.len() <= position / 64 {
            self.words.resize(position / 64 + 1, 0);
        }
        self.count += usize::from(!self.contains(position));
        self.words[position / 64] |= 1 << (position % 64);
    }

    /// The bits of the 64 positions from `first`.
    pub(crate) fn bits_from(&self, first: usize) -> u64 {
        let pair = u128::from(self.word(first / 64 + 1)) << 64 | u128::from(self.word(first / 64));
        (pair >> (first % 64)) as u64
    }

    /// The positions that are here but not in `other`.
    pub(crate) fn without<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = usize> {
        let words = self.words.iter().enumerate();
        words.flat_map(|(index, word)| {
            set_bits(word & !other.word(index)).map(move |bit| index * 64 + bit)
        })
    }

    pub(crate) fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }
}

/// A word whose lowest `count` bits are set: all of them, from 64 up.
pub(crate) fn low_bits(count: usize) -> u64 {
    ((1u128 << count.min(64)) - 1) as u64
}

/// The numbers of the set bits, lowest first.
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        bit
    })
}
