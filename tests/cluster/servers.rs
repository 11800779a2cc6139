//! The load balancer, and a PostgreSQL that a test may stop.

use std::os::unix::fs::PermissionsExt;

use crate::support::{Client, Nginx, Node, free_port, rig, run};

pub struct Balancer {
    pub url: String,
    _nginx: Nginx,
}

impl Balancer {
    pub async fn over(nodes: &[&Node]) -> Self {
        Self::with_cap(nodes, 0).await
    }

    /// `cap` is the most bytes in a request's body, or 0 for any number.
    pub async fn with_cap(nodes: &[&Node], cap: u64) -> Self {
        let servers: String =
            nodes.iter().map(|node| format!("server 127.0.0.1:{} fail_timeout=1s;", node.port)).collect();
        let location = Nginx::documented_location("fedav")
            .replace("~ ^/files(/|$)", "/")
            .replace("client_max_body_size 0", &format!("client_max_body_size {cap}"));
        let nginx = Nginx::start(
            &format!("upstream fedav {{ {servers} keepalive 32; }}"),
            &format!("add_header X-Nodes-Tried $upstream_addr always; {location}"),
        )
        .await;
        Self { url: format!("http://127.0.0.1:{}", nginx.port), _nginx: nginx }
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
