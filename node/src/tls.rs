//! TLS on a node's one port, and on its calls to other nodes.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use dblsh_common::{Error, Result};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, crypto};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use crate::Security;

/// Both ends' settings, if the node has a certificate.
pub(crate) fn load(security: &Security) -> Result<Option<(TlsAcceptor, ClientTlsConfig)>> {
    let (Some(cert_path), Some(key_path)) = (&security.tls_cert, &security.tls_key) else {
        return Ok(None);
    };
    let ((cert_pem, chain), key_pem) = (certificates(cert_path)?, read(key_path)?);
    let key = PrivateKeyDer::from_pem_slice(&key_pem)
        .map_err(|_| unusable(key_path, "it holds no private key in PEM form"))?;
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds fast")]
    let provider = Arc::new(crypto::ring::default_provider());

    let (mut client, mut callers) =
        (ClientTlsConfig::new().with_native_roots(), WebPkiClientVerifier::no_client_auth());
    if let Some(ca_path) = &security.tls_ca {
        let ((ca_pem, authorities), mut roots) = (certificates(ca_path)?, RootCertStore::empty());
        authorities
            .into_iter()
            .try_for_each(|it| roots.add(it))
            .map_err(|cause| unusable(ca_path, cause))?;
        client = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ca_pem));
        if security.has_mutual_tls() {
            client = client.identity(Identity::from_pem(cert_pem, key_pem));
            // Clients have keys, not certificates, and share this port.
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
            callers = verifier
                .allow_unauthenticated()
                .build()
                .map_err(|cause| unusable(ca_path, cause))?;
        }
    }
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_client_cert_verifier(callers).with_single_cert(chain, key))
        .map_err(|cause| {
            unusable(key_path, format!("it cannot be used with {}: {cause}", cert_path.display()))
        })?;
    // tonic's own acceptor would offer HTTP/2 alone, which turns away probes and many HTTP clients.
    server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Some((Arc::new(server).into(), client)))
}

/// What a connection has proved, in the extensions of each request on it.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    /// The handshake has already refused any certificate that the authority did not sign.
    pub(crate) has_certificate: bool,
}

fn certificates(path: &Path) -> Result<(Vec<u8>, Vec<CertificateDer<'static>>)> {
    let pem = read(path)?;
    match CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok((pem, certificates)),
        _ => Err(unusable(path, "it holds no certificate in PEM form")),
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|cause| Error::io(path, cause))
}

fn unusable(path: &Path, cause: impl Display) -> Error {
    Error::invalid(cause.to_string()).context(path.display())
}
