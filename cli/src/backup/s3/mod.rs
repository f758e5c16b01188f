//! The objects of a backup under a prefix in an S3 bucket.
//!
//! object_store finds credentials and signs requests. Its retries and time limits are not used for
//! transfers: they cut off a slow link, say nothing while they wait, and retry a bad certificate.

mod causes;
mod credentials;
mod outage;
mod settings;
mod transport;

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dblsh_common::{Error, Result};
use futures::StreamExt;
use object_store::aws::AmazonS3;
use object_store::path::Path as Key;
use object_store::{GetOptions, GetRange, ObjectStore, PutMode, RetryConfig};

use self::credentials::Credentials;
use self::outage::Outage;
use self::settings::Settings;
use self::transport::Transport;
use super::Objects;

pub(super) struct Bucket {
    client: AmazonS3,
    credentials: Credentials,
    transport: Transport,
    prefix: Key,
    patience: Duration,
}

impl Bucket {
    /// `path` is `bucket/prefix`.
    pub(super) fn open(path: &str, patience: Duration) -> Result<Self> {
        // It fails only if a provider is there already.
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds fast")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let (bucket, prefix) = settings::split_path(path)?;
        let settings = Settings::from_environment(bucket)?;
        let (credentials, transport) = (Credentials::new(&settings)?, Transport::new(&settings)?);
        let client = settings
            .builder
            .with_credentials(credentials.provider())
            .with_http_connector(transport.clone())
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            .build()
            .map_err(|cause| causes::of_settings(&cause))?;
        Ok(Self { client, credentials, transport, prefix, patience })
    }

    fn key(&self, name: &str) -> Key {
        self.prefix.clone().join(name)
    }

    /// Appends to `record` what it still lacks of the object, or as much of that as arrives.
    async fn download(&self, key: &Key, record: &mut Vec<u8>) -> Result<()> {
        self.credentials.check().await?;
        let range = (!record.is_empty()).then_some(GetRange::Offset(record.len() as u64));
        let reply = self.client.get_opts(key, GetOptions::new().with_range(range)).await;
        let reply = reply.map_err(causes::of_transfer)?;
        let (size, mut body) = (reply.meta.size, reply.into_stream());
        while (record.len() as u64) < size {
            let chunk = self.transport.unless_silent(body.next()).await?;
            let chunk = chunk.ok_or_else(|| Error::unavailable("S3 broke off its answer"))?;
            record.extend_from_slice(&chunk.map_err(causes::of_transfer)?);
        }
        Ok(())
    }

    async fn upload(&self, key: &Key, record: Bytes, mode: PutMode) -> Result<()> {
        self.credentials.check().await?;
        let reply = self.client.put_opts(key, record.into(), mode.into()).await;
        reply.map(drop).map_err(causes::of_transfer)
    }

    fn outage(&self) -> Outage {
        Outage::new(self.patience, self.transport.silence)
    }
}

#[async_trait]
impl Objects for Bucket {
    async fn get(&self, name: &str) -> Result<Vec<u8>> {
        let (key, mut outage) = (self.key(name), self.outage());
        let (mut record, mut received) = (Vec::new(), 0);
        while let Err(error) = self.download(&key, &mut record).await {
            if record.len() > received {
                received = record.len();
                outage.start_over();
            }
            outage.wait(error).await?;
        }
        outage.end();
        Ok(record)
    }

    async fn put(&self, name: &str, record: Bytes, mode: PutMode) -> Result<()> {
        let (key, mut outage) = (self.key(name), self.outage());
        while let Err(error) = self.upload(&key, record.clone(), mode.clone()).await {
            outage.wait(error).await?;
        }
        outage.end();
        Ok(())
    }

    fn needs_probe(&self) -> bool {
        true
    }
}
