//! Small helpers of these tests.

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngCore, SeedableRng};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::direct::Direct;
use crate::proxy::Proxy;
use crate::support::{Client, Kind, Node, Place, eventually, rig};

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
        let node = Node::start(&format!("{settings}{}", store.place.mount("/m"))).await;
        let client = node.alice();
        client.propfind("/", "0").await.expect(207);
        (store, node, client)
    }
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
