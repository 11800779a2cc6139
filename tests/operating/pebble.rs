//! Pebble, the ACME server of Let's Encrypt for tests, with a DNS server that gives every name one loopback address.

use std::net::SocketAddr;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Client, Server, free_port, rig};

pub struct Pebble {
    server: Server,
    port: u16,
    management_port: u16,
    dns: String,
    _dns_server: Server,
    folder: tempfile::TempDir,
}

impl Pebble {
    /// It validates at `host` in place of port 443. `settings` are more keys of its configuration.
    pub async fn start(host: SocketAddr, mut settings: Value) -> Self {
        let (folder, [port, management_port, dns_port, dns_management]) =
            (tempfile::tempdir().unwrap(), [(); 4].map(|()| free_port()));
        let at = |port: u16| format!("127.0.0.1:{port}");
        let mut dns = Command::new("pebble-challtestsrv");
        dns.args([
            "-dns01",
            &at(dns_port),
            "-management",
            &at(dns_management),
            "-defaultIPv4",
            &host.ip().to_string(),
        ]);
        dns.args(["-defaultIPv6=", "-http01=", "-https01=", "-tlsalpn01="]);
        let mut dns_server = Server::spawn(&mut dns, &folder.path().join("dns.log"));
        dns_server.await_listening(dns_port).await;
        let (certificate, key) = rig::tls_files();
        let fixed = json!({
            "listenAddress": at(port), "managementListenAddress": at(management_port), "tlsPort": host.port(),
            "certificate": certificate, "privateKey": key,
        });
        settings.as_object_mut().unwrap().extend(fixed.as_object().unwrap().clone());
        std::fs::write(folder.path().join("pebble.json"), json!({ "pebble": settings }).to_string()).unwrap();
        let server = launch(folder.path(), &at(dns_port), [port, management_port]).await;
        Self { server, port, management_port, dns: at(dns_port), _dns_server: dns_server, folder }
    }

    /// It forgets all accounts, and gets a new root.
    pub async fn restart(&mut self) {
        self.server.kill();
        self.server = launch(self.folder.path(), &self.dns, [self.port, self.management_port]).await;
    }

    pub fn stop(&mut self) {
        self.server.kill();
    }

    pub fn directory(&self) -> String {
        format!("https://localhost:{}/dir", self.port)
    }

    /// In PEM.
    pub async fn root(&self) -> String {
        Client::new(&format!("https://localhost:{}", self.management_port), None).get("/roots/0").await.text()
    }

    pub fn issued(&self) -> usize {
        self.server.log().matches("Issued certificate serial").count()
    }
}

async fn launch(folder: &std::path::Path, dns: &str, ports: [u16; 2]) -> Server {
    let mut command = Command::new("pebble");
    command.args(["-config", "pebble.json", "-dnsserver", dns]).current_dir(folder).env_clear();
    // Left to itself it sleeps, refuses nonces and skips challenges at random.
    command.envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "0"), ("PEBBLE_AUTHZREUSE", "0")]);
    let mut server = Server::spawn(&mut command, &folder.join("log"));
    for port in ports {
        server.await_listening(port).await;
    }
    server
}
