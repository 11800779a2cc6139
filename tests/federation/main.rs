//! Discovery, trust and metadata, through the real binary.

mod aggregates;
mod claims;
mod conduct;
mod configuration;
mod discovery;
mod fake_peer;
mod forgeries;
mod members;
mod peers;
mod saml_software;
mod services;
mod signed_metadata;
#[path = "../support/mod.rs"]
mod support;
mod zone;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use http::Response;
use support::{Client, Mock, Node, Reply, Sending, Setup, eventually, mock_tls, rig, run};

const WHOAMI: &str = "/.fedav/whoami";

/// A node that lists no IdP but those in `toml`. Keys of `[federation]` go first, without a header.
fn federation(toml: &str) -> String {
    let no_idps = if toml.contains("[[federation.idp]]") { "" } else { "idp = []" };
    format!("[federation]\n{no_idps}\n{toml}")
}

async fn start(toml: &str) -> Node {
    Node::start(&federation(toml)).await
}

fn idp(entity_id: &str, domain: &str, trust: f64) -> String {
    format!("[[federation.idp]]\nentity_id = '{entity_id}'\ndomains = ['{domain}']\ntrust = {trust:?}\n")
}

/// A rig IdP for its own domain.
fn rig_idp(name: &str, trust: f64) -> String {
    idp(&rig::entity_id(name), &format!("{name}.example"), trust)
}

fn pin(domain: &str, name: &str) -> String {
    format!("[[federation.pin]]\ndomain = '{domain}'\nentity_id = '{}'\n", rig::entity_id(name))
}

/// A folder in the node's own, for everyone.
const FILES: &str = "[[mount]]\npath = '/files'\nurl = 'file://files'\nwrite = ['*']\n";

/// A gateway at its real URL, which no IdP has been told of.
async fn unregistered_gateway(toml: &str) -> Node {
    let setup = Setup::new();
    let own_url = format!("server.public_url = '{}'\n", setup.url());
    let files = setup.folder().join("files");
    std::fs::create_dir(files).unwrap();
    setup.start(&(own_url + &federation(toml) + FILES)).await
}

fn entity_id_of(node: &Setup) -> String {
    format!("{}/.fedav/saml/metadata", node.url())
}

fn encoded(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

async fn mdq(node: &Node, entity_id: &str) -> Reply {
    let url = format!("{}/.fedav/mdq/entities/{}", node.url(), encoded(entity_id));
    node.anonymous().http.get(url).reply().await
}

async fn await_mdq(node: &Node, entity_id: &str, status: u16) -> Reply {
    eventually(&format!("MDQ answers {status}"), async || mdq(node, entity_id).await.status == status).await;
    mdq(node, entity_id).await.expect(status)
}

/// Alpha's or beta's metadata, with one more scope.
async fn member(name: &str, scope: &str) -> String {
    let metadata = rig_metadata(name).await;
    let own = regex::Regex::new("<shibmd:Scope.*</shibmd:Scope>").unwrap().find(&metadata).unwrap().as_str();
    metadata.replace(own, &format!("{own}{}", own.replace(&format!("{name}.example"), scope)))
}

/// A rig IdP's metadata with the certificate in a PEM file in place of its own.
async fn with_certificate(name: &str, pem: &str) -> String {
    let base64: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
    let own = regex::Regex::new(r"(?s)<ds:X509Certificate>.*?</ds:X509Certificate>").unwrap();
    own.replace_all(&rig_metadata(name).await, format!("<ds:X509Certificate>{base64}</ds:X509Certificate>"))
        .into()
}

/// Alpha's metadata with beta's key, so that alpha's signatures do not hold.
async fn with_wrong_key() -> String {
    with_certificate("alpha", &std::fs::read_to_string(rig::var("BETA_SIGNING_CERT_FILE")).unwrap()).await
}

fn key_of(node: &Setup) -> String {
    run(&mut node.command(&["trust", "key"])).trim().to_owned()
}

fn link(url: &str, key: &str, domain: &str, trust: f64) -> String {
    format!("[[federation.peer]]\nurl = '{url}'\nkey = '{key}'\ndomains = ['{domain}']\ntrust = {trust:?}\n")
}

fn peer(node: &Setup, domain: &str, trust: f64) -> String {
    link(&node.url(), &key_of(node), domain, trust)
}

/// Whether a command succeeded, and all that it printed.
async fn command(node: &Setup, arguments: &[&str]) -> (bool, String) {
    let output = tokio::process::Command::from(node.command(arguments)).output().await.unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

async fn explain(node: &Setup, domain: &str) -> (bool, String) {
    command(node, &["trust", "explain", domain]).await
}

#[track_caller]
fn assert_says(text: &str, words: &str) {
    assert!(text.contains(words), "expected {words:?} in:\n{text}");
}

async fn await_status(client: &Client, status: u16) -> Reply {
    eventually(&format!("whoami answers {status}"), async || client.get(WHOAMI).await.status == status).await;
    client.get(WHOAMI).await.expect(status)
}

async fn trust_of(client: &Client) -> f64 {
    client.get(WHOAMI).await.expect(200).json()["trust"].as_f64().unwrap()
}

/// Waits until a node holds, and so passes on, exactly this many advertisements, its own among them.
async fn await_holding(node: &Node, count: usize) {
    eventually(&format!("{count} advertisements are held"), async || summary(node).await.len() == count)
        .await;
}

async fn summary(node: &Node) -> serde_json::Map<String, serde_json::Value> {
    node.anonymous().get("/.fedav/trust/v1/summary").await.expect(200).json().as_object().unwrap().clone()
}

/// A rig IdP's own metadata, without its XML declaration.
async fn rig_metadata(name: &str) -> String {
    let xml = Client::new(&rig::entity_id(name), None).get("").await.expect(200).text();
    xml.split_once("?>").map_or(xml.as_str(), |(_, rest)| rest).trim().to_owned()
}

fn reply(status: u16, body: impl Into<Bytes>) -> Response<Bytes> {
    Response::builder().status(status).body(body.into()).unwrap()
}

/// An HTTPS server that gives every request the same answer, which a test can change.
struct Page {
    mock: Mock,
    answer: Arc<parking_lot::Mutex<(u16, String)>>,
    requests: Arc<AtomicUsize>,
}

impl Page {
    async fn serve(body: &str) -> Self {
        let (answer, requests) = (Arc::new(parking_lot::Mutex::new((200, body.to_owned()))), Arc::default());
        let (served, counter): (_, Arc<AtomicUsize>) = (answer.clone(), Arc::clone(&requests));
        let mock = mock_tls(move |_| {
            counter.fetch_add(1, Ordering::SeqCst);
            let (status, body) = served.lock().clone();
            async move { reply(status, body) }
        });
        Self { mock: mock.await, answer, requests }
    }

    fn url(&self) -> &str {
        &self.mock.url
    }

    fn set(&self, status: u16, body: &str) {
        *self.answer.lock() = (status, body.into());
    }

    fn requests(&self) -> usize {
        self.requests.load(Ordering::SeqCst)
    }

    /// Once a client has asked twice more, it has dealt with the present answer.
    async fn await_two_requests(&self) {
        let before = self.requests();
        eventually("two more requests come", async || self.requests() >= before + 2).await;
    }
}
