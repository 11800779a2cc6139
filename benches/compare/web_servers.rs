//! Apache and nginx, serving a local folder as `/files` with no login and no access log.

use std::path::Path;
use std::process::Command;

use crate::contender::Contender;
use crate::support::{Client, Server, free_port, rig};

pub async fn apache(files: &Path, tls: bool) -> Contender {
    let (folder, port, (cert, key)) = (tempfile::tempdir().unwrap(), free_port(), rig::tls_files());
    let load = |name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n");
    let modules = ["mpm_event", "authz_core", "alias", "dav", "dav_fs", "ssl"].map(load).concat();
    let engine = if tls { "on" } else { "off" };
    let config = format!(
        "{modules}ServerName localhost\nListen 127.0.0.1:{port}\nPidFile pid\nErrorLog log\nUser www-data\nGroup www-data
        MaxKeepAliveRequests 0\nSSLEngine {engine}\nSSLCertificateFile {cert:?}\nSSLCertificateKeyFile {key:?}
        Alias /files {files:?}\n<Location /files>\nDav On\n</Location>\n"
    );
    let mut apache = Command::new("/usr/sbin/apache2");
    apache.arg("-d").arg(folder.path()).args(["-f", "config", "-DFOREGROUND"]);
    start(apache, &config, folder, port, tls).await
}

pub async fn nginx(files: &Path, tls: bool) -> Contender {
    let (folder, port, (cert, key)) = (tempfile::tempdir().unwrap(), free_port(), rig::tls_files());
    let ssl = if tls { "ssl" } else { "" };
    let config = format!(
        "daemon off; pid pid; worker_processes auto; events {{}}
        http {{ access_log off; sendfile on; tcp_nopush on; keepalive_requests 10000000;
          server {{ listen 127.0.0.1:{port} {ssl} reuseport; ssl_certificate {cert:?}; ssl_certificate_key {key:?};
            ssl_protocols TLSv1.3; location /files {{ alias {files:?}; }} }} }}"
    );
    let mut nginx = Command::new("/usr/sbin/nginx");
    nginx.arg("-p").arg(folder.path()).args(["-c", "config", "-e", "stderr"]);
    start(nginx, &config, folder, port, tls).await
}

async fn start(
    mut command: Command,
    config: &str,
    folder: tempfile::TempDir,
    port: u16,
    tls: bool,
) -> Contender {
    std::fs::write(folder.path().join("config"), config).unwrap();
    let mut server = Server::spawn(&mut command, &folder.path().join("log"));
    server.await_listening(port).await;
    let scheme = if tls { "https" } else { "http" };
    Contender::Dav {
        server,
        client: Client::new(&format!("{scheme}://127.0.0.1:{port}"), None),
        _folder: folder,
    }
}
