//! The answers to a batch of queries, with all that was asked about them.

use dblsh_common::{Explain, Payloads, TextIds, Vectors};
use dblsh_index::Answers;

/// The answers to a batch of queries. Each list that is not asked for is empty.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Matches {
    /// The neighbours, and what finding them took.
    pub answers: Answers,
    /// Under `with_payload`, for each query the payloads of its neighbours.
    pub payloads: Vec<Payloads>,
    /// If the ids are text, for each query those of its neighbours.
    pub text_ids: Vec<TextIds>,
    /// Under `with_vector`, for each query the vectors of its neighbours.
    pub vectors: Vec<Vectors>,
    /// Under `group_by`, for each query the value of each neighbour's group, as JSON.
    pub groups: Vec<TextIds>,
    /// Under `explain`.
    pub explain: Option<Explain>,
    /// A sentence for each field that was named and that no row has, and for each setting that does nothing.
    pub warnings: Vec<String>,
}

impl Matches {
    /// Adds the answers to later queries of the same search.
    pub(crate) fn append(&mut self, later: Self) {
        self.answers.neighbours.extend(later.answers.neighbours);
        self.answers.work += later.answers.work;
        self.payloads.extend(later.payloads);
        self.text_ids.extend(later.text_ids);
        self.vectors.extend(later.vectors);
        self.groups.extend(later.groups);
        Explain::add(&mut self.explain, later.explain);
        for warning in later.warnings {
            if !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
    }

    /// The size of one query's payloads, text ids, vectors and groups.
    pub(crate) fn detail_bytes(&self, query: usize) -> usize {
        self.payloads.get(query).map_or(0, Payloads::bytes)
            + self.text_ids.get(query).map_or(0, TextIds::bytes)
            + self.vectors.get(query).map_or(0, |it| it.as_bytes().len())
            + self.groups.get(query).map_or(0, TextIds::bytes)
    }

    /// That of all queries.
    pub(crate) fn all_detail_bytes(&self) -> usize {
        (0..self.answers.neighbours.len()).map(|query| self.detail_bytes(query)).sum()
    }

    /// The memory that those take, with their lists of ends.
    pub(crate) fn held_detail_bytes(&self) -> usize {
        let payloads =
            self.payloads.iter().map(|it| size_of_val(it) + size_of_val(it.as_parts().1));
        let texts = self.text_ids.iter().chain(&self.groups);
        let texts = texts.map(|it| size_of_val(it) + size_of_val(it.as_parts().1));
        self.all_detail_bytes()
            + size_of_val(&self.vectors[..])
            + payloads.chain(texts).sum::<usize>()
    }
}
