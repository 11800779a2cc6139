//! The load balancer, and a PostgreSQL that a test may stop.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::{Client, Node, Server, free_port, rig, run};

pub struct Balancer {
    pub url: String,
    _nginx: Server,
    _folder: tempfile::TempDir,
}

impl Balancer {
    /// The proxy settings are those in docs/operators/operations.md.
    pub async fn over(nodes: &[&Node]) -> Self {
        Self::with_cap(nodes, 0).await
    }

    /// `cap` is the most bytes in a request's body, or 0 for any number.
    pub async fn with_cap(nodes: &[&Node], cap: u64) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let servers: String =
            nodes.iter().map(|node| format!("server 127.0.0.1:{} fail_timeout=1s;", node.port)).collect();
        let temporary: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{ worker_connections 2048; }}
             http {{
                 access_log off; {temporary}
                 upstream fedav {{ {servers} keepalive 32; }}
                 server {{
                     listen 127.0.0.1:{port};
                     client_max_body_size {cap};
                     location / {{
                         proxy_pass http://fedav;
                         proxy_http_version 1.1;
                         add_header X-Nodes-Tried $upstream_addr always;
                         proxy_request_buffering off;
                         proxy_buffering off;
                         proxy_read_timeout 1h;
                         proxy_set_header Connection '';
                         proxy_set_header Host $http_host;
                         proxy_set_header X-Forwarded-For $remote_addr;
                     }}
                 }}
             }}"
        );
        std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
        let mut command = Command::new("/usr/sbin/nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        let mut nginx = Server::spawn(&mut command, &folder.path().join("nginx.log"));
        nginx.await_listening(port).await;
        Self { url: format!("http://127.0.0.1:{port}"), _nginx: nginx, _folder: folder }
    }

    pub fn user(&self, address: &str) -> Client {
        Client::new(&self.url, Some((address, &rig::password(address))))
    }
}

pub struct Postgres {
    port: u16,
    folder: tempfile::TempDir,
}

impl Postgres {
    pub fn up() -> Self {
        let postgres = Self { port: free_port(), folder: tempfile::tempdir().unwrap() };
        std::fs::set_permissions(postgres.folder.path(), PermissionsExt::from_mode(0o711)).unwrap();
        postgres.control("up");
        postgres
    }

    pub fn url(&self) -> String {
        format!("postgres://fedav@127.0.0.1:{}/postgres", self.port)
    }

    /// `crash` or `start`.
    pub fn control(&self, verb: &str) {
        let mut script = rig::script("postgres");
        run(script.arg(verb).arg(self.folder.path().join("db")).env("POSTGRES_PORT", self.port.to_string()));
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.control("down");
    }
}
