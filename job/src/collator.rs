//! Answers that arrive in any order, handed on in the order of their queries.

use std::collections::BTreeMap;
use std::ops::Range;

use dblsh_common::{Neighbour, Payloads};

use super::Answered;

#[derive(Default)]
pub(super) struct Collator(BTreeMap<u64, (Vec<Neighbour>, Payloads)>);

impl Collator {
    /// Takes the answers to the queries with these numbers.
    pub(super) fn put(&mut self, numbers: &[u64], answered: Answered) {
        let payloads =
            answered.payloads.into_iter().chain(std::iter::repeat_with(Payloads::default));
        self.0.extend(numbers.iter().copied().zip(answered.neighbours.into_iter().zip(payloads)));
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
        let (neighbours, payloads) = numbers.map_while(|number| self.0.remove(&number)).unzip();
        Answered { neighbours, payloads, ..Answered::default() }
    }
}
