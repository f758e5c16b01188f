//! Counts the rows whose id came earlier in the input, in bounded memory.
//!
//! A text stands here as its digest of 128 bits, so no text is held, sorted or written.
//! Ids gather in memory, and go to a temporary file in sorted runs, which are merged at the end.
//! Numbers that only ever rise need no sorting and no merge.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io;

use dblsh_common::{Outline, Points};
use dblsh_job::scratch::{Scratch, ScratchReader, put_number};

/// The size of a run in memory. A billion UUIDs make about five hundred runs.
const RUN_BYTES: usize = 32 << 20;

/// A number and 0, or the halves of a text's digest.
type Key = (u64, u64);

pub(super) struct Repeats {
    run_bytes: usize,
    keys: Vec<Key>,
    file: Scratch,
    /// Where each run starts in the file, and its distinct ids.
    runs: Vec<(u64, u64)>,
    rows: u64,
    /// The last id, as long as each has been greater than the one before.
    rising: Option<(u64, String)>,
    has_text: bool,
    failure: Option<io::Error>,
}

impl Repeats {
    pub(super) fn new() -> Self {
        Self::with_runs_of(RUN_BYTES)
    }

    fn with_runs_of(run_bytes: usize) -> Self {
        Self {
            run_bytes,
            keys: Vec::new(),
            file: Scratch::default(),
            runs: Vec::new(),
            rows: 0,
            rising: Some(Default::default()),
            has_text: false,
            failure: None,
        }
    }

    pub(super) fn add(&mut self, points: &Points) {
        if points.is_empty() || self.failure.is_some() {
            return;
        }
        self.follow_rise(points);
        self.rows += points.len() as u64;
        if let Some(ids) = &points.text_ids {
            self.has_text = true;
            let digests = ids.iter().map(|id| Outline::digest(id.as_bytes()));
            self.keys.extend(digests.map(|digest| ((digest >> 64) as u64, digest as u64)));
        } else {
            self.keys.extend(points.ids.iter().map(|id| (id.0, 0)));
        }
        if size_of_val(&self.keys[..]) >= self.run_bytes {
            self.failure = self.write_run().err();
        }
    }

    /// The repeats among the rows so far.
    pub(super) fn count(&mut self) -> io::Result<u64> {
        if self.rising.is_some() && self.failure.is_none() {
            return Ok(0);
        }
        if let Some(failure) = &self.failure {
            return Err(io::Error::new(failure.kind(), failure.to_string()));
        }
        if self.runs.is_empty() {
            self.keep_distinct();
            return Ok(self.rows - self.keys.len() as u64);
        }
        self.write_run()?;
        Ok(self.rows - self.merge()?)
    }

    fn follow_rise(&mut self, points: &Points) {
        let (is_first, last) = (self.rows == 0, points.len() - 1);
        self.rising = self.rising.take().and_then(|(number, text)| match &points.text_ids {
            Some(ids) => (*text < *ids.get(0) && ids.iter().is_sorted_by(|a, b| a < b))
                .then(|| (0, ids.get(last).to_owned())),
            None => ((is_first || number < points.ids[0].0)
                && points.ids.is_sorted_by(|a, b| a < b))
            .then(|| (points.ids[last].0, text)),
        });
    }

    /// Rising numbers take one pass.
    fn keep_distinct(&mut self) {
        self.keys.sort_unstable();
        self.keys.dedup();
    }

    /// Each key is written as its step from the one before, so close numbers take a byte each.
    fn write_run(&mut self) -> io::Result<()> {
        self.keep_distinct();
        let (mut bytes, mut last) = (Vec::new(), 0);
        for &(high, low) in &self.keys {
            put_number(high - std::mem::replace(&mut last, high), &mut bytes);
            if self.has_text {
                put_number(low, &mut bytes);
            }
        }
        self.runs.push((self.file.append(&bytes)?, self.keys.len() as u64));
        self.keys.clear();
        Ok(())
    }

    /// The number of distinct ids in all runs.
    fn merge(&self) -> io::Result<u64> {
        let open = |&(start, left)| Run { reader: self.file.read_from(start), left };
        let mut runs: Vec<Run<'_>> = self.runs.iter().map(open).collect();
        let mut heads = BinaryHeap::new();
        for (at, run) in runs.iter_mut().enumerate() {
            let mut id = Default::default();
            if run.advance(&mut id, self.has_text)? {
                heads.push(Reverse((id, at)));
            }
        }
        let (mut distinct, mut last) = (0, None);
        while let Some(mut head) = heads.peek_mut() {
            let Reverse((id, at)) = &mut *head;
            distinct += u64::from(last.replace(*id) != Some(*id));
            if !runs[*at].advance(id, self.has_text)? {
                PeekMut::pop(head);
            }
        }
        Ok(distinct)
    }
}

struct Run<'a> {
    reader: ScratchReader<'a>,
    left: u64,
}

impl Run<'_> {
    /// Turns this run's last id into its next, unless there is none.
    fn advance(&mut self, (high, low): &mut Key, has_text: bool) -> io::Result<bool> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(false) };
        self.left = left;
        *high += self.reader.number()?;
        if has_text {
            *low = self.reader.number()?;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use dblsh_common::{PointId, Vectors};
    use dblsh_formats::as_digits;
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_count_is_exact_across_runs_and_among_equal_hashes() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let shuffled: Vec<u64> = (0..3_000).map(|_| random.random_range(0..2_000) << 53).collect();
        let rising_then_not: Vec<u64> = (0..2_900).chain(0..100).collect();
        let each_twice: Vec<u64> = (1..3_001).map(|row| row / 2).collect();
        for ids in [shuffled, rising_then_not, each_twice, (0..3_000).collect()] {
            for (run_bytes, is_text) in [(5_000, false), (5_000, true), (1 << 20, true)] {
                let (mut repeats, mut seen) =
                    (Repeats::with_runs_of(run_bytes), HashSet::<u64>::new());
                for (batch, ids) in (1..).zip(ids.chunks(100)) {
                    let keys = ids.iter().map(|&id| PointId(if is_text { id % 7 } else { id }));
                    let vectors = Vectors::from_f32(1, &[0.0; 100]).unwrap();
                    let mut points = Points::new(keys.collect(), vectors);
                    points.text_ids = is_text.then(|| as_digits(ids.iter().copied()));
                    repeats.add(&points);
                    seen.extend(ids);
                    if batch % 15 == 0 {
                        assert_eq!(repeats.count().unwrap(), batch * 100 - seen.len() as u64);
                    }
                }
            }
        }
    }
}
