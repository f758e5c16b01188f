//! What the `descr` of a `.npy` header says that the values are.

use dblsh_common::{Error, Result};

use crate::read::element::{Element, Number};

pub(super) enum Values {
    Numbers(Element),
    /// Floats that cannot be read, and what they are.
    OtherFloats(&'static str),
    /// So many letters of UTF-32, or bytes, padded with zeros.
    Strings {
        letter: Element,
        length: u64,
    },
    Objects,
    Records,
    Other(String),
}

impl Values {
    pub(super) fn parse(descr: &str) -> Self {
        let element = |number| Element { number, big_endian: descr.starts_with('>') };
        let code = descr.strip_prefix(['<', '>', '|', '=']).unwrap_or(descr);
        let strings = |prefix, number| {
            let length = code.strip_prefix(prefix)?.parse().ok()?;
            Some(Self::Strings { letter: element(number), length })
        };
        Self::Numbers(element(match code {
            "f2" => Number::F16,
            "f4" => Number::F32,
            "f8" => Number::F64,
            "i1" => Number::I8,
            "i2" => Number::I16,
            "i4" => Number::I32,
            "i8" => Number::I64,
            "u1" => Number::U8,
            "u2" => Number::U16,
            "u4" => Number::U32,
            "u8" => Number::U64,
            // NumPy gives raw bytes no byte order. Those with one are ml_dtypes' bfloat16.
            "V2" if descr.starts_with(['<', '>']) => Number::Bf16,
            "V2" => return Self::OtherFloats("raw pairs of bytes, which may have been bfloat16"),
            "V1" | "f1" => {
                return Self::OtherFloats(
                    "numbers of a byte or less, such as float8, of no stated type",
                );
            }
            // The header does not say which of several encodings the writing machine used.
            "f12" | "f16" => {
                return Self::OtherFloats("long doubles, which differ between machines");
            }
            "O" => return Self::Objects,
            _ => {
                let strings = strings('U', Number::U32).or_else(|| strings('S', Number::U8));
                return strings.unwrap_or_else(|| Self::Other(descr.to_owned()));
            }
        }))
    }

    /// The type of the numbers, or why there are none to read.
    pub(super) fn element(&self) -> Result<Element> {
        let what = match self {
            Self::Numbers(element) => return Ok(*element),
            Self::OtherFloats(what) => what,
            Self::Strings { .. } => "text",
            Self::Objects => "Python objects, such as rows of different lengths",
            Self::Records => "records with fields",
            Self::Other(descr) => &format!("values of type {descr:?}"),
        };
        Err(Error::invalid(format!(
            "it holds {what}; save an array of floats or integers, as with astype(\"float32\")"
        )))
    }
}
