//! Requests to a provider's WebDAV service, as one user.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use http::header::CONTENT_TYPE;
use http::{Method, StatusCode};
use percent_encoding::utf8_percent_encode;
use reqwest::{Client, Response};
use tokio::runtime::Handle;
use tokio::sync::RwLock;
use url::Url;

use super::multistatus::{Multistatus, PROPFIND_BODY};
use crate::base::path::IN_PATH;
use crate::store::saml_session::SamlSession;
use crate::store::{Buffers, Fence, Result, StoreError};

/// A provider is silent while it copies, moves or deletes a tree.
const CHANGE_TIMEOUT: Duration = Duration::from_secs(1800);

/// What all users of one provider share.
pub(super) struct Endpoint {
    origin: Url,
    /// Has no read timeout, which would also end a long upload.
    pub(super) patient: Client,
    pub(super) buffers: Arc<Buffers>,
    replacements: [RwLock<()>; 64],
    hasher: RandomState,
}

impl Endpoint {
    pub(super) fn new(origin: Url, patient: Client, buffers: Arc<Buffers>) -> Self {
        let replacements = std::array::from_fn(|_| RwLock::default());
        Self { origin, patient, buffers, replacements, hasher: RandomState::new() }
    }

    pub(super) fn url(&self, key: &str) -> Url {
        url_of(&self.origin, key)
    }

    pub(super) fn folder_url(&self, key: &str) -> Url {
        self.url(&format!("{key}/"))
    }

    /// A MOVE onto a file deletes it first (RFC 4918). This keeps look-ups in `folder` out of that gap.
    pub(super) fn replacements(&self, folder: &str) -> &RwLock<()> {
        &self.replacements[self.hasher.hash_one(folder) as usize % self.replacements.len()]
    }
}

pub(super) fn url_of(origin: &Url, key: &str) -> Url {
    let mut url = origin.clone();
    url.set_path(&utf8_percent_encode(key, IN_PATH).to_string());
    url
}

#[derive(Clone)]
pub(super) struct Remote {
    pub(super) endpoint: Arc<Endpoint>,
    pub(super) session: SamlSession,
}

impl Remote {
    /// A request without a body that changes something.
    pub(super) async fn change(&self, verb: &str, url: Url, headers: &[(&str, &str)]) -> Result<Response> {
        let method = method(verb)?;
        let sending = self.session.send(|_| {
            let request = self.endpoint.patient.request(method.clone(), url.clone()).timeout(CHANGE_TIMEOUT);
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value))
        });
        Fence::current().guard(sending).await?
    }

    pub(super) async fn propfind(&self, url: Url, depth: &str) -> Result<Response> {
        let method = method("PROPFIND")?;
        self.session
            .send(|http| {
                let request = http.request(method.clone(), url.clone()).header("Depth", depth);
                request.header(CONTENT_TYPE, "application/xml").body(PROPFIND_BODY)
            })
            .await
    }
}

fn method(verb: &str) -> Result<Method> {
    verb.parse().map_err(|_| StoreError::Unsupported)
}

/// A 207 to a change lists what failed, so it is no success.
pub(super) fn succeeded(reply: &Response) -> Result<()> {
    if matches!(reply.status().as_u16(), 200 | 201 | 204) { Ok(()) } else { Err(failure(reply)) }
}

pub(super) fn failure(reply: &Response) -> StoreError {
    let cause = format!("{} answered {}", reply.url(), reply.status());
    match reply.status().as_u16() {
        404 | 409 | 410 => StoreError::Missing,
        412 => StoreError::Changed,
        416 => StoreError::PastEnd,
        401 | 403 => StoreError::Denied(cause),
        413 | 507 => StoreError::Full(cause),
        423 => StoreError::Locked,
        408 | 429 | 500.. => StoreError::Unavailable(cause),
        _ => StoreError::Rejected(cause),
    }
}

/// The members in a PROPFIND's reply. Read them on a blocking thread.
pub(super) fn listing(reply: Response) -> Result<Multistatus<BlockingBody>> {
    if reply.status() != StatusCode::MULTI_STATUS {
        return Err(failure(&reply));
    }
    let base = reply.url().clone();
    Ok(Multistatus::new(BlockingBody { reply, rest: Bytes::new(), runtime: Handle::current() }, base))
}

pub(super) struct BlockingBody {
    reply: Response,
    rest: Bytes,
    runtime: Handle,
}

impl Read for BlockingBody {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.rest.is_empty() {
            match self.runtime.block_on(self.reply.chunk()).map_err(io::Error::other)? {
                Some(chunk) => self.rest = chunk,
                None => return Ok(0),
            }
        }
        (&mut self.rest).reader().read(buffer)
    }
}
