//! Every request to a bucket: its address, its checksums and its signature.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use futures::FutureExt;
use http::header::{AUTHORIZATION, CONTENT_LENGTH};
use http::request::Parts;
use http::{HeaderValue, Method, Response};
use object_store::aws::{AwsAuthorizer, AwsCredentialProvider};
use object_store::azure::{AzureAuthorizer, AzureCredential, AzureCredentialProvider};
use object_store::client::{HttpRequest, HttpRequestBody};
use object_store::gcp::GcpCredentialProvider;
use percent_encoding::utf8_percent_encode;

use super::retry::Headway;
use super::transport::{Chunks, Outgoing};
use super::{Cloud, check_length};
use crate::base::checksum::{Algorithm, Hasher};
use crate::base::path::{IN_COMPONENT, IN_PATH};
use crate::config::mount::Scheme;
use crate::store::attributes::Headers;
use crate::store::buffers::Part;
use crate::store::{Expect, Result, StoreError};

/// A store copies and joins parts at least this fast.
const SLOWEST_BYTES_PER_SECOND: f64 = (4 << 20) as f64;

pub(super) enum Signer {
    S3 { keys: AwsCredentialProvider, region: String },
    Google(GcpCredentialProvider),
    Azure { keys: AzureCredentialProvider, account: String },
}

impl Signer {
    /// S3's signature covers the body too, if its SHA-256 is given.
    async fn sign(&self, request: &mut HttpRequest, sha256: Option<&[u8]>) -> Result<()> {
        match self {
            Self::S3 { keys, region } => AwsAuthorizer::new(&*keys.get_credential().await?, "s3", region)
                .with_sign_payload(sha256.is_some())
                .try_authorize(request, sha256)?,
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

pub(super) fn encode_key(key: &str) -> Result<String> {
    check_length(key)?;
    has_url(key)
        .then(|| utf8_percent_encode(key, IN_PATH).to_string())
        .ok_or_else(StoreError::impossible_name)
}

impl Cloud {
    /// A request about an object or, with an empty key, the bucket.
    pub(super) fn request(&self, method: Method, key: &str) -> Request<'_> {
        Request {
            cloud: self,
            method,
            key: key.into(),
            query: String::new(),
            headers: self.settings.conduct.headers.clone(),
            sha256: None,
            patience: Duration::ZERO,
            headway: None,
            repeats_on: Some(Expect::Anything),
        }
    }

    /// A request that reads or writes a file's content, for which the store needs any customer key.
    pub(super) fn content_request(&self, method: Method, key: &str) -> Request<'_> {
        // Google unpacks a gzip-encoded object for clients that do not ask for it as it is.
        let as_stored = (self.is(Scheme::Google) && method.is_safe()).then_some(("accept-encoding", "gzip"));
        let request = self.request(method, key).headers(&self.settings.conduct.customer_key);
        as_stored.into_iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    /// How a copy names its source.
    pub(super) async fn copy_source(&self, key: &str) -> Result<String> {
        let Signer::Azure { keys, .. } = &self.signer else {
            return Ok(format!("{}/{}", self.settings.bucket, encode_key(key)?));
        };
        let url = format!("{}/{}", self.settings.bucket_url, encode_key(key)?);
        if !self.settings.conduct.unsigned
            && let AzureCredential::SASToken(pairs) = &*keys.get_credential().await?
        {
            return url::Url::parse_with_params(&url, pairs).map(String::from).map_err(malformed);
        }
        Ok(url)
    }
}

pub(super) struct Request<'a> {
    cloud: &'a Cloud,
    method: Method,
    key: String,
    query: String,
    headers: Headers,
    sha256: Option<Vec<u8>>,
    patience: Duration,
    headway: Option<&'a Headway>,
    /// What the key must hold for the request to be sent again. With None, it is sent once.
    repeats_on: Option<Expect>,
}

impl<'a> Request<'a> {
    pub(super) fn query(mut self, name: &str, value: &str) -> Self {
        self.query.push(if self.query.is_empty() { '?' } else { '&' });
        self.query.extend([name, "="].into_iter().chain(utf8_percent_encode(value, IN_COMPONENT)));
        self
    }

    pub(super) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub(super) fn headers(mut self, headers: &[(String, String)]) -> Self {
        self.headers.extend_from_slice(headers);
        self
    }

    /// For a request that the store answers only after it has handled this many bytes.
    pub(super) fn handling(mut self, bytes: u64) -> Self {
        self.patience = Duration::from_secs_f64((bytes as f64 / SLOWEST_BYTES_PER_SECOND).min(1800.0));
        self
    }

    /// For one of an upload's many requests.
    pub(super) fn sharing(self, headway: &'a Headway) -> Self {
        Self { headway: Some(headway), ..self }
    }

    /// For a change that is meant for what the key held. A store may ignore the condition, and
    /// a repeat comes later, so the key is looked at before each.
    pub(super) fn expecting(mut self, expect: &Expect, condition: Option<(&str, String)>) -> Self {
        self.headers.extend(condition.map(|(name, value)| (name.into(), value)));
        Self { repeats_on: Some(expect.clone()), ..self }
    }

    pub(super) fn once(self) -> Self {
        Self { repeats_on: None, ..self }
    }

    /// The signed head as it would be sent, for a batch.
    pub(super) async fn into_text(self) -> Result<String> {
        let head = self.signed(0).await?;
        let target = head.uri.path_and_query().map_or("/", |target| target.as_str());
        let line = |(name, value): (_, &HeaderValue)| format!("{name}: {}\r\n", value.to_str().unwrap_or(""));
        Ok(format!(
            "{} {target} HTTP/1.1\r\n{}\r\n",
            head.method,
            head.headers.iter().map(line).collect::<String>()
        ))
    }

    pub(super) async fn send(self) -> Result<Response<Bytes>> {
        self.cloud.settings.transport.fetch(&self.outgoing(&Part::default())).await
    }

    /// The reply, with its body still to come.
    pub(super) async fn open(self) -> Result<Response<Chunks>> {
        self.cloud.settings.transport.open(&self.outgoing(&Part::default())).await
    }

    /// On the completion of an upload, a store may take `Content-MD5` for that of the whole file.
    pub(super) async fn send_document(self, document: String, with_md5: bool) -> Result<Response<Bytes>> {
        let document = Part::from(Bytes::from(document));
        let request =
            self.with_checksums(&document, Vec::from_iter(with_md5.then_some(Algorithm::Md5)), true);
        request.await?.send_unchecked(&document).await
    }

    /// Sends a file or a part of one, with a checksum for the store to verify. Every store knows MD5,
    /// but a CRC costs far less.
    pub(super) async fn send_content(self, content: &Part) -> Result<Response<Bytes>> {
        let settings = &self.cloud.settings;
        let other = settings.conduct.checksum;
        let algorithms = match settings.scheme {
            // Azure keeps the MD5 of a whole blob, and none of a block.
            Scheme::Azure if !self.query.is_empty() => vec![Algorithm::Crc64Nvme],
            _ if settings.knows_checksum.load(Relaxed) => Vec::from_iter(other),
            _ => [Algorithm::Md5].into_iter().chain(other).collect(),
        };
        let request = self.with_checksums(content, algorithms, settings.conduct.signs_content).await?;
        let reply = request.send_unchecked(content).await?;
        if other.is_some_and(|algorithm| reply.headers().contains_key(checksum_header(algorithm))) {
            settings.knows_checksum.store(true, Relaxed);
        }
        Ok(reply)
    }

    pub(super) async fn send_unchecked(self, body: &Part) -> Result<Response<Bytes>> {
        self.cloud.settings.transport.fetch(&self.outgoing(body)).await
    }

    async fn with_checksums(mut self, body: &Part, sent: Vec<Algorithm>, is_signed: bool) -> Result<Self> {
        let hasher = Hasher::new(sent.iter().copied().chain(is_signed.then_some(Algorithm::Sha256)));
        let checksums = body.checksums(hasher).await?;
        self.sha256 = checksums.get(Algorithm::Sha256).filter(|_| is_signed).map(Vec::from);
        let is_azure = self.cloud.is(Scheme::Azure);
        let header = |algorithm| {
            let mut value = checksums.get(algorithm)?.to_vec();
            if is_azure && algorithm == Algorithm::Crc64Nvme {
                value.reverse();
                return Some(("x-ms-content-crc64".into(), BASE64_STANDARD.encode(value)));
            }
            Some((checksum_header(algorithm), BASE64_STANDARD.encode(value)))
        };
        self.headers.extend(sent.into_iter().filter_map(header));
        Ok(self)
    }

    fn outgoing<'b>(&'b self, body: &'b Part) -> Outgoing<'b> {
        Outgoing {
            method: self.method.clone(),
            head: Box::new(|| self.signed(body.length).boxed()),
            body,
            patience: self.patience,
            headway: self.headway,
            before_repeat: Box::new(|| match &self.repeats_on {
                Some(expect) => self.cloud.require(&self.key, expect).boxed(),
                None => std::future::ready(Err(StoreError::ReplyLost)).boxed(),
            }),
        }
    }

    async fn signed(&self, length: u64) -> Result<Parts> {
        let Self { cloud, key, query, .. } = self;
        let slash = if key.is_empty() { "" } else { "/" };
        let url = format!("{}{slash}{}{query}", cloud.settings.bucket_url, encode_key(key)?);
        let mut head = http::Request::builder().method(&self.method).uri(url);
        if length > 0 {
            head = head.header(CONTENT_LENGTH, length);
        }
        let head = self.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        let mut request = head.body(HttpRequestBody::empty()).map_err(malformed)?;
        if !cloud.settings.conduct.unsigned {
            cloud.signer.sign(&mut request, self.sha256.as_deref()).await?;
        }
        Ok(request.into_parts().0)
    }
}

pub(super) fn checksum_header(algorithm: Algorithm) -> String {
    match algorithm {
        Algorithm::Md5 => "content-md5".into(),
        other => format!("x-amz-checksum-{other}").to_ascii_lowercase(),
    }
}
