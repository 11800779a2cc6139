//! Runs `tests/rig/providers`.

use std::path::PathBuf;

use rustix::process::Signal;

use super::{Server, eventually, free_port, rig, run};

pub struct Apache {
    server: Server,
    port: u16,
    folder: tempfile::TempDir,
}

impl Apache {
    /// `kind` is `shibboleth` or `mellon`. Alpha and beta know the provider.
    pub async fn start(kind: &str) -> Self {
        Self::start_with(kind, &[]).await
    }

    /// Shibboleth, told only of one trust node and the certificate of its MDQ server.
    pub async fn behind(node: &str, certificate: &str) -> Self {
        Self::start_with("shibboleth", &[("NODE", node), ("NODE_CERTIFICATE", certificate)]).await
    }

    async fn start_with(kind: &str, settings: &[(&str, &str)]) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let mut configure = rig::script("providers");
        configure
            .envs(settings.iter().copied())
            .args(["configure", kind])
            .arg(folder.path())
            .arg(port.to_string())
            .arg(rig::folder().join("idp"));
        rig::register_provider(&run(&mut configure));
        Self { server: Self::launch(&folder, port).await, port, folder }
    }

    async fn launch(folder: &tempfile::TempDir, port: u16) -> Server {
        let log = folder.path().join("log/server.log");
        let mut server = Server::spawn(rig::script("providers").arg("run").arg(folder.path()), &log);
        server.await_listening(port).await;
        server
    }

    pub async fn stop(&mut self) {
        self.server.signal(Signal::TERM);
        eventually("Apache ends", async || self.server.exit_status().is_some()).await;
    }

    /// All sessions are lost.
    pub async fn restart(&mut self) {
        self.stop().await;
        self.server = Self::launch(&self.folder, self.port).await;
    }

    /// A mount of `below` at this provider, with further `keys`.
    pub fn mount(&self, path: &str, below: &str, keys: &str) -> String {
        format!("\n[[mount]]\npath = '{path}'\nurl = 'saml+{}{below}'\nwrite = ['*']\n{keys}\n", self.url())
    }

    pub fn url(&self) -> String {
        format!("https://localhost:{}", self.port)
    }

    /// Where the provider keeps `/dav/NAME`.
    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join("root/dav").join(name)
    }

    /// Lines of user, method, path and status.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log/access.log")).unwrap()
    }
}

impl Drop for Apache {
    fn drop(&mut self) {
        // Apache may take longer to stop than `Server` waits, and must not be left behind.
        if self.server.exit_status().is_none() {
            self.server.signal(Signal::TERM);
            for _ in (0..1000).take_while(|_| self.server.exit_status().is_none()) {
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
        }
    }
}
