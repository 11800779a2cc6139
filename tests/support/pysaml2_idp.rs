//! Runs `tests/rig/pysaml2_idp.py`, the IdP of nordlys.example.

use std::process::Command;

use serde_json::{Value, json};

use super::{Client, Server, free_port, rig};

pub struct Pysaml2Idp {
    pub url: String,
    _server: Server,
    folder: tempfile::TempDir,
}

impl Pysaml2Idp {
    pub async fn start() -> Self {
        let (folder, port, (certificate, key)) =
            (tempfile::tempdir().unwrap(), free_port(), rig::tls_files());
        let mut python = Command::new("/usr/bin/python3");
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/rig/pysaml2_idp.py")).arg(port.to_string());
        python.args([certificate, key, folder.path().join("sources")]).env("no_proxy", "*");
        let mut server = Server::spawn(&mut python, &folder.path().join("log"));
        server.await_listening(port).await;
        let idp = Self { url: format!("https://localhost:{port}"), _server: server, folder };
        idp.take_services_from(json!({}));
        idp
    }

    /// `sources` is pysaml2's `metadata` setting.
    pub fn take_services_from(&self, sources: Value) {
        std::fs::write(self.folder.path().join("sources"), sources.to_string()).unwrap();
    }

    pub async fn metadata(&self) -> String {
        Client::new(&self.url, None).get("/metadata").await.expect(200).text()
    }
}
