//! Small helpers of these tests.

use std::collections::BTreeMap;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngCore, SeedableRng};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::direct::Direct;
use crate::proxy::Proxy;
use crate::support::{Client, Kind, Node, Place, Sending, Setup, eventually, rig};

pub const MIB: usize = 1 << 20;
pub const CLOUDS: [Kind; 3] = [Kind::S3, Kind::Gcs, Kind::Azure];
/// The smallest parts, so that a file of a few MiB is a large one.
pub const SMALL_PARTS: &str = "[transfers]\npart_size = '5 MiB'\n";

pub const QUICK_TAKEOVER: &str = "takeover = '6s'\n";

/// Different for each seed, and with a period that no part size is a multiple of.
pub fn content(seed: u64, length: usize) -> Bytes {
    let mut block = [0; 251];
    StdRng::seed_from_u64(seed).fill_bytes(&mut block);
    Bytes::from(block.repeat(length / block.len() + 1)).slice(..length)
}

/// A place that fedav reaches through a proxy, and the test directly.
pub struct Watched {
    pub place: Place,
    pub direct: Direct,
    pub proxy: Proxy,
}

impl Watched {
    pub async fn new(kind: Kind) -> Self {
        Self::of(Place::new(kind)).await
    }

    pub async fn of(mut place: Place) -> Self {
        let direct = Direct::new(&place);
        let proxy = Proxy::start(direct.clone()).await;
        place.endpoint = proxy.endpoint.clone();
        Self { place, direct, proxy }
    }

    /// A node with this place at `/m`, and a client that is signed in.
    pub async fn mounted(kind: Kind, settings: &str) -> (Self, Node, Client) {
        let store = Self::new(kind).await;
        let (node, client) = signed_in(&format!("{settings}{}", store.place.mount("/m"))).await;
        (store, node, client)
    }

    /// Its `[[mount]]` at `/m`, with more `options`, each followed by a comma, and more `keys`.
    pub fn mount(&self, options: &str, keys: &str) -> String {
        self.place.mount("/m").replace("options = {", &format!("options = {{ {options}")) + keys + "\n"
    }
}

pub async fn signed_in(config: &str) -> (Node, Client) {
    let node = Node::start(config).await;
    let client = node.alice();
    client.propfind("/", "0").await.expect(207);
    (node, client)
}

/// Whether `fedav check` passes, and what it says.
pub async fn check(toml: &str) -> (bool, String) {
    let setup = Setup::new();
    setup.write_config(toml);
    let output = tokio::process::Command::from(setup.command(&["check"])).output().await.unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

/// The text of `oc:checksum` for each file in a PROPFIND's reply that has one, by its address.
pub async fn listed_checksums(client: &Client, path: &str, depth: &str) -> BTreeMap<String, String> {
    let body = "<propfind xmlns='DAV:'><prop><checksums xmlns='http://owncloud.org/ns'/></prop></propfind>";
    let reply = client.request("PROPFIND", path).header("Depth", depth).body(body).reply().await.text();
    let Ok(document) = roxmltree::Document::parse(&reply) else { return BTreeMap::new() };
    let read = |response: roxmltree::Node| {
        let text =
            |name| Some(response.descendants().find(|node| node.has_tag_name(name))?.text()?.to_owned());
        text(("DAV:", "href")).zip(text(("http://owncloud.org/ns", "checksum")))
    };
    document.root_element().children().filter_map(read).collect()
}

pub fn md5(content: &[u8]) -> Vec<u8> {
    openssl::hash::hash(openssl::hash::MessageDigest::md5(), content).unwrap().to_vec()
}

/// A PUT whose body the test hands over piece by piece. It ends when the sender is dropped.
pub fn open_upload(
    request: reqwest::RequestBuilder,
) -> (mpsc::Sender<std::io::Result<Bytes>>, JoinHandle<Option<u16>>) {
    let (sender, mut receiver) = mpsc::channel(1);
    let body =
        reqwest::Body::wrap_stream(futures::stream::poll_fn(move |context| receiver.poll_recv(context)));
    (sender, tokio::spawn(status_of(request.body(body))))
}

/// None if the connection broke.
pub async fn status_of(request: reqwest::RequestBuilder) -> Option<u16> {
    Some(request.send().await.ok()?.status().as_u16())
}

/// The number that a query gives in a node's database.
pub async fn count(node: &Node, sql: &'static str) -> i64 {
    let config: toml::Table = std::fs::read_to_string(node.config_file()).unwrap().parse().unwrap();
    if let Some(url) = config["server"].get("database") {
        let mut connection = sqlx::PgConnection::connect(url.as_str().unwrap()).await.unwrap();
        let number = sqlx::query_scalar(sql).fetch_one(&mut connection).await.unwrap();
        return connection.close().await.map(|()| number).unwrap();
    }
    let options = SqliteConnectOptions::new().filename(node.folder().join("data/fedav.db")).read_only(true);
    let mut connection = options.connect().await.unwrap();
    let number = sqlx::query_scalar(sql).fetch_one(&mut connection).await.unwrap();
    connection.close().await.map(|()| number).unwrap()
}

pub async fn journal_rows(node: &Node) -> i64 {
    count(node, "SELECT COUNT(*) FROM journal").await
}

/// Two nodes on a new PostgreSQL schema, where alice is signed in. `settings` go on in `[transfers]`.
pub async fn two_nodes(settings: &str) -> [Node; 2] {
    two_nodes_on(&rig::empty_postgres(), settings).await
}

pub async fn two_nodes_on(database: &str, settings: &str) -> [Node; 2] {
    let config = format!("server.database = '{database}'\n[transfers]\n{settings}");
    let first = Node::start(&config).await;
    let second = first.sibling(&config).await;
    for node in [&first, &second] {
        node.alice().propfind("/", "0").await.expect(207);
    }
    [first, second]
}

pub async fn await_empty_journal(node: &Node) {
    eventually("the journal is empty", async || journal_rows(node).await == 0).await;
}

/// A number from the environment, for the long forms of the seeded tests.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}
