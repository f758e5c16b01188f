//! The collections that a key is limited to.

use std::str::FromStr;
use std::sync::Arc;

use axum::http::Extensions;
use dblsh_common::{CollectionInfo, Error, ErrorCode, Result};

/// Names of collections, and beginnings of names, as in `shop,tenant-7-*`. A request that has one among
/// its extensions is refused if it names any other collection, and lists only these.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant(Arc<[String]>);

impl Grant {
    /// `name` may be bound to an id, as `NAME@ID`.
    fn covers(&self, name: &[u8]) -> bool {
        let name = name.split(|&byte| byte == b'@').next().unwrap_or_default();
        self.0.iter().any(|pattern| match pattern.strip_suffix('*') {
            Some(start) => name.starts_with(start.as_bytes()),
            None => name == pattern.as_bytes(),
        })
    }

    pub(super) fn check(&self, name: &[u8]) -> Result<()> {
        if self.covers(name) {
            return Ok(());
        }
        let message = format!("this key opens only the collections {}", self.0.join(", "));
        Err(Error::new(ErrorCode::PermissionDenied, message))
    }

    /// Checks the name in an HTTP route. It is not decoded, so escapes cannot make it another.
    pub(super) fn check_path(&self, path: &str) -> Result<()> {
        let Some(rest) = path.strip_prefix("/v1/collections/") else { return Ok(()) };
        let name = rest.split('/').next().unwrap_or_default();
        self.check(name.replace("%40", "@").as_bytes())
    }

    /// Those of `all` that a request may know of.
    pub(super) fn visible(
        request: &Extensions,
        mut all: Vec<CollectionInfo>,
    ) -> Vec<CollectionInfo> {
        if let Some(grant) = request.get::<Self>() {
            all.retain(|it| grant.covers(it.name.as_bytes()));
        }
        all
    }
}

impl FromStr for Grant {
    type Err = Error;

    /// The error does not quote `text`, which may be a key that is out of place.
    fn from_str(text: &str) -> Result<Self> {
        let is_pattern = |it: &str| {
            it == "*" || CollectionInfo::check_name(it.strip_suffix('*').unwrap_or(it)).is_ok()
        };
        let patterns = text.split(',').map(str::trim);
        if !patterns.clone().all(is_pattern) {
            return Err(Error::invalid(
                "the collections are names separated by commas, each of which may end in *",
            ));
        }
        Ok(Self(patterns.map(str::to_owned).collect()))
    }
}
