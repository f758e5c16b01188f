//! Reads number ids from the ways that files spell them, without ever rounding one.

use dblsh_common::{Dtype, Error, PointId, Result};

use super::{WAY_ON, WAY_ON_FROM_KEYS};
use crate::read::element::{Element, Number};

/// From here on, an f64 cannot tell neighbouring ids apart.
const FIRST_ROUNDED: u64 = 1 << f64::MANTISSA_DIGITS;

fn refuse(id: impl std::fmt::Display, cause: &str) -> Result<PointId> {
    Err(Error::invalid(format!("the id {id} {cause}; {WAY_ON}")))
}

/// One little-endian value. A float counts if it is whole and too small to have been rounded.
pub(super) fn from_number(number: Number, bytes: &[u8]) -> Result<PointId> {
    if !number.is_float() {
        let id = Element::little_endian(number).integers(bytes).next().unwrap_or_default();
        return u64::try_from(id).map(PointId).or_else(|_| refuse(id, "is negative"));
    }
    let widened = |dtype: Dtype| {
        let mut value = [0.0];
        dtype.decode(bytes, &mut value);
        f64::from(value[0])
    };
    let (id, first_rounded) = match bytes.first_chunk() {
        Some(&packed) => (f64::from_le_bytes(packed), FIRST_ROUNDED),
        None if number == Number::F32 => (widened(Dtype::F32), 1 << f32::MANTISSA_DIGITS),
        None => (widened(Dtype::F16), 1 << 11),
    };
    match id {
        _ if id < 0.0 => refuse(id, "is negative"),
        _ if id.fract() != 0.0 => refuse(id, "is not a whole number"),
        _ if id >= first_rounded as f64 => refuse(id, "is a float so large that it may be rounded"),
        _ => Ok(PointId(id as u64)),
    }
}

/// Digits; or a float such as `12.0` or `1.200e+01`, if every digit of the id is written out.
pub(super) fn from_text(text: &str) -> Result<PointId> {
    let text = text.trim();
    if let Ok(id) = text.parse() {
        return Ok(PointId(id));
    }
    if text.is_empty() {
        return Err(Error::invalid("the id is missing"));
    }
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let Some(exponent) = exponent.parse::<i16>().ok().filter(|_| is_number) else {
        return Err(Error::invalid(format!(
            "the id {} is text, but ids are whole numbers; {WAY_ON_FROM_KEYS}",
            crate::read::text::excerpt(text)
        )));
    };
    if text.starts_with('-') {
        return refuse(text, "is negative");
    }
    // A spreadsheet with the other decimal mark writes a thousand so.
    if fraction == "000" && mantissa == unsigned && whole != "0" {
        return refuse(text, "may have a thousands separator");
    }
    let point = whole.len().saturating_add_signed(exponent.into());
    let Some((whole, fraction)) = digits.split_at_checked(point) else {
        return refuse(text, "has lost digits, as in a spreadsheet");
    };
    match whole.parse() {
        _ if fraction.bytes().any(|digit| digit != b'0') => refuse(text, "is not a whole number"),
        Ok(id) if id < FIRST_ROUNDED => Ok(PointId(id)),
        Ok(_) => refuse(text, "is a float so large that it may be rounded"),
        Err(_) => refuse(text, "does not fit 64 bits"),
    }
}
