//! Points' ids where they may be of either kind.

use std::fmt;

use crate::names::spelled;
use crate::{Error, PointId, Result, RowError, ShardId, TextIds};

/// What the ids of a collection are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IdKind {
    /// Whole numbers from 0 to 2^64 - 1.
    #[default]
    Number,
    /// [`TextIds`].
    Text,
}

spelled!(IdKind, "ids", { Number => "number", Text => "text" });

impl IdKind {
    /// Refuses ids of the kind `given` for a collection of this kind.
    pub fn admit(self, given: Self) -> Result<()> {
        match (self, given) {
            (Self::Number, Self::Text) => {
                Err(Error::invalid("the ids are text, but the collection's ids are numbers"))
            }
            (Self::Text, Self::Number) => {
                Err(Error::invalid("the ids are numbers, but the collection's ids are text"))
            }
            _ => Ok(()),
        }
    }
}

/// One point's id.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Id {
    /// In a collection of [`IdKind::Number`].
    Number(PointId),
    /// In a collection of [`IdKind::Text`].
    Text(String),
}

impl Id {
    /// Its kind.
    pub fn kind(&self) -> IdKind {
        match self {
            Self::Number(_) => IdKind::Number,
            Self::Text(_) => IdKind::Text,
        }
    }
}

/// For messages: text comes in quotes, with line ends and other control characters escaped.
impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(id) => id.fmt(formatter),
            Self::Text(id) => write!(formatter, "{id:?}"),
        }
    }
}

/// Some points' ids.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ids {
    /// In a collection of [`IdKind::Number`].
    Numbers(Vec<PointId>),
    /// In a collection of [`IdKind::Text`].
    Texts(TextIds),
}

impl Ids {
    /// No ids of this kind.
    pub fn none(kind: IdKind) -> Self {
        match kind {
            IdKind::Number => Self::Numbers(Vec::new()),
            IdKind::Text => Self::Texts(TextIds::default()),
        }
    }

    /// Reads ids of the given kind as a user types them. Text is taken exactly as it is.
    pub fn parse<T: AsRef<str>>(
        kind: IdKind,
        ids: impl IntoIterator<Item = T>,
    ) -> Result<Self, RowError> {
        let number = |(id, row): (T, u64)| {
            id.as_ref().parse().map(PointId).map_err(|_| {
                let shown: String = id.as_ref().chars().take(60).collect();
                let cause = format!(
                    "the id {shown:?} is not a whole number from 0 to 2^64 - 1, and the collection's ids are numbers"
                );
                RowError { row, cause }
            })
        };
        match kind {
            IdKind::Number => {
                ids.into_iter().zip(0..).map(number).collect::<Result<_, _>>().map(Self::Numbers)
            }
            IdKind::Text => TextIds::new(ids).map(Self::Texts),
        }
    }

    /// Their kind.
    pub fn kind(&self) -> IdKind {
        match self {
            Self::Numbers(_) => IdKind::Number,
            Self::Texts(_) => IdKind::Text,
        }
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(ids) => ids.len(),
            Self::Texts(ids) => ids.len(),
        }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A row's id. Panics if there is no such row.
    pub fn get(&self, row: usize) -> Id {
        match self {
            Self::Numbers(ids) => Id::Number(ids[row]),
            Self::Texts(ids) => Id::Text(ids.get(row).to_owned()),
        }
    }

    /// A copy of the given rows' ids, in the given order. Panics if one does not exist.
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        match self {
            Self::Numbers(ids) => Self::Numbers(rows.into_iter().map(|row| ids[row]).collect()),
            Self::Texts(ids) => Self::Texts(ids.select(rows)),
        }
    }

    /// Adds later ids. Panics if they are of another kind, unless either list is empty.
    pub fn append(&mut self, later: &Self) {
        match (&mut *self, later) {
            (Self::Numbers(ids), Self::Numbers(later)) => ids.extend(later),
            (Self::Texts(ids), Self::Texts(later)) => ids.append(later),
            (own, _) if own.is_empty() => own.clone_from(later),
            _ => assert!(later.is_empty(), "ids of both kinds in one list"),
        }
    }

    /// The shard that holds a row's point, out of `shards`.
    pub fn shard_of(&self, row: usize, shards: u32) -> ShardId {
        match self {
            Self::Numbers(ids) => ids[row].shard(shards),
            Self::Texts(ids) => PointId::of_text(ids.get(row)).shard(shards),
        }
    }

    /// Sorts them, and keeps each once.
    #[must_use]
    pub fn distinct(self) -> Self {
        fn sorted<T: Ord>(mut ids: Vec<T>) -> Vec<T> {
            ids.sort_unstable();
            ids.dedup();
            ids
        }
        match self {
            Self::Numbers(ids) => Self::Numbers(sorted(ids)),
            Self::Texts(ids) => Self::Texts(sorted(ids.iter().collect()).into_iter().collect()),
        }
    }

    /// What they take, as [`Points::bytes`](crate::Points::bytes) counts it.
    pub fn bytes(&self) -> usize {
        let text = if let Self::Texts(ids) = self { ids.bytes() } else { 0 };
        self.len() * size_of::<PointId>() + text
    }

    /// For each of `shards` shards, the indexes of its ids.
    pub fn rows_by_shard(&self, shards: u32) -> Vec<Vec<usize>> {
        match self {
            Self::Numbers(ids) => PointId::rows_by_shard(ids, shards),
            Self::Texts(ids) => PointId::rows_by_shard(&ids.hashes(), shards),
        }
    }
}

impl From<Vec<PointId>> for Ids {
    fn from(ids: Vec<PointId>) -> Self {
        Self::Numbers(ids)
    }
}

impl From<TextIds> for Ids {
    fn from(ids: TextIds) -> Self {
        Self::Texts(ids)
    }
}
