//! Conditions that differ from one query of a batch to the next.

use std::collections::{BTreeSet, HashMap};

use crate::limits::MAX_EXCLUDED;
use crate::{Error, Filter, Id, IdKind, Ids, PointId, Result};

/// What each query may return. Each list is empty, or has an entry for each query.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PerQuery {
    /// A query's own filter, which has to hold beside that of the whole search.
    pub filters: Vec<Option<Filter>>,
    /// The ids that a query must not return. They need not exist.
    pub exclude: Vec<Ids>,
    /// Where a query's previous page ended, unless this is its first.
    pub after: Vec<Option<Cursor>>,
}

/// The last neighbour of a page. The next page has only rows that sort after it, by distance and id.
#[derive(Clone, Debug, PartialEq)]
pub struct Cursor {
    /// Its id. That point is not returned again, even if it has moved.
    pub id: Id,
    /// Its distance, with all its digits.
    pub distance: f64,
}

impl Cursor {
    /// For a query that has had all its pages, whatever the kind of the ids.
    pub const END: Self = Self { id: Id::Number(PointId(0)), distance: f64::INFINITY };

    /// Whether nothing can follow it.
    pub fn is_end(&self) -> bool {
        self.distance == f64::INFINITY
    }

    fn check(&self, ids: IdKind) -> Result<()> {
        if self.distance.is_nan() {
            return Err(Error::invalid("the distance must be a number, not NaN"));
        }
        if self.is_end() { Ok(()) } else { ids.admit(self.id.kind()) }
    }
}

impl PerQuery {
    /// Conditions with these lists.
    pub fn new(filters: Vec<Option<Filter>>, exclude: Vec<Ids>) -> Self {
        Self { filters, exclude, after: Vec::new() }
    }

    /// Whether it has no list.
    pub fn is_empty(&self) -> bool {
        self.filters.is_empty() && self.exclude.is_empty() && self.after.is_empty()
    }

    /// Refuses conditions that do not fit so many `queries` on a collection with such `ids`.
    pub fn check(&self, queries: usize, ids: IdKind) -> Result<()> {
        self.check_len(queries)?;
        let of_row = |row: usize| move |error: Error| error.context(format_args!("row {row}"));
        for (row, filter) in self.filters.iter().enumerate() {
            filter.iter().try_for_each(|filter| filter.check_ids(ids)).map_err(of_row(row))?;
        }
        for (row, cursor) in self.after.iter().enumerate() {
            let checked = cursor.iter().try_for_each(|cursor| cursor.check(ids));
            checked.map_err(|error| error.context("after")).map_err(of_row(row))?;
        }
        let mut lists = self.exclude.iter().enumerate().filter(|(_, list)| !list.is_empty());
        lists.try_for_each(|(row, list)| ids.admit(list.kind()).map_err(of_row(row)))
    }

    /// Refuses a list that is not as long as the batch.
    pub fn check_len(&self, queries: usize) -> Result<()> {
        let lens = [self.filters.len(), self.exclude.len(), self.after.len()];
        for (name, len) in ["filters", "exclude", "after"].into_iter().zip(lens) {
            if len != 0 && len != queries {
                let message = format!("{name} has {len} entries, but there are {queries} queries");
                return Err(Error::invalid(message));
            }
        }
        Ok(())
    }

    /// Refuses a query that excludes more ids than a user may.
    pub fn check_excluded(ids: usize) -> Result<()> {
        crate::limits::check("the number of excluded ids", ids, 0..=MAX_EXCLUDED)
    }

    /// The conditions of the given queries, in the given order. Panics if one does not exist.
    pub fn select(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        fn pick<T: Clone>(list: &[T], rows: impl Iterator<Item = usize>) -> Vec<T> {
            rows.take_while(|_| !list.is_empty()).map(|row| list[row].clone()).collect()
        }
        Self {
            filters: pick(&self.filters, rows.clone()),
            exclude: pick(&self.exclude, rows.clone()),
            after: pick(&self.after, rows),
        }
    }

    /// Adds the conditions of later queries, which have to have the same lists.
    pub fn append(&mut self, later: &Self) {
        self.filters.extend_from_slice(&later.filters);
        self.exclude.extend_from_slice(&later.exclude);
        self.after.extend_from_slice(&later.after);
    }

    /// The same conditions, under which each query also excludes its own id among `ids`.
    #[must_use]
    pub fn excluding_own(&self, ids: &Ids) -> Self {
        let with_own = |row: usize| {
            let mut list = ids.select([row]);
            self.exclude.get(row).into_iter().for_each(|others| list.append(others));
            list
        };
        let exclude = (0..ids.len()).map(with_own).collect();
        Self { filters: self.filters.clone(), exclude, after: self.after.clone() }
    }

    /// Each distinct filter, with the queries that have it.
    pub fn by_filter(&self) -> Vec<(Option<&Filter>, Vec<usize>)> {
        let (mut groups, mut places) = (Vec::new(), HashMap::new());
        for (row, filter) in self.filters.iter().enumerate() {
            let place =
                *places.entry(filter.as_ref().map(Filter::fingerprint)).or_insert(groups.len());
            if place == groups.len() {
                groups.push((filter.as_ref(), Vec::new()));
            }
            groups[place].1.push(row);
        }
        groups
    }

    /// The fields that any of the filters names.
    pub fn fields(&self) -> BTreeSet<&str> {
        self.by_filter().into_iter().filter_map(|it| it.0).flat_map(Filter::fields).collect()
    }
}

/// Parses each distinct text of a filter once, as far as a bounded memory allows.
#[derive(Default)]
pub struct FilterCache {
    filters: HashMap<String, Filter>,
    bytes: usize,
}

impl FilterCache {
    const MOST_BYTES: usize = 4 << 20;

    /// Whether [`Self::parse`] would take no further memory for this text.
    pub fn has(&self, json: &str) -> bool {
        self.filters.contains_key(json)
    }

    /// The filter with this text. An empty text is none.
    pub fn parse(&mut self, json: &str) -> Result<Option<Filter>> {
        if json.is_empty() || self.has(json) {
            return Ok(self.filters.get(json).cloned());
        }
        let filter: Filter = json.parse()?;
        if self.bytes > Self::MOST_BYTES {
            *self = Self::default();
        }
        self.bytes += json.len() + 32;
        self.filters.insert(json.to_owned(), filter.clone());
        Ok(Some(filter))
    }
}
