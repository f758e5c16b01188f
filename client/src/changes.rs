//! Changing a collection that is in use: resizes and aliases.

use dblsh_common::{CollectionInfo, Error, Result};
use dblsh_proto::v1::{self, Alias, Collection};

use crate::Client;
use crate::calls::call;

impl Client {
    /// Begins to change the number of shards or replicas. Reads and writes go on, and
    /// [`CollectionInfo::resizing`] is true until it is done.
    pub async fn resize(
        &self,
        name: &str,
        shards: Option<u32>,
        replicas: Option<u32>,
    ) -> Result<CollectionInfo> {
        let request =
            v1::ResizeRequest { collection: self.named(name), shards, replicas, cancel: false };
        Collection::read(call!(self.resize(request))?.collection)
    }

    /// Gives up a resize, unless it has switched over.
    pub async fn cancel_resize(&self, name: &str) -> Result<CollectionInfo> {
        let request =
            v1::ResizeRequest { collection: self.named(name), cancel: true, ..Default::default() };
        Collection::read(call!(self.resize(request))?.collection)
    }

    /// Creates an alias, or switches it to another collection in one step.
    pub async fn set_alias(&self, name: &str, collection: &str) -> Result<Alias> {
        if collection.is_empty() {
            return Err(Error::invalid("the collection's name is empty"));
        }
        let request = v1::SetAliasRequest { name: name.into(), collection: collection.into() };
        Ok(call!(self.set_alias(request))?.alias.unwrap_or_default())
    }

    /// Removes an alias, and returns it as it last was. Its collection stays.
    pub async fn drop_alias(&self, name: &str) -> Result<Alias> {
        let request = v1::SetAliasRequest { name: name.into(), collection: String::new() };
        Ok(call!(self.set_alias(request))?.alias.unwrap_or_default())
    }

    /// All aliases, by name.
    pub async fn aliases(&self) -> Result<Vec<Alias>> {
        Ok(call!(self.list_aliases(v1::ListAliasesRequest {}))?.aliases)
    }
}
