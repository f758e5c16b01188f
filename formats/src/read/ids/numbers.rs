//! Reads whole numbers from the ways that files spell them, without ever rounding one.

use dblsh_common::{Dtype, Error, PointId, Result};

use super::{AS_TEXT, WAY_ON, WAY_ON_FROM_KEYS};
use crate::read::element::{Element, Number};
use crate::read::text::excerpt;

/// From here on, an f64 cannot tell neighbouring ids apart.
const FIRST_ROUNDED: u64 = 1 << f64::MANTISSA_DIGITS;

const FRACTIONAL: &str = "is not a whole number";
const ROUNDED: &str = "is a float so large that it may be rounded";

/// One little-endian value. A float counts if it is whole and too small to have been rounded.
pub(super) fn from_binary(number: Number, bytes: &[u8]) -> Result<i128> {
    let (id, digits) = match (number, bytes) {
        (Number::F64, &[a, b, c, d, e, f, g, h]) => {
            (f64::from_le_bytes([a, b, c, d, e, f, g, h]), f64::MANTISSA_DIGITS)
        }
        (Number::F32, &[a, b, c, d]) => {
            (f32::from_le_bytes([a, b, c, d]).into(), f32::MANTISSA_DIGITS)
        }
        (Number::Bf16, &[a, b]) => (f32::from_le_bytes([0, 0, a, b]).into(), 8),
        (Number::F16, [_, _]) => {
            let mut value = [0.0];
            Dtype::F16.decode(bytes, &mut value);
            (value[0].into(), 11)
        }
        _ => return Ok(Element::little_endian(number).integers(bytes).next().unwrap_or_default()),
    };
    let refuse = |cause| Err(Error::invalid(format!("the id {id} {cause}; {WAY_ON}")));
    match id {
        _ if id.fract() != 0.0 => refuse(FRACTIONAL),
        _ if id.abs() >= (1u64 << digits) as f64 => refuse(ROUNDED),
        _ => Ok(id as i128),
    }
}

/// The error for an id that only a text id can hold.
pub(super) fn refusal(id: impl std::fmt::Display, cause: &str) -> Error {
    Error::invalid(format!("the id {id} {cause}; {AS_TEXT} {WAY_ON}"))
}

/// Digits; or a float such as `12.0` or `1.200e+01`, if every digit of the id is written out.
pub(super) fn from_text(text: &str) -> Result<PointId> {
    let text = text.trim();
    if let Ok(id) = text.parse() {
        return Ok(PointId(id));
    }
    match Written::parse(text) {
        _ if text.is_empty() => Err(Error::invalid("the id is missing")),
        None => Err(Error::invalid(format!(
            "the id {} is text, but ids are whole numbers; {AS_TEXT} {WAY_ON_FROM_KEYS}",
            excerpt(text)
        ))),
        Some(_) if text.starts_with('-') => Err(refusal(text, "is negative")),
        Some(written) => written.magnitude().map(PointId).map_err(|cause| refusal(text, cause)),
    }
}

/// A decimal number, with either decimal mark.
pub(super) struct Written<'a> {
    pub(super) is_signed: bool,
    whole: &'a str,
    fraction: Option<&'a str>,
    exponent: Option<i16>,
}

impl<'a> Written<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (mantissa, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, Some(exponent.parse().ok()?)),
            None => (unsigned, None),
        };
        let (whole, fraction) = match mantissa.split_once(['.', ',']) {
            Some((whole, fraction)) => (whole, Some(fraction)),
            None => (mantissa, None),
        };
        let mut digits = whole.bytes().chain(fraction.unwrap_or_default().bytes()).peekable();
        let is_number = digits.peek().is_some() && digits.all(|byte| byte.is_ascii_digit());
        is_number.then_some(Self { is_signed: unsigned != text, whole, fraction, exponent })
    }

    pub(super) fn is_integer(&self) -> bool {
        self.fraction.is_none() && self.exponent.is_none()
    }

    /// The value without its sign, or why that is no id.
    pub(super) fn magnitude(&self) -> Result<u64, &'static str> {
        // A spreadsheet with the other decimal mark writes a thousand so.
        if self.fraction == Some("000") && self.exponent.is_none() && self.whole != "0" {
            return Err("may have a thousands separator");
        }
        let digits = [self.whole, self.fraction.unwrap_or_default()].concat();
        let point = self.whole.len().saturating_add_signed(self.exponent.unwrap_or(0).into());
        let (whole, fraction) =
            digits.split_at_checked(point).ok_or("has lost digits, as in a spreadsheet")?;
        match whole.parse() {
            _ if fraction.bytes().any(|digit| digit != b'0') => Err(FRACTIONAL),
            Ok(id) if id < FIRST_ROUNDED => Ok(id),
            Ok(_) => Err(ROUNDED),
            Err(_) => Err("does not fit 64 bits"),
        }
    }
}
