//! Reads a table's rows ahead of their turn, and hands them out again in order.

use std::collections::VecDeque;

use dblsh_common::{Error, Result};

use super::{Row, Rows};
use crate::read::ids::TextId;
use crate::read::source::{BATCH_BYTES, Reach};

/// How many rows of a pipe decide the kind of its ids, unless they fill a batch before that.
const FIRST_ROWS: u64 = 10_000;

pub(super) struct Ahead {
    rows: Box<dyn Rows>,
    held: VecDeque<Held>,
    /// The rows read ahead, and the bytes of those that are held.
    count: u64,
    bytes: usize,
    /// What follows the held rows, if no row does: the end, or a fault and its line.
    stop: Option<Result<(), (Error, Option<u64>)>>,
    is_spent: bool,
}

struct Held {
    row: Row,
    /// How many rows on the next lines have a bad vector for the same cause. A file may start with
    /// millions of them, and they are all read to learn its width.
    repeats: u64,
}

impl Ahead {
    pub(super) fn new(rows: Box<dyn Rows>) -> Self {
        Self { rows, held: VecDeque::new(), count: 0, bytes: 0, stop: None, is_spent: false }
    }

    /// Reads one more row ahead, and returns it with its number; or `None` at the end or a fault.
    pub(super) fn read(&mut self) -> Option<(u64, &Row)> {
        if self.stop.is_some() {
            return None;
        }
        let mut row = Row::default();
        match self.rows.next(&mut row) {
            Ok(true) => self.hold(row),
            ended => self.stop = Some(ended.map(drop).map_err(|error| (error, row.line))),
        }
        let held = self.held.back().filter(|_| self.stop.is_none())?;
        Some((self.count - 1, &held.row))
    }

    fn hold(&mut self, row: Row) {
        self.count += 1;
        match self.held.back_mut() {
            Some(Held { row: first, repeats })
                if row.bad_vector.is_some()
                    && row.bad_vector == first.bad_vector
                    && row.line == first.line.map(|line| line + *repeats + 1) =>
            {
                *repeats += 1;
            }
            _ => {
                self.bytes += row.values.len();
                self.held.push_back(Held { row, repeats: 0 });
            }
        }
    }

    /// The number of rows read ahead.
    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// The fault that ended reading ahead, and its line.
    pub(super) fn fault(&self) -> Option<&(Error, Option<u64>)> {
        self.stop.as_ref()?.as_ref().err()
    }

    /// As [`Rows::next`]. `row` need not be empty.
    pub(super) fn next(&mut self, row: &mut Row) -> Result<bool> {
        row.clear();
        if let Some(Held { row: first, repeats: repeats @ 1.. }) = self.held.front_mut() {
            (row.line, row.bad_vector) = (first.line, first.bad_vector.clone());
            row.is_no_point = first.is_no_point;
            first.line = first.line.map(|line| line + 1);
            *repeats -= 1;
            return Ok(true);
        }
        if let Some(held) = self.held.pop_front() {
            *row = held.row;
            return Ok(true);
        }
        match self.stop.clone() {
            None => {
                let has_row = self.rows.next(row)?;
                self.stop = (!has_row).then_some(Ok(()));
                Ok(has_row)
            }
            Some(Ok(())) => Ok(false),
            Some(Err((error, line))) => {
                row.line = line;
                Err(error)
            }
        }
    }

    /// Does the work of [`Source::find_text_id`](crate::read::source::Source::find_text_id).
    pub(super) fn find_text_id(&mut self, reach: Reach) -> Option<TextId> {
        // Any rows before the last that is held are going to be skipped.
        if let Some(Held { row, .. }) = self.held.back() {
            let found = row.id.text_id(self.count - 1);
            if found.is_some() || row.id.is_unsigned() {
                return found;
            }
        }
        match reach {
            Reach::AllRows => return self.scan_ids(u64::MAX),
            Reach::FirstRow if self.count == 0 => return self.scan_ids(1),
            _ => {}
        }
        while reach == Reach::FirstRows && self.count < FIRST_ROWS && self.bytes < BATCH_BYTES {
            if let found @ Some(_) = self.read().map(|(number, row)| row.id.text_id(number))? {
                return found;
            }
        }
        None
    }

    fn scan_ids(&mut self, end: u64) -> Option<TextId> {
        self.is_spent = self.stop.is_none();
        let (mut row, mut number) = (Row::default(), self.count);
        while self.is_spent
            && number < end
            && self.rows.next_id(&mut row).ok()?
            && !row.id.is_unsigned()
        {
            if let found @ Some(_) = row.id.text_id(number) {
                return found;
            }
            row.clear();
            number += 1;
        }
        None
    }

    pub(super) fn cut_near(&self, row: u64) -> Option<u64> {
        self.rows.cut_near(row)
    }

    /// As [`Rows::skip`].
    pub(super) fn skip(&mut self, mut rows: u64) -> Result<()> {
        while rows > 0 && !self.held.is_empty() {
            self.next(&mut Row::default())?;
            rows -= 1;
        }
        self.rows.skip(rows)
    }

    pub(super) fn is_spent(&self) -> bool {
        self.is_spent
    }
}
