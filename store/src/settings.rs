//! The `AWS_` variables, checked before their first use: object_store panics on some bad values.

use std::time::Duration;

use dblsh_common::{Error, Result};
use object_store::ClientConfigKey as ClientSetting;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Setting};
use object_store::path::Path as Key;
use reqwest::Url;

const DEFAULT_SILENCE: Duration = Duration::from_secs(20);

pub(crate) struct Settings {
    pub(crate) builder: AmazonS3Builder,
    pub(crate) bucket: String,
}

impl Settings {
    pub(crate) fn from_environment(bucket: &str) -> Result<Self> {
        let builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
        let settings = Self { builder, bucket: bucket.to_owned() };
        settings.check_addresses()?;
        if !is_name(&settings.region(), "-_.") {
            return Err(Error::invalid("AWS_REGION is not the name of a region, as eu-west-1 is"));
        }
        if settings.get(Setting::AccessKeyId).is_some()
            != settings.get(Setting::SecretAccessKey).is_some()
        {
            return Err(Error::invalid("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"));
        }
        Ok(settings)
    }

    fn check_addresses(&self) -> Result<()> {
        let (endpoint, name) = match self.get(Setting::S3Endpoint) {
            Some(_) => (Setting::S3Endpoint, "AWS_ENDPOINT_URL_S3"),
            None => (Setting::Endpoint, "AWS_ENDPOINT_URL"),
        };
        if let Some(url) = self.url(endpoint, name)?
            && url.scheme() == "http"
            && !self.is_on(Setting::Client(ClientSetting::AllowHttp))
        {
            return Err(Error::invalid(format!(
                "{name} is {url}, which is plain HTTP; use https://, or set AWS_ALLOW_HTTP=true"
            )));
        }
        if self.get(Setting::AccessKeyId).is_some() {
            return Ok(());
        }
        self.url(Setting::MetadataEndpoint, "AWS_METADATA_ENDPOINT")?;
        self.url(Setting::StsEndpoint, "AWS_ENDPOINT_URL_STS")?;
        self.url(Setting::ContainerCredentialsFullUri, "AWS_CONTAINER_CREDENTIALS_FULL_URI")?;
        match self.get(Setting::ContainerCredentialsRelativeUri) {
            Some(path) if !path.starts_with('/') || path.parse::<http::Uri>().is_err() => {
                Err(Error::invalid("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI is not a path"))
            }
            _ => Ok(()),
        }
    }

    /// A bad address is not shown, since it may hold a password.
    fn url(&self, setting: Setting, name: &str) -> Result<Option<Url>> {
        let Some(text) = self.get(setting) else { return Ok(None) };
        let url = Url::parse(&text).ok().filter(|url| {
            matches!(url.scheme(), "http" | "https")
                && url.password().is_none()
                && text.parse::<http::Uri>().is_ok_and(|uri| uri.scheme().is_some())
        });
        url.map(Some).ok_or_else(|| {
            Error::invalid(format!("{name} must have the form https://host or https://host:port"))
        })
    }

    pub(crate) fn get(&self, setting: Setting) -> Option<String> {
        self.builder.get_config_value(&setting)
    }

    pub(crate) fn is_on(&self, setting: Setting) -> bool {
        let value = self.get(setting).unwrap_or_default().to_ascii_lowercase();
        matches!(value.as_str(), "1" | "true" | "on" | "yes" | "y")
    }

    pub(crate) fn region(&self) -> String {
        self.get(Setting::Region).unwrap_or_else(|| "us-east-1".to_owned())
    }

    /// How long a transfer may go without moving a byte.
    pub(crate) fn silence(&self) -> Result<Duration> {
        let Some(text) = self.get(Setting::Client(ClientSetting::ReadTimeout)) else {
            return Ok(DEFAULT_SILENCE);
        };
        let silence = humantime::parse_duration(&text).ok().filter(|silence| !silence.is_zero());
        silence.ok_or_else(|| Error::invalid("AWS_READ_TIMEOUT must be a time, such as 20s"))
    }
}

/// Splits `bucket/prefix`.
pub(crate) fn split_path(path: &str) -> Result<(&str, Key)> {
    let (bucket, prefix) = path.split_once('/').unwrap_or((path, ""));
    // Ceph has buckets named `tenant:bucket`, but `key:secret@bucket` must not reach a message.
    let punctuation = if path.contains('@') { "-_." } else { "-_.:" };
    if bucket.is_empty() || !is_name(bucket, punctuation) {
        return Err(Error::invalid(
            "s3:// must be followed by the name of a bucket, as in s3://bucket/prefix",
        ));
    }
    let prefix = Key::parse(prefix).map_err(|cause| Error::invalid(cause.to_string()))?;
    Ok((bucket, prefix))
}

fn is_name(text: &str, punctuation: &str) -> bool {
    text.chars().all(|letter| letter.is_ascii_alphanumeric() || punctuation.contains(letter))
}
