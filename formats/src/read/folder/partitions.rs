//! Hive's partition folders, such as `lang=en`, whose names hold columns that the files lack.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use dblsh_common::{Error, Payloads, Result, RowError};
use percent_encoding::percent_decode_str;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::read::source::Batch;
use crate::read::table::quoted_list;
use crate::read::text::excerpt;

const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// What DuckDB has written for a null. In a column of text, it cannot be told from the word.
const SQL_NULL: &str = "NULL";

/// The fields that every row of one file gets.
pub(in crate::read) struct Partition {
    /// Each key, and its member of a JSON object.
    members: Vec<(String, String)>,
}

impl Partition {
    /// What it adds to a payload, at most.
    pub(in crate::read) fn bytes(&self) -> usize {
        self.members.iter().map(|(_, member)| member.len() + 1).sum::<usize>() + 1
    }

    /// A field that a row has itself prevails.
    pub(in crate::read) fn add_to(&self, batch: &mut Batch) -> Result<()> {
        let (mut payloads, mut json) = (Payloads::default(), String::new());
        for (index, row) in batch.row_numbers().enumerate() {
            let own = batch.payloads.get(index).unwrap_or("{}");
            json.clear();
            json.push_str(own.strip_suffix('}').unwrap_or(own));
            let taken: BTreeMap<String, IgnoredAny> = serde_json::from_str(own).unwrap_or_default();
            for (_, member) in self.members.iter().filter(|(key, _)| !taken.contains_key(key)) {
                json.extend([if json == "{" { "" } else { "," }, member]);
            }
            json.push('}');
            let pushed = payloads.push_json(index, &json);
            pushed.map_err(|refusal| Error::from(RowError { row, ..refusal }))?;
        }
        batch.payloads = payloads;
        Ok(())
    }
}

/// The partition of each file within `folder`. None has one unless they are `wanted`.
pub(super) fn of(
    folder: &Path,
    files: &[PathBuf],
    wanted: bool,
    notes: &mut Vec<String>,
) -> Vec<Option<Partition>> {
    let pairs: Vec<_> = files.iter().map(|file| pairs_of(file, folder)).collect();
    let mut values = BTreeMap::<&str, HashSet<&str>>::new();
    for (key, value) in pairs.iter().flatten() {
        values.entry(key).or_default().extend(Some(value.as_str()).filter(|&v| v != HIVE_NULL));
    }
    let types: BTreeMap<_, _> = values.iter().map(|(&key, all)| (key, Type::of(all))).collect();
    if !types.is_empty() {
        let keys = quoted_list(&Vec::from_iter(types.keys().map(|&key| key.to_owned())));
        notes.push(match wanted {
            true => format!("kept the partition folders' {keys} as payload"),
            false => format!("left out the partition folders' {keys}"),
        });
    }
    let member = |(key, value): &(String, String)| {
        let json = types[key.as_str()].json(value)?;
        Some((key.clone(), format!("{}:{json}", Value::from(key.as_str()))))
    };
    let partition = |pairs: &Vec<_>| {
        let members: Vec<_> = pairs.iter().filter_map(member).collect();
        (wanted && !members.is_empty()).then_some(Partition { members })
    };
    pairs.iter().map(partition).collect()
}

/// Only the folders below the given path are partitions, as in Spark and pyarrow.
pub(super) fn note_on_unread(folder: &Path) -> Option<String> {
    let name = folder.file_name()?.to_str()?;
    pair_of(name).map(|_| {
        format!("the value in {} is not read; to keep it, name the folder above", excerpt(name))
    })
}

/// The keys and values from the outermost folder on. Of a repeated key, the innermost counts.
fn pairs_of(file: &Path, folder: &Path) -> Vec<(String, String)> {
    let folders = file.strip_prefix(folder).ok().and_then(Path::parent).into_iter().flatten();
    let mut pairs = Vec::<(String, String)>::new();
    for pair in folders.filter_map(|name| pair_of(&name.to_string_lossy())) {
        pairs.retain(|(key, _)| *key != pair.0);
        pairs.push(pair);
    }
    pairs
}

fn pair_of(name: &str) -> Option<(String, String)> {
    let unescaped =
        |text: &str| percent_decode_str(text).decode_utf8().unwrap_or(text.into()).into_owned();
    let (key, value) = name.split_once('=').filter(|(key, _)| !key.is_empty())?;
    Some((unescaped(key), unescaped(value)))
}

/// The one type that a key has in all folders.
#[derive(Clone, Copy)]
enum Type {
    Number,
    Bool,
    Text,
}

impl Type {
    fn of(values: &HashSet<&str>) -> Self {
        let mut known = values.iter().filter(|&&value| value != SQL_NULL).peekable();
        if known.peek().is_none() {
            Self::Text
        } else if known.clone().all(|value| is_number(value)) {
            Self::Number
        } else if known.all(|value| ["true", "false", "True", "False"].contains(value)) {
            Self::Bool
        } else {
            Self::Text
        }
    }

    /// `None` for a null.
    fn json(self, value: &str) -> Option<String> {
        match (self, value) {
            (_, HIVE_NULL) | (Self::Number | Self::Bool, SQL_NULL) => None,
            (Self::Number | Self::Bool, _) => Some(value.to_ascii_lowercase()),
            (Self::Text, _) => Some(Value::from(value).to_string()),
        }
    }
}

/// Whether a number prints as exactly this, which `007` and the version `1.10` do not.
fn is_number(value: &str) -> bool {
    value.parse::<i64>().is_ok_and(|integer| integer.to_string() == value)
        || value.parse::<u64>().is_ok_and(|integer| integer.to_string() == value)
        || value
            .parse::<f64>()
            .is_ok_and(|float| float.is_finite() && format!("{float:?}") == value)
}
