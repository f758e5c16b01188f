//! Keeps a running node's keys and certificates in step with their files.
//!
//! The files of different nodes change at different times. So for a while after a change, a node goes on
//! showing and taking the former cluster key, and trusting the former authority.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, Key, Result};
use dblsh_consensus::Channels;
use parking_lot::RwLock;
use tokio_rustls::TlsAcceptor;

use crate::Security;
use crate::keys::Keys;
use crate::security::Doors;
use crate::tls::{Pem, Pems};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Kubernetes takes up to about two minutes to bring a changed Secret to every pod.
const OVERLAP: Duration = Duration::from_secs(600);

/// What a node's port goes by.
#[derive(Default)]
pub(crate) struct Current {
    pub(crate) keys: RwLock<Keys>,
    pub(crate) acceptor: RwLock<Option<TlsAcceptor>>,
}

pub(crate) struct Renewal {
    pub(crate) doors: Doors,
    pub(crate) current: Arc<Current>,
    pub(crate) channels: Channels,
    security: Security,
    /// Each with the last time at which the files had it.
    cluster_keys: Vec<(Key, Instant)>,
    authorities: Vec<(Pem, Instant)>,
    pems: Option<Pems>,
}

impl Renewal {
    pub(crate) fn new(security: Security) -> Result<Self> {
        let (keys, pems) = read(&security)?;
        let (current, channels, cluster_keys, authorities) = Default::default();
        let doors = security.doors(&keys);
        let mut renewal =
            Self { doors, current, channels, security, cluster_keys, authorities, pems: None };
        renewal.take(keys, pems, Instant::now()).map(|_| renewal)
    }

    /// Files that cannot be used, as in the middle of a change, leave everything as it is.
    pub(crate) async fn run(&mut self) -> Infallible {
        let mut last_error = None;
        while self.security.keys_dir.is_some() || self.pems.is_some() {
            tokio::time::sleep(LOOK_EVERY).await;
            let security = self.security.clone();
            let Ok(files) = tokio::task::spawn_blocking(move || read(&security)).await else {
                continue;
            };
            let outcome = files.and_then(|(keys, pems)| self.take(keys, pems, Instant::now()));
            match &outcome {
                Ok(true) => tracing::info!("the keys or certificates have changed"),
                Err(error) if last_error.as_ref() != Some(error) => {
                    tracing::error!(%error, "keeping the keys and certificates as they were");
                }
                _ => {}
            }
            last_error = outcome.err();
        }
        std::future::pending().await
    }

    /// Returns whether anything has changed.
    fn take(&mut self, mut keys: Keys, mut pems: Option<Pems>, now: Instant) -> Result<bool> {
        let doors = self.security.doors(&keys);
        if doors.has_cluster_key != self.doors.has_cluster_key
            || (doors.has_client_keys && !self.doors.has_client_keys)
        {
            return Err(Error::invalid(
                "it takes a restart to add the first key of a kind, or to remove the last cluster key",
            ));
        }
        let is_same = |left: &Key, right: &Key| left.reveal() == right.reveal();
        let cluster_keys = with_former(&mut keys.cluster, &self.cluster_keys, is_same, now);
        let mut authorities = Vec::new();
        let mut has_changed = !keys.each().eq(self.current.keys.read().each());
        if let Some(pems) = &mut pems {
            authorities = with_former(&mut pems.authorities, &self.authorities, Pem::eq, now);
            if self.pems.as_ref() != Some(pems) {
                let (acceptor, client) = pems.settings(self.doors.has_mutual_tls)?;
                *self.current.acceptor.write() = Some(acceptor);
                self.channels.use_tls(client);
                has_changed = true;
            }
        }
        self.channels.show_keys(&keys.cluster);
        *self.current.keys.write() = keys;
        (self.cluster_keys, self.authorities, self.pems) = (cluster_keys, authorities, pems);
        Ok(has_changed)
    }
}

fn read(security: &Security) -> Result<(Keys, Option<Pems>)> {
    Ok((Keys::read(security)?, Pems::read(security)?))
}

/// Adds to `present` those of `seen` that were present lately, and returns when each last was.
fn with_former<T: Clone>(
    present: &mut Vec<T>,
    seen: &[(T, Instant)],
    is_same: impl Fn(&T, &T) -> bool,
    now: Instant,
) -> Vec<(T, Instant)> {
    let mut all = Vec::from_iter(present.iter().map(|it| (it.clone(), now)));
    for (former, when) in seen.iter().filter(|(_, when)| now - *when < OVERLAP) {
        if !present.iter().any(|it| is_same(it, former)) {
            present.push(former.clone());
            all.push((former.clone(), *when));
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_former_cluster_key_lapses_and_the_last_cannot_go() {
        let keys =
            |key: &str| Keys { cluster: key.parse().into_iter().collect(), ..Keys::default() };
        let security = Security { cluster_key: "old".parse().ok(), ..Security::default() };
        let (mut renewal, now) = (Renewal::new(security).unwrap(), Instant::now());
        let mut taken = |key, when| {
            renewal.take(keys(key), None, when)?;
            Ok::<_, Error>(Vec::from_iter(
                renewal.current.keys.read().each().map(|it| it.0.to_owned()),
            ))
        };
        assert_eq!(taken("new", now).unwrap(), ["new", "old"]);
        assert_eq!(taken("new", now + OVERLAP / 2).unwrap(), ["new", "old"]);
        assert_eq!(taken("new", now + OVERLAP).unwrap(), ["new"]);
        assert!(taken("", now + OVERLAP).is_err());
    }
}
