//! Answers that arrive in any order, handed on in the order of their queries.

use std::collections::VecDeque;
use std::ops::Range;

use dblsh_common::{Neighbour, Payloads, TextIds, Vectors};

use super::Answered;

#[derive(Default)]
pub(super) struct Collator {
    /// The queries from `first` on. The last of them has its answer.
    slots: VecDeque<Option<Found>>,
    first: u64,
}

/// One query's share of [`Answered`].
struct Found {
    neighbours: Vec<Neighbour>,
    text_ids: Option<TextIds>,
    payloads: Payloads,
    vectors: Option<Box<Vectors>>,
}

impl Collator {
    /// Takes the answers to the queries with these numbers.
    pub(super) fn put(&mut self, numbers: &[u64], answered: Answered) {
        let (mut text_ids, mut payloads) =
            (answered.text_ids.into_iter(), answered.payloads.into_iter());
        let mut vectors = answered.vectors.into_iter().map(Box::new);
        for (&number, neighbours) in numbers.iter().zip(answered.neighbours) {
            let (text_ids, payloads) = (text_ids.next(), payloads.next().unwrap_or_default());
            *self.slot(number) =
                Some(Found { neighbours, text_ids, payloads, vectors: vectors.next() });
        }
    }

    fn slot(&mut self, number: u64) -> &mut Option<Found> {
        if self.slots.is_empty() {
            self.first = number;
        }
        while number < self.first {
            self.slots.push_front(None);
            self.first -= 1;
        }
        let at = (number - self.first) as usize;
        self.slots.resize_with(self.slots.len().max(at + 1), || None);
        &mut self.slots[at]
    }

    pub(super) fn has(&self, number: u64) -> bool {
        let slot = number.checked_sub(self.first).and_then(|at| self.slots.get(at as usize));
        slot.is_some_and(Option::is_some)
    }

    /// Whether it has the answer to this query or to a later one.
    pub(super) fn reaches(&self, number: u64) -> bool {
        !self.slots.is_empty() && number < self.first + self.slots.len() as u64
    }

    /// Gives up the answers to these queries, up to the first that it lacks. None is before them.
    pub(super) fn take(&mut self, numbers: Range<u64>) -> Answered {
        let mut answered = Answered::default();
        let next = |number: u64| {
            let found = self.slots.front_mut().filter(|_| self.first == number)?.take()?;
            self.slots.pop_front();
            self.first += 1;
            Some(found)
        };
        for found in numbers.map_while(next) {
            answered.neighbours.push(found.neighbours);
            answered.text_ids.extend(found.text_ids);
            answered.payloads.push(found.payloads);
            answered.vectors.extend(found.vectors.map(|it| *it));
        }
        answered
    }
}
