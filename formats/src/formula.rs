//! Keeps a spreadsheet from taking part of a payload in CSV for a formula.
//!
//! The cell starts with `{`, which is harmless. But a spreadsheet that splits at semicolons, or
//! heeds no quotes, starts new cells within it. A sign that would start a formula there is written
//! as a JSON escape, which keeps the value. Tabs and line ends are escapes in JSON anyway.

/// The signs that start a formula, also in their East Asian forms, and their escapes.
const SIGNS: [(&str, &str); 8] = [
    ("=", r"\u003d"),
    ("+", r"\u002b"),
    ("-", r"\u002d"),
    ("@", r"\u0040"),
    ("\u{ff1d}", r"\uff1d"),
    ("\u{ff0b}", r"\uff0b"),
    ("\u{ff0d}", r"\uff0d"),
    ("\u{ff20}", r"\uff20"),
];

/// A payload as a quoted cell of CSV.
pub(crate) fn harmless_cell(json: &str) -> String {
    format!("\"{}\"", replace_at_cell_starts(json, SIGNS).replace('"', "\"\""))
}

/// Undoes the escapes of [`harmless_cell`], so that a payload has its text and its size back.
pub(crate) fn restored(json: &str) -> String {
    replace_at_cell_starts(json, SIGNS.map(|(sign, escape)| (escape, sign)))
}

/// Replaces within strings only, wherever just spaces and quotes follow a comma or a semicolon.
fn replace_at_cell_starts(json: &str, pairs: [(&str, &str); 8]) -> String {
    let (mut replaced, mut rest) = (String::with_capacity(json.len()), json);
    let (mut in_string, mut escaped, mut starts_cell) = (false, false, false);
    while let Some(sign) = rest.chars().next() {
        if in_string
            && starts_cell
            && let Some((old, new)) = pairs.iter().find(|(old, _)| rest.starts_with(old))
        {
            replaced.push_str(new);
            (rest, starts_cell) = (&rest[old.len()..], false);
            continue;
        }
        in_string ^= sign == '"' && !escaped;
        escaped = sign == '\\' && !escaped;
        starts_cell =
            matches!(sign, ',' | ';') || (starts_cell && (sign == '"' || sign.is_whitespace()));
        replaced.push(sign);
        rest = &rest[sign.len_utf8()..];
    }
    replaced
}
