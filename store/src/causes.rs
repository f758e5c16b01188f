//! Turns a failure into its cause and its remedy. One that waiting may mend is `Unavailable`.

use std::error::Error as Cause;

use dblsh_common::{Error, ErrorCode};
use http::{Method, StatusCode, Uri, request, response};
use serde::Deserialize;

const SECRET_HEADERS: [&str; 3] =
    ["authorization", "x-amz-security-token", "x-amz-server-side-encryption-customer-key"];

pub(crate) fn of_settings(cause: &(dyn Cause + 'static)) -> Error {
    let advice = match find::<rustls::Error>(cause) {
        Some(_) => "install the system's CA certificates, or name a file of them in SSL_CERT_FILE",
        None => "check the AWS_ variables",
    };
    Error::invalid(format!("cannot set up S3: {}; {advice}", root(cause)))
}

pub(crate) fn of_transfer(cause: object_store::Error) -> Error {
    match (find::<Error>(&cause), &cause) {
        (Some(explained), _) => explained.clone(),
        (None, object_store::Error::NotImplemented { .. }) => {
            Error::new(ErrorCode::FailedPrecondition, cause.to_string())
        }
        (None, object_store::Error::InvalidPath { source }) => {
            Error::invalid(format!("an object has a key that cannot be used: {source}"))
        }
        (None, _) => Error::internal(format!(
            "the server does not answer as S3 does ({}); check AWS_ENDPOINT_URL",
            root(&cause)
        )),
    }
}

/// A request to `uri` got no answer, or only a part of one.
pub(crate) fn of_link(uri: &Uri, cause: &reqwest::Error) -> Error {
    let (server, reason) = (server(uri), root(cause));
    match find::<rustls::Error>(cause) {
        Some(rustls::Error::InvalidCertificate(_)) => Error::invalid(format!(
            "the certificate of {server} is not trusted ({reason}); check the host's name, \
             or name the file of the authority that signed it in SSL_CERT_FILE"
        )),
        Some(rustls::Error::InvalidMessage(_) | rustls::Error::PeerIncompatible(_))
            if cause.is_connect() =>
        {
            Error::invalid(format!(
                "{server} does not speak TLS ({reason}); check the port, \
                 or use http:// and set AWS_ALLOW_HTTP=true"
            ))
        }
        _ if cause.is_builder() || cause.is_redirect() => {
            Error::invalid(format!("cannot call {server}: {reason}; check AWS_ENDPOINT_URL"))
        }
        _ if cause.is_connect() => Error::unavailable(format!("cannot reach {server}: {reason}")),
        _ => Error::unavailable(format!("the connection to {server} broke: {reason}")),
    }
}

/// The fields of S3's error document that are safe to show. Others repeat the request's headers.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct ErrorDocument {
    code: String,
    message: String,
    region: Option<String>,
}

/// What a request asks for, as far as the rights that it needs differ.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Read,
    List,
    Write,
    Abort,
}

impl Action {
    pub(crate) fn of(request: &request::Parts) -> Self {
        match request.method {
            Method::GET if request.uri.query().is_some_and(|it| it.contains("list-type=")) => {
                Self::List
            }
            Method::GET | Method::HEAD => Self::Read,
            Method::DELETE => Self::Abort,
            _ => Self::Write,
        }
    }

    fn advice_on_rights(self) -> &'static str {
        match self {
            Self::Read => {
                "it is missing, or the key may not read it; check the name, \
                 and that the key has s3:GetObject"
            }
            Self::List => "the key may not list this prefix; check that it has s3:ListBucket",
            Self::Write => {
                "the key may not write here; check the bucket's name, \
                 and that the key has s3:PutObject"
            }
            Self::Abort => "the key lacks s3:AbortMultipartUpload",
        }
    }
}

/// An answer other than success.
pub(crate) struct Refusal {
    server: String,
    action: Action,
    status: StatusCode,
    document: ErrorDocument,
}

impl Refusal {
    pub(crate) fn new(request: &request::Parts, reply: &response::Parts, body: &[u8]) -> Self {
        let mut document: ErrorDocument = quick_xml::de::from_reader(body).unwrap_or_default();
        let secrets = SECRET_HEADERS.iter().filter_map(|name| request.headers.get(*name));
        for secret in secrets.flat_map(|value| value.to_str()).filter(|text| !text.is_empty()) {
            document.message = document.message.replace(secret, "(hidden)");
        }
        if let Some(Ok(region)) = reply.headers.get("x-amz-bucket-region").map(|it| it.to_str()) {
            document.region = Some(region.to_owned());
        }
        let (server, action) = (server(&request.uri), Action::of(request));
        Self { server, action, status: reply.status, document }
    }

    pub(crate) fn explain(&self, bucket: &str, region: &str) -> Error {
        let (Self { server, status, .. }, code) = (self, self.document.code.as_str());
        let answer = match (code, self.document.message.as_str()) {
            ("", _) => format!("{server} answered {status}"),
            (code, "") => format!("{server} answered {}, {code}", status.as_u16()),
            (code, message) => format!("{server} answered {}, {code}: {message}", status.as_u16()),
        };
        let advise = |code, advice: &str| Error::new(code, format!("{advice} ({answer})"));
        let wrong = |advice: &str| advise(ErrorCode::InvalidArgument, advice);
        let other_region = self.document.region.as_deref().filter(|&named| named != region);
        match (status.as_u16(), code, other_region) {
            (_, "InvalidAccessKeyId", _) => wrong("the key is unknown; check AWS_ACCESS_KEY_ID"),
            (_, "SignatureDoesNotMatch", _) => {
                wrong("the secret does not fit the key; check AWS_SECRET_ACCESS_KEY")
            }
            (_, "ExpiredToken" | "InvalidToken" | "TokenRefreshRequired", _) => {
                wrong("the session is not valid; renew AWS_SESSION_TOKEN and its key")
            }
            (_, "RequestTimeTooSkewed", _) => wrong("this machine's clock is wrong; set it"),
            (_, "NoSuchBucket", _) => {
                wrong(&format!("there is no bucket {bucket}; check its name, or create it"))
            }
            (301 | 307 | 400, _, Some(right)) => {
                wrong(&format!("the bucket is not in {region}; set AWS_REGION={right}"))
            }
            (301, ..) | (_, "IllegalLocationConstraintException" | "InvalidRegion", _) => {
                wrong(&format!("the bucket is not in {region}; set AWS_REGION to its region"))
            }
            (_, "AuthorizationHeaderMalformed", _) => {
                wrong("the signature is malformed; check AWS_REGION and AWS_ACCESS_KEY_ID")
            }
            (403, "AccessDenied" | "", _) => {
                advise(ErrorCode::PermissionDenied, self.action.advice_on_rights())
            }
            (_, "NoSuchUpload", _) => {
                advise(ErrorCode::NotFound, "the upload was aborted by others")
            }
            (404, ..) if self.action == Action::Read => {
                Error::new(ErrorCode::NotFound, "it is missing")
            }
            (416, ..) => Error::new(ErrorCode::TooLarge, answer),
            (304 | 412, ..) => Error::new(ErrorCode::AlreadyExists, answer),
            (501, ..) => Error::new(ErrorCode::FailedPrecondition, answer),
            (408 | 429 | 500..=599, ..)
            | (_, "RequestTimeout" | "IncompleteBody" | "InternalError" | "SlowDown", _)
            | (_, "ConditionalRequestConflict" | "OperationAborted", _) => {
                Error::unavailable(answer)
            }
            (_, "", _) => wrong("the server does not answer as S3 does; check AWS_ENDPOINT_URL"),
            _ => Error::invalid(answer),
        }
    }
}

fn server(uri: &Uri) -> String {
    let port = uri.port().map(|port| format!(":{port}")).unwrap_or_default();
    format!("{}{port}", uri.host().unwrap_or("S3"))
}

/// The innermost cause. The outer ones say little, and may hold a whole URL.
pub(crate) fn root(cause: &(dyn Cause + 'static)) -> String {
    chain(cause).last().unwrap_or(cause).to_string()
}

pub(crate) fn find<'a, T: Cause + 'static>(cause: &'a (dyn Cause + 'static)) -> Option<&'a T> {
    chain(cause).find_map(|cause| cause.downcast_ref())
}

fn chain<'a>(cause: &'a (dyn Cause + 'static)) -> impl Iterator<Item = &'a (dyn Cause + 'static)> {
    // The `source` of an I/O error skips the error that it wraps.
    std::iter::successors(Some(cause), |&cause| match cause.downcast_ref::<std::io::Error>() {
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
        None => cause.source(),
    })
}
