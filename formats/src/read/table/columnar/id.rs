//! Reads the id in one cell.

use dblsh_common::{Error, Result};

use super::Shape;
use crate::read::ids::IdCell;
use crate::read::payload::{Scalar, decimal, uuid};

const UUID_BYTES: usize = 16;

/// Whether [`set`] reads this shape.
pub(super) fn can_hold(shape: &Shape) -> bool {
    shape.is_string()
        || matches!(
            shape,
            Shape::Bytes(_)
                | Shape::Scalar(Scalar::Number(_) | Scalar::Decimal { .. } | Scalar::Uuid)
        )
}

pub(super) fn set(shape: &Shape, bytes: &[u8], id: &mut IdCell) -> Result<()> {
    let is_printable = |byte: &u8| (b' '..=b'~').contains(byte);
    match shape {
        Shape::Scalar(Scalar::Number(number)) => id.set_number(*number, bytes),
        Shape::Scalar(Scalar::Decimal { scale }) => id.set_literal(&exact(bytes, *scale)?),
        Shape::Scalar(Scalar::Uuid) => id.set_text(uuid(bytes)),
        Shape::Bytes(Some(UUID_BYTES)) if is_wide_integer(bytes) => {
            return Err(Error::invalid(
                "its 16 bytes are no UUID, and may be one of Polars' 128-bit integers; cast the \
                 column to UInt64 or to text",
            ));
        }
        // Many writers have no type for UUIDs. The bits of its variant keep one from being ASCII.
        Shape::Bytes(Some(UUID_BYTES)) if !bytes.iter().all(is_printable) => {
            id.set_text(uuid(bytes));
        }
        Shape::Scalar(Scalar::Json) => match serde_json::from_slice::<String>(bytes) {
            Ok(text) => id.set_text(text),
            Err(_) => id.set_literal(&String::from_utf8_lossy(bytes)),
        },
        _ => id.set_text(bytes),
    }
    Ok(())
}

/// Whether only the lower half of a little-endian number is set, as in no UUID or hash.
fn is_wide_integer(bytes: &[u8]) -> bool {
    bytes.iter().rposition(|&byte| byte != 0).is_some_and(|top| top < size_of::<u64>())
}

/// A whole decimal as bare digits, so that it is not taken for a float that may be rounded.
fn exact(bytes: &[u8], scale: i32) -> Result<String> {
    let mut digits = decimal(bytes, scale.max(0))?;
    if scale > 0 && digits.contains('.') {
        digits.truncate(digits.trim_end_matches('0').trim_end_matches('.').len());
    } else if scale < 0 && digits != "0" {
        digits.push_str(&"0".repeat(scale.unsigned_abs() as usize));
    }
    Ok(digits)
}
