//! Keeps a spreadsheet from taking an id or part of a payload in CSV for a formula.
//!
//! A payload's cell starts with `{`, which is harmless. But a spreadsheet that splits at semicolons, or
//! heeds no quotes, starts new cells within it. A sign that would start a formula there is written
//! as a JSON escape, which keeps the value. Tabs and line ends are escapes in JSON anyway.
//!
//! An id has no escapes of its own, so it gets the apostrophe that marks text in spreadsheets.

use std::borrow::Cow;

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

/// What may end a cell or a row within quotes, in a spreadsheet that does not split at commas.
const CELL_ENDS: [char; 4] = [';', '\t', '\n', '\r'];

/// An id with an apostrophe wherever a cell could start as a formula: `=1` becomes `'=1`, and
/// `a;=1` becomes `a;'=1`. So that no two ids become one, `'=1` becomes `''=1`.
pub(crate) fn harmless_id(id: &str) -> Cow<'_, str> {
    let mut harmless = Cow::Borrowed(id);
    for (added, start) in formula_starts(id).enumerate() {
        harmless.to_mut().insert(start + added, '\'');
    }
    harmless
}

/// Undoes [`harmless_id`], given the exact content of a cell, with its line ends as they were.
pub(crate) fn restored_id(cell: &str) -> Cow<'_, str> {
    let mut id = Cow::Borrowed(cell);
    if cell.contains('\'') {
        let marks = formula_starts(cell).filter(|&start| cell[start..].starts_with('\''));
        for (removed, mark) in marks.enumerate() {
            id.to_mut().remove(mark - removed);
        }
    }
    id
}

/// Where a cell could start with a sign. Apostrophes are passed over, so an id has the same
/// places before and after it gains them.
fn formula_starts(id: &str) -> impl Iterator<Item = usize> {
    let is_padding = |letter: char| {
        matches!(letter, '\'' | '"') || (letter.is_whitespace() && !CELL_ENDS.contains(&letter))
    };
    let starts = std::iter::once(0).chain(id.match_indices(CELL_ENDS).map(|(end, _)| end + 1));
    starts.filter(move |&start| {
        let rest = id[start..].trim_start_matches(is_padding);
        SIGNS.iter().any(|(sign, _)| rest.starts_with(sign))
            || (start == 0 && rest.starts_with(['\t', '\r']))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn only_what_could_start_a_formula_is_marked() {
        for (id, cell) in [
            ("=1+1", "'=1+1"),
            ("'=1+1", "''=1+1"),
            (" @a", "' @a"),
            ("\ta", "'\ta"),
            ("a;-1\n\"+1", "a;'-1\n'\"+1"),
        ] {
            assert_eq!((&*harmless_id(id), &*restored_id(cell)), (cell, id));
        }
        for id in ["doc-17", "007", "Ünï, \"x\"", "'tis", "a;'b'", "https://a.b/@3,-1;c=d", "a\nb"]
        {
            assert_eq!((&*harmless_id(id), &*restored_id(id)), (id, id));
        }
        assert_eq!(restored_id("-5"), "-5");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(4000) })]

        #[test]
        fn every_id_is_harmless_and_restored(id in "[-=+@\u{ff1d}'\" ;,\t\r\na]{1,8}") {
            let cell = harmless_id(&id);
            prop_assert_eq!(&*restored_id(&cell), &id);
            for piece in cell.split(CELL_ENDS) {
                let piece = piece.trim_start_matches([' ', '"']);
                prop_assert!(!SIGNS.iter().any(|(sign, _)| piece.starts_with(sign)));
            }
        }
    }
}
