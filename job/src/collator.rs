//! Answers that arrive in any order, handed on in the order of their queries.

use std::collections::BTreeMap;
use std::ops::Range;

use dblsh_common::{Neighbour, Payloads, TextIds};

use super::Answered;

#[derive(Default)]
pub(super) struct Collator(BTreeMap<u64, Found>);

/// One query's share of [`Answered`].
struct Found {
    neighbours: Vec<Neighbour>,
    text_ids: Option<TextIds>,
    payloads: Payloads,
}

impl Collator {
    /// Takes the answers to the queries with these numbers.
    pub(super) fn put(&mut self, numbers: &[u64], answered: Answered) {
        let (mut text_ids, mut payloads) =
            (answered.text_ids.into_iter(), answered.payloads.into_iter());
        for (&number, neighbours) in numbers.iter().zip(answered.neighbours) {
            let (text_ids, payloads) = (text_ids.next(), payloads.next().unwrap_or_default());
            self.0.insert(number, Found { neighbours, text_ids, payloads });
        }
    }

    pub(super) fn has(&self, number: u64) -> bool {
        self.0.contains_key(&number)
    }

    /// Whether it has the answer to this query or to a later one.
    pub(super) fn reaches(&self, number: u64) -> bool {
        self.0.range(number..).next().is_some()
    }

    /// Gives up the answers to these queries, up to the first that it lacks.
    pub(super) fn take(&mut self, numbers: Range<u64>) -> Answered {
        let mut answered = Answered::default();
        for found in numbers.map_while(|number| self.0.remove(&number)) {
            answered.neighbours.push(found.neighbours);
            answered.text_ids.extend(found.text_ids);
            answered.payloads.push(found.payloads);
        }
        answered
    }
}
