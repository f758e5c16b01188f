//! Divides an input among processes that do not talk to each other.
//!
//! The parts are laid end to end, and each slice takes an equal run of their bytes. A part that lies
//! across the border is cut at the nearest row where its format can start, or else goes whole to
//! the slice that has its middle. Each process arrives at the same borders from sizes alone.

use std::ops::Range;
use std::path::Path;

use dblsh_common::{Error, Result};

use super::dispatch::{self, Opener};
use super::folder::PartFile;
use super::options::ReadOptions;
use super::part::Part;
use super::{parquet, version};

/// The rows of an input, with those that would be skipped. It is read through only if its format
/// does not state them.
pub fn count_rows(path: &Path, options: &ReadOptions) -> Result<u64> {
    let (files, options) = version::bind(path, options, &mut Vec::new())?;
    rows_in(&files, &options)
}

pub(super) fn rows_in(files: &[PartFile], options: &ReadOptions) -> Result<u64> {
    let options = ReadOptions { payloads: false, ..options.clone() };
    files.iter().try_fold(0u64, |sum, file| Ok(sum.saturating_add(rows_of(file, &options)?)))
}

fn rows_of(file: &PartFile, options: &ReadOptions) -> Result<u64> {
    // Opening Parquet for its rows would decode the first page of each column.
    const FOOTERS: &[(&str, Opener<u64>)] = &[(".parquet", parquet::rows), (".pq", parquet::rows)];
    let ending = dispatch::stated_ending(&file.path, options);
    if FOOTERS.iter().any(|(known, _)| ending.is(known)) && file.size() != Some(0) {
        return dispatch::open(&file.path, options, "vectors", FOOTERS);
    }
    let (mut part, mut rows) = (Part::open(file, options)?, 0);
    if let Some(stated) = part.opened.source.rows() {
        return Ok(stated);
    }
    while let Some(batch) = part.next_batch(file, options, usize::MAX)? {
        rows = batch.end_row();
    }
    Ok(rows)
}

/// One slice's run of an input's bytes.
pub(super) struct Slice {
    /// It is counted from the input's start, and may reach beyond either end.
    bytes: Range<i128>,
}

impl Slice {
    /// `None` if all of the input is to be read.
    pub(super) fn of(options: &ReadOptions, input_bytes: u64) -> Result<Option<Self>> {
        let Some((index, count)) = options.slice.filter(|&slice| slice != (0, 1)) else {
            return Ok(None);
        };
        if index >= count {
            return Err(Error::invalid(format!("there is no slice {index}/{count}; count from 0")));
        }
        let [before, after] = <[u64; 2]>::from(options.slice_among).map(i128::from);
        let all = before + i128::from(input_bytes) + after;
        let border = |index: u32| all * i128::from(index) / i128::from(count) - before;
        Ok(Some(Self { bytes: border(index)..border(index + 1) }))
    }

    /// What it has of a part of `size` bytes that follows `offset` others, if anything.
    pub(super) fn share(&self, offset: u64, size: u64) -> Option<Share> {
        let within = |at: i128| (at - i128::from(offset)).clamp(0, size.into()) as u64;
        let bytes = within(self.bytes.start)..within(self.bytes.end);
        let is_large = i128::from(size) * 2 > (self.bytes.end - self.bytes.start) * 3;
        (!bytes.is_empty()).then_some(Share { bytes, size, is_large })
    }
}

/// One slice's run of a part's bytes.
pub(super) struct Share {
    bytes: Range<u64>,
    size: u64,
    /// Whether the part is far larger than a slice should be.
    is_large: bool,
}

impl Share {
    pub(super) fn bytes(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    /// Moves a part that has just been opened to this share's rows, and returns them. They end at
    /// `u64::MAX` if they go on to the part's end.
    pub(super) fn enter(&self, part: &mut Part, notes: &mut Vec<String>) -> Result<Range<u64>> {
        let Self { bytes, size, is_large } = self;
        let source = &mut part.opened.source;
        let cut = |at: u64| {
            let row = u128::from(source.rows()?) * u128::from(at) / u128::from(*size);
            source.cut_near(row as u64)
        };
        let Some((start, end)) = cut(bytes.start).zip(cut(bytes.end)) else {
            notes.extend(is_large.then(|| {
                format!(
                    "{} cannot be cut, so one slice reads all of it; several files would share the work",
                    part.name
                )
            }));
            return Ok(if bytes.contains(&(size / 2)) { 0..u64::MAX } else { 0..0 });
        };
        if start < end {
            let narrowed = source.narrow(start..end);
            narrowed.map_err(|error| error.context(&part.name))?;
        } else if *is_large {
            notes.push(format!(
                "{} has too few rows, or groups of rows, for every slice",
                part.name
            ));
        }
        Ok(start..if start < end && bytes.end == *size { u64::MAX } else { end })
    }
}
