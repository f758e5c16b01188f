//! A server's keys and certificates, and which combinations of them are safe to start with.

use std::net::SocketAddr;
use std::path::PathBuf;

use dblsh_common::{Error, Key, Result};

use crate::Role;

/// Who may call a server. The default is anyone, which suits loopback only.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Security {
    /// Lets a client read and write.
    pub api_key: Option<Key>,
    /// Lets a client read.
    pub read_key: Option<Key>,
    /// Lets another node call. All nodes have the same, and no client has it.
    pub cluster_key: Option<Key>,
    /// This node's certificate chain, as PEM. With it, all connections use TLS.
    pub tls_cert: Option<PathBuf>,
    /// Its private key, as PEM.
    pub tls_key: Option<PathBuf>,
    /// The authority that signed all nodes' certificates. Default: those that the system trusts.
    /// Without a cluster key, a certificate of this authority is what lets another node call.
    pub tls_ca: Option<PathBuf>,
    /// Listen beyond loopback even without keys.
    pub insecure: bool,
}

impl Security {
    pub(crate) fn has_client_keys(&self) -> bool {
        self.api_key.is_some() || self.read_key.is_some()
    }

    pub(crate) fn has_mutual_tls(&self) -> bool {
        self.cluster_key.is_none() && self.tls_ca.is_some()
    }

    pub(crate) fn knows_nodes(&self) -> bool {
        self.cluster_key.is_some() || self.has_mutual_tls()
    }

    pub(crate) fn check(&self, role: &Role) -> Result<()> {
        let keys: Vec<&str> = [&self.api_key, &self.read_key, &self.cluster_key]
            .into_iter()
            .flatten()
            .map(Key::reveal)
            .collect();
        let objection = if (1..keys.len()).any(|index| keys[..index].contains(&keys[index])) {
            "--api-key, --read-key and --cluster-key have to differ"
        } else if self.tls_cert.is_some() != self.tls_key.is_some() {
            "--tls-cert and --tls-key go together"
        } else if self.tls_ca.is_some() && self.tls_cert.is_none() {
            "--tls-ca needs --tls-cert and --tls-key"
        } else if self.has_client_keys() && !self.knows_nodes() && *role != Role::Serve {
            "the calls between nodes would be open to anyone; add --cluster-key, or mutual TLS with --tls-ca"
        } else {
            return Ok(());
        };
        Err(Error::invalid(objection))
    }

    /// Refuses to leave a port open to whoever is on the network.
    pub(crate) fn check_exposure(&self, role: &Role, listen: SocketAddr) -> Result<()> {
        let (is_guarded, missing) = match role {
            Role::Worker(_) => (self.knows_nodes(), "--cluster-key"),
            Role::Coordinator(_) => (self.has_client_keys(), "--api-key and --cluster-key"),
            Role::Serve => (self.has_client_keys(), "--api-key"),
        };
        if is_guarded || self.insecure || listen.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "{} is beyond loopback, and without keys whoever reaches it can read and change everything; add {missing}, or else --insecure",
            listen.ip()
        )))
    }
}
