//! Stock SAML software that is told only of a trust node, or is known only to a federation.

use std::io::Write;

use serde_json::json;

use crate::signed_metadata::{Registrar, aggregate};
use crate::support::{Apache, Pysaml2Idp, rclone, run_in_chromium};
use crate::*;

fn mdq_certificate(node: &Node) -> String {
    run(&mut node.command(&["trust", "certificate"]))
}

#[tokio::test]
async fn simplesamlphp_serves_a_gateway_two_links_away_until_that_is_withdrawn() {
    let (middle, cache) = (start("").await, tempfile::tempdir().unwrap());
    let own = format!("mdq_validity = '20s'\n{}", rig_idp("epsilon", 1.0));
    let home = start(&(own + &peer(&middle, "*", 0.9))).await;
    let certificate = openssl::x509::X509::from_pem(mdq_certificate(&home).as_bytes()).unwrap();
    let source = json!({
        "type": "mdq",
        "server": format!("{}/.fedav/mdq", home.url()),
        "validateFingerprint": hex::encode(openssl::sha::sha256(&certificate.to_der().unwrap())),
        "validateFingerprintAlgorithm": "http://www.w3.org/2001/04/xmlenc#sha256",
        "cachedir": cache.path(),
        "cachelength": 10,
    });
    std::fs::write(rig::var("EPSILON_MDQ_FILE"), source.to_string()).unwrap();

    let gateway = unregistered_gateway(&peer(&middle, "epsilon.example", 0.9)).await;
    let towards_home = peer(&home, "epsilon.example", 0.9);
    assert!(middle.reload(&federation(&towards_home)).await);
    await_holding(&gateway, 3).await;
    let alice = gateway.user("alice@epsilon.example");
    alice.get(WHOAMI).await.expect(503).says("may not have the service provider's metadata");

    assert!(middle.reload(&federation(&(towards_home.clone() + &peer(&gateway, "127.0.0.1", 0.9)))).await);
    await_status(&alice, 200).await;
    let files = tempfile::tempdir().unwrap();
    std::fs::write(files.path().join("notes.txt"), "two links away").unwrap();
    run(rclone(&alice, "alice@epsilon.example").arg("copy").arg(files.path()).arg("dav:files"));
    alice.get("/files/notes.txt").await.expect(200).says("two links away");

    assert!(middle.reload(&federation(&towards_home)).await);
    await_mdq(&home, &entity_id_of(&gateway), 404).await;
    // Each new user is a new login.
    eventually("the IdP's copy expires", async || {
        let address = format!("{}@epsilon.example", support::unique_name());
        let line = format!("{}\tsecret\t-\t-\t-\t-\n", address.split('@').next().unwrap());
        let users = rig::folder().join("idp/epsilon/users.tsv");
        std::fs::File::options().append(true).open(users).unwrap().write_all(line.as_bytes()).unwrap();
        let reply = gateway.client(&address, "secret").get(WHOAMI).await;
        reply.text().contains("may not have the service provider's metadata")
    })
    .await;
}

#[tokio::test]
async fn shibboleth_takes_metadata_and_discovery_from_one_node() {
    let home = start(&rig_idp("beta", 1.0)).await;
    let middle = start(&peer(&home, "beta.example", 0.9)).await;
    let node = start("").await;
    let apache = Apache::behind(&node.url(), &mdq_certificate(&node)).await;
    let entry = format!(
        "[[federation.service]]\nentity_id = '{0}/provider'\nmetadata = '{0}/Shibboleth.sso/Metadata'\n",
        apache.url()
    );
    assert!(node.reload(&federation(&(entry + &peer(&middle, "beta.example", 0.9)))).await);
    await_holding(&node, 3).await;
    std::fs::write(apache.file("notes.txt"), "behind Shibboleth").unwrap();
    run_in_chromium("discovery", &node, &[("PROTECTED_URL", &format!("{}/dav/notes.txt", apache.url()))])
        .await;
    assert_says(&apache.log(), "alice@beta.example GET /dav/notes.txt 200");
    support::assert_valid_metadata(
        &mdq(&node, &format!("{}/provider", apache.url())).await.expect(200).text(),
    );
}

#[tokio::test]
async fn a_federations_pysaml2_member_signs_in_by_password_and_by_name() {
    let (idp, registrar) = (Pysaml2Idp::start().await, Registrar::new());
    let members =
        idp.metadata().await + &member("alpha", "uni.example").await + &member("beta", "uni.example").await;
    let page = Page::serve(&registrar.sign(&aggregate(&members))).await;
    let secret =
        "[[mount]]\npath = '/secret'\nurl = 'file://data/aggregates'\nread = ['*']\nrequire_mfa = true\n";
    let gateway =
        unregistered_gateway(&registrar.source("aggregate", page.url()).replace("'1s'", "'1h'")).await;
    gateway.await_log("aggregate loaded").await;
    let config = std::fs::read_to_string(gateway.config_file()).unwrap() + secret;
    assert!(gateway.reload(&config).await);
    // pysaml2 asks by the hash of the entity id.
    let pinned = gateway.folder().join("mdq.pem");
    std::fs::write(&pinned, mdq_certificate(&gateway)).unwrap();
    idp.take_services_from(
        json!({ "mdq": [{ "url": format!("{}/.fedav/mdq", gateway.url()), "cert": pinned }] }),
    );
    rig::register_provider(&run(&mut gateway.command(&["metadata"])));

    gateway.client("nora@nordlys.example", "wrong").get(WHOAMI).await.expect(401);
    let nora = gateway.user("nora@nordlys.example");
    nora.put("/files/aurora.txt", "green").await.expect(201);
    nora.propfind("/secret", "0").await.expect(403).says("second factor");
    run_in_chromium("institutes", &gateway, &[("IDP_URL", &idp.url)]).await;
}
