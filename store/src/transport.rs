//! Sends object_store's requests, with a limit on silence in place of one on their whole time.
//!
//! A failure leaves here as an [`Error`] inside an [`HttpError`], where [`causes::of_transfer`]
//! finds it.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::{Error, Result};
use http::Method;
use http::header::CONTENT_LENGTH;
use http_body_util::{BodyExt, Limited};
use object_store::aws::AmazonS3ConfigKey::Client as Setting;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions};
use reqwest::{Body, Certificate, NoProxy, Proxy};
use tokio::sync::watch;

use crate::causes::{self, Action, Refusal};
use crate::settings::Settings;

/// An upload shows its progress by taking the next chunk of this size.
const CHUNK_BYTES: usize = 16 << 10;
const LONGEST_ERROR_BYTES: usize = 64 << 10;

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    client: reqwest::Client,
    bucket: String,
    region: String,
    /// How long a transfer may go without moving a byte.
    pub(crate) silence: Duration,
}

impl Transport {
    pub(crate) fn new(settings: &Settings) -> Result<Self> {
        Ok(Self {
            client: http_client(settings).map_err(|cause| causes::of_settings(&cause))?,
            bucket: settings.bucket.clone(),
            region: settings.region(),
            silence: settings.silence()?,
        })
    }

    pub(crate) async fn unless_silent<T>(&self, step: impl Future<Output = T>) -> Result<T> {
        tokio::time::timeout(self.silence, step).await.map_err(|_| self.silent())
    }

    fn silent(&self) -> Error {
        Error::unavailable(format!("S3 was silent for {:?}", self.silence))
    }

    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse> {
        let (request, body) = request.into_parts();
        let body = body.collect().await.map_err(|cause| Error::internal(cause.to_string()))?;
        let (reply, body) = self.send(&request, body.to_bytes()).await?.into_parts();
        if reply.status.is_success() && Action::of(&request) != Action::Read {
            let body = self.whole(&request, body).await?;
            // The end of a multipart upload is answered with 200 before its outcome is known.
            if request.method == Method::POST && body.windows(7).any(|tag| tag == b"<Error>") {
                return Err(
                    Refusal::new(&request, &reply, &body).explain(&self.bucket, &self.region)
                );
            }
            return Ok(HttpResponse::from_parts(reply, body.into()));
        }
        if reply.status.is_success() {
            let body = body.map_err(move |cause| wrapped(causes::of_link(&request.uri, &cause)));
            return Ok(HttpResponse::from_parts(reply, HttpResponseBody::new(body)));
        }
        let body =
            match self.unless_silent(Limited::new(body, LONGEST_ERROR_BYTES).collect()).await? {
                Ok(body) => body.to_bytes(),
                Err(cause) => match cause.downcast_ref::<reqwest::Error>() {
                    Some(cause) => return Err(causes::of_link(&request.uri, cause)),
                    // It is too long to be one of S3's errors.
                    None => Bytes::new(),
                },
            };
        Err(Refusal::new(&request, &reply, &body).explain(&self.bucket, &self.region))
    }

    /// The body of a reply that object_store would otherwise await without any limit.
    async fn whole(&self, request: &http::request::Parts, mut body: Body) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while let Some(frame) = self.unless_silent(body.frame()).await? {
            let frame = frame.map_err(|cause| causes::of_link(&request.uri, &cause))?;
            bytes.extend_from_slice(&frame.into_data().unwrap_or_default());
        }
        Ok(bytes)
    }

    /// Waits for the head of the reply for as long as the request's body keeps leaving.
    async fn send(&self, head: &http::request::Parts, body: Bytes) -> Result<http::Response<Body>> {
        let (progress, mut watcher) = watch::channel(());
        let mut request = self.client.request(head.method.clone(), head.uri.to_string());
        request = request.headers(head.headers.clone());
        // S3 wants the length of every write, and reqwest does not know that of a stream.
        if Action::of(head) == Action::Write && !head.headers.contains_key(CONTENT_LENGTH) {
            request = request.header(CONTENT_LENGTH, body.len());
        }
        if body.is_empty() {
            drop(progress);
        } else {
            let chunks = (0..body.len()).step_by(CHUNK_BYTES).map(move |start| {
                progress.send_replace(());
                Ok::<_, Infallible>(body.slice(start..body.len().min(start + CHUNK_BYTES)))
            });
            request = request.body(Body::wrap_stream(futures::stream::iter(chunks)));
        }
        let stalled = async {
            let began = Instant::now();
            while self.unless_silent(watcher.changed()).await?.is_ok() {}
            // The end of the body is still in buffers, which a slow link is slow to empty.
            tokio::time::sleep(self.silence.saturating_add(began.elapsed() * 2)).await;
            Err(self.silent())
        };
        tokio::select! {
            biased;
            reply = request.send() => {
                reply.map(Into::into).map_err(|cause| causes::of_link(&head.uri, &cause))
            }
            silent = stalled => silent,
        }
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.exchange(request).await.map_err(wrapped)
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

fn wrapped(error: Error) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

/// Follows object_store's variables for proxies and TLS, whose client hides an upload's progress.
fn http_client(settings: &Settings) -> reqwest::Result<reqwest::Client> {
    let get = |key| settings.get(Setting(key));
    let is_on = |key| settings.is_on(Setting(key));
    let agent = concat!("dblsh/", env!("CARGO_PKG_VERSION"));
    let mut client = reqwest::Client::builder()
        .user_agent(get(ClientConfigKey::UserAgent).as_deref().unwrap_or(agent))
        .http1_only()
        .https_only(!is_on(ClientConfigKey::AllowHttp))
        .tls_danger_accept_invalid_certs(is_on(ClientConfigKey::AllowInvalidCertificates));
    if is_on(ClientConfigKey::NoSystemCertificates) {
        client = client.tls_certs_only([]);
    }
    if let Some(url) = get(ClientConfigKey::ProxyUrl) {
        let excluded = get(ClientConfigKey::ProxyExcludes);
        let excluded = excluded.as_deref().and_then(NoProxy::from_string);
        client = client.proxy(Proxy::all(url)?.no_proxy(excluded));
        if let Some(pem) = get(ClientConfigKey::ProxyCaCertificate) {
            client = client.tls_certs_merge([Certificate::from_pem(pem.as_bytes())?]);
        }
    }
    client.build()
}
