//! Tells from the way that an id is written whether it is a number, text, or a damaged number.

use super::numbers::Written;

/// What tools write for a value that is missing, or that a formula failed to give.
const PLACEHOLDERS: &[&str] = &[
    "", "nan", "na", "n/a", "<na>", "null", "none", "\\N", "inf", "-inf", "#n/a", "#ref!",
    "#value!", "#name?", "#num!", "#div/0!",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spelling {
    /// Digits that a number prints as.
    Plain(u64),
    /// What only a text id keeps: `doc-17`, `007`, `-5`, `+5`, or too many digits.
    Text,
    /// A float or a placeholder, which proves nothing: `12.0` is a number, and `1.23457E+17` or
    /// `NaN` is more likely a damaged one than a name.
    Doubtful,
}

impl Spelling {
    pub(super) fn of(id: &str) -> Self {
        let is_digits = !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit());
        if is_digits {
            let has_leading_zero = id.len() > 1 && id.starts_with('0');
            return id.parse().ok().filter(|_| !has_leading_zero).map_or(Self::Text, Self::Plain);
        }
        let trimmed = id.trim();
        let is_placeholder =
            || PLACEHOLDERS.iter().any(|known| known.eq_ignore_ascii_case(trimmed));
        match Written::parse(id) {
            Some(written) if written.is_signed && written.magnitude().is_ok() => Self::Text,
            Some(written) if written.is_integer() => Self::Text,
            Some(_) => Self::Doubtful,
            None if is_placeholder() => Self::Doubtful,
            None => Self::Text,
        }
    }
}
