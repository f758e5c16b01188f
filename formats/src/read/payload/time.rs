//! Dates and times as ISO 8601 text, which within the years 0 to 9999 sorts as they do.

const SECONDS_A_DAY: i128 = 86_400;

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
    // Counted from 1 March 2000, a leap day is the last of its year, and of any longer period.
    let days = days - 11_017;
    let (mut year, mut day) = (2000 + 400 * days.div_euclid(146_097), days.rem_euclid(146_097));
    for (years, length, most) in [(100, 36_524, 3), (4, 1_461, 24), (1, 365, 3)] {
        let periods = (day / length).min(most);
        year += periods * years;
        day -= periods * length;
    }
    let mut month = 3;
    for length in [31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31] {
        if day < length {
            break;
        }
        (month, day) = (month + 1, day - length);
    }
    if month > 12 {
        (year, month) = (year + 1, month - 12);
    }
    let year =
        if (0..=9_999).contains(&year) { format!("{year:04}") } else { format!("{year:+05}") };
    format!("{year}-{month:02}-{:02}", day + 1)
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

pub(super) fn duration(steps: i128, unit: Unit) -> String {
    let (seconds, rest) = unit.split(steps.abs());
    format!("{}PT{seconds}{rest}S", if steps < 0 { "-" } else { "" })
}
