//! Timestamps with zones, as points in time.
//!
//! Logs are replayed with the spellings that this accepts, so they are spelled out here and not left
//! to a library that may come to accept others.

use std::ops::Range;

use chrono::{Datelike, NaiveDate};

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;

/// Nanoseconds since the start of the calendar's day 0 in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(i128);

impl Instant {
    pub(super) const ALL: Range<Self> = Self(i128::MIN)..Self(i128::MAX);

    /// Reads `YYYY-MM-DD`, then `T` or a space, `hh:mm[:ss[.fraction]]` and a zone.
    pub fn read(text: &[u8]) -> Option<Self> {
        let mut rest = Rest(text);
        let year = rest.number(4, 9999)?;
        let (month, day) = (rest.past(b"-")?.number(2, 12)?, rest.past(b"-")?.number(2, 31)?);
        let hour = rest.past(b"Tt ")?.number(2, 23)?;
        let minute = rest.past(b":")?.number(2, 59)?;
        let second = rest.past(b":").map_or(Some(0), |rest| rest.number(2, 60))?;
        let nanoseconds = rest.past(b".,").map_or(Some(0), Rest::fraction)?;
        let minutes = i128::from(hour * 60 + minute) - rest.offset_minutes()?;
        let days = NaiveDate::from_ymd_opt(year as i32, month, day)?.num_days_from_ce();
        let seconds = minutes * 60 + i128::from(second);
        Some(Self(i128::from(days) * DAY + seconds * SECOND + i128::from(nanoseconds)))
    }

    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// The texts among which all spellings of it lie. A timestamp that sorts before them is earlier,
    /// and one that sorts after them is later.
    pub(super) fn possible_dates(self) -> Range<String> {
        let date = |days_on: i32| {
            let day = self.0.div_euclid(DAY) as i32 + days_on;
            match NaiveDate::from_num_days_from_ce_opt(day) {
                Some(date) if (0..=9999).contains(&date.year()) => date.to_string(),
                // These sort before and after all digits.
                _ => if days_on < 0 { "/" } else { ":" }.to_owned(),
            }
        };
        date(-1)..date(2)
    }
}

/// What is left to read of a text.
struct Rest<'a>(&'a [u8]);

impl Rest<'_> {
    /// Passes one of these signs, if it comes next.
    fn past(&mut self, signs: &[u8]) -> Option<&mut Self> {
        self.0 = self.0.split_first().filter(|(sign, _)| signs.contains(sign))?.1;
        Some(self)
    }

    fn number(&mut self, digits: usize, most: u32) -> Option<u32> {
        let add = |sum: u32, &digit: &u8| Some(sum * 10 + char::from(digit).to_digit(10)?);
        self.0.split_off(..digits)?.iter().try_fold(0, add).filter(|&number| number <= most)
    }

    /// In nanoseconds; further digits are dropped.
    fn fraction(&mut self) -> Option<u32> {
        let digits = self.0.iter().take_while(|digit| digit.is_ascii_digit()).count();
        let kept = digits.clamp(1, 9);
        let fraction = self.number(kept, u32::MAX)? * 10u32.pow(9 - kept as u32);
        self.0 = &self.0[digits - kept..];
        Some(fraction)
    }

    /// Reads to the end.
    fn offset_minutes(mut self) -> Option<i128> {
        self.past(b" ");
        let sign = if self.0.starts_with(b"-") { -1 } else { 1 };
        let minutes = if self.past(b"+-").is_some() {
            let hours = self.number(2, 23)?;
            let has_minutes =
                self.past(b":").is_some() || self.0.first().is_some_and(u8::is_ascii_digit);
            hours * 60 + if has_minutes { self.number(2, 59)? } else { 0 }
        } else {
            let names: [&[u8]; 4] = [b"Z", b"z", b"UTC", b"GMT"];
            self.0 = names.into_iter().find_map(|name| self.0.strip_prefix(name))?;
            0
        };
        // The zone's name may follow: `[Europe/Oslo]` from Java and JavaScript, or ` CET` from Go.
        let is_done = match self.0 {
            [] | [b'[', .., b']'] => true,
            [b' ', name @ ..] => name.len() >= 3 && name.iter().all(u8::is_ascii_uppercase),
            _ => false,
        };
        is_done.then_some(sign * i128::from(minutes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<Instant> {
        Instant::read(text.as_bytes())
    }

    #[test]
    fn every_spelling_is_the_same_instant() {
        let noon = read("2024-03-01T12:00:00Z").unwrap();
        for text in [
            "2024-03-01t12:00z",
            "2024-03-01 12:00:00+00",
            "2024-03-01 12:00:00 UTC",
            "2024-03-01T12:00:00.0000000009-00:00",
            "2024-03-01T17:30:00,000+0530",
            "2024-02-29T23:00:00-13:00",
            "2024-03-02T02:00+14:00",
            "2024-03-01T13:00:00+01:00[Europe/Oslo]",
            "2024-03-01 13:00:00 +0100 CET",
            "2024-03-01T11:59:60Z",
        ] {
            assert_eq!(read(text), Some(noon), "{text}");
            assert!(noon.possible_dates().contains(&text.to_owned()));
        }
        assert_eq!(read("2024-03-01T12:00:00.5Z"), Some(Instant(noon.0 + SECOND / 2)));
    }

    #[test]
    fn other_text_is_no_instant() {
        for text in [
            "2024-03-01",
            "2024-03-01T12:00:00",
            "2023-02-29T12:00:00Z",
            "2024-3-1T12:00:00Z",
            "2024-03-01T12:00:00.Z",
            "2024-03-01T12:00:00+1",
            "2024-03-01T12:00:00+24:00",
            "2024-03-01T12:00:00Z or later",
            "2024-03-01 12:00:00 CET",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }

    #[test]
    fn the_first_and_last_days_have_dates_around_them() {
        for text in ["0000-01-01T00:00+23:59", "9999-12-31T23:59:60-23:59"] {
            assert!(read(text).unwrap().possible_dates().contains(&text.to_owned()), "{text}");
        }
    }
}
