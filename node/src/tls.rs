//! TLS on a node's one port, and on its calls to other nodes.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dblsh_common::{Error, Result};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::Security;

/// A node's certificate, key and authorities, as their files had them at one time.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Pems {
    cert: Pem,
    key: Pem,
    pub(crate) authorities: Vec<Pem>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Pem {
    path: PathBuf,
    bytes: Vec<u8>,
}

impl Pems {
    /// None if the node has no certificate.
    pub(crate) fn read(security: &Security) -> Result<Option<Self>> {
        let (Some(cert), Some(key)) = (&security.tls_cert, &security.tls_key) else {
            return Ok(None);
        };
        let (cert, key) = (Pem::read(cert)?, Pem::read(key)?);
        let authorities = security.tls_ca.iter().map(|it| Pem::read(it)).collect::<Result<_>>()?;
        Ok(Some(Self { cert, key, authorities }))
    }

    /// Both ends' settings.
    pub(crate) fn settings(&self, is_mutual: bool) -> Result<(TlsAcceptor, ClientTlsConfig)> {
        let Self { cert, key, authorities } = self;
        let chain = cert.certificates()?;
        let private = PrivateKeyDer::from_pem_slice(&key.bytes)
            .map_err(|_| key.unusable("it holds no private key in PEM form"))?;
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds fast")]
        let provider = Arc::new(crypto::ring::default_provider());

        let (mut client, mut roots) = (ClientTlsConfig::new(), RootCertStore::empty());
        for authority in authorities {
            let added = authority.certificates()?.into_iter().try_for_each(|it| roots.add(it));
            added.map_err(|cause| authority.unusable(cause))?;
            client = client.ca_certificate(Certificate::from_pem(&authority.bytes));
        }
        let mut callers = WebPkiClientVerifier::no_client_auth();
        match authorities.first() {
            None => client = client.with_native_roots(),
            Some(authority) if is_mutual => {
                client = client.identity(Identity::from_pem(&cert.bytes, &key.bytes));
                // Clients have keys, not certificates, and share this port.
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
                let verifier = verifier.allow_unauthenticated().build();
                callers = verifier.map_err(|cause| authority.unusable(cause))?;
            }
            Some(_) => {}
        }
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|it| it.with_client_cert_verifier(callers).with_single_cert(chain, private))
            .map_err(|cause| {
                key.unusable(format!("it cannot be used with {}: {cause}", cert.path.display()))
            })?;
        // tonic's own acceptor would offer HTTP/2 alone, which turns away probes and many HTTP clients.
        server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok((Arc::new(server).into(), client))
    }
}

impl Pem {
    fn read(path: &Path) -> Result<Self> {
        let bytes = std::fs::read(path).map_err(|cause| Error::io(path, cause))?;
        Ok(Self { path: path.to_owned(), bytes })
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>> {
        match CertificateDer::pem_slice_iter(&self.bytes).collect::<Result<Vec<_>, _>>() {
            Ok(certificates) if !certificates.is_empty() => Ok(certificates),
            _ => Err(self.unusable("it holds no certificate in PEM form")),
        }
    }

    fn unusable(&self, cause: impl Display) -> Error {
        Error::invalid(cause.to_string()).context(self.path.display())
    }
}

/// What a connection has proved, in the extensions of each request on it.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    /// The handshake has already refused any certificate that the authority did not sign.
    pub(crate) has_certificate: bool,
}
