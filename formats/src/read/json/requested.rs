//! Checks that the fields which were asked for by name exist. In JSON, any row may be the first
//! that has one, so only the end of the file shows that it is missing.

use dblsh_common::{Error, Result};

use super::object::Object;
use crate::read::table::Selection;

pub(super) struct Requested {
    is_empty: bool,
    unseen: Vec<String>,
}

impl Requested {
    pub(super) fn new(selection: &Selection) -> Self {
        let fields = selection.fields.iter().filter(|field| field.is_requested);
        let unseen: Vec<_> = fields.map(|field| field.name.clone()).collect();
        Self { is_empty: unseen.is_empty(), unseen }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// A row that is no object has no fields; reading it reports that.
    pub(super) fn look_in(&mut self, row: &str) {
        if !self.unseen.is_empty()
            && let Ok(Object(fields)) = Object::parse(row)
        {
            self.unseen.retain(|name| fields.iter().all(|(own, _)| own != name));
        }
    }

    pub(super) fn check_all_seen(&self) -> Result<()> {
        match self.unseen.first() {
            Some(name) => Err(Error::invalid(format!("no row has the field {name:?}"))),
            None => Ok(()),
        }
    }
}
