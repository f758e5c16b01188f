//! The JSON objects that points carry beside their vectors.

use serde::{Deserialize, Serialize};

use crate::payload_tree::Node;
use crate::{RowError, fields, limits};

/// The payloads of a run of rows. Any row may have none, and then takes no room at the run's end.
///
/// A payload is kept as the text that it came as, less the white space between its tokens, so its
/// numbers keep every digit and its fields their order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Payloads {
    text: String,
    /// Where each row's payload ends in `text`, up to the last row that has one.
    ends: Vec<u64>,
}

impl Payloads {
    /// Checks a JSON object for each row. An empty text, or `null`, stands for none.
    pub fn from_json<T: AsRef<str>>(rows: impl IntoIterator<Item = T>) -> Result<Self, RowError> {
        let mut payloads = Self::default();
        for (row, json) in rows.into_iter().enumerate() {
            payloads.push_json(row, json.as_ref())?;
        }
        Ok(payloads)
    }

    /// Checks one more, as [`Self::from_json`] does. `row` follows all rows that have a payload.
    pub fn push_json(&mut self, row: usize, json: &str) -> Result<(), RowError> {
        let refuse = |cause: String| Err(RowError { row: row as u64, cause });
        if matches!(json.trim(), "" | "null") {
            return Ok(());
        }
        if let Err(cause) = fields::visit(json, |_, _| {}) {
            return refuse(format!("the payload is not a JSON object: {cause}"));
        }
        let compact = without_white_space(json);
        if compact.len() > limits::MAX_PAYLOAD_BYTES {
            return refuse(format!("the payload has {} bytes; the limit is 64 KiB", compact.len()));
        }
        self.push(row, Some(&compact));
        Ok(())
    }

    /// Adds a payload that has been checked before. `row` follows all rows that have one.
    pub fn push(&mut self, row: usize, payload: Option<&str>) {
        if let Some(payload) = payload.filter(|payload| !payload.is_empty()) {
            assert!(row >= self.ends.len(), "payloads are added in the order of their rows");
            self.ends.resize(row, self.text.len() as u64);
            self.text.push_str(payload);
            self.ends.push(self.text.len() as u64);
        }
    }

    /// A row's payload, as JSON on one line.
    pub fn get(&self, row: usize) -> Option<&str> {
        let end = *self.ends.get(row)? as usize;
        let start = row.checked_sub(1).map_or(0, |before| self.ends[before] as usize);
        self.text.get(start..end).filter(|payload| !payload.is_empty())
    }

    /// The payloads of the rows up to the last that has one.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Option<&str>> {
        (0..self.ends.len()).map(|row| self.get(row))
    }

    /// Refuses payloads that reach past `rows` rows.
    pub fn check_rows(&self, rows: usize) -> Result<(), RowError> {
        if self.ends.len() <= rows {
            return Ok(());
        }
        Err(RowError {
            row: self.ends.len() as u64 - 1,
            cause: "it has a payload, but no vector".into(),
        })
    }

    /// Whether no row has a payload.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The length of all payloads together.
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// All payloads as one text, and where each of [`Self::iter`] ends in it.
    pub fn as_parts(&self) -> (&str, &[u64]) {
        (&self.text, &self.ends)
    }

    /// A copy of the given rows' payloads, in the given order.
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        if self.is_empty() {
            return Self::default();
        }
        rows.into_iter().map(|row| self.get(row)).collect()
    }

    /// The payloads with only these fields, which are named as in a filter. One that has none of
    /// them becomes `{}`.
    #[must_use]
    pub fn only(&self, fields: &[String]) -> Self {
        let (paths, mut kept) =
            (Vec::from_iter(fields.iter().map(String::as_str)), Self::default());
        for (row, payload) in self.iter().enumerate() {
            let Some(mut tree) = payload.map(Node::Closed) else { continue };
            tree.keep(&paths);
            kept.push(row, Some(&tree.to_json()));
        }
        kept
    }

    /// Adds those of the rows that follow the first `rows`.
    pub fn append(&mut self, rows: usize, later: &Self) {
        later.iter().zip(rows..).for_each(|(payload, row)| self.push(row, payload));
    }
}

/// Collects payloads that have been checked before.
impl<'a> FromIterator<Option<&'a str>> for Payloads {
    fn from_iter<T: IntoIterator<Item = Option<&'a str>>>(rows: T) -> Self {
        let mut payloads = Self::default();
        rows.into_iter().enumerate().for_each(|(row, payload)| payloads.push(row, payload));
        payloads
    }
}

fn without_white_space(json: &str) -> String {
    let (mut compact, mut in_string, mut escaped) = (json.to_owned(), false, false);
    compact.retain(|letter| {
        in_string ^= letter == '"' && !escaped;
        escaped = letter == '\\' && !escaped;
        in_string || !letter.is_ascii_whitespace()
    });
    compact
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_loses_only_the_white_space_between_its_tokens() {
        let given =
            "{ \"z\" : \"a \\\" b\\\\\" ,\n \"a\": [ 123456789012345678901234567890, 1.10 ] }";
        let payloads = Payloads::from_json(["", given, " null", "{}", ""]).unwrap();
        let kept = r#"{"z":"a \" b\\","a":[123456789012345678901234567890,1.10]}"#;
        assert_eq!(payloads.iter().collect::<Vec<_>>(), [None, Some(kept), None, Some("{}")]);
        assert_eq!(payloads.select([4, 3]), Payloads::from_json(["", "{}"]).unwrap());
    }

    #[test]
    fn named_fields_keep_their_place_and_their_digits() {
        let all = [r#"{"z":1.10,"s":[{"x":1,"y":2},3],"t":{"x":1},"u.v":4}"#, "", r#"{"w":1}"#];
        let named = ["s.x", "t.y", "u", "z"].map(str::to_owned);
        let kept = [r#"{"z":1.10,"s":[{"x":1}],"u.v":4}"#, "", "{}"];
        assert_eq!(
            Payloads::from_json(all).unwrap().only(&named),
            Payloads::from_json(kept).unwrap()
        );
    }

    #[test]
    fn a_bad_payload_is_named_by_its_row() {
        let long = format!(r#"{{"a":"{}"}}"#, "x".repeat(limits::MAX_PAYLOAD_BYTES));
        let deep = format!(r#"{{"a":{}{}}}"#, "[".repeat(500), "]".repeat(500));
        for (json, words) in [
            ("[1]", "not a JSON object"),
            ("{} {}", "trailing"),
            (r#"{"a":1e999}"#, "out of range"),
            (&deep, "recursion"),
            (&long, "64 KiB"),
        ] {
            let message = Payloads::from_json(["{}", json]).unwrap_err().to_string();
            assert!(message.starts_with("row 1: ") && message.contains(words), "{message}");
        }
    }
}
