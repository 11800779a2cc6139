//! The listener, sessions and the operator's commands, through the real binary.

mod commands;
mod configuration;
mod layers;
mod limits;
mod monitoring;
mod sessions;
mod signals;
#[path = "../support/mod.rs"]
mod support;

use support::{Kind, Node, Place};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// A node with a local folder at /files, after `toml`.
async fn node_with_files(toml: &str) -> (Node, Place) {
    let place = Place::new(Kind::Local);
    (Node::start(&format!("{toml}\n{}", place.mount("/files"))).await, place)
}

/// Opens a connection and sends the head of a request by alice.
async fn begin(node: &Node, method: &str, path: &str, length: usize) -> TcpStream {
    let login = alices_login();
    let mut stream = TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
    let head = format!(
        "{method} {path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\nAuthorization: {login}\r\nContent-Length: {length}\r\n\r\n"
    );
    stream.write_all(head.as_bytes()).await.unwrap();
    stream
}

/// Everything that arrives until the server closes the connection.
async fn rest(mut stream: TcpStream) -> String {
    let mut bytes = Vec::new();
    let closed = tokio::time::timeout(std::time::Duration::from_secs(60), stream.read_to_end(&mut bytes));
    let _ = closed.await.expect("the server keeps the connection");
    String::from_utf8_lossy(&bytes).into_owned()
}

fn alices_login() -> String {
    use base64::Engine;
    format!("Basic {}", base64::engine::general_purpose::STANDARD.encode("alice@alpha.example:alice-alpha"))
}
