//! The way to a value within objects, such as `_source.embedding` or `data[0].embedding`.

use dblsh_common::{Error, Result};

use super::object::Object;
use super::values::items;
use crate::read::payload::compose;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Field(String),
    /// The only item of an array.
    Only,
}

impl Step {
    pub(super) fn is_field(&self, name: &str) -> bool {
        matches!(self, Self::Field(own) if own == name)
    }
}

/// The value at the end of `steps`, unless it or something on the way is absent or null.
pub(super) fn follow<'a>(mut value: &'a str, steps: &[Step]) -> Result<Option<&'a str>> {
    for step in steps {
        let next = match step {
            Step::Field(name) if value.starts_with('{') => Object::parse(value)?.get(name),
            Step::Only if value.starts_with('[') => match items(value)?[..] {
                [] => None,
                [only] => Some(only),
                ref several => {
                    let count = several.len();
                    return Err(Error::invalid(format!("it has {count} items, where one is due")));
                }
            },
            _ => None,
        };
        match next {
            Some(next) => value = next,
            None => return Ok(None),
        }
    }
    Ok(Some(value))
}

/// `value` without what lies at the ends of `paths`; or None if nothing is left of it.
pub(super) fn without(value: &str, paths: &[&[Step]]) -> Result<Option<String>> {
    if paths.iter().any(|path| path.is_empty()) {
        return Ok(None);
    }
    let after = |step: Step| -> Vec<&[Step]> {
        paths.iter().filter_map(|path| path.strip_prefix(std::slice::from_ref(&step))).collect()
    };
    match value.as_bytes().first() {
        Some(b'{') if !paths.is_empty() => {
            let mut json = "{".to_owned();
            for (name, value) in Object::parse(value)?.0 {
                let rest = without(value, &after(Step::Field(name.clone())))?;
                compose::member(&mut json, &name, |json| {
                    Ok(rest.map(|rest| *json += &rest).is_some())
                })?;
            }
            Ok((json.len() > 1).then(|| json + "}"))
        }
        Some(b'[') if !paths.is_empty() => match items(value)?[..] {
            [only] => Ok(without(only, &after(Step::Only))?.map(|rest| format!("[{rest}]"))),
            _ => Ok(Some(value.to_owned())),
        },
        _ => Ok(Some(value.to_owned())),
    }
}

/// A path as a user may type it, in the form that columns have: `data.0.x` becomes `data[0].x`.
pub(super) fn spelled(path: &str) -> String {
    path.replace(".0.", "[0].").replace("[].", "[0].")
}
