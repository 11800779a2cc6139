//! A proxy in front of a store, which records requests and injects faults.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use http::{HeaderMap, HeaderValue, Request, Response};
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};

use crate::direct::Direct;
use crate::support::{Kind, Reply, Sending, eventually, free_port};

#[derive(Clone, Debug)]
pub struct Seen {
    pub method: String,
    /// The path and the query.
    pub target: String,
    pub headers: HeaderMap,
}

impl Seen {
    pub fn is_listing(&self) -> bool {
        self.target.contains("prefix=")
    }

    pub fn is_later_page(&self) -> bool {
        self.target.contains("continuation-token=") || self.target.contains("marker=")
    }

    pub fn is_copy(&self) -> bool {
        self.headers.keys().any(|name| name.as_str().ends_with("-copy-source"))
    }

    pub fn is_part(&self) -> bool {
        self.target.contains("partNumber=") || self.target.contains("blockid=")
    }

    /// Whether it carries a file or a part of one.
    pub fn is_upload(&self) -> bool {
        self.method == "PUT" && !self.is_copy() && !self.target.contains("comp=blocklist")
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Whether it only asks what is there.
    pub fn is_look(&self) -> bool {
        self.is_listing() || self.method == "HEAD"
    }

    pub fn is_delete(&self) -> bool {
        self.method == "DELETE" || self.target.contains("?delete") || self.target.contains("comp=batch")
    }
}

#[derive(Clone, Debug)]
pub enum Fault {
    None,
    /// A status and an error code, in place of the store's answer.
    Error(u16, &'static str),
    /// The connection closes, and the store sees nothing.
    Reset,
    /// The store does the work, and then the connection closes.
    LostReply,
    /// No answer ever comes, and the store sees nothing.
    Stall,
    /// Half of the reply's body is sent.
    CutBody,
    /// The reply's body comes in pieces of this size, with this pause before each.
    Trickle(usize, Duration),
    /// The request waits for a permit.
    Hold(Arc<Semaphore>),
    /// As `Hold`, and it reaches the store even if its sender has gone by then.
    Late(Arc<Semaphore>),
    /// The store does the work, and its reply waits for a permit.
    HoldReply(Arc<Semaphore>),
    /// After a permit, the reply is a 500, and the store sees nothing.
    HoldError(Arc<Semaphore>),
    /// One bit of the request's body is flipped.
    FlipRequest,
    /// One bit of the reply's body is flipped.
    FlipReply,
    /// This reply, in place of the store's.
    Answer(u16, &'static [(&'static str, &'static str)], String),
    /// The reply has this header.
    Header(&'static str, &'static str),
}

/// Opens for all once it is closed.
pub fn gate() -> Arc<Semaphore> {
    Arc::new(Semaphore::new(0))
}

type Rule = Box<dyn FnMut(&Seen) -> Fault + Send>;

struct State {
    direct: Direct,
    rule: Mutex<Rule>,
    seen: Mutex<Vec<Seen>>,
    page_size: Mutex<Option<u32>>,
    applies_conditions: AtomicBool,
    forwarded: TaskTracker,
    late: TaskTracker,
}

pub struct Proxy {
    pub endpoint: String,
    state: Arc<State>,
    _listener: AbortOnDropHandle<()>,
}

impl Proxy {
    pub async fn start(direct: Direct) -> Self {
        let port = free_port();
        let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await.unwrap();
        let endpoint = direct.endpoint.replace(origin(&direct), &format!("http://127.0.0.1:{port}"));
        let rule = Mutex::new(Box::new(|_: &Seen| Fault::None) as Rule);
        let state = Arc::new(State {
            direct,
            rule,
            seen: Mutex::default(),
            page_size: Mutex::default(),
            applies_conditions: AtomicBool::new(false),
            forwarded: TaskTracker::new(),
            late: TaskTracker::new(),
        });
        let served = state.clone();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                socket.set_nodelay(true).unwrap();
                let state = served.clone();
                let service = hyper::service::service_fn(move |request| answer(state.clone(), request));
                connections.spawn(
                    hyper::server::conn::http1::Builder::new()
                        .serve_connection(TokioIo::new(socket), service),
                );
                while connections.try_join_next().is_some() {}
            }
        });
        Self { endpoint, state, _listener: AbortOnDropHandle::new(task) }
    }

    pub fn inject(&self, rule: impl FnMut(&Seen) -> Fault + Send + 'static) {
        *self.state.rule.lock() = Box::new(rule);
    }

    pub fn fail(&self, applies: impl Fn(&Seen) -> bool + Send + 'static, fault: Fault) {
        self.inject(move |seen| if applies(seen) { fault.clone() } else { Fault::None });
    }

    /// Holds such requests until the returned gate is closed.
    pub fn hold(&self, applies: impl Fn(&Seen) -> bool + Send + 'static) -> Arc<Semaphore> {
        let gate = gate();
        self.fail(applies, Fault::Hold(gate.clone()));
        gate
    }

    /// Only the first `times` such requests fail.
    pub fn fail_first(&self, mut times: u32, applies: impl Fn(&Seen) -> bool + Send + 'static, fault: Fault) {
        self.inject(move |seen| {
            let fails = times > 0 && applies(seen);
            times -= u32::from(fails);
            if fails { fault.clone() } else { Fault::None }
        });
    }

    pub fn heal(&self) {
        self.inject(|_| Fault::None);
    }

    /// Makes the store's listings come in small pages.
    pub fn limit_pages(&self, keys: u32) {
        *self.state.page_size.lock() = Some(keys);
    }

    /// Plays the conditions on copies and deletes that AWS has, and Ceph 16 ignores.
    pub fn apply_conditions(&self, is_on: bool) {
        self.state.applies_conditions.store(is_on && self.state.direct.kind == Kind::S3, Relaxed);
    }

    /// Waits until the store has answered the `Late` requests, whose gate must be closed.
    pub async fn await_late(&self) {
        eventually("late requests have landed", async || self.state.late.is_empty()).await;
    }

    /// The requests since the last call.
    pub fn take(&self) -> Vec<Seen> {
        std::mem::take(&mut self.state.seen.lock())
    }

    pub async fn await_request(&self, applies: impl Fn(&Seen) -> bool) {
        eventually("the store gets the request", async || self.state.seen.lock().iter().any(&applies)).await;
    }

    /// Waits until the store has answered all that was passed on to it.
    pub async fn settle(&self) {
        eventually("the store is idle", async || self.state.forwarded.is_empty()).await;
    }
}

fn origin(direct: &Direct) -> &str {
    direct.endpoint.match_indices('/').nth(2).map_or(&direct.endpoint, |(end, _)| &direct.endpoint[..end])
}

async fn answer(
    state: Arc<State>,
    request: Request<Incoming>,
) -> io::Result<Response<UnsyncBoxBody<Bytes, io::Error>>> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
    let seen = Seen { method: head.method.to_string(), target: head.uri.to_string(), headers: head.headers };
    let fault = state.rule.lock()(&seen);
    state.seen.lock().push(seen.clone());
    let Reply { status, mut headers, body } = match &fault {
        Fault::Reset => return Err(io::ErrorKind::ConnectionReset.into()),
        Fault::Stall => std::future::pending().await,
        Fault::Error(status, code) => error(*status, code),
        Fault::Answer(status, headers, text) => Reply {
            status: *status,
            headers: headers
                .iter()
                .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
                .collect(),
            body: text.clone().into(),
        },
        Fault::HoldError(gate) => {
            gate.acquire().await.ok();
            error(500, "InternalError")
        }
        Fault::Late(gate) => {
            let (gate, forwarding) = (gate.clone(), forward(state.clone(), seen.clone(), body));
            let late = async move {
                gate.acquire().await.ok();
                forwarding.await
            };
            state.late.spawn(late).await?
        }
        other => {
            if let Fault::Hold(gate) = other {
                gate.acquire().await.ok();
            }
            let body = if matches!(other, Fault::FlipRequest) { flipped(&body) } else { body };
            state.forwarded.spawn(forward(state.clone(), seen.clone(), body)).await?
        }
    };
    headers.remove("transfer-encoding");
    if seen.method != "HEAD" {
        headers.insert("content-length", body.len().into());
    }
    let (mut pieces, mut pause) = (vec![Ok(body.clone())], Duration::ZERO);
    match fault {
        Fault::LostReply => return Err(io::ErrorKind::ConnectionReset.into()),
        Fault::HoldReply(gate) => drop(gate.acquire().await),
        Fault::Header(name, value) => {
            drop(headers.insert(name, HeaderValue::from_bytes(value.as_bytes()).unwrap()))
        }
        Fault::FlipReply => pieces = vec![Ok(flipped(&body))],
        Fault::CutBody => {
            pieces = vec![Ok(body.slice(..body.len() / 2)), Err(io::ErrorKind::ConnectionReset.into())];
            pause = Duration::from_millis(2);
        }
        Fault::Trickle(size, each) => {
            (pieces, pause) = (body.chunks(size).map(|piece| Ok(body.slice_ref(piece))).collect(), each)
        }
        _ => {}
    }
    let frames = stream::iter(pieces).then(move |piece| async move {
        if !pause.is_zero() {
            sleep(pause).await;
        }
        piece.map(Frame::data)
    });
    let mut response = Response::new(StreamBody::new(frames).boxed_unsync());
    (*response.status_mut(), *response.headers_mut()) = (status.try_into().unwrap(), headers);
    Ok(response)
}

async fn forward(state: Arc<State>, seen: Seen, body: Bytes) -> Reply {
    let (direct, page_size) = (&state.direct, *state.page_size.lock());
    let url = format!("{}{}", origin(direct), seen.target);
    if state.applies_conditions.load(Relaxed) && !conditions_hold(direct, &url, &seen, &body).await {
        return error(412, "PreconditionFailed");
    }
    match page_size.filter(|_| seen.is_listing()) {
        Some(keys) => direct.send("GET", &url.replace("=1000", &format!("={keys}")), &[], body).await,
        None => {
            direct
                .http
                .request(seen.method.parse().unwrap(), url)
                .headers(seen.headers)
                .body(body)
                .reply()
                .await
        }
    }
}

fn flipped(body: &Bytes) -> Bytes {
    let mut bytes = body.to_vec();
    bytes.iter_mut().skip(body.len() / 2).take(1).for_each(|byte| *byte ^= 1);
    bytes.into()
}

fn error(status: u16, code: &str) -> Reply {
    let body = format!("<?xml version=\"1.0\"?><Error><Code>{code}</Code></Error>").into();
    Reply { status, headers: HeaderMap::new(), body }
}

/// Unlike AWS, this refuses a whole batch for one of its members.
async fn conditions_hold(direct: &Direct, url: &str, seen: &Seen, body: &[u8]) -> bool {
    let (object, header) = (url.split('?').next().unwrap(), |name| seen.header(name));
    let mut expected = Vec::new();
    expected.extend(header("if-match").map(|etag| (object.to_owned(), Some(etag.to_owned()))));
    expected.extend(header("if-none-match").map(|_| (object.to_owned(), None)));
    if let Some((source, etag)) = header("x-amz-copy-source").zip(header("x-amz-copy-source-if-match")) {
        expected.push((format!("{}/{source}", origin(direct)), Some(etag.to_owned())));
    }
    if seen.target.contains("?delete") {
        let versions = regex::Regex::new("<Key>([^<]*)</Key><ETag>([^<]*)<").unwrap();
        for found in versions.captures_iter(std::str::from_utf8(body).unwrap()) {
            expected.push((format!("{object}/{}", &found[1]), Some(found[2].to_owned())));
        }
    }
    for (object, etag) in expected {
        let head = direct.send("HEAD", &object, &[], Bytes::new()).await;
        let found = (head.status == 200).then(|| head.header("etag").trim_matches('"'));
        if found != etag.as_deref().map(|etag| etag.trim_matches('"')) {
            return false;
        }
    }
    true
}
