//! What the values of a dataset are. HDF5 describes a number bit by bit, so its size alone does not
//! tell its type.

use dblsh_common::{Error, Result};
use hdf5_reader::{ByteOrder, Dataset, Datatype, StringPadding, StringSize, VarLenKind};

use super::FORMAT;
use crate::read::element::{Element, Number};
use crate::read::guard::{guarded, unreadable};

/// Each float that is read, with the bits of its exponent and of its mantissa.
const FLOATS: [(Number, u8, u8); 4] =
    [(Number::F16, 5, 10), (Number::Bf16, 8, 7), (Number::F32, 8, 23), (Number::F64, 11, 52)];

/// h5py saves the floats that NumPy does not know, such as bfloat16, as opaque bytes.
pub(super) fn may_be_numbers(datatype: &Datatype) -> bool {
    matches!(
        datatype,
        Datatype::FixedPoint { .. }
            | Datatype::FloatingPoint { .. }
            | Datatype::Opaque { size: 1 | 2, .. }
    )
}

pub(super) fn element_of(dataset: &Dataset) -> Result<Element> {
    let message = || guarded(FORMAT, || dataset.raw_datatype());
    let (number, order) = match *dataset.dtype() {
        Datatype::FixedPoint { size, signed, byte_order } => {
            (integer(&message()?, size, signed)?, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => (float(&message()?, size)?, byte_order),
        Datatype::Opaque { size, .. } => {
            return Err(unsupported(format!(
                "opaque values of {size} bytes, which is how h5py saves bfloat16 and float8"
            )));
        }
        _ => return Err(Error::invalid("it holds text or records, not plain numbers")),
    };
    Ok(Element { number, big_endian: order == ByteOrder::BigEndian })
}

fn unsupported(what: String) -> Error {
    Error::invalid(format!("it holds {what}; save it as float32"))
}

/// After 8 bytes of class, flags and size, a datatype message has the offset and the number of the
/// bits that are used.
fn integer(message: &[u8], size: u8, signed: bool) -> Result<Number> {
    let Some(&[offset, high_offset, used, high_used]) = message.get(8..12) else {
        return Err(unreadable(FORMAT, &"its type is damaged"));
    };
    let (used, bits) = (i32::from(u16::from_le_bytes([used, high_used])), i32::from(size) * 8);
    // Unused high bits are zeros, unless the flags pad them with ones.
    let is_plain =
        [offset, high_offset] == [0, 0] && (used == bits || (!signed && message[1] & 0b100 == 0));
    let number = Number::integer(bits, signed).filter(|_| is_plain);
    number.ok_or_else(|| unsupported(format!("integers of {used} bits in {size} bytes")))
}

/// A float's message goes on with the place and size of the exponent, those of the mantissa, and
/// the exponent's bias. Its flags hold the byte order, the normalisation and the sign's place.
fn float(message: &[u8], size: u8) -> Result<Number> {
    let Some((&[_, flags, sign], fields)) = message.first_chunk().zip(message.get(8..20)) else {
        return Err(unreadable(FORMAT, &"its type is damaged"));
    };
    let (is_vax, has_implied_one) = (flags & 0x40 != 0, flags & 0x30 == 0x20);
    let is_it = |&(number, exponent, mantissa): &(Number, u8, u8)| {
        let bits = 1 + exponent + mantissa;
        let bias = (1u32 << (exponent - 1)) - 1;
        let layout = [0, 0, bits, 0, mantissa, exponent, 0, mantissa];
        number.size() == usize::from(size)
            && sign == bits - 1
            && fields == [&layout[..], &bias.to_le_bytes()].concat()
    };
    match FLOATS.into_iter().find(is_it) {
        Some((number, ..)) if has_implied_one && !is_vax => Ok(number),
        _ => Err(unsupported(format!(
            "floats of an unusual type, with {} bits of exponent and {} of mantissa",
            fields[5], fields[7]
        ))),
    }
}

/// How a dataset holds strings.
pub(super) enum Strings {
    Fixed(StringPadding),
    /// Each value refers to the file's heap.
    Variable(Box<Dataset>),
}

impl Strings {
    pub(super) fn of(dataset: &Dataset) -> Option<Self> {
        match *dataset.dtype() {
            Datatype::String { size: StringSize::Fixed(_), padding, .. } => {
                Some(Self::Fixed(padding))
            }
            Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. } => {
                Some(Self::Variable(Box::new(dataset.clone())))
            }
            _ => None,
        }
    }

    /// Appends the string that one value stands for, without its padding.
    pub(super) fn append(&self, value: &[u8], text: &mut Vec<u8>) -> Result<()> {
        let before = |pad| value.iter().rposition(|&byte| byte != pad).map_or(0, |last| last + 1);
        let length = match self {
            Self::Fixed(StringPadding::NullTerminate) => {
                value.iter().position(|&byte| byte == 0).unwrap_or(value.len())
            }
            Self::Fixed(StringPadding::NullPad) => before(0),
            Self::Fixed(StringPadding::SpacePad) => before(b' '),
            Self::Variable(dataset) => {
                text.extend(guarded(FORMAT, || dataset.resolve_vlen_reference_bytes(value, 1))?);
                return Ok(());
            }
        };
        text.extend_from_slice(&value[..length]);
        Ok(())
    }
}
