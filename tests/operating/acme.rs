//! Certificates from Pebble.

use std::net::SocketAddr;

use openssl::x509::X509;
use serde_json::json;

use crate::pebble::Pebble;
use crate::support::{Client, Node, Sending, Setup, eventually, free_port, rig};
use crate::{assert_says, outcome};

/// That of `SHARED_ORIGIN`.
const HOST: &str = "files.example";

fn settings(pebble: &Pebble, more: &str) -> String {
    let (directory, ca) = (pebble.directory(), rig::var("IDP_CA_FILE"));
    format!(
        "[server.acme]\naccept_terms = true\ndirectory = '{directory}'\nca_file = '{ca}'\ncontact = 'ops@files.example'\n{more}"
    )
}

fn at(port: u16) -> SocketAddr {
    ([127, 0, 0, 1], port).into()
}

/// The serial number of the certificate that a client which trusts `root` accepts on a new connection.
async fn served(port: u16, root: &str) -> Option<String> {
    let client = reqwest::Client::builder().no_proxy().resolve(HOST, at(port)).tls_info(true);
    let client =
        client.tls_certs_only([reqwest::Certificate::from_pem(root.as_bytes()).unwrap()]).build().unwrap();
    let reply = client.get(format!("https://{HOST}:{port}/.fedav/healthz")).send().await.ok()?;
    let leaf =
        X509::from_der(reply.extensions().get::<reqwest::tls::TlsInfo>()?.peer_certificate()?).unwrap();
    Some(leaf.serial_number().to_bn().unwrap().to_string())
}

async fn await_other(port: u16, root: &str, old: Option<&String>) -> String {
    let mut serial = None;
    eventually("a new certificate is served", async || {
        serial = served(port, root).await;
        serial.is_some() && serial.as_ref() != old
    })
    .await;
    serial.unwrap()
}

#[tokio::test]
async fn two_nodes_share_one_certificate_and_renew_it_while_they_run() {
    let setup = Setup::new();
    let pebble = Pebble::start(at(setup.port), json!({ "certificateValidityPeriod": 30 })).await;
    let (toml, root) = (
        format!("server.database = '{}'\n{}", rig::empty_postgres(), settings(&pebble, "")),
        pebble.root().await,
    );
    let first = setup.start(&toml).await;
    let second = first.sibling(&toml).await;
    let mut serial = None;
    for issued in 1..=2 {
        serial = Some(await_other(first.port, &root, serial.as_ref()).await);
        eventually("the other node has it", async || served(second.port, &root).await == serial).await;
        assert_eq!(pebble.issued(), issued);
    }
    assert!(!first.log().contains("ERROR") && !second.log().contains("ERROR"));
}

#[tokio::test]
async fn a_node_answers_the_challenge_of_another_and_a_restart_orders_nothing() {
    let (answering, database) = (Setup::new(), format!("server.database = '{}'\n", rig::empty_postgres()));
    let mut pebble = Pebble::start(at(answering.port), json!({})).await;
    let (toml, root) = (database + &settings(&pebble, ""), pebble.root().await);
    // Without Pebble's root, this node cannot order.
    let answering = answering.start(&toml.replace("ca_file", "# ca_file")).await;
    answering.await_log("ACME gave no certificate").await;
    assert_eq!(served(answering.port, &root).await, None);
    assert!(answering.anonymous().request("GET", "/").send().await.is_err(), "it serves plain HTTP");
    let mut ordering = answering.sibling(&toml).await;
    let serial = await_other(answering.port, &root, None).await;
    assert_says(&outcome(&ordering, &["check"]).await.1, "names files.example and is valid until");
    assert!(!ordering.sql("SELECT sealed FROM acme_secrets").contains(&hex::encode("PRIVATE KEY")));

    pebble.stop();
    ordering.restart().await;
    assert_eq!(served(ordering.port, &root).await, Some(serial));
    assert_says(&outcome(&ordering, &["check"]).await.1, "FAILED certificate");
    assert!(ordering.reload(&toml).await && !ordering.reload(&toml.replace("ops@", "other@")).await);
}

#[tokio::test]
async fn a_customer_is_validated_over_http_and_outlasts_a_lost_account() {
    let (setup, http_port, key) =
        (Setup::new(), free_port(), "c2VjcmV0LXNlY3JldC1zZWNyZXQtc2VjcmV0LXNlY3JldC0");
    let customers = json!({
        "httpPort": http_port, "certificateValidityPeriod": 21,
        "externalAccountBindingRequired": true, "externalAccountMACKeys": { "customer": key },
    });
    let mut pebble = Pebble::start(at(free_port()), customers).await;
    setup.write_config(&settings(&pebble, ""));
    assert_says(&outcome(&setup, &["check"]).await.1, "serves only its customers");

    let more = format!("http_listen = '{}'\neab_key_id = 'customer'\neab_key = '{key}='", at(http_port));
    let node = setup.start(&settings(&pebble, &more)).await;
    await_other(node.port, &pebble.root().await, None).await;
    let plain =
        Client::new(&format!("http://{}", at(http_port)), Some(("alice@alpha.example", "alice-alpha")));
    plain.request("PROPFIND", "/").reply().await.expect(404).says("use https://");
    pebble.restart().await;
    await_other(node.port, &pebble.root().await, None).await;
}

#[tokio::test]
async fn a_failed_order_and_a_bad_setting_name_their_cause() {
    let pebble = Pebble::start(at(free_port()), json!({})).await;
    let node = Node::start(&settings(&pebble, "")).await;
    assert_says(
        &node.await_log("port 443 must lead to server.listen").await,
        "could not verify files.example",
    );
    for (toml, words) in [
        ("server.acme = {}", "server.acme.accept_terms"),
        ("server.acme = { accept_terms = true, eab_key_id = 'a' }", "server.acme.eab_key"),
        (
            "server.acme.accept_terms = true\nserver.public_url = 'https://127.0.0.1'",
            "must have the host name",
        ),
        (
            "server.acme.accept_terms = true\nserver.tls = { cert = 'a', key = 'b' }",
            "either this or server.tls",
        ),
    ] {
        node.write_config(toml);
        assert_says(&outcome(&node, &["metadata"]).await.1, words);
    }
}
