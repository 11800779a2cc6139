//! Sends every request of a mount, with a limit on silence instead of on duration.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::{BoxFuture, ready};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use http::header::CONTENT_LENGTH;
use http::request::Parts;
use http::{Method, Response};
use http_body_util::BodyExt;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use tokio::time::{sleep, timeout};

use super::failure::{FailedTry, Kind};
use super::retry::{Attempts, Headway, THROTTLE_WAIT};
use super::xml;
use crate::store::buffers::Part;
use crate::store::patience::is_patient;
use crate::store::saml_session::SamlSession;
use crate::store::{Fence, Result, StoreError};

/// Far above a page of a listing.
const MAX_REPLY_BYTES: usize = 32 << 20;

pub(super) type Chunks = BoxStream<'static, Result<Bytes>>;
type Step<'a, T> = Box<dyn Fn() -> BoxFuture<'a, Result<T>> + Send + Sync + 'a>;

#[derive(Clone, Debug)]
pub(super) struct Transport {
    client: reqwest::Client,
    silence: Duration,
    /// Set while the store does not answer, so that later requests give up after one attempt.
    is_down: Arc<AtomicBool>,
    /// Whether its latest reply that could name a cause was a fault of the store.
    is_ailing: Arc<AtomicBool>,
    /// The user's session, if the bucket is behind a SAML service provider.
    pub(super) session: Option<SamlSession>,
}

pub(super) struct Outgoing<'a> {
    pub(super) method: Method,
    /// Called for each attempt, since a signature or a token runs out.
    pub(super) head: Step<'a, Parts>,
    pub(super) body: &'a Part,
    /// How much longer than usual the store may work before it answers.
    pub(super) patience: Duration,
    pub(super) headway: Option<&'a Headway>,
    /// Fails if the request must not be sent again.
    pub(super) before_repeat: Step<'a, ()>,
}

impl Transport {
    pub(super) fn new(client: reqwest::Client, silence: Duration) -> Self {
        Self { client, silence, is_down: Arc::default(), is_ailing: Arc::default(), session: None }
    }

    /// A successful reply with its whole body.
    pub(super) async fn fetch(&self, request: &Outgoing<'_>) -> Result<Response<Bytes>> {
        self.repeat(request, || async {
            let reply = whole(self.attempt(request).await?).await?;
            // S3 starts a slow reply with 200, and reports a failure in its body.
            if xml::fields(reply.body(), "Error", []).is_ok() {
                return Err(FailedTry::of_reply(&reply));
            }
            Ok(reply)
        })
        .await
    }

    /// A successful reply whose body fails when the store is silent.
    pub(super) async fn open(&self, request: &Outgoing<'_>) -> Result<Response<Chunks>> {
        let next = |mut body: Watched| async move {
            Ok(body.chunk().await.map_err(|failure| failure.error)?.map(|chunk| (chunk, body)))
        };
        let reply = self.repeat(request, || self.attempt(request)).await?;
        Ok(reply.map(|body| stream::try_unfold(body, next).boxed()))
    }

    async fn repeat<T, F>(&self, request: &Outgoing<'_>, attempt: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<T, FailedTry>>,
    {
        let is_change = !request.method.is_safe();
        let throttle_wait = if is_change || is_patient() { THROTTLE_WAIT } else { self.silence };
        let (mut attempts, mut may_be_done) = (Attempts::new(throttle_wait, request.headway), false);
        // A refusal says that nothing changed, and a condition may fail on what an earlier attempt wrote.
        let verdict = |error, may_be_done| match error {
            StoreError::Changed | StoreError::Denied(_) | StoreError::Full(_) if may_be_done => {
                StoreError::ReplyLost
            }
            other => other,
        };
        loop {
            let failure = match attempt().await {
                Ok(reply) => {
                    request.headway.inspect(|headway| headway.note());
                    return Ok(reply);
                }
                Err(failure) => failure,
            };
            let Some(pause) = attempts.pause_after(&failure, self.is_down.load(Relaxed), Instant::now())
            else {
                self.is_down.store(failure.kind == Kind::Silent, Relaxed);
                return Err(verdict(failure.error, may_be_done));
            };
            may_be_done |= is_change && matches!(failure.kind, Kind::Broken | Kind::Silent);
            tracing::debug!(error = ?failure.error.to_string(), ?pause, "repeating a request to a store");
            sleep(pause).await;
            (request.before_repeat)().await.map_err(|error| verdict(error, may_be_done))?;
        }
    }

    fn attempt<'a>(
        &'a self,
        outgoing: &'a Outgoing<'_>,
    ) -> BoxFuture<'a, Result<Response<Watched>, FailedTry>> {
        Box::pin(async move {
            let (head, length) = ((outgoing.head)().await?, outgoing.body.length);
            let progressed = Arc::new(AtomicBool::new(false));
            let build = || {
                let mut request = self
                    .client
                    .request(head.method.clone(), head.uri.to_string())
                    .headers(head.headers.clone());
                if length > 0 {
                    let progressed = progressed.clone();
                    request = request.body(reqwest::Body::wrap_stream(
                        outgoing.body.stream().inspect_ok(move |_| progressed.store(true, Relaxed)),
                    ));
                }
                if matches!(head.method, Method::PUT | Method::POST)
                    && !head.headers.contains_key(CONTENT_LENGTH)
                {
                    request = request.header(CONTENT_LENGTH, length);
                }
                request
            };
            let fence = if head.method.is_safe() { Fence::default() } else { Fence::current() };
            let mut sending = std::pin::pin!(fence.guard(async {
                match &self.session {
                    None => build().send().await.map_err(FailedTry::of_connection),
                    Some(session) => {
                        Box::pin(session.send(|_| build())).await.map_err(FailedTry::of_provider)
                    }
                }
            }));
            let silence = self.silence + outgoing.patience;
            let reply = loop {
                match timeout(silence, &mut sending).await {
                    Ok(reply) => break reply??,
                    // A small body leaves at once, so its progress says nothing about the store.
                    Err(_) if progressed.swap(false, Relaxed) && length > 64 << 10 => {}
                    Err(_) => return Err(FailedTry::silent()),
                }
            };
            self.is_down.store(false, Relaxed);
            self.judge(&head.method, Response::from(reply).map(|body| Watched { body, silence })).await
        })
    }

    async fn judge(&self, method: &Method, reply: Response<Watched>) -> Result<Response<Watched>, FailedTry> {
        let status = reply.status();
        let mut outcome =
            if status.is_success() { Ok(reply) } else { Err(FailedTry::of_reply(&whole(reply).await?)) };
        if method != Method::HEAD {
            let is_fault = |failure: &FailedTry| matches!(failure.kind, Kind::Busy | Kind::Broken);
            self.is_ailing.store(outcome.as_ref().is_err_and(is_fault), Relaxed);
        } else if let Err(failure) = &mut outcome
            && status == 503
            && !self.is_ailing.load(Relaxed)
        {
            // It has no body to tell throttling from an outage.
            failure.kind = Kind::Throttled;
        }
        outcome
    }
}

/// A reply's body that fails when the store is silent.
struct Watched {
    body: reqwest::Body,
    silence: Duration,
}

impl Watched {
    /// Time spent waiting for our own client is not counted.
    async fn chunk(&mut self) -> Result<Option<Bytes>, FailedTry> {
        let frame = timeout(self.silence, self.body.frame()).await.map_err(|_| FailedTry::silent())?;
        let frame = frame.transpose().map_err(FailedTry::of_connection)?;
        Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
    }
}

async fn whole(reply: Response<Watched>) -> Result<Response<Bytes>, FailedTry> {
    let ((head, mut body), mut bytes) = (reply.into_parts(), Vec::new());
    while let Some(chunk) = body.chunk().await? {
        if bytes.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(StoreError::Unavailable("its reply is too long".into()).into());
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(Response::from_parts(head, bytes.into()))
}

impl HttpConnector for Transport {
    fn connect(&self, _options: &object_store::ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

/// object_store's own requests, which are for tokens and temporary keys.
#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (head, body) = request.into_parts();
        let request = Outgoing {
            method: head.method.clone(),
            head: Box::new(|| ready(Ok(head.clone())).boxed()),
            body: &body.collect().await?.to_bytes().into(),
            patience: Duration::ZERO,
            headway: None,
            before_repeat: Box::new(|| ready(Ok(())).boxed()),
        };
        // object_store does not repeat an error of unknown kind.
        let reply =
            self.fetch(&request).await.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        Ok(reply.map(Into::into))
    }
}
