//! Sends signed requests: one policy for repeating them, and a limit on silence instead of on duration.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt};
use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Response};
use http_body::{Body, Frame};
use http_body_util::{BodyExt, Limited};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody,
    HttpService,
};
use tokio::time::{Sleep, sleep};

use super::failure::{FailedTry, Kind};
use super::xml;
use crate::store::saml_session::SamlSession;
use crate::store::{ByteStream, Fence, Result, StoreError};

const MAX_ATTEMPTS: u32 = 7;
const FIRST_PAUSE: Duration = Duration::from_millis(40);
/// Far above a page of a listing.
const MAX_REPLY_BYTES: usize = 32 << 20;

#[derive(Clone, Debug)]
pub(super) struct Transport {
    client: reqwest::Client,
    silence: Duration,
    /// Google unpacks a gzip-encoded object for clients that do not ask for it as it is.
    asks_for_gzip: bool,
    /// Set while the store does not answer, so that later requests give up after one attempt.
    is_down: Arc<AtomicBool>,
    /// The user's session, if the bucket is behind a SAML service provider.
    pub(super) session: Option<SamlSession>,
}

pub(super) struct Outgoing<'a> {
    pub(super) head: Parts,
    pub(super) length: u64,
    /// Called for each attempt.
    pub(super) body: &'a (dyn Fn() -> ByteStream + Sync),
    /// How much longer than usual the store may work before it answers.
    pub(super) patience: Duration,
    /// Fails if the request must not be sent again.
    pub(super) before_repeat: Option<&'a (dyn Fn() -> BoxFuture<'a, Result<()>> + Sync)>,
}

impl Transport {
    pub(super) fn new(client: reqwest::Client, silence: Duration, asks_for_gzip: bool) -> Self {
        Self { client, silence, asks_for_gzip, is_down: Arc::default(), session: None }
    }

    pub(super) fn is_down(&self) -> bool {
        self.is_down.load(Relaxed)
    }

    /// A successful reply with its whole body.
    pub(super) async fn fetch(&self, request: &Outgoing<'_>) -> Result<Response<Bytes>> {
        self.repeat(request, || async {
            let (head, body) = self.attempt(request).await?.into_parts();
            let body = body.whole().await?;
            // S3 starts a slow reply with 200, and reports a failure in its body.
            if xml::fields(&body, "Error", []).is_ok() {
                return Err(FailedTry::of_reply(http::StatusCode::OK, &body));
            }
            Ok(Response::from_parts(head, body))
        })
        .await
    }

    async fn repeat<T, F>(&self, request: &Outgoing<'_>, attempt: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<T, FailedTry>>,
    {
        let (mut attempts, mut silences, mut may_be_done) = (0, 0, false);
        // A refusal says that nothing changed, and a condition may fail on what an earlier attempt wrote.
        let verdict = |error, may_be_done| match error {
            StoreError::Changed | StoreError::Denied(_) | StoreError::Full(_) if may_be_done => {
                StoreError::ReplyLost
            }
            other => other,
        };
        loop {
            let FailedTry { error, kind } = match attempt().await {
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            attempts += 1;
            silences += u32::from(kind == Kind::Silent);
            let gives_up = match kind {
                Kind::Final => true,
                Kind::Silent => silences >= 2 || self.is_down(),
                Kind::Unreachable => attempts >= 3,
                Kind::Busy | Kind::Broken => attempts >= MAX_ATTEMPTS,
            };
            if gives_up {
                self.is_down.store(kind == Kind::Silent, Relaxed);
                return Err(verdict(error, may_be_done));
            }
            may_be_done |= !request.head.method.is_safe() && matches!(kind, Kind::Broken | Kind::Silent);
            tracing::debug!(error = ?error.to_string(), attempts, "repeating a request to a store");
            sleep((FIRST_PAUSE * (1 << (attempts - 1))).mul_f64(0.5 + rand::random::<f64>())).await;
            if let Some(look) = request.before_repeat {
                look().await.map_err(|error| verdict(error, may_be_done))?;
            }
        }
    }

    fn attempt<'a>(
        &'a self,
        outgoing: &'a Outgoing<'_>,
    ) -> BoxFuture<'a, Result<Response<Watched>, FailedTry>> {
        Box::pin(async move {
            let Outgoing { head, length, body, patience, .. } = outgoing;
            let progressed = Arc::new(AtomicBool::new(false));
            let build = || {
                let mut request = self
                    .client
                    .request(head.method.clone(), head.uri.to_string())
                    .headers(head.headers.clone());
                if *length > 0 {
                    let progressed = progressed.clone();
                    request = request.body(reqwest::Body::wrap_stream(
                        body().inspect_ok(move |_| progressed.store(true, Relaxed)),
                    ));
                }
                if (*length > 0 || matches!(head.method, Method::PUT | Method::POST))
                    && !head.headers.contains_key(CONTENT_LENGTH)
                {
                    request = request.header(CONTENT_LENGTH, *length);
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
            let reply = loop {
                match tokio::time::timeout(self.silence + *patience, &mut sending).await {
                    Ok(reply) => break reply.map_err(|error| FailedTry { error, kind: Kind::Final })??,
                    // A small body leaves at once, so its progress says nothing about the store.
                    Err(_) if progressed.swap(false, Relaxed) && *length > 64 << 10 => {}
                    Err(_) => return Err(FailedTry::silent()),
                }
            };
            self.is_down.store(false, Relaxed);
            let silence = self.silence + *patience;
            let reply = Response::from(reply).map(|body| Watched { body, silence, timer: None });
            match reply.status() {
                status if status.is_success() => Ok(reply),
                status => Err(FailedTry::of_reply(status, &reply.into_body().whole().await?)),
            }
        })
    }
}

/// A reply's body that fails when the store is silent. Time spent waiting for our own client is not counted.
struct Watched {
    body: reqwest::Body,
    silence: Duration,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Watched {
    async fn whole(self) -> Result<Bytes, FailedTry> {
        let whole = Limited::new(self, MAX_REPLY_BYTES).collect().await.map_err(|error| {
            let is_silent =
                error.downcast_ref().is_some_and(|error: &HttpError| error.kind() == HttpErrorKind::Timeout);
            let kind = if is_silent { Kind::Silent } else { Kind::Broken };
            FailedTry { error: StoreError::Unavailable(format!("its reply broke off: {error}")), kind }
        });
        Ok(whole?.to_bytes())
    }
}

impl Body for Watched {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.timer = None;
            let broken =
                |error| HttpError::new(HttpErrorKind::Interrupted, FailedTry::of_connection(error).error);
            return Poll::Ready(frame.map(|frame| frame.map_err(broken)));
        }
        let silence = self.silence;
        ready!(self.timer.get_or_insert_with(|| Box::pin(sleep(silence))).as_mut().poll(context));
        Poll::Ready(Some(Err(HttpError::new(HttpErrorKind::Timeout, FailedTry::silent().error))))
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _options: &object_store::ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (mut head, content) = request.into_parts();
        let is_download = head.method == Method::GET;
        if is_download && self.asks_for_gzip {
            head.headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let body = || content.clone().into_data_stream().map_err(std::io::Error::other).boxed();
        let request = Outgoing {
            head,
            length: content.content_length() as u64,
            body: &body,
            patience: Duration::ZERO,
            before_repeat: None,
        };
        let reply = if is_download {
            let reply = self.repeat(&request, || self.attempt(&request)).await;
            reply.map(|reply| reply.map(HttpResponseBody::new))
        } else {
            self.fetch(&request).await.map(|reply| reply.map(HttpResponseBody::from))
        };
        // object_store does not repeat an error of unknown kind.
        let mut reply = reply.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;
        drop_unreadable(reply.headers_mut());
        Ok(reply)
    }
}

/// object_store refuses a whole object for one header that is not ASCII, such as another tool's metadata.
fn drop_unreadable(headers: &mut HeaderMap) {
    let unreadable = headers.iter().filter(|(_, value)| value.to_str().is_err());
    for name in unreadable.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
        headers.remove(name);
    }
}
