//! Where the bridge takes its services from: files, and a trust node.

use crate::institute::{Institute, provider_metadata, request};
use crate::support::{Node, Sending, Setup, eventually, run};

#[tokio::test]
async fn one_providers_expired_file_stops_no_other() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let metadata = provider_metadata("urn:old", "https://old.example/acs");
    std::fs::write(
        &file,
        metadata.replace("<SPSSODescriptor", "<SPSSODescriptor validUntil='2020-01-01T00:00:00Z'"),
    )
    .unwrap();
    let entry = format!("[[bridge.service_provider]]\nentity_id = 'urn:old'\nmetadata = {:?}", file.path());
    let bridge = Institute::with_users(&entry).await;
    bridge.soap(&request("urn:old", "", "")).reply().await.expect(403).says("has expired");
    bridge.ecp("ada", "ada-secret").await.expect(200);
}

#[tokio::test]
async fn a_gateway_that_the_node_trusts_is_answered_until_it_is_withdrawn() {
    let node = Node::start("").await;
    let pinned = node.folder().join("mdq.pem");
    std::fs::write(&pinned, run(&mut node.command(&["trust", "certificate"]))).unwrap();
    let source = format!(
        "[[bridge.source]]\nmdq = '{}/.fedav/mdq/'\ncertificate = {pinned:?}\nattributes = ['eduPersonPrincipalName']",
        node.url()
    );
    let bridge = Institute::with_users(&format!("name = 'Inst & Co'\n{source}")).await;
    let entry =
        format!("[[federation.idp]]\nentity_id = '{}'\ndomains = ['inst.example']", bridge.entity_id());
    let gateway =
        Setup::with_own_identity().start(&format!("[federation]\nadvertise_self = true\n{entry}")).await;
    let ada = gateway.client("ada@inst.example", "ada-secret");
    ada.get("/.fedav/whoami").await.expect(503);

    let key = run(&mut gateway.command(&["trust", "key"]));
    let peer =
        format!("[[federation.peer]]\nurl = '{}'\nkey = '{}'\ndomains = ['*']", gateway.url(), key.trim());
    assert!(node.reload(&format!("[federation]\nmdq_validity = '10s'\n{peer}")).await);
    eventually("ada signs in", async || ada.get("/.fedav/whoami").await.status == 200).await;
    let attributes = ada.get("/.fedav/whoami").await.json()["attributes"].clone();
    assert_eq!(attributes, serde_json::json!({ "eduPersonPrincipalName": ["ada@inst.example"] }));
    gateway
        .anonymous()
        .http
        .get(gateway.url() + "/.fedav/api/institutes?q=inst")
        .reply()
        .await
        .says("Inst & Co");

    let request = request(&format!("{}/.fedav/saml/metadata", gateway.url()), "", "");
    let status = async || bridge.soap(&request).basic_auth("ada", Some("ada-secret")).reply().await.status;
    // An answer under another key counts for nothing.
    assert!(
        bridge.reload(&format!("users = 'users'\n{}", source.replace("mdq.pem", "data/keys/saml.pem"))).await
    );
    assert_eq!(status().await, 503);
    assert!(bridge.reload(&format!("users = 'users'\n{source}")).await);
    assert_eq!(status().await, 200);
    assert!(node.reload("").await);
    eventually("the bridge refuses it", async || status().await == 403).await;
}
