//! The single values of Parquet and Arrow, as JSON.

use dblsh_common::{Error, Result};
use serde_json::value::RawValue;

use super::time::{self, Unit};
use super::{compose, not_utf8};
use crate::read::element::{Element, Number};

/// Room for 76 digits, the most that Arrow's decimals have.
const MAX_DECIMAL_BYTES: usize = 32;

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

/// What the bytes of a value mean. Those of numbers, dates and times are little-endian.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::read) enum Scalar {
    Null,
    Bool,
    Number(Number),
    /// A signed integer, of which the last `scale` digits are the fraction.
    Decimal {
        scale: i32,
    },
    Text,
    Json,
    Uuid,
    /// Since 1970, in steps of which a day has `per_day`.
    Date {
        per_day: u32,
    },
    Time(Unit),
    Timestamp {
        unit: Unit,
        is_utc: bool,
    },
    /// Parquet's INT96, which Spark writes: the nanoseconds of a day, and then that day.
    JulianTimestamp,
    Duration(Unit),
}

impl Scalar {
    /// Appends a value; or returns false for a null, and for NaN and infinity, which JSON lacks.
    pub(in crate::read) fn write(self, bytes: &[u8], json: &mut String) -> Result<bool> {
        compose::check_length(bytes.len() as u64)?;
        let utf8 = || str::from_utf8(bytes).map_err(|_| not_utf8(&String::from_utf8_lossy(bytes)));
        match self {
            Self::Null => return Ok(false),
            Self::Bool => json.push_str(if signed(bytes) == 0 { "false" } else { "true" }),
            Self::Number(number) => return write_number(number, bytes, json),
            Self::Decimal { scale } => json.push_str(&decimal(bytes, scale)?),
            Self::Text => compose::text(json, utf8()?),
            Self::Json => match serde_json::from_str::<&RawValue>(utf8()?).map(RawValue::get) {
                Ok("null") => return Ok(false),
                Ok(value) => json.push_str(value),
                Err(cause) => return Err(Error::invalid(format!("it is not JSON: {cause}"))),
            },
            Self::Uuid => compose::text(json, &uuid(bytes)),
            Self::Date { per_day } => {
                compose::text(json, &time::date(signed(bytes).div_euclid(per_day.into())));
            }
            Self::Time(unit) => compose::text(json, &time::of_day(signed(bytes), unit)),
            Self::Timestamp { unit, is_utc } => {
                compose::text(json, &time::timestamp(signed(bytes), unit, is_utc));
            }
            Self::JulianTimestamp => {
                let (nanoseconds, day) = bytes.split_at(bytes.len().min(8));
                compose::text(json, &time::julian_timestamp(signed(day), signed(nanoseconds)));
            }
            Self::Duration(unit) => compose::text(json, &time::duration(signed(bytes), unit)),
        }
        Ok(true)
    }
}

fn is_negative(bytes: &[u8]) -> bool {
    bytes.last().is_some_and(|top| top & 0x80 != 0)
}

fn signed(bytes: &[u8]) -> i128 {
    let sign = -i128::from(is_negative(bytes));
    bytes.iter().rev().fold(sign, |high, &byte| (high << 8) | i128::from(byte))
}

/// `bytes` may go on after the number.
fn write_number(number: Number, bytes: &[u8], json: &mut String) -> Result<bool> {
    let bytes = bytes.get(..number.size()).ok_or_else(|| Error::invalid("a number is cut off"))?;
    if number == Number::Bf16 {
        return write_number(Number::F32, &[&[0, 0], bytes].concat(), json);
    }
    if !number.is_float() {
        let whole = Element::little_endian(number).integers(bytes).next().unwrap_or_default();
        json.push_str(itoa::Buffer::new().format(whole));
        return Ok(true);
    }
    let (mut digits, mut single) = (ryu::Buffer::new(), [0.0]);
    let finite = match bytes.first_chunk().map(|&packed| f64::from_le_bytes(packed)) {
        Some(double) => double.is_finite().then(|| digits.format(double)),
        None => {
            number.dtype().decode(bytes, &mut single);
            single[0].is_finite().then(|| digits.format(single[0]))
        }
    };
    json.extend(finite);
    Ok(finite.is_some())
}

/// All the digits of a decimal, with a point before the last `scale` of them.
pub(in crate::read) fn decimal(bytes: &[u8], scale: i32) -> Result<String> {
    if bytes.len() > MAX_DECIMAL_BYTES {
        return Err(Error::invalid("a decimal has more than 256 bits"));
    }
    let mut magnitude = bytes.to_vec();
    if is_negative(bytes) {
        let mut carry = true;
        for byte in &mut magnitude {
            (*byte, carry) = (!*byte).overflowing_add(carry.into());
        }
    }
    let places = usize::try_from(scale).ok().filter(|&places| places <= 3 * MAX_DECIMAL_BYTES);
    // Long division by ten gives the digits from the last to the first.
    let mut digits = Vec::new();
    while digits.len() <= places.unwrap_or(0) || magnitude.iter().any(|&byte| byte != 0) {
        let mut remainder = 0;
        for byte in magnitude.iter_mut().rev() {
            let dividend = (remainder << 8) | u16::from(*byte);
            (*byte, remainder) = ((dividend / 10) as u8, dividend % 10);
        }
        digits.push(char::from(b'0' + remainder as u8));
    }
    digits.extend(is_negative(bytes).then_some('-'));
    let mut number: String = digits.into_iter().rev().collect();
    match places {
        Some(0) => {}
        Some(places) => number.insert(number.len() - places, '.'),
        None => number.push_str(&format!("e{}", -i64::from(scale))),
    }
    Ok(number)
}

/// A UUID as text with dashes.
pub(in crate::read) fn uuid(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(36);
    for (at, byte) in bytes.iter().enumerate() {
        text.extend(matches!(at, 4 | 6 | 8 | 10).then_some('-'));
        text.extend([byte >> 4, byte & 0xf].map(|digit| char::from(HEX_DIGITS[digit as usize])));
    }
    text
}
