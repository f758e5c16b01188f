//! Puts the cells of a column together from its leaves, as JSON.

use std::sync::Arc;

use dblsh_common::{Error, Result};

use super::leaf::{Leaf, out_of_step};
use super::shape::{Content, Shape};
use crate::read::payload::compose;
use crate::read::table::columnar::JsonCells;

pub(super) struct Assembly {
    pub(super) shape: Arc<Shape>,
    pub(super) leaves: Vec<Leaf>,
    pub(super) rows_left: u64,
}

impl JsonCells for Assembly {
    fn next(&mut self, json: &mut String) -> Result<bool> {
        for leaf in &mut self.leaves {
            if !leaf.start_row()? {
                return Err(Error::invalid("cut off; the footer claims more rows"));
            }
        }
        let is_present = write(&self.shape, &mut self.leaves, json)?;
        self.rows_left = self.rows_left.saturating_sub(1);
        for leaf in &mut self.leaves {
            if leaf.repetition() != 0 {
                return Err(out_of_step());
            }
            if self.rows_left == 0 && leaf.start_row()? {
                return Err(Error::invalid("more rows follow than the footer claims"));
            }
        }
        Ok(is_present)
    }
}

/// All leaves below a value agree on whether it is null and where it ends, so the first is asked.
fn write(shape: &Shape, leaves: &mut [Leaf], json: &mut String) -> Result<bool> {
    let first = shape.leaves.start;
    let definition = leaves[first].definition()?;
    let skip = |leaves: &mut [Leaf], present| {
        leaves[shape.leaves.clone()].iter_mut().try_for_each(|leaf| leaf.skip(present))
    };
    if definition < shape.present {
        return skip(leaves, shape.present).map(|()| false);
    }
    match &shape.content {
        Content::Scalar(scalar) => return leaves[first].write(*scalar, json),
        Content::Struct(members) => {
            json.push('{');
            for (name, member) in members {
                compose::member(json, name, |json| write(member, leaves, json))?;
            }
            json.push('}');
        }
        Content::Repeated { repetition, key, value } => {
            json.push(if key.is_some() { '{' } else { '[' });
            let mut has_entry = definition > shape.present;
            if !has_entry {
                skip(leaves, shape.present + 1)?;
            }
            while has_entry {
                match key {
                    Some(key) => {
                        let name = compose::key(|json| write(key, leaves, json))?;
                        compose::member(json, &name, |json| write(value, leaves, json))?;
                    }
                    None => compose::item(json, |json| write(value, leaves, json))?,
                }
                has_entry = leaves[first].repetition() == *repetition;
            }
            json.push(if key.is_some() { '}' } else { ']' });
        }
    }
    Ok(true)
}
