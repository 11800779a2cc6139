//! A proxy before a store, which counts requests and fails chosen ones.

use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;

use crate::support::{Client, Kind, Mock, Node, Place, mock};

#[derive(Default)]
struct State {
    requests: Vec<String>,
    failing: Option<&'static str>,
}

pub struct Proxy {
    state: Arc<Mutex<State>>,
    _server: Mock,
}

impl Proxy {
    /// A node whose `/m` is on Ceph behind a proxy, and alice's client.
    pub async fn start() -> (Node, Client, Self) {
        let mut place = Place::new(Kind::S3);
        let state = Arc::<Mutex<State>>::default();
        let (shared, store, http) =
            (state.clone(), place.endpoint.clone(), Client::builder().build().unwrap());
        let server = mock(move |request| forward(shared.clone(), http.clone(), store.clone(), request)).await;
        place.endpoint = server.url.clone();
        let node = Node::start(&place.mount("/m")).await;
        let alice = node.alice();
        (node, alice, Self { state, _server: server })
    }

    /// The method, URL and range of each request for `words` since the last call.
    pub fn requests_for(&self, words: &str) -> Vec<String> {
        self.state.lock().requests.drain(..).filter(|line| line.contains(words)).collect()
    }

    /// From now on, requests whose method and URL hold `words` get 500, and listings promise a second page.
    pub fn fail(&self, words: Option<&'static str>) {
        self.state.lock().failing = words;
    }
}

async fn forward(
    state: Arc<Mutex<State>>,
    http: reqwest::Client,
    store: String,
    request: Request<Bytes>,
) -> Response<Bytes> {
    let (head, body) = request.into_parts();
    let line = format!("{} {} {:?}", head.method, head.uri, head.headers.get("range"));
    let failing = state.lock().failing;
    state.lock().requests.push(line.clone());
    if failing.is_some_and(|words| line.contains(words)) {
        return Response::builder().status(500).body(Bytes::new()).unwrap();
    }
    let reply = http.request(head.method, format!("{store}{}", head.uri)).headers(head.headers).body(body);
    let reply = reply.send().await.unwrap();
    let mut response = Response::builder().status(reply.status());
    *response.headers_mut().unwrap() = reply.headers().clone();
    let mut body = reply.bytes().await.unwrap();
    if failing.is_some() && line.contains("delimiter") {
        let more = "<IsTruncated>true</IsTruncated><NextContinuationToken>more</NextContinuationToken>";
        body = String::from_utf8_lossy(&body).replace("<IsTruncated>false</IsTruncated>", more).into();
        response.headers_mut().unwrap().remove("content-length");
    }
    response.body(body).unwrap()
}
