//! The ids of a segment's rows, of either kind.
//!
//! Every row has a number. Where ids are text, that is only the text's hash, which two rows may share.
//! It speeds up lookups, and the text alone decides what is equal and what comes first.

use std::cmp::Ordering;

use dblsh_common::{Error, Id, IdKind, Ids, PointId, Result, TextIds, fields};
use rayon::prelude::*;

use super::columns::span;
use crate::kernels::prefetch;

/// One row's id.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowId<'a> {
    pub(crate) number: u64,
    /// Empty if the id is a number.
    pub(crate) text: &'a [u8],
}

/// What sorts as the ids do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Order<'a> {
    Number(u64),
    Text(&'a [u8]),
}

impl<'a> RowId<'a> {
    /// No id of either kind comes before it.
    pub(crate) const FIRST: Self = Self::of_number(PointId(0));

    pub(crate) const fn of_number(id: PointId) -> Self {
        Self { number: id.0, text: &[] }
    }

    pub(crate) fn of_text(id: &'a str) -> Self {
        Self { number: PointId::of_text(id).0, text: id.as_bytes() }
    }

    pub(crate) fn of(id: &'a Id) -> Self {
        match id {
            Id::Number(id) => Self::of_number(*id),
            Id::Text(id) if id.is_empty() => Self::FIRST,
            Id::Text(id) => Self::of_text(id),
        }
    }

    pub(crate) fn all(ids: &'a Ids) -> Vec<Self> {
        match ids {
            Ids::Numbers(ids) => ids.iter().copied().map(Self::of_number).collect(),
            Ids::Texts(ids) => ids.iter().map(Self::of_text).collect(),
        }
    }

    pub(crate) fn order(self) -> Order<'a> {
        if self.text.is_empty() { Order::Number(self.number) } else { Order::Text(self.text) }
    }

    pub(crate) fn to_id(self) -> Id {
        match self.text {
            [] => Id::Number(PointId(self.number)),
            text => Id::Text(String::from_utf8_lossy(text).into_owned()),
        }
    }
}

/// The ids of a run of rows, wherever they are.
#[derive(Clone, Copy)]
pub(crate) struct RowIds<'a> {
    pub(crate) numbers: &'a [u64],
    pub(crate) text: &'a [u8],
    /// Where each row's id ends in `text`. Empty if the ids are numbers.
    pub(crate) ends: &'a [u64],
}

impl<'a> RowIds<'a> {
    pub(crate) fn new(numbers: &'a [u64], text_ids: Option<&'a TextIds>) -> Self {
        let (text, ends) = text_ids.map(TextIds::as_parts).unwrap_or_default();
        Self { numbers, text: text.as_bytes(), ends }
    }

    pub(crate) fn kind(self) -> IdKind {
        if self.ends.is_empty() { IdKind::Number } else { IdKind::Text }
    }

    /// What the texts take.
    pub(crate) fn text_bytes(self) -> usize {
        self.text.len() + size_of_val(self.ends)
    }

    /// One row's part of [`Self::text_bytes`].
    pub(crate) fn text_bytes_of(self, position: usize) -> usize {
        self.ends.get(position).map_or(0, |end| size_of_val(end) + self.text(position).len())
    }

    #[inline]
    pub(crate) fn text(self, position: usize) -> &'a [u8] {
        if self.ends.is_empty() { &[] } else { &self.text[span(self.ends, position..position + 1)] }
    }

    pub(crate) fn get(self, position: usize) -> RowId<'a> {
        RowId { number: self.numbers[position], text: self.text(position) }
    }

    /// Whether a row has this id. Most that do not are told without reading their text.
    #[inline]
    pub(crate) fn has_at(self, position: usize, id: RowId<'_>) -> bool {
        self.numbers[position] == id.number && self.order(position) == id.order()
    }

    /// [`RowId::order`], for which no hash is read.
    #[inline]
    pub(crate) fn order(self, position: usize) -> Order<'a> {
        match self.kind() {
            IdKind::Number => Order::Number(self.numbers[position]),
            IdKind::Text => Order::Text(self.text(position)),
        }
    }

    /// Replaces `key` with what a filter compares a row's id by.
    pub(super) fn write_key(self, position: usize, key: &mut Vec<u8>) {
        match self.order(position) {
            Order::Number(number) => fields::write_id_key(number, &[], key),
            Order::Text(text) => fields::write_id_key(0, text, key),
        }
    }

    /// The positions sorted by id. Refuses an id that is there twice.
    pub(super) fn sorted(self) -> Result<Vec<u32>> {
        // Texts are sorted by the eight bytes after those that all of them start with, and compared
        // whole only where that is not enough.
        let first = if self.ends.is_empty() { &[] } else { self.text(0) };
        let shared = (0..self.ends.len()).fold(first.len(), |shared, position| {
            first[..shared].iter().zip(self.text(position)).take_while(|it| it.0 == it.1).count()
        });
        let start = |position: usize| match self.order(position) {
            Order::Number(number) => number,
            Order::Text(text) => {
                let (mut bytes, rest) = ([0; 8], &text[shared..text.len().min(shared + 8)]);
                bytes[..rest.len()].copy_from_slice(rest);
                u64::from_be_bytes(bytes)
            }
        };
        let mut rows: Vec<(u64, u32)> = (0..self.numbers.len()).map(start).zip(0..).collect();
        let compare = |left: &(u64, u32), right: &(u64, u32)| {
            let whole = || self.text(left.1 as usize).cmp(self.text(right.1 as usize));
            left.0.cmp(&right.0).then_with(whole)
        };
        rows.par_sort_unstable_by(compare);
        if let Some(pair) = rows.windows(2).find(|it| compare(&it[0], &it[1]) == Ordering::Equal) {
            let id = self.get(pair[0].1 as usize).to_id();
            return Err(Error::invalid(format!("two rows have the id {id}")));
        }
        Ok(rows.into_iter().map(|(_, position)| position).collect())
    }
}

/// The ids whose memory is asked for before their turn.
const READ_AHEAD: usize = 16;

/// Copies ids out of segments.
pub(crate) fn collect_texts<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Result<TextIds> {
    // Where they lie is read for all before any is copied, so that the reads of memory overlap.
    let texts = Vec::from_iter(texts);
    let mut bytes = Vec::with_capacity(texts.iter().map(|text| text.len()).sum());
    for (at, text) in texts.iter().enumerate() {
        texts.get(at + READ_AHEAD).into_iter().for_each(|later| prefetch(later));
        bytes.extend_from_slice(text);
    }
    let lengths = texts.iter().map(|text| text.len());
    let ids = String::from_utf8(bytes).ok().and_then(|text| TextIds::cut(text, lengths));
    ids.ok_or_else(|| Error::damaged("the segment is damaged: an id is not UTF-8"))
}
