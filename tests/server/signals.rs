use std::process::Command;

use futures::{StreamExt, stream};
use rustix::process::Signal;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::support::{Client, Kind, Place, Server, Setup, eventually, rig, run};
use crate::{begin, node_with_files, rest};

#[tokio::test]
async fn sighup_takes_a_good_file_and_keeps_the_old_one_for_a_bad() {
    let (node, first) = node_with_files("").await;
    let (alice, second) = (node.alice(), Place::new(Kind::Local));
    assert_eq!(alice.list("/").await, ["files/"]);
    assert!(node.reload(&(first.mount("/files") + &second.mount("/more"))).await);
    assert_eq!(alice.list("/").await, ["files/", "more/"]);

    for (bad, key) in [
        ("sessions.idle = 'soon'", "sessions.idle"),
        ("server.data_dir = 'elsewhere'", "server.data_dir: this change needs a restart"),
        ("federation.ca_file = 'missing.pem'", "federation.ca_file"),
    ] {
        assert!(!node.reload(bad).await);
        assert!(node.log().contains(key), "{key}");
        assert_eq!(alice.list("/").await, ["files/", "more/"]);
    }
    assert_eq!(node.log().matches("event=\"login\"").count(), 1, "the session outlives reloads");
}

#[tokio::test]
async fn sighup_takes_a_renewed_certificate() {
    let setup = Setup::new().tls();
    let (cert, key) = (setup.folder().join("cert.pem"), setup.folder().join("key.pem"));
    let self_signed = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=other";
    run(Command::new("openssl").args(self_signed.split(' ')).arg("-out").arg(&cert).arg("-keyout").arg(&key));
    let toml = "server.tls = { cert = 'cert.pem', key = 'key.pem' }";
    let node = setup.start(toml).await;
    let accepted = async || Client::new(&node.url(), None).request("OPTIONS", "/").send().await.is_ok();
    assert!(!accepted().await);

    std::fs::copy(rig::tls_files().0, cert).unwrap();
    assert!(!node.reload(toml).await, "the key does not fit yet");
    std::fs::copy(rig::tls_files().1, key).unwrap();
    assert!(node.reload(toml).await);
    assert!(accepted().await);
}

#[tokio::test]
async fn sigterm_lets_an_upload_finish() {
    let (mut node, place) = node_with_files("").await;
    let mut upload = begin(&node, "PUT", "/files/a", 10).await;
    upload.write_all(b"first").await.unwrap();
    node.await_log("event=\"login\"").await;

    node.server.signal(Signal::TERM);
    eventually("the port closes", async || TcpStream::connect(("127.0.0.1", node.port)).await.is_err()).await;
    upload.write_all(b" last").await.unwrap();
    assert!(rest(upload).await.starts_with("HTTP/1.1 201"));
    eventually("fedav ends", async || node.server.exit_status().is_some()).await;
    assert!(node.server.exit_status().unwrap().success());
    assert_eq!(std::fs::read(place.folder().join("a")).unwrap(), b"first last");
}

#[tokio::test]
async fn an_upload_that_outlasts_the_grace_leaves_the_old_file_and_nothing_else() {
    const USER: &str = "alice@alpha.example";
    for http in [reqwest::Client::builder().http1_only(), reqwest::Client::builder().http2_prior_knowledge()]
    {
        let (mut node, place) = node_with_files("server.shutdown_grace = '1s'").await;
        node.alice().put("/files/a", "old").await.expect(201);
        let entries = || std::fs::read_dir(place.folder()).unwrap().count();
        // It declares no length, so only the way in which it ends shows that it is not whole.
        let endless = stream::iter([std::io::Result::Ok(vec![0; 4 << 20])]).chain(stream::pending());
        let put = http.no_proxy().build().unwrap().put(node.url() + "/files/a");
        tokio::spawn(
            put.basic_auth(USER, Some(rig::password(USER))).body(reqwest::Body::wrap_stream(endless)).send(),
        );
        eventually("the upload has begun", async || entries() == 2).await;
        node.server.signal(Signal::TERM);
        eventually("fedav ends", async || node.server.exit_status().is_some()).await;
        assert_eq!((entries(), &*std::fs::read(place.folder().join("a")).unwrap()), (1, &b"old"[..]));
    }
}

#[tokio::test]
async fn sighup_during_the_start_waits_for_its_end() {
    // This node has yet to make its keys, which it does after claiming its folder.
    let setup = Setup::with_own_identity();
    setup.write_config("");
    let mut server = Server::spawn(&mut setup.command(&["serve"]), &setup.folder().join("fedav.log"));
    eventually("the start begins", async || setup.folder().join("data/serve.lock").exists()).await;
    server.signal(Signal::HUP);
    eventually("fedav reloads", async || {
        assert_eq!(server.exit_status(), None, "fedav ended");
        server.log().contains("configuration reloaded")
    })
    .await;
}
