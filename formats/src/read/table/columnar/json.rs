//! A cell of any shape as JSON.

use dblsh_common::{Error, Result};

use super::Shape;
use super::cell::Cell;
use crate::read::payload::compose;

/// Appends a cell; or appends nothing and returns false for a null.
pub(super) fn write(shape: &Shape, cell: Option<Cell<'_>>, json: &mut String) -> Result<bool> {
    let Some(cell) = cell else {
        return Ok(false);
    };
    match shape {
        Shape::Scalar(scalar) => return scalar.write(cell.bytes(), json),
        Shape::List(shape) => {
            json.push('[');
            for item in cell.items().iter() {
                compose::item(json, |json| write(shape, item, json))?;
            }
            json.push(']');
        }
        Shape::Map(parts) => {
            json.push('{');
            for entry in cell.items().iter().flatten() {
                let name = compose::key(|json| write(&parts[0], entry.member(0), json))?;
                compose::member(json, &name, |json| write(&parts[1], entry.member(1), json))?;
            }
            json.push('}');
        }
        Shape::Struct(members) => {
            json.push('{');
            for (at, (name, shape)) in members.iter().enumerate() {
                compose::member(json, name, |json| write(shape, cell.member(at), json))?;
            }
            json.push('}');
        }
        Shape::Bytes(_) | Shape::Opaque => return Err(Error::internal("JSON has no such type")),
    }
    Ok(true)
}
