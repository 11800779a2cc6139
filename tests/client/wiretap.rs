//! Records every byte that a node receives. The client takes it for an HTTPS proxy, and it ends
//! TLS for the public name that all four rig IdPs know.

use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex};

use futures::TryStreamExt;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_util::io::{ReaderStream, StreamReader};

use crate::support::{SHARED_ORIGIN, rig, run};

pub struct Wiretap {
    proxy: String,
    roots: PathBuf,
    heard: Arc<Mutex<Vec<u8>>>,
    _folder: tempfile::TempDir,
}

impl Wiretap {
    pub async fn before(node_port: u16) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let host = SHARED_ORIGIN.trim_start_matches("https://");
        let arguments = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=tap \
             -addext subjectAltName=DNS:{host} -addext basicConstraints=CA:FALSE"
        );
        run(Command::new("openssl").args(arguments.split_whitespace()).current_dir(folder.path()));
        let [certificate, key, roots] =
            ["cert.pem", "key.pem", "roots.pem"].map(|name| folder.path().join(name));
        std::fs::write(
            &roots,
            [&certificate, &rig::var("IDP_CA_FILE").into()].map(|file| std::fs::read(file).unwrap()).concat(),
        )
        .unwrap();
        let (chain, key) = (
            vec![CertificateDer::from_pem_file(certificate).unwrap()],
            PrivateKeyDer::from_pem_file(key).unwrap(),
        );
        let tls =
            rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_no_client_auth()
                .with_single_cert(chain, key)
                .unwrap();
        let tls = TlsAcceptor::from(Arc::new(tls));

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (proxy, heard) =
            (format!("http://{}", listener.local_addr().unwrap()), Arc::<Mutex<Vec<u8>>>::default());
        let record = heard.clone();
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(relay(socket, tls.clone(), node_port, record.clone()));
            }
        });
        Self { proxy, roots, heard, _folder: folder }
    }

    pub fn route<'a>(&self, command: &'a mut tokio::process::Command) -> &'a mut tokio::process::Command {
        command.env("HTTPS_PROXY", &self.proxy).env("NO_PROXY", "localhost").env("FEDAV_CA_FILE", &self.roots)
    }

    /// What has been heard since the last call.
    pub fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.heard.lock().unwrap())
    }
}

async fn relay(
    mut socket: TcpStream,
    tls: TlsAcceptor,
    port: u16,
    heard: Arc<Mutex<Vec<u8>>>,
) -> std::io::Result<()> {
    let mut connect = Vec::new();
    while !connect.ends_with(b"\r\n\r\n") {
        connect.push(socket.read_u8().await?);
    }
    socket.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    let (from_client, to_client) = tokio::io::split(tls.accept(socket).await?);
    let recorded =
        ReaderStream::new(from_client).inspect_ok(|bytes| heard.lock().unwrap().extend_from_slice(bytes));
    let mut client = tokio::io::join(StreamReader::new(recorded), to_client);
    tokio::io::copy_bidirectional(&mut client, &mut TcpStream::connect(("127.0.0.1", port)).await?)
        .await
        .map(drop)
}
