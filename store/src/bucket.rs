//! The client of one bucket, and transfers that go on after an outage.
//!
//! object_store finds credentials and signs requests. Its retries and time limits are not used for
//! transfers: they cut off a slow link, say nothing while they wait, and retry a bad certificate.

use std::ops::Range;

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Result};
use futures::StreamExt;
use object_store::aws::AmazonS3;
use object_store::path::Path as Key;
use object_store::{GetOptions, GetRange, GetResult, ObjectStore, PutMode, RetryConfig};

use crate::causes;
use crate::credentials::Credentials;
use crate::listing::Version;
use crate::outage::{Outage, Patience};
use crate::settings::{self, Settings};
use crate::transport::Transport;

/// One bucket. Its calls have to stay within one tokio runtime.
pub struct Bucket {
    pub(crate) client: AmazonS3,
    credentials: Credentials,
    transport: Transport,
    patience: Patience,
}

impl Bucket {
    /// Opens the bucket of `bucket/prefix`, and returns the prefix too.
    pub fn with_prefix(path: &str, patience: Patience) -> Result<(Self, Key)> {
        let (name, prefix) = settings::split_path(path)?;
        Ok((Self::open(name, patience)?, prefix))
    }

    pub(crate) fn open(name: &str, patience: Patience) -> Result<Self> {
        // It fails only if a provider is there already.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds fast")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let settings = Settings::from_environment(name)?;
        let (credentials, transport) = (Credentials::new(&settings)?, Transport::new(&settings)?);
        let client = settings
            .builder
            .with_credentials(credentials.provider())
            .with_http_connector(transport.clone())
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            .build()
            .map_err(|cause| causes::of_settings(&cause))?;
        Ok(Self { client, credentials, transport, patience })
    }

    /// A whole object. A missing one gives `NotFound`, or `PermissionDenied` if the store hides
    /// what is missing.
    pub async fn get(&self, key: &Key) -> Result<Vec<u8>> {
        self.download(key, None).await
    }

    /// With [`PutMode::Create`], an object that exists gives `AlreadyExists`, and a store that
    /// cannot write on that condition gives `FailedPrecondition`.
    pub async fn put(&self, key: &Key, bytes: Bytes, mode: PutMode) -> Result<()> {
        let put = || self.client.put_opts(key, bytes.clone().into(), mode.clone().into());
        self.patiently(put).await.map(drop)
    }

    /// The last parts of the keys directly below `prefix`, of objects and of prefixes alike.
    pub async fn names(&self, prefix: &Key) -> Result<Vec<String>> {
        let listed = self.patiently(|| self.client.list_with_delimiter(Some(prefix))).await?;
        let keys = listed.objects.iter().map(|it| &it.location).chain(&listed.common_prefixes);
        Ok(keys.filter_map(|key| Some(key.filename()?.to_owned())).collect())
    }

    /// Removes an object, if it exists.
    pub async fn delete(&self, key: &Key) -> Result<()> {
        self.patiently(|| object_store::ObjectStoreExt::delete(&self.client, key)).await
    }

    /// Some bytes of one version of an object. It is an error if that is no longer the current one.
    pub(crate) async fn get_range(
        &self,
        key: &Key,
        version: &Version,
        range: Range<u64>,
    ) -> Result<Vec<u8>> {
        self.download(key, Some((version, range))).await.map_err(|error| match error.code() {
            ErrorCode::NotFound => changed("deleted"),
            ErrorCode::AlreadyExists | ErrorCode::TooLarge => changed("replaced"),
            _ => error,
        })
    }

    /// Repeats a call for as long as it meets an outage.
    pub(crate) async fn patiently<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        call: impl Fn() -> F,
    ) -> Result<T> {
        let mut outage = self.outage();
        loop {
            match self.once(call()).await {
                Err(error) => outage.wait(error).await?,
                done => {
                    outage.end();
                    return done;
                }
            }
        }
    }

    pub(crate) async fn once<T>(
        &self,
        call: impl Future<Output = object_store::Result<T>>,
    ) -> Result<T> {
        self.credentials.check().await?;
        call.await.map_err(causes::of_transfer)
    }

    async fn download(&self, key: &Key, part: Option<(&Version, Range<u64>)>) -> Result<Vec<u8>> {
        let (mut bytes, mut received, mut outage) = (Vec::new(), 0, self.outage());
        while let Err(error) = self.download_rest(key, part.clone(), &mut bytes).await {
            if bytes.len() > received {
                received = bytes.len();
                outage.start_over();
            }
            outage.wait(error).await?;
        }
        outage.end();
        Ok(bytes)
    }

    /// Appends to `bytes` what they still lack, or as much of that as arrives.
    async fn download_rest(
        &self,
        key: &Key,
        part: Option<(&Version, Range<u64>)>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let held = bytes.len() as u64;
        let options = match &part {
            Some((version, range)) => GetOptions::new()
                .with_range(Some(range.start + held..range.end))
                .with_if_match(version.e_tag()),
            None => GetOptions::new().with_range((held > 0).then_some(GetRange::Offset(held))),
        };
        let reply: GetResult = self.once(self.client.get_opts(key, options)).await?;
        let length = match part {
            // Not every store heeds the condition.
            Some((version, _)) if Version::of(&reply.meta) != *version => {
                return Err(changed("replaced"));
            }
            Some((_, range)) => {
                bytes.reserve_exact((range.end - range.start - held) as usize);
                range.end - range.start
            }
            None => reply.meta.size,
        };
        let mut body = reply.into_stream();
        while (bytes.len() as u64) < length {
            let chunk = self.transport.unless_silent(body.next()).await?;
            let chunk = chunk.ok_or_else(|| Error::unavailable("S3 broke off its answer"))?;
            bytes.extend_from_slice(&chunk.map_err(causes::of_transfer)?);
        }
        Ok(())
    }

    fn outage(&self) -> Outage {
        Outage::new(self.patience, self.transport.silence)
    }
}

fn changed(how: &str) -> Error {
    Error::new(ErrorCode::FailedPrecondition, format!("the object was {how} while it was read"))
}
