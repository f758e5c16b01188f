//! Decides which ranges of an object to fetch, and which to forget. It does no I/O.
//!
//! A reader that goes on where a block ends makes a run. The longer a run, the larger its blocks and
//! the farther they are fetched ahead. So a look at a header costs one small request, a long read
//! keeps several large ones going, and the columns of a table each make a run of their own.

use std::collections::BTreeMap;
use std::ops::Range;

const SMALLEST_BLOCK_BYTES: u64 = 4 << 10;
const LARGEST_BLOCK_BYTES: u64 = 4 << 20;
/// How far one run is fetched ahead, and all runs together.
const RUN_AHEAD_BYTES: u64 = 16 << 20;
const ALL_AHEAD_BYTES: u64 = 32 << 20;
/// Beyond either, the blocks that were used longest ago are forgotten.
const HELD_BYTES: u64 = 64 << 20;
const HELD_BLOCKS: usize = 1024;
/// A narrow column reaches its next block only after much of a wide one. So a block that was fetched
/// ahead counts as in use until so many more bytes have been fetched.
const AWAITED_BYTES: u64 = 1 << 30;

/// The blocks that are held or on their way, each with a `T` that stands for its bytes.
pub(crate) struct Blocks<T> {
    size: u64,
    by_start: BTreeMap<u64, Block<T>>,
    held_bytes: u64,
    /// Those of the blocks that no read has reached yet.
    ahead_bytes: u64,
    /// The bytes that have been fetched.
    clock: u64,
}

struct Block<T> {
    end: u64,
    /// The bytes of its run that come before it.
    run: u64,
    is_ahead: bool,
    used_at: u64,
    content: T,
}

impl<T> Blocks<T> {
    /// For an object of `size` bytes.
    pub(crate) fn new(size: u64) -> Self {
        Self { size, by_start: BTreeMap::new(), held_bytes: 0, ahead_bytes: 0, clock: 0 }
    }

    /// The block in which `wanted` starts, and that block's offset. `wanted` lies within the object
    /// and is not empty. Nothing is fetched ahead from `horizon` on.
    pub(crate) fn at(
        &mut self,
        wanted: Range<u64>,
        horizon: u64,
        mut fetch: impl FnMut(Range<u64>) -> T,
    ) -> Option<(u64, &mut T)> {
        self.make_room();
        let horizon = horizon.max(wanted.end).min(self.size);
        let start = self.start_of(wanted.start).unwrap_or_else(|| {
            self.add(wanted.start, wanted.end - wanted.start, horizon, &mut fetch);
            wanted.start
        });
        let block = self.by_start.get_mut(&start)?;
        block.used_at = self.clock;
        if std::mem::take(&mut block.is_ahead) {
            self.ahead_bytes -= block.end - start;
            let (mut next, ahead) = (block.end, (block.run / 2).min(RUN_AHEAD_BYTES));
            let goal = horizon.min(next + ahead);
            while next + SMALLEST_BLOCK_BYTES <= goal && self.ahead_bytes < ALL_AHEAD_BYTES {
                next = match self.start_of(next) {
                    Some(start) => self.by_start[&start].end,
                    None => self.add(next, 0, horizon, &mut fetch),
                };
            }
        }
        self.by_start.get_mut(&start).map(|block| (start, &mut block.content))
    }

    fn start_of(&self, offset: u64) -> Option<u64> {
        let (&start, block) = self.by_start.range(..=offset).next_back()?;
        (offset < block.end).then_some(start)
    }

    /// Starts on a block where there is none, and returns its end.
    fn add(
        &mut self,
        start: u64,
        wanted: u64,
        horizon: u64,
        fetch: &mut impl FnMut(Range<u64>) -> T,
    ) -> u64 {
        let before = self.by_start.range(..start).next_back();
        let before = before.filter(|(_, block)| start - block.end < SMALLEST_BLOCK_BYTES);
        let run = before.map_or(0, |(offset, block)| block.run + (block.end - offset));
        let length = wanted.max(run / 4).clamp(SMALLEST_BLOCK_BYTES, LARGEST_BLOCK_BYTES);
        let next = self.by_start.range(start..).next().map_or(u64::MAX, |(&next, _)| next);
        let end = (start + length).min(horizon).min(next);
        let content = fetch(start..end);
        self.clock += end - start;
        let used_at = self.clock + AWAITED_BYTES;
        self.by_start.insert(start, Block { end, run, is_ahead: true, used_at, content });
        self.held_bytes += end - start;
        self.ahead_bytes += end - start;
        end
    }

    fn make_room(&mut self) {
        while (self.held_bytes > HELD_BYTES || self.by_start.len() > HELD_BLOCKS)
            && let Some((&start, _)) = self.by_start.iter().min_by_key(|(_, block)| block.used_at)
            && let Some(block) = self.by_start.remove(&start)
        {
            self.held_bytes -= block.end - start;
            self.ahead_bytes -= if block.is_ahead { block.end - start } else { 0 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    /// Reads the ranges of an object of 4 GiB, and returns the requests and the bytes that took.
    fn cost(reads: impl Iterator<Item = Range<u64>>, horizon: u64) -> (u64, u64) {
        let (mut blocks, mut requests, mut bytes) = (Blocks::new(4096 * MIB), 0, 0);
        for mut wanted in reads {
            while !wanted.is_empty() {
                let fetch = |range: Range<u64>| {
                    (requests, bytes) = (requests + 1, bytes + range.end - range.start);
                    range
                };
                let (start, range) = blocks.at(wanted.clone(), horizon, fetch).unwrap();
                assert!(start == range.start && range.contains(&wanted.start));
                wanted.start = range.end;
                assert!(
                    blocks.held_bytes <= HELD_BYTES + RUN_AHEAD_BYTES + 2 * LARGEST_BLOCK_BYTES
                );
            }
        }
        (requests, bytes)
    }

    fn pieces(range: Range<u64>, length: u64) -> impl Iterator<Item = Range<u64>> {
        range.step_by(length as usize).map(move |start| start..start + length)
    }

    #[test]
    fn a_header_costs_one_small_request() {
        assert_eq!(cost([0..64, 0..6, 6..128].into_iter(), u64::MAX), (1, SMALLEST_BLOCK_BYTES));
    }

    #[test]
    fn a_long_run_takes_large_blocks_and_stops_at_its_horizon() {
        let (requests, bytes) = cost(pieces(100 * MIB..500 * MIB, 8 << 10), 500 * MIB);
        assert!(requests < 140, "{requests}");
        assert_eq!(bytes, 400 * MIB);
    }

    #[test]
    fn columns_that_are_read_in_step_are_fetched_about_once() {
        let row = |at: u64| {
            let narrow = (1..17).map(move |column| column * 64 * MIB + at * 4096);
            let wide = 2048 * MIB + at * MIB;
            narrow.map(|start| start..start + 4096).chain(std::iter::once(wide..wide + MIB))
        };
        let (_, bytes) = cost((0..1024).flat_map(row), u64::MAX);
        assert!(bytes < 1024 * (MIB + 16 * 4096) * 11 / 10, "{bytes}");
    }
}
