//! A table's columns, and what their names suggest.

use crate::read::element::Number;
use crate::read::payload::PAYLOAD_COLUMN;

/// The name that pandas gives an index column whose header cell is empty.
pub(in crate::read) const PANDAS_INDEX: &str = "Unnamed: 0";

#[derive(Clone, Debug)]
pub(in crate::read) struct Column {
    pub(in crate::read) name: String,
    pub(in crate::read) kind: Kind,
}

/// What a column's cells hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::read) enum Kind {
    Number(Number),
    List(Number),
    Text,
    Other,
    /// Nothing, not even a name: what a trailing delimiter leaves.
    Blank,
}

pub(in crate::read) fn is_id_name(name: &str) -> bool {
    ["id", "ids"].iter().any(|id| name.trim().eq_ignore_ascii_case(id))
}

pub(in crate::read) fn is_vector_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["vector", "embedding", "emb", "vec", "feature"].contains(&name.trim_end_matches('s'))
}

impl Column {
    pub(super) fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Number(_))
    }

    pub(super) fn is_list(&self) -> bool {
        matches!(self.kind, Kind::List(_))
    }

    pub(super) fn is_pandas_index(&self) -> bool {
        self.name.starts_with("__index_level_") || self.name.starts_with(PANDAS_INDEX)
    }

    /// Whether this is an export's column of payloads, and not a number that has that name.
    pub(in crate::read) fn is_payload(&self) -> bool {
        self.name == PAYLOAD_COLUMN && matches!(self.kind, Kind::Text | Kind::Other)
    }

    /// Whether the name suggests something that tells rows apart, not a dimension.
    pub(super) fn sounds_like_label(&self) -> bool {
        let name = self.name.to_ascii_lowercase();
        ["index", "idx", "key", "row", "label", "class", "target"].contains(&name.as_str())
            || words(&name).any(|word| word == "id")
            || ["Id", "ID"].iter().any(|end| self.name.ends_with(end))
    }

    pub(in crate::read) fn sounds_like_vector(&self) -> bool {
        is_vector_name(&self.name)
    }

    /// Whether the name is like `text_embedding` or `titleVector`, which tells one list from others.
    pub(in crate::read) fn mentions_vector(&self) -> bool {
        let name = self.name.to_ascii_lowercase();
        ["embed", "vector", "feature"].iter().any(|stem| name.contains(stem))
            || words(&name).any(|word| ["emb", "embs", "vec", "vecs"].contains(&word))
    }

    /// Names that say too little to beat another list, but enough to beat what is no list.
    pub(super) fn has_plain_vector_name(&self) -> bool {
        ["v", "values"].iter().any(|name| self.name.eq_ignore_ascii_case(name))
    }

    /// Whether the name is that of a tokenizer's output, or of other lists of ids or positions.
    pub(in crate::read) fn sounds_like_tokens(&self) -> bool {
        const LAST_WORDS: [&str; 9] =
            ["ids", "mask", "masks", "tokens", "labels", "tags", "offsets", "mapping", "indices"];
        let name = self.name.to_ascii_lowercase();
        words(&name).next_back().is_some_and(|word| LAST_WORDS.contains(&word))
            || self.name.ends_with("Ids")
            || self.name.ends_with("Mask")
    }

    /// The stem and the number of a name such as `x12`.
    pub(super) fn numbering(&self) -> Option<(&str, u64)> {
        let stem = self.name.trim_end_matches(|sign: char| sign.is_ascii_digit());
        Some((stem, self.name[stem.len()..].parse().ok()?))
    }
}

fn words(name: &str) -> impl DoubleEndedIterator<Item = &str> {
    name.split(['_', ' ', '-', '.'])
}

pub(super) fn names(columns: &[Column], positions: &[usize]) -> Vec<String> {
    positions.iter().map(|&at| columns[at].name.clone()).collect()
}

pub(super) fn listed(columns: &[Column], positions: &[usize]) -> String {
    quoted_list(&names(columns, positions))
}

pub(super) fn all_listed(columns: &[Column]) -> String {
    listed(columns, &Vec::from_iter(0..columns.len()))
}

/// Names for a message; of many, the first few and the last.
pub(in crate::read) fn quoted_list(names: &[String]) -> String {
    let quoted = |names: &[String]| {
        names.iter().map(|name| crate::read::text::excerpt(name)).collect::<Vec<_>>().join(", ")
    };
    match names.len() {
        0 => "none".to_owned(),
        1..=8 => quoted(names),
        count => format!(
            "{}, ..., {} ({count} in all)",
            quoted(&names[..6]),
            quoted(&names[count - 1..])
        ),
    }
}
