//! The certificates and keys of a run under TLS, and the suite's own connections with or without them.

use std::fs;
use std::path::{Path, PathBuf};

use dblsh_client::{Client, Credentials};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tonic::Request;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

const API_KEY: &str = "the-key-of-clients";
const CLUSTER_KEY: &str = "the-key-of-nodes";

#[derive(Clone)]
pub(crate) enum Security {
    Open,
    /// With the folder of the PEM files.
    Tls(PathBuf),
}

impl Security {
    pub(crate) fn tls(folder: &Path) -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, "the fault suite");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap());
        let (authority, key) = (authority.unwrap(), KeyPair::generate().unwrap());
        let node = CertificateParams::new(["127.0.0.1".into()]).unwrap();
        fs::write(folder.join("node.pem"), node.signed_by(&key, &authority).unwrap().pem())
            .unwrap();
        fs::write(folder.join("node.key"), key.serialize_pem()).unwrap();
        fs::write(folder.join("ca.pem"), authority.pem()).unwrap();
        Self::Tls(folder.to_owned())
    }

    /// Every server's environment.
    pub(crate) fn variables(&self) -> Vec<(&'static str, PathBuf)> {
        let Self::Tls(folder) = self else { return Vec::new() };
        vec![
            ("DBLSH_API_KEY", API_KEY.into()),
            ("DBLSH_CLUSTER_KEY", CLUSTER_KEY.into()),
            ("DBLSH_TLS_CERT", folder.join("node.pem")),
            ("DBLSH_TLS_KEY", folder.join("node.key")),
            ("DBLSH_TLS_CA", folder.join("ca.pem")),
        ]
    }

    pub(crate) async fn client(&self, addresses: &str) -> Client {
        let mut credentials = Credentials::default();
        if let Self::Tls(folder) = self {
            credentials.api_key = Some(API_KEY.parse().unwrap());
            credentials.tls_ca = Some(folder.join("ca.pem"));
        }
        Client::connect_with(addresses, &credentials).await.unwrap()
    }

    pub(crate) fn channel(&self, address: &str) -> Channel {
        let endpoint = |scheme| Endpoint::from_shared(format!("{scheme}://{address}")).unwrap();
        let Self::Tls(folder) = self else { return endpoint("http").connect_lazy() };
        let authority = Certificate::from_pem(fs::read(folder.join("ca.pem")).unwrap());
        let tls = ClientTlsConfig::new().ca_certificate(authority);
        endpoint("https").tls_config(tls).unwrap().connect_lazy()
    }

    /// A call as one node makes it to another.
    pub(crate) fn as_node<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Self::Tls(_) = self {
            let header = format!("Bearer {CLUSTER_KEY}").parse().unwrap();
            request.metadata_mut().insert("authorization", header);
        }
        request
    }
}
