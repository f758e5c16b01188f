//! Answers to and from their message.

use dblsh_common::{Error, Neighbour, Payloads, PointId, Result, TextIds, Vectors};

use crate::points::texts;
use crate::v1;

impl v1::Neighbours {
    /// The message for these answers.
    pub fn new(answers: &[Vec<Neighbour>]) -> Self {
        let bytes = 8 * answers.iter().map(Vec::len).sum::<usize>();
        let (mut ids, mut distances) = (Vec::with_capacity(bytes), Vec::with_capacity(bytes));
        for neighbour in answers.iter().flatten() {
            ids.extend_from_slice(&neighbour.id.0.to_le_bytes());
            distances.extend_from_slice(&neighbour.distance.to_le_bytes());
        }
        let counts = answers.iter().map(|found| found.len() as u32).collect();
        Self { counts, ids: ids.into(), distances: distances.into(), ..Self::default() }
    }

    /// The same message with these text ids, which follow each other, beside the hashes.
    #[must_use]
    pub fn with_text_ids(mut self, lists: &[TextIds]) -> Self {
        let text = Vec::from_iter(lists.iter().map(|list| list.as_parts().0)).concat();
        self.text_ids = text.into();
        self.text_id_lengths.reserve(lists.iter().map(TextIds::len).sum());
        self.text_id_lengths.extend(lists.iter().flat_map(TextIds::iter).map(|id| id.len() as u32));
        self
    }

    /// The same message with these payloads, of which one query's follow the other's.
    #[must_use]
    pub fn with_payloads_in_order(mut self, payloads: &Payloads) -> Self {
        if !payloads.is_empty() {
            self.payloads = texts(payloads, self.distances.len() / size_of::<f64>()).collect();
        }
        self
    }

    /// All text ids, query after query.
    pub fn read_all_text_ids(&self) -> Result<TextIds> {
        let is_whole = self.text_id_lengths.len() * size_of::<f64>() == self.distances.len();
        cut(&self.text_ids, &self.text_id_lengths).filter(|_| is_whole).ok_or_else(mismatch)
    }

    /// Each query's text ids. Returns none if the message has none.
    pub fn read_text_ids(&self) -> Result<Option<Vec<TextIds>>> {
        let (mut text, mut lengths) = (&self.text_ids[..], &self.text_id_lengths[..]);
        let list = |&count: &u32| {
            let lengths = lengths.split_off(..count as usize)?;
            cut(text.split_off(..lengths.iter().map(|&length| length as usize).sum())?, lengths)
        };
        let lists = || self.counts.iter().map(list).collect::<Option<_>>().ok_or_else(mismatch);
        (!self.text_id_lengths.is_empty()).then(lists).transpose()
    }

    /// The same message with each query's payloads.
    #[must_use]
    pub fn with_payloads(mut self, payloads: &[Payloads]) -> Self {
        if payloads.iter().any(|payloads| !payloads.is_empty()) {
            let lists = payloads.iter().zip(&self.counts);
            self.payloads =
                lists.flat_map(|(payloads, &count)| texts(payloads, count as usize)).collect();
        }
        self
    }

    /// Each query's payloads.
    pub fn read_payloads(&self) -> Result<Vec<Payloads>> {
        let mut all = self.payloads.iter();
        let list = |&count: &u32| Ok(Payloads::from_json(all.by_ref().take(count as usize))?);
        self.counts.iter().map(list).collect()
    }

    /// The same message with these groups and vectors, which follow each other.
    pub fn with_details(mut self, groups: &[TextIds], vectors: &[Vectors]) -> Self {
        self.groups = groups.iter().flat_map(TextIds::iter).map(str::to_owned).collect();
        self.vectors = vectors.first().map(|first| v1::Vectors {
            data: Vec::from_iter(vectors.iter().map(Vectors::as_bytes)).concat().into(),
            ..first.slice(0..0).into()
        });
        self
    }

    /// Each query's groups.
    pub fn read_groups(&self) -> Result<Vec<Vec<String>>> {
        let mut rest = &self.groups[..];
        let list = |&count: &u32| Some(rest.split_off(..count as usize)?.to_vec());
        self.counts.iter().map(list).collect::<Option<_>>().ok_or_else(mismatch)
    }

    /// Each query's vectors.
    pub fn read_vectors(&self) -> Result<Vec<Vectors>> {
        let (all, mut end) = (v1::Vectors::read(self.vectors.clone())?, 0);
        let list = |&count: &u32| {
            end += count as usize;
            (end <= all.len()).then(|| all.slice(end - count as usize..end))
        };
        self.counts.iter().map(list).collect::<Option<_>>().ok_or_else(mismatch)
    }

    /// The answers in a field. Text ids are there as their hashes.
    pub fn read(field: Option<Self>) -> Result<Vec<Vec<Neighbour>>> {
        let mut field = field.unwrap_or_default();
        if field.ids.is_empty() && !field.text_ids.is_empty() {
            let hashes = field.read_all_text_ids()?.hashes();
            field.ids = Vec::from_iter(hashes.iter().flat_map(|hash| hash.0.to_le_bytes())).into();
        }
        let Self { counts, ids, distances, .. } = field;
        let bytes = 8 * counts.iter().map(|&count| u64::from(count)).sum::<u64>();
        if (ids.len() as u64, distances.len() as u64) != (bytes, bytes) {
            return Err(mismatch());
        }
        let neighbour = |(id, distance): (&[u8; 8], &[u8; 8])| Neighbour {
            id: PointId(u64::from_le_bytes(*id)),
            distance: f64::from_le_bytes(*distance),
        };
        let mut all = ids.as_chunks().0.iter().zip(distances.as_chunks().0).map(neighbour);
        Ok(counts.iter().map(|&count| all.by_ref().take(count as usize).collect()).collect())
    }
}

fn mismatch() -> Error {
    Error::internal("a reply's neighbours do not match their counts")
}

fn cut(text: &[u8], lengths: &[u32]) -> Option<TextIds> {
    TextIds::cut(str::from_utf8(text).ok()?.to_owned(), lengths.iter().map(|&it| it as usize))
}
