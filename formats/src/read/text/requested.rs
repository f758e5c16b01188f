//! The cells of a column that was asked for by name, such as one of filters or of lists of ids.

use serde::de::IgnoredAny;

use super::cell::is_missing;
use crate::read::payload::compose;

/// A cell as JSON: an array or an object if it spells one, null if it is missing, or else a string.
pub(super) fn json(cell: &str) -> String {
    let text = cell.trim();
    if is_missing(text) || text.eq_ignore_ascii_case("nan") {
        return "null".to_owned();
    }
    if text.starts_with(['[', '{']) && serde_json::from_str::<IgnoredAny>(text).is_ok() {
        return text.to_owned();
    }
    printed_list(text).unwrap_or_else(|| {
        let mut json = String::new();
        compose::text(&mut json, cell);
        json
    })
}

/// A list of whole numbers or strings as Python or NumPy prints it: `['a', 'b']` or `[1 2]`.
fn printed_list(text: &str) -> Option<String> {
    let is_separator = |sign: char| sign == ',' || sign.is_whitespace();
    let mut rest = text.strip_prefix('[')?.strip_suffix(']')?.trim();
    let mut items = Vec::new();
    while !rest.is_empty() {
        let (item, after) = match rest.chars().next().filter(|sign| ['\'', '"'].contains(sign)) {
            Some(quote) => {
                // Python's escapes are not JSON's, so a list that has one stays text.
                let (item, after) =
                    rest[1..].split_once(quote).filter(|(own, _)| !own.contains('\\'))?;
                (serde_json::Value::from(item), after)
            }
            None => {
                let (digits, after) = rest.split_at(rest.find(is_separator).unwrap_or(rest.len()));
                let number = digits.parse::<u64>().ok().filter(|own| own.to_string() == digits)?;
                (number.into(), after)
            }
        };
        items.push(item);
        rest = after.trim_start_matches(is_separator);
    }
    Some(serde_json::Value::Array(items).to_string())
}
