//! Dates and times as ISO 8601 text, which within the years 0 to 9999 sorts as they do.

use chrono::{DateTime, Datelike, Days};

const SECONDS_A_DAY: i128 = 86_400;
const CYCLE_YEARS: i128 = 400;
const CYCLE_DAYS: i128 = 146_097;

/// The Julian day of 1 January 1970.
const FIRST_JULIAN_DAY: i128 = 2_440_588;

/// A step of time, as the number of digits that it needs after a second's point.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::read) enum Unit {
    Second = 0,
    Milli = 3,
    Micro = 6,
    Nano = 9,
}

impl Unit {
    fn per_second(self) -> i128 {
        10i128.pow(self as u32)
    }

    /// Whole seconds, and the rest with its point, without zeros at the end.
    fn split(self, steps: i128) -> (i128, String) {
        let rest = format!(".{:01$}", steps.rem_euclid(self.per_second()), self as usize);
        let rest = rest.trim_end_matches('0').trim_end_matches('.');
        (steps.div_euclid(self.per_second()), rest.to_owned())
    }
}

/// The day so many after 1 January 1970.
pub(super) fn date(days: i128) -> String {
    // Files hold years beyond chrono's, such as DuckDB's `infinity`, but the calendar repeats.
    let day = DateTime::UNIX_EPOCH.date_naive() + Days::new(days.rem_euclid(CYCLE_DAYS) as u64);
    let year = i128::from(day.year()) + CYCLE_YEARS * days.div_euclid(CYCLE_DAYS);
    let year =
        if (0..=9_999).contains(&year) { format!("{year:04}") } else { format!("{year:+05}") };
    format!("{year}-{:02}-{:02}", day.month(), day.day())
}

pub(super) fn of_day(steps: i128, unit: Unit) -> String {
    let (seconds, rest) = unit.split(steps);
    format!("{:02}:{:02}:{:02}{rest}", seconds / 3_600, seconds / 60 % 60, seconds % 60)
}

/// UTC is `+00:00`, because a `Z` would sort a whole second after its fractions.
pub(super) fn timestamp(steps: i128, unit: Unit, is_utc: bool) -> String {
    let per_day = SECONDS_A_DAY * unit.per_second();
    let (day, time) = (date(steps.div_euclid(per_day)), of_day(steps.rem_euclid(per_day), unit));
    format!("{day}T{time}{}", if is_utc { "+00:00" } else { "" })
}

pub(super) fn julian_timestamp(day: i128, nanoseconds: i128) -> String {
    let midnight = (day - FIRST_JULIAN_DAY) * SECONDS_A_DAY * Unit::Nano.per_second();
    timestamp(midnight + nanoseconds, Unit::Nano, false)
}

pub(super) fn duration(steps: i128, unit: Unit) -> String {
    let (seconds, rest) = unit.split(steps.abs());
    format!("{}PT{seconds}{rest}S", if steps < 0 { "-" } else { "" })
}
