//! A filter or a list of ids in one cell, which comes as the JSON of a payload's field.

use std::borrow::Cow;

use dblsh_common::{Error, IdKind, Ids, PerQuery, PointId, Result};
use serde_json::Value;

/// What a string holds, or else the JSON itself. It is empty for a missing cell.
pub(super) fn text(cell: Option<&str>) -> Cow<'_, str> {
    match cell {
        None | Some("null") => "".into(),
        Some(json) => serde_json::from_str::<String>(json).map_or(json.into(), Cow::Owned),
    }
}

/// A list of ids: an array, one id, or the text of a list as JSON, Python or NumPy writes it.
pub(super) fn ids(cell: Option<&str>, kind: IdKind) -> Result<Ids> {
    let text = text(cell);
    let numbers =
        (kind == IdKind::Number).then(|| serde_json::from_str::<Vec<PointId>>(&text).ok());
    let ids = match numbers.flatten() {
        Some(ids) => Ids::Numbers(ids),
        None => {
            Ids::parse(kind, items(&text, kind)?).map_err(|error| Error::invalid(error.cause))?
        }
    };
    PerQuery::check_excluded(ids.len()).map(|()| ids)
}

fn items(text: &str, kind: IdKind) -> Result<Vec<String>> {
    if let Ok(items) = serde_json::from_str::<Vec<Value>>(text) {
        return items.into_iter().filter(|item| !item.is_null()).map(spelled).collect();
    }
    let listed = text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    match (listed, kind) {
        _ if text.is_empty() => Ok(Vec::new()),
        (Some(listed), _) if listed.contains(['\'', '"']) => {
            quoted(listed).ok_or_else(|| unclear(text))
        }
        (None, IdKind::Text) => Ok(vec![text.to_owned()]),
        (listed, _) => {
            let words = listed.unwrap_or(text).split(|it: char| it == ',' || it.is_whitespace());
            let number = |word: &str| {
                serde_json::from_str(word).map_err(|_| unclear(text)).and_then(spelled)
            };
            words.filter(|word| !word.is_empty()).map(number).collect()
        }
    }
}

/// pandas turns whole numbers into floats beside a null. Those below 2^53 are still exact.
fn spelled(item: Value) -> Result<String> {
    match item {
        Value::String(id) => Ok(id),
        Value::Number(id) if !id.is_f64() => Ok(id.to_string()),
        _ => match item.as_f64().filter(|id| id.fract() == 0.0 && id.abs() < 2f64.powi(53)) {
            Some(id) => Ok((id as i64).to_string()),
            None => Err(Error::invalid(format!("{:.60} is no id", item.to_string()))),
        },
    }
}

/// Strings in either kind of quotes. One with an escape is refused, as Python's are not JSON's.
fn quoted(mut rest: &str) -> Option<Vec<String>> {
    let mut items = Vec::new();
    loop {
        rest = rest.trim_start_matches(|it: char| it == ',' || it.is_whitespace());
        let Some(quote) = rest.chars().next() else { return Some(items) };
        let (item, later) = rest.strip_prefix(['\'', '"'])?.split_once(quote)?;
        items.push(Some(item).filter(|item| !item.contains('\\'))?.to_owned());
        rest = later;
    }
}

fn unclear(text: &str) -> Error {
    let shown: String = text.chars().take(60).collect();
    Error::invalid(format!("{shown:?} is no list of ids; write it as a JSON array"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_are_read_as_tools_write_them() {
        let read = |cell: &str, kind| ids(Some(cell), kind);
        for cell in [
            "[7,8]",
            r#"["7",8.0,null]"#,
            r#""[7, 8]""#,
            r#""[7\n 8]""#,
            r#""7,8""#,
            r#""['7', '8']""#,
        ] {
            assert_eq!(
                read(cell, IdKind::Number),
                Ok(Ids::parse(IdKind::Number, ["7", "8"]).unwrap()),
                "{cell}"
            );
        }
        for (cell, ids) in [
            (r#"["a,b",7]"#, &["a,b", "7"][..]),
            (r#""['a]' \"it's\"]""#, &["a]", "it's"]),
            (r#""a, b""#, &["a, b"]),
            ("7", &["7"]),
            (r#""""#, &[]),
        ] {
            assert_eq!(
                read(cell, IdKind::Text),
                Ok(Ids::parse(IdKind::Text, ids).unwrap()),
                "{cell}"
            );
        }
        for cell in
            [r#""[1 2 ... 9]""#, "[1.5]", "[1e17]", "[[1]]", r#""['a' ... 'z']""#, r#""['a\\n']""#]
        {
            assert!(
                read(cell, IdKind::Number).is_err() && read(cell, IdKind::Text).is_err(),
                "{cell}"
            );
        }
    }
}
