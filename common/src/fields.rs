//! A payload as filters see it: fields, each with values whose bytes sort as the values do.
//!
//! A nested field is named by its path, such as `shop.city`, and each element of an array is a value
//! of the array's field. Segments store these keys, so their encoding never changes.

use std::fmt;

use serde::Deserializer;
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use crate::Error;
use crate::limits::MAX_FIELD_BYTES;

/// One value of a field.
#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    /// An object or an empty array, of which a filter can only ask whether it exists.
    Container,
    Null,
    Bool(bool),
    Whole(i128),
    Float(f64),
    Text(&'a str),
}

/// The name of each type, by the first byte of its keys.
pub const TYPES: [&str; 5] = ["object", "null", "boolean", "number", "string"];
/// The least key of a value that JSON writes by itself, which an object and an empty array are not.
pub const LEAST_VALUE: &[u8] = &[1];
/// The least key of a value that rows are grouped by, which null is not.
pub const LEAST_GROUP: &[u8] = &[2];
/// The first byte of a string's key.
const TEXT: u8 = 4;

/// Replaces `key` with that of an id, which is `number` if it has no `text`.
pub fn write_id_key(number: u64, text: &[u8], key: &mut Vec<u8>) {
    if text.is_empty() {
        return Value::Whole(number.into()).write_key(key);
    }
    Value::Text("").write_key(key);
    key.extend(text);
}

/// The bytes of the string that has this key, if it is a string's.
pub(crate) fn text_of(key: &[u8]) -> Option<&[u8]> {
    key.strip_prefix(&[TEXT])
}

/// Refuses a name that no filter could ask about. `what` is the setting that has it.
pub fn check_name(what: &str, name: &str) -> Result<(), Error> {
    let cause = match name {
        "" => "the field's name is empty".to_owned(),
        "$id" => "$id is no field of a payload".to_owned(),
        _ if name.len() <= MAX_FIELD_BYTES => return Ok(()),
        _ => format!("the field's name has {} bytes; the limit is {MAX_FIELD_BYTES}", name.len()),
    };
    Err(Error::invalid(cause).context(what))
}

/// The value that has this key, as JSON. Equal values have one spelling, so 1.0 is `1`.
pub fn json_of(key: &[u8]) -> Option<String> {
    Some(match key {
        [1] => "null".to_owned(),
        [2, value] => (*value != 0).to_string(),
        [3, bits @ .., high, low] => {
            let bits = u64::from_be_bytes(bits.try_into().ok()?);
            let float = f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits });
            let lacking = i16::from_be_bytes([high ^ 0x80, *low]);
            let whole = (float as i128).saturating_add(lacking.into());
            let fits = (i64::MIN.into()..=u64::MAX.into()).contains(&whole);
            match float.fract() == 0.0 && fits {
                true => whole.to_string(),
                false => serde_json::to_string(&float).ok()?,
            }
        }
        _ => serde_json::to_string(str::from_utf8(text_of(key)?).ok()?).ok()?,
    })
}

/// The inverse of [`json_of`].
pub fn key_of(json: &str) -> Option<Vec<u8>> {
    Value::of(&serde_json::from_str(json).ok()?).map(Value::key)
}

impl<'a> Value<'a> {
    /// Returns none for an array or an object.
    pub(crate) fn of(json: &'a serde_json::Value) -> Option<Self> {
        use serde_json::Value as Json;
        Some(match json {
            Json::Null => Self::Null,
            Json::Bool(value) => Self::Bool(*value),
            Json::String(text) => Self::Text(text),
            Json::Number(number) => match number.as_i128() {
                Some(whole) => Self::Whole(whole),
                None => Self::Float(number.as_f64().unwrap_or_default()),
            },
            Json::Array(_) | Json::Object(_) => return None,
        })
    }

    pub(crate) fn key(self) -> Vec<u8> {
        let mut key = Vec::new();
        self.write_key(&mut key);
        key
    }

    /// Replaces `key` with the value's key. Its first byte is the type.
    pub(crate) fn write_key(self, key: &mut Vec<u8>) {
        // A number is the nearest float and then what that lacks, so whole numbers beyond 2^53
        // compare exactly, with each other and with floats.
        let number = |key: &mut Vec<u8>, float: f64, lacking: i16| {
            let bits = (float + 0.0).to_bits();
            key.push(3);
            key.extend((if float < 0.0 { !bits } else { bits | 1 << 63 }).to_be_bytes());
            key.extend((lacking as u16 ^ 0x8000).to_be_bytes());
        };
        key.clear();
        match self {
            Self::Container => key.push(0),
            Self::Null => key.push(1),
            Self::Bool(value) => key.extend([2, value.into()]),
            Self::Whole(whole) => number(key, whole as f64, (whole - whole as f64 as i128) as i16),
            Self::Float(float) => number(key, float, 0),
            Self::Text(text) => {
                key.push(TEXT);
                key.extend(text.as_bytes());
            }
        }
    }
}

/// Reports each value in a JSON object: its field, and its key. Fields whose names are too long for
/// a filter are passed over.
pub fn visit(json: &str, mut report: impl FnMut(&str, &[u8])) -> Result<(), serde_json::Error> {
    let mut walk = Walk { field: String::new(), key: Vec::new(), depth: 0, report: &mut report };
    let mut parser = serde_json::Deserializer::from_str(json);
    parser.deserialize_map(&mut walk)?;
    parser.end()
}

struct Walk<'a> {
    field: String,
    key: Vec<u8>,
    /// The objects entered.
    depth: usize,
    report: &'a mut dyn FnMut(&str, &[u8]),
}

impl Walk<'_> {
    fn found<E>(&mut self, value: Value<'_>) -> Result<(), E> {
        if self.depth > 0 && self.field.len() <= MAX_FIELD_BYTES {
            value.write_key(&mut self.key);
            (self.report)(&self.field, &self.key);
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &mut Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Walk<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.found(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        self.found(Value::Bool(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        self.found(Value::Whole(value.into()))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        self.found(Value::Whole(value.into()))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        self.found(Value::Float(value))
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        self.found(Value::Text(value))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        if elements.next_element_seed(&mut *self)?.is_none() {
            return self.found(Value::Container);
        }
        while elements.next_element_seed(&mut *self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        self.found::<A::Error>(Value::Container)?;
        let own = self.field.len();
        self.depth += 1;
        while let Some(name) = members.next_key::<String>()? {
            self.field.extend((self.depth > 1).then_some('.'));
            self.field.push_str(&name);
            members.next_value_seed(&mut *self)?;
            self.field.truncate(own);
        }
        self.depth -= 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_comes_back_from_its_key() {
        let (most, least) = (u64::MAX.to_string(), (i64::MIN + 1).to_string());
        for json in ["null", "true", "0", "-3", "4.1", "-1e-7", &most, &least, r#""a\"é""#] {
            assert_eq!(json_of(&key_of(json).unwrap()).unwrap(), json);
        }
        for json in ["1e300", "-1e19", "18446744073709551616.0"] {
            assert_eq!(key_of(&json_of(&key_of(json).unwrap()).unwrap()), key_of(json));
        }
        assert_eq!(json_of(&key_of("2.0").unwrap()).unwrap(), "2");
    }

    #[test]
    fn keys_are_pinned() {
        let mut found = Vec::new();
        let json = r#"{"a":{"b":[1,"x",[null]]},"c":[],"d":true}"#;
        visit(json, |field, key| found.push((field.to_owned(), key.to_vec()))).unwrap();
        let expected: [(&str, &[u8]); 6] = [
            ("a", &[0]),
            ("a.b", &[3, 0xbf, 0xf0, 0, 0, 0, 0, 0, 0, 0x80, 0]),
            ("a.b", &[4, b'x']),
            ("a.b", &[1]),
            ("c", &[0]),
            ("d", &[2, 1]),
        ];
        assert_eq!(found, expected.map(|(field, key)| (field.to_owned(), key.to_vec())));
    }
}
