//! Second names for collections, which are switched in one step.

use std::time::{Duration, Instant};

use dblsh_common::{CollectionInfo, Error, ErrorCode, Result};
use dblsh_proto::v1::Alias;

use super::Coordinator;
use crate::catalog::{Catalog, Change, Collection};

/// How long a switch waits for the other coordinators to hear of it.
const SPREADING: Duration = Duration::from_secs(2);
const LOOK_EVERY: Duration = Duration::from_millis(5);

impl Coordinator {
    /// Without a collection, it removes the alias and returns it as it last was.
    pub(crate) async fn set_alias(&self, name: &str, collection: Option<&str>) -> Result<Alias> {
        CollectionInfo::check_name(name)?;
        self.require_format_5("aliases").await?;
        let catalog = self.catalog.fresh().await?;
        let refuse = |catalog: &Catalog| match catalog.collections.contains_key(name) {
            true => Error::new(
                ErrorCode::AlreadyExists,
                format!("{name} is a collection, so it cannot be an alias"),
            ),
            false => Error::new(ErrorCode::NotFound, format!("there is no alias named {name:?}")),
        };
        let target = match collection {
            _ if catalog.collections.contains_key(name) => return Err(refuse(&catalog)),
            Some(collection) => catalog.collection(collection)?,
            None => catalog.collection(name).map_err(|_| refuse(&catalog))?,
        };
        let change =
            Change::Alias { name: name.to_owned(), collection: collection.map(|_| target.id) };
        let catalog = self.catalog.change(&change).await?;
        if collection.is_some() && catalog.aliases().all(|(alias, _)| alias != name) {
            catalog.collection(&format!("{}@{}", target.name, target.id))?;
            return Err(refuse(&catalog));
        }
        self.await_spread(catalog.version).await?;
        Ok(Alias { name: name.to_owned(), collection: target.name.clone() })
    }

    pub(crate) async fn aliases(&self) -> Result<Vec<Alias>> {
        let alias = |(name, collection): (&str, &str)| Alias {
            name: name.into(),
            collection: collection.into(),
        };
        Ok(self.catalog.freshest().await?.aliases().map(alias).collect())
    }

    /// Requests go by each coordinator's own copy of the catalog.
    async fn await_spread(&self, version: u64) -> Result<()> {
        let (up, me) = (self.peers_up.lock().clone(), self.catalog.host.node_id());
        let others = self
            .catalog
            .group()?
            .status()
            .voters
            .into_iter()
            .filter(|it| it.id != me && up.contains_key(&it.id));
        let (others, start) = (Vec::from_iter(others.map(|it| it.address)), Instant::now());
        while start.elapsed() < SPREADING
            && self
                .catalog
                .identify_all(&others)
                .await
                .iter()
                .flatten()
                .any(|it| it.version < version)
        {
            tokio::time::sleep(LOOK_EVERY).await;
        }
        Ok(())
    }
}

/// Refuses to drop a collection through an alias, or from under one.
pub(super) fn check_unaliased(
    catalog: &Catalog,
    name: &str,
    collection: &Collection,
) -> Result<()> {
    let (name, real) = (name.split('@').next().unwrap_or(name), &collection.name);
    if name != real {
        return Err(Error::invalid(format!(
            "{name} is an alias of {real}; drop {real} by its own name, or remove the alias with `dblsh alias {name} --drop`"
        )));
    }
    let Some((alias, _)) = catalog.aliases().find(|(_, target)| target == real) else {
        return Ok(());
    };
    let message = format!(
        "the alias {alias} stands for {real}; switch it to another collection, or remove it, first"
    );
    Err(Error::new(ErrorCode::FailedPrecondition, message))
}
