//! nginx on loopback.

use std::process::Command;

use super::{Server, free_port};

pub struct Nginx {
    pub port: u16,
    _server: Server,
    _folder: tempfile::TempDir,
}

impl Nginx {
    /// With more lines for the `http` block, and for its one `server`.
    pub async fn start(http: &str, server: &str) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let temporary: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{ worker_connections 2048; }}
             http {{ access_log off; {temporary} {http} server {{ listen 127.0.0.1:{port}; {server} }} }}"
        );
        std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        let mut nginx = Server::spawn(&mut command, &folder.path().join("nginx.log"));
        nginx.await_listening(port).await;
        Self { port, _server: nginx, _folder: folder }
    }

    /// The `location` block that the manual gives for `/files`.
    pub fn documented_location(upstream: &str) -> String {
        super::manual::blocks("operators/proxy.md", None).remove(1).1.replace("127.0.0.1:8080", upstream)
    }
}
