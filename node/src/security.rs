//! A server's keys and certificates, and which combinations of them are safe to start with.

use std::net::SocketAddr;
use std::path::PathBuf;

use dblsh_common::{Error, Key, Result};

use crate::Role;
use crate::keys::Keys;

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
    /// A folder with more keys, which is read again while the node runs. `docs/security.md` lists its files.
    pub keys_dir: Option<PathBuf>,
    /// This node's certificate chain, as PEM. With it, all connections use TLS. The three files are
    /// read again while the node runs.
    pub tls_cert: Option<PathBuf>,
    /// Its private key, as PEM.
    pub tls_key: Option<PathBuf>,
    /// The authority that signed all nodes' certificates. Default: those that the system trusts.
    /// Without a cluster key, a certificate of this authority is what lets another node call.
    pub tls_ca: Option<PathBuf>,
    /// Listen beyond loopback even without keys.
    pub insecure: bool,
}

/// How a server tells its callers apart. That stays as it is at the start, whatever keys come and go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Doors {
    pub(crate) has_client_keys: bool,
    pub(crate) has_cluster_key: bool,
    pub(crate) has_mutual_tls: bool,
    pub(crate) insecure: bool,
}

impl Security {
    pub(crate) fn doors(&self, keys: &Keys) -> Doors {
        Doors {
            has_client_keys: !keys.clients.is_empty(),
            has_cluster_key: !keys.cluster.is_empty(),
            has_mutual_tls: keys.cluster.is_empty() && self.tls_ca.is_some(),
            insecure: self.insecure,
        }
    }

    pub(crate) fn check(&self, role: &Role) -> Result<Doors> {
        let doors = self.doors(&Keys::read(self)?);
        let objection = if self.tls_cert.is_some() != self.tls_key.is_some() {
            "--tls-cert and --tls-key go together"
        } else if self.tls_ca.is_some() && self.tls_cert.is_none() {
            "--tls-ca needs --tls-cert and --tls-key"
        } else if self.keys_dir.is_some() && !doors.has_client_keys && !doors.has_cluster_key {
            "--keys-dir holds no key; its files are api-key, read-key, cluster-key and collection-keys"
        } else if doors.has_client_keys && !doors.knows_nodes() && *role != Role::Serve {
            "the calls between nodes would be open to anyone; add --cluster-key, or mutual TLS with --tls-ca"
        } else {
            return Ok(doors);
        };
        Err(Error::invalid(objection))
    }
}

impl Doors {
    pub(crate) fn knows_nodes(self) -> bool {
        self.has_cluster_key || self.has_mutual_tls
    }

    /// Refuses to leave a port open to whoever is on the network.
    pub(crate) fn check_exposure(self, role: &Role, listen: SocketAddr) -> Result<()> {
        let (is_guarded, missing) = match role {
            Role::Worker(_) => (self.knows_nodes(), "--cluster-key"),
            Role::Coordinator(_) => (self.has_client_keys, "--api-key and --cluster-key"),
            Role::Serve => (self.has_client_keys, "--api-key"),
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
