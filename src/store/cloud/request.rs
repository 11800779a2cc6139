//! Requests that object_store cannot make, signed with its signers.

use std::time::Duration;

use bytes::Bytes;
use futures::{FutureExt, StreamExt, stream};
use http::header::{AUTHORIZATION, CONTENT_LENGTH};
use http::request::Parts;
use http::{HeaderValue, Method, Response};
use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::azure::{AzureAuthorizer, AzureCredential, AzureCredentialProvider};
use object_store::client::{HttpRequest, HttpRequestBody};
use object_store::gcp::GcpCredentialProvider;
use percent_encoding::utf8_percent_encode;

use super::transport::Outgoing;
use super::{Cloud, check_length};
use crate::base::path::{IN_COMPONENT, IN_PATH};
use crate::config::mount::Scheme;
use crate::store::{ByteStream, Expect, Result, StoreError};

/// A store copies and joins parts at least this fast.
const SLOWEST_BYTES_PER_SECOND: f64 = (4 << 20) as f64;

pub(super) enum Signer {
    S3 { keys: AwsCredentialProvider, region: String, requester_pays: bool },
    Google(GcpCredentialProvider),
    Azure { keys: AzureCredentialProvider, account: String },
}

impl Signer {
    async fn sign(&self, request: &mut HttpRequest) -> Result<()> {
        match self {
            Self::S3 { keys, region, requester_pays } => {
                AwsAuthorizer::new(&*keys.get_credential().await?, "s3", region)
                    .with_sign_payload(request.body().as_bytes().is_some_and(|body| !body.is_empty()))
                    .with_request_payer(*requester_pays)
                    .try_authorize(request, None)?
            }
            Self::Google(keys) => {
                let bearer = HeaderValue::try_from(format!("Bearer {}", keys.get_credential().await?.bearer));
                request.headers_mut().insert(AUTHORIZATION, bearer.map_err(malformed)?);
            }
            Self::Azure { keys, account } => {
                AzureAuthorizer::new(&*keys.get_credential().await?, account).try_authorize(request)?;
            }
        }
        Ok(())
    }
}

fn malformed(error: impl ToString) -> StoreError {
    StoreError::Rejected(error.to_string())
}

/// A URL cannot name a key with `.` or `..` in it: they would be resolved to another key.
pub(super) fn has_url(key: &str) -> bool {
    !key.split('/').any(|name| name == "." || name == "..")
}

fn encode_key(key: &str) -> Result<String> {
    check_length(key)?;
    has_url(key)
        .then(|| utf8_percent_encode(key, IN_PATH).to_string())
        .ok_or_else(StoreError::impossible_name)
}

impl Cloud {
    /// A request about an object or, with an empty key, the bucket.
    pub(super) fn request(&self, method: Method, key: &str) -> Request<'_> {
        let head = http::Request::builder().method(method);
        Request {
            cloud: self,
            key: key.into(),
            query: String::new(),
            head,
            patience: Duration::ZERO,
            repeats_on: Some(Expect::Anything),
        }
    }

    /// How a copy names its source.
    pub(super) async fn copy_source(&self, key: &str) -> Result<String> {
        let Signer::Azure { keys, .. } = &self.signer else {
            return Ok(format!("{}/{}", self.settings.bucket, encode_key(key)?));
        };
        let url = format!("{}/{}", self.settings.bucket_url, encode_key(key)?);
        if !self.settings.abilities.unsigned
            && let AzureCredential::SASToken(pairs) = &*keys.get_credential().await?
        {
            return url::Url::parse_with_params(&url, pairs).map(String::from).map_err(malformed);
        }
        Ok(url)
    }
}

pub(super) struct Request<'a> {
    cloud: &'a Cloud,
    key: String,
    query: String,
    head: http::request::Builder,
    patience: Duration,
    /// What the key must hold for the request to be sent again. With None, it is sent once.
    repeats_on: Option<Expect>,
}

impl Request<'_> {
    pub(super) fn query(mut self, name: &str, value: &str) -> Self {
        self.query.push(if self.query.is_empty() { '?' } else { '&' });
        self.query.extend([name, "="].into_iter().chain(utf8_percent_encode(value, IN_COMPONENT)));
        self
    }

    pub(super) fn header(mut self, name: &str, value: &str) -> Self {
        self.head = self.head.header(name, value);
        self
    }

    /// For a request that makes an object.
    pub(super) fn creating(self) -> Self {
        let headers = &self.cloud.settings.abilities.encryption_headers;
        headers.iter().fold(self, |request, (name, value)| request.header(name, value))
    }

    /// For a request that the store answers only after it has handled this many bytes.
    pub(super) fn handling(mut self, bytes: u64) -> Self {
        self.patience = Duration::from_secs_f64((bytes as f64 / SLOWEST_BYTES_PER_SECOND).min(1800.0));
        self
    }

    /// For a change that is meant for what the key held. A store may ignore the header, and
    /// a repeat comes later, so the key is looked at before each.
    pub(super) async fn expecting(mut self, expect: &Expect, with_header: bool) -> Result<Self> {
        if with_header && let Some((name, value)) = self.cloud.condition(&self.key, expect).await? {
            self = self.header(name, &value);
        }
        Ok(Self { repeats_on: Some(expect.clone()), ..self })
    }

    pub(super) fn once(self) -> Self {
        Self { repeats_on: None, ..self }
    }

    /// The signed head as it would be sent, for a batch.
    pub(super) async fn into_text(self) -> Result<String> {
        let head = self.signed(HttpRequestBody::empty(), 0).await?;
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        let line = |(name, value): (_, &HeaderValue)| format!("{name}: {}\r\n", value.to_str().unwrap_or(""));
        Ok(format!(
            "{} {target} HTTP/1.1\r\n{}\r\n",
            head.method,
            head.headers.iter().map(line).collect::<String>()
        ))
    }

    pub(super) async fn send(self) -> Result<Response<Bytes>> {
        self.send_bytes(Bytes::new()).await
    }

    pub(super) async fn send_bytes(self, body: Bytes) -> Result<Response<Bytes>> {
        self.exchange(body.clone().into(), body.len() as u64, &|| stream::iter([Ok(body.clone())]).boxed())
            .await
    }

    pub(super) async fn send_stream(
        self,
        length: u64,
        body: &(dyn Fn() -> ByteStream + Sync),
    ) -> Result<Response<Bytes>> {
        self.exchange(HttpRequestBody::empty(), length, body).await
    }

    async fn exchange(
        self,
        signed_body: HttpRequestBody,
        length: u64,
        body: &(dyn Fn() -> ByteStream + Sync),
    ) -> Result<Response<Bytes>> {
        let (cloud, key, patience, repeats_on) =
            (self.cloud, self.key.clone(), self.patience, self.repeats_on.clone());
        let look = || match &repeats_on {
            Some(expect) => cloud.require(&key, expect).boxed(),
            None => std::future::ready(Err(StoreError::ReplyLost)).boxed(),
        };
        let head = self.signed(signed_body, length).await?;
        cloud
            .settings
            .transport
            .fetch(&Outgoing { head, length, body, patience, before_repeat: Some(&look) })
            .await
    }

    async fn signed(self, signed_body: HttpRequestBody, length: u64) -> Result<Parts> {
        let Self { cloud, key, query, mut head, .. } = self;
        let slash = if key.is_empty() { "" } else { "/" };
        head = head.uri(format!("{}{slash}{}{query}", cloud.settings.bucket_url, encode_key(&key)?));
        if length > 0 {
            head = head.header(CONTENT_LENGTH, length);
        }
        if cloud.is(Scheme::Azure) && cloud.settings.abilities.unsigned {
            head = head.header("x-ms-version", "2023-11-03");
        }
        let mut request = head.body(signed_body).map_err(malformed)?;
        if !cloud.settings.abilities.unsigned {
            cloud.signer.sign(&mut request).await?;
        }
        Ok(request.into_parts().0)
    }
}
