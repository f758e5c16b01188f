//! Drawing an even sample from queries that go by once, in bounded memory.

use std::collections::BinaryHeap;

use dblsh_common::{Dtype, Result, Vectors};

/// Enough queries to vouch for the highest recall.
const MOST_QUERIES: usize = 8192;
const MOST_BYTES: usize = 32 << 20;

/// Keeps the queries whose numbers have the smallest hashes, so the same queries always give the
/// same sample, however they are cut into batches.
#[derive(Default)]
pub struct Sampler {
    seen: u64,
    kept: BinaryHeap<(u64, Vec<u8>)>,
}

impl Sampler {
    /// The numbers of the queries that a sampler would keep of `count`, in its order.
    pub fn numbers(count: u64, row_bytes: usize) -> Vec<u64> {
        let (mut kept, room) = (BinaryHeap::new(), room(row_bytes));
        for entry in (0..count).map(|number| (mix(number), number)) {
            if kept.len() < room {
                kept.push(entry);
            } else if let Some(mut last) = kept.peek_mut().filter(|last| entry < **last) {
                *last = entry;
            }
        }
        kept.into_sorted_vec().into_iter().map(|entry| entry.1).collect()
    }

    /// Takes the next queries.
    pub fn add(&mut self, queries: &Vectors) {
        let room = room(queries.row_bytes());
        for row in 0..queries.len() {
            let hash = mix(self.seen);
            self.seen += 1;
            if self.kept.len() < room {
                self.kept.push((hash, queries.row(row).to_vec()));
            } else if let Some(mut last) = self.kept.peek_mut().filter(|last| hash < last.0) {
                last.0 = hash;
                last.1.copy_from_slice(queries.row(row));
            }
        }
    }

    /// The sample in random order, so that any first part of it is an even sample too.
    pub fn finish(self, dtype: Dtype, dim: usize) -> Result<Vectors> {
        let rows: Vec<Vec<u8>> = self.kept.into_sorted_vec().into_iter().map(|it| it.1).collect();
        Vectors::new(dtype, dim, rows.concat())
    }
}

fn room(row_bytes: usize) -> usize {
    MOST_QUERIES.min(MOST_BYTES / row_bytes)
}

/// A step of the generator SplitMix64.
fn mix(number: u64) -> u64 {
    let mut hash = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    hash = (hash ^ hash >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    hash = (hash ^ hash >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    hash ^ hash >> 31
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_start_of_a_sample_comes_from_the_whole_job_however_that_is_cut() {
        let queries = Vectors::from_f32(1, &Vec::from_iter((0..50_000).map(|n| n as f32))).unwrap();
        let mut sampler = Sampler::default();
        [0..7, 7..30_000, 30_000..50_000]
            .into_iter()
            .for_each(|it| sampler.add(&queries.slice(it)));
        let sample = sampler.finish(Dtype::F32, 1).unwrap();
        let numbers = Vec::from_iter(Sampler::numbers(50_000, 4).into_iter().map(|it| it as f32));
        assert_eq!((sample.len(), sample.to_f32()), (MOST_QUERIES, numbers));
        let late = sample.slice(0..500).to_f32().iter().filter(|&&n| n >= 45_000.0).count();
        assert!((30..70).contains(&late), "{late}");
    }
}
