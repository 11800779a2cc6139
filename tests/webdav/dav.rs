//! Locks, properties and slow uploads, as a client sees them.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::channel::mpsc;
use reqwest::RequestBuilder;

use crate::support::{Client, Kind, Node, Place, Reply, Sending};

pub const ALICE: &str = "alice@alpha.example";
pub const BOB: &str = "bob@alpha.example";
const PREFIXES: &str =
    r#"xmlns:D="DAV:" xmlns:X="urn:x" xmlns:W="urn:schemas-microsoft-com:" xmlns:F="urn:fedav:""#;

/// A node with one fresh place at `/m`, and alice's client. `settings` are TOML tables.
pub async fn start(kind: Kind, settings: &str) -> (Node, Client, Place) {
    let place = Place::new(kind);
    let node = Node::start(&format!("{settings}{}", place.mount("/m"))).await;
    let alice = node.alice();
    (node, alice, place)
}

/// One resource in a 207: each property's status and the XML between its tags, by local name.
#[derive(Debug, Default)]
pub struct Properties(pub BTreeMap<String, (u16, String)>);

impl Properties {
    #[track_caller]
    pub fn status(&self, name: &str) -> u16 {
        self.0.get(name).unwrap_or_else(|| panic!("no {name} in {self:?}")).0
    }

    #[track_caller]
    pub fn value(&self, name: &str) -> &str {
        assert_eq!(self.status(name), 200, "{name}");
        &self.0[name].1
    }
}

/// The resources of a 207, by href.
#[track_caller]
pub fn multistatus(reply: Reply) -> BTreeMap<String, Properties> {
    let xml = reply.expect(207).text();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let text_of = |node: roxmltree::Node, name| {
        node.children().find(|child| child.has_tag_name(("DAV:", name))).unwrap().text().unwrap().to_owned()
    };
    let mut resources = BTreeMap::new();
    for response in document.root_element().children().filter(|node| node.is_element()) {
        let found: &mut Properties = resources.entry(text_of(response, "href")).or_default();
        for propstat in response.children().filter(|node| node.has_tag_name(("DAV:", "propstat"))) {
            let status = text_of(propstat, "status")[9..12].parse().unwrap();
            for property in propstat.first_element_child().unwrap().children() {
                let inner = property.children().map(|child| &xml[child.range()]).collect();
                found.0.insert(property.tag_name().name().to_owned(), (status, inner));
            }
        }
    }
    resources
}

#[track_caller]
pub fn only(reply: Reply) -> Properties {
    let mut resources = multistatus(reply);
    assert_eq!(resources.len(), 1);
    resources.pop_first().unwrap().1
}

/// Names have the prefixes D (WebDAV), W (Windows), F (fedav) or X (ours).
pub trait Dav {
    fn asking(&self, path: &str, depth: &str, names: &str) -> RequestBuilder;
    fn patching(&self, path: &str, instructions: &str) -> RequestBuilder;
    fn locking(&self, path: &str, scope: &str) -> RequestBuilder;

    fn setting(&self, path: &str, properties: &str) -> RequestBuilder {
        self.patching(path, &format!("<D:set><D:prop>{properties}</D:prop></D:set>"))
    }

    async fn properties(&self, path: &str, names: &str) -> Properties {
        only(self.asking(path, "0", names).reply().await)
    }

    async fn modified(&self, path: &str) -> String {
        self.properties(path, "D:getlastmodified").await.value("getlastmodified").to_owned()
    }

    /// Takes an exclusive lock, and returns its token in angle brackets.
    async fn lock(&self, path: &str) -> String {
        token(&self.locking(path, "exclusive").reply().await)
    }
}

impl Dav for Client {
    fn asking(&self, path: &str, depth: &str, names: &str) -> RequestBuilder {
        let names: String = names.split(' ').map(|name| format!("<{name}/>")).collect();
        let body = format!("<D:propfind {PREFIXES}><D:prop>{names}</D:prop></D:propfind>");
        self.request("PROPFIND", path).header("Depth", depth).body(body)
    }

    fn patching(&self, path: &str, instructions: &str) -> RequestBuilder {
        self.request("PROPPATCH", path)
            .body(format!("<D:propertyupdate {PREFIXES}>{instructions}</D:propertyupdate>"))
    }

    fn locking(&self, path: &str, scope: &str) -> RequestBuilder {
        self.request("LOCK", path).body(format!(
            "<D:lockinfo xmlns:D='DAV:'><D:lockscope><D:{scope}/></D:lockscope><D:locktype><D:write/></D:locktype>\
             <D:owner><D:href>a &amp; b</D:href></D:owner></D:lockinfo>"
        ))
    }
}

#[track_caller]
pub fn token(reply: &Reply) -> String {
    assert!(matches!(reply.status, 200 | 201), "{reply:?}");
    reply.header("lock-token").to_owned()
}

pub trait Requesting {
    fn holding(self, token: &str) -> Self;
    async fn gives(self, status: u16) -> Reply;
}

impl Requesting for RequestBuilder {
    fn holding(self, token: &str) -> Self {
        self.header("If", format!("({token})"))
    }

    async fn gives(self, status: u16) -> Reply {
        let described = format!("{self:?}");
        let reply = self.reply().await;
        assert_eq!(reply.status, status, "{described}: {:.500}", reply.text());
        reply
    }
}

/// A chunked upload that lasts until it is finished.
pub struct SlowUpload {
    chunks: mpsc::UnboundedSender<std::io::Result<Bytes>>,
    reply: tokio::task::JoinHandle<Reply>,
}

impl SlowUpload {
    pub fn begin(request: RequestBuilder, start: &'static str) -> Self {
        let (chunks, body) = mpsc::unbounded();
        chunks.unbounded_send(Ok(start.into())).unwrap();
        Self { chunks, reply: tokio::spawn(request.body(reqwest::Body::wrap_stream(body)).reply()) }
    }

    pub async fn finish(self) -> Reply {
        drop(self.chunks);
        self.reply.await.unwrap()
    }
}

/// The SQL statements that `work` costs. Background work runs some too, so the quietest round counts.
pub async fn fewest_statements(node: &Node, work: impl AsyncFn()) -> f64 {
    let mut fewest = f64::MAX;
    for _ in 0..8 {
        let before = node.metric("fedav_database_statements_total").await;
        work().await;
        fewest = fewest.min(node.metric("fedav_database_statements_total").await - before);
    }
    fewest
}
