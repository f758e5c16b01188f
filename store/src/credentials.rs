//! Credentials, fetched before each request so that their failure is not taken for one of S3.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use dblsh_common::{Error, ErrorCode, Result};
use object_store::RetryConfig;
use object_store::aws::{AmazonS3ConfigKey as Setting, AwsCredentialProvider};
use object_store::client::HttpError;

use crate::causes;
use crate::settings::Settings;

pub(crate) struct Credentials {
    /// Keeps what it has fetched until that is about to expire.
    provider: AwsCredentialProvider,
    needed: bool,
    /// Whether the variables name a service that hands out credentials. Otherwise, the instance's
    /// metadata service is asked, which most machines do not have.
    service_is_named: bool,
    fetched_before: AtomicBool,
}

impl Credentials {
    pub(crate) fn new(settings: &Settings) -> Result<Self> {
        let retry = RetryConfig { max_retries: 2, ..RetryConfig::default() };
        let client = settings.builder.clone().with_retry(retry).build();
        let services = [
            Setting::WebIdentityTokenFile,
            Setting::ContainerCredentialsRelativeUri,
            Setting::ContainerCredentialsFullUri,
        ];
        Ok(Self {
            provider: client.map_err(|cause| causes::of_settings(&cause))?.credentials().clone(),
            needed: !settings.is_on(Setting::SkipSignature),
            service_is_named: services.into_iter().any(|name| settings.get(name).is_some()),
            fetched_before: AtomicBool::new(false),
        })
    }

    pub(crate) fn provider(&self) -> AwsCredentialProvider {
        self.provider.clone()
    }

    pub(crate) async fn check(&self) -> Result<()> {
        if !self.needed {
            return Ok(());
        }
        let found = self.provider.get_credential().await.map_err(|cause| self.failure(&cause))?;
        self.fetched_before.store(true, Relaxed);
        let values = [
            ("AWS_ACCESS_KEY_ID", found.key_id.as_str()),
            ("AWS_SECRET_ACCESS_KEY", found.secret_key.as_str()),
            ("AWS_SESSION_TOKEN", found.token.as_deref().unwrap_or_default()),
        ];
        match values.iter().find(|(_, value)| value.contains(char::is_control)) {
            Some((name, _)) => Err(Error::invalid(format!(
                "{name} has a line break or another control character in it; remove that"
            ))),
            None => Ok(()),
        }
    }

    fn failure(&self, cause: &object_store::Error) -> Error {
        let (reason, no_answer) = (causes::root(cause), causes::find::<HttpError>(cause).is_some());
        let message = if self.fetched_before.load(Relaxed) || (self.service_is_named && no_answer) {
            return Error::unavailable(format!("cannot fetch credentials for S3: {reason}"));
        } else if self.service_is_named {
            format!("cannot fetch credentials for S3; check the role and its token: {reason}")
        } else {
            format!(
                "there are no credentials for S3; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY \
                 (~/.aws is not read, and the instance's metadata service gave none: {reason})"
            )
        };
        Error::new(ErrorCode::Unauthenticated, message)
    }
}
