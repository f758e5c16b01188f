//! Finding a collection by its name, by an alias, or by its id.

use std::sync::Arc;

use dblsh_common::{Error, ErrorCode, Result};

use super::{Catalog, Collection};

impl Catalog {
    /// `NAME@ID` names a collection only while it has that id. `ALIAS@ID` goes on naming the one with
    /// that id when the alias is switched, so that a job stays with one collection.
    pub(crate) fn collection(&self, name: &str) -> Result<Arc<Collection>> {
        let bound =
            name.split_once('@').and_then(|(name, id)| Some((name, id.parse::<u64>().ok()?)));
        let (name, id) = bound.map_or((name, None), |(name, id)| (name, Some(id)));
        let alias = self.changing.aliases.get(name);
        let found = match alias {
            Some(&present) => self.with_id(id.unwrap_or(present)),
            None => self.collections.get(name),
        };
        let message = match found.filter(|it| !it.is_hidden()) {
            Some(found) if id.is_none_or(|id| id == found.id) => return Ok(found.clone()),
            Some(_) => format!("{name} was dropped and created again meanwhile"),
            None if alias.is_some() => {
                format!("the collection that {name} stood for was dropped meanwhile")
            }
            None => format!("there is no collection named {name:?}"),
        };
        Err(Error::new(ErrorCode::NotFound, message))
    }

    pub(crate) fn with_id(&self, id: u64) -> Option<&Arc<Collection>> {
        self.collections.values().find(|it| it.id == id)
    }

    /// Each alias with the name of its collection.
    pub(crate) fn aliases(&self) -> impl Iterator<Item = (&str, &str)> {
        let aliases = self.changing.aliases.iter();
        aliases.filter_map(|(name, &id)| Some((name.as_str(), self.with_id(id)?.name.as_str())))
    }

    pub(super) fn set_alias(&mut self, name: String, collection: Option<u64>) {
        match collection {
            Some(id) if self.with_id(id).is_none() || self.collections.contains_key(&name) => None,
            Some(id) => self.changing.aliases.insert(name, id),
            None => self.changing.aliases.remove(&name),
        };
    }
}
