//! Ids that are text, such as UUIDs and URLs.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::{PointId, RowError, limits};

/// The ids of a run of rows. Each has 1 to 512 bytes of UTF-8, and they compare byte by byte.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextIds {
    text: String,
    /// Where each id ends in `text`.
    ends: Vec<u64>,
}

impl TextIds {
    /// Checks an id for each row.
    pub fn new<T: AsRef<str>>(ids: impl IntoIterator<Item = T>) -> Result<Self, RowError> {
        let mut all = Self::default();
        ids.into_iter().try_for_each(|id| all.try_push(id.as_ref())).map(|()| all)
    }

    /// No ids, with room for `ids` of them that take `bytes` together.
    pub fn with_capacity(ids: usize, bytes: usize) -> Self {
        Self { text: String::with_capacity(bytes), ends: Vec::with_capacity(ids) }
    }

    /// Cuts a text into ids of these lengths. Returns none unless they fill it, and each is an id.
    pub fn cut(text: String, lengths: impl IntoIterator<Item = usize>) -> Option<Self> {
        let (lengths, mut end) = (lengths.into_iter(), 0);
        let mut ends = Vec::with_capacity(lengths.size_hint().0);
        for length in lengths {
            end += Some(length).filter(|it| (1..=limits::MAX_ID_BYTES).contains(it))?;
            text.is_char_boundary(end).then(|| ends.push(end as u64))?;
        }
        (end == text.len()).then_some(Self { text, ends })
    }

    /// Says why a text cannot be an id.
    pub fn check(id: &str) -> Result<(), String> {
        match id.len() {
            0 => Err("the id is empty".to_owned()),
            1..=limits::MAX_ID_BYTES => Ok(()),
            bytes => {
                Err(format!("the id has {bytes} bytes; the limit is {}", limits::MAX_ID_BYTES))
            }
        }
    }

    /// Checks one more. An error names the row that it would have had.
    pub fn try_push(&mut self, id: &str) -> Result<(), RowError> {
        Self::check(id).map_err(|cause| RowError { row: self.len() as u64, cause })?;
        self.push(id);
        Ok(())
    }

    /// Adds an id that has been checked before.
    #[inline]
    pub fn push(&mut self, id: &str) {
        self.text.push_str(id);
        self.ends.push(self.text.len() as u64);
    }

    /// A row's id. Panics if there is no such row.
    #[inline]
    pub fn get(&self, row: usize) -> &str {
        let start = row.checked_sub(1).map_or(0, |before| self.ends[before] as usize);
        &self.text[start..self.ends[row] as usize]
    }

    /// Each row's id.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        (0..self.len()).map(|row| self.get(row))
    }

    /// The row of an id, if the ids rise.
    pub fn find_among_sorted(&self, id: &str) -> Option<usize> {
        let mut rows = 0..self.len();
        while !rows.is_empty() {
            let middle = rows.start.midpoint(rows.end);
            match self.get(middle).cmp(id) {
                Ordering::Less => rows.start = middle + 1,
                Ordering::Greater => rows.end = middle,
                Ordering::Equal => return Some(middle),
            }
        }
        None
    }

    /// Each row's [`PointId::of_text`].
    pub fn hashes(&self) -> Vec<PointId> {
        self.iter().map(PointId::of_text).collect()
    }

    /// The number of ids.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The length of all ids together.
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// All ids as one text, and where each ends in it.
    pub fn as_parts(&self) -> (&str, &[u64]) {
        (&self.text, &self.ends)
    }

    /// A copy of the given rows' ids, in the given order. Panics if one does not exist.
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let rows = rows.into_iter();
        let (count, usual) = (rows.size_hint().0, self.bytes().div_ceil(self.len().max(1)));
        let mut selected = Self::with_capacity(count, count * usual);
        rows.for_each(|row| selected.push(self.get(row)));
        selected
    }

    /// Adds the ids of later rows.
    pub fn append(&mut self, later: &Self) {
        let before = self.text.len() as u64;
        self.text.push_str(&later.text);
        self.ends.extend(later.ends.iter().map(|end| before + end));
    }
}

/// Collects ids that have been checked before.
impl<'a> FromIterator<&'a str> for TextIds {
    fn from_iter<T: IntoIterator<Item = &'a str>>(ids: T) -> Self {
        let mut all = Self::default();
        ids.into_iter().for_each(|id| all.push(id));
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_are_kept_exactly() {
        let mut ids = TextIds::new(["007", " a\n", "Ünï"]).unwrap();
        ids.append(&ids.select([2, 0]));
        assert_eq!(Vec::from_iter(ids.iter()), ["007", " a\n", "Ünï", "Ünï", "007"]);
    }

    #[test]
    fn a_bad_id_is_named_by_its_row() {
        let refusal = |id: &str| TextIds::new(["a", id]).unwrap_err().to_string();
        assert_eq!(refusal(""), "row 1: the id is empty");
        assert_eq!(refusal(&"é".repeat(257)), "row 1: the id has 514 bytes; the limit is 512");
        assert!(TextIds::new(["é".repeat(256)]).is_ok());
    }
}
