//! SimpleSAMLphp and LemonLDAP::NG.

use serde_json::json;

use crate::WHOAMI;
use crate::support::{Node, Setup, rig};

async fn assert_way(node: &Node, address: &str, way: &str) {
    let log = node.await_log(&format!("user=\"{address}\" idp=")).await;
    let line = log
        .lines()
        .find(|line| line.contains("logged in at the identity provider") && line.contains(address));
    assert!(line.unwrap().contains(&format!("way=\"{way}\"")), "{log}");
}

#[tokio::test]
async fn alice_and_zoe_log_in_at_all_four_idps_in_three_ways() {
    let node = Node::start("").await;
    for (idp, way) in [("alpha", "ecp"), ("beta", "form"), ("gamma", "basic"), ("delta", "form")] {
        for (name, groups) in [("alice", json!(["physics", "admins"])), ("zoe", json!(["Gäste"]))] {
            let address = format!("{name}@{idp}.example");
            let user = node.user(&address).get(WHOAMI).await.expect(200).json();
            assert_eq!((&user["id"], &user["idp"]), (&json!(address), &json!(rig::entity_id(idp))));
            assert_eq!(user["attributes"]["isMemberOf"], groups, "{address}");
            assert_way(&node, &address, way).await;
            assert!(!node.log().contains(&rig::password(&address)));
        }
    }
}

#[tokio::test]
async fn a_wrong_password_gets_401_beside_a_live_session() {
    let node = Node::start("").await;
    for idp in rig::IDPS {
        let alice = node.user(&format!("alice@{idp}.example"));
        alice.get(WHOAMI).await.expect(200);
        for name in ["alice", "bob", "nobody"] {
            let reply = node.client(&format!("{name}@{idp}.example"), "wrong").get(WHOAMI).await.expect(401);
            assert!(reply.text().contains("wrong name or password"), "{}", reply.text());
        }
        alice.get(WHOAMI).await.expect(200);
    }
}

#[tokio::test]
async fn ecp_can_be_turned_off_for_an_idp() {
    let node =
        Node::start(&format!("[[saml.idp]]\nentity_id = '{}'\necp = false", rig::entity_id("alpha"))).await;
    node.alice().get(WHOAMI).await.expect(200);
    assert_way(&node, "alice@alpha.example", "form").await;
}

#[tokio::test]
async fn requests_are_signed_for_idps_that_demand_it() {
    let node = Setup::with_own_identity().start("saml.sign_requests = true").await;
    node.alice().get(WHOAMI).await.expect(200);
    assert_way(&node, "alice@alpha.example", "ecp").await;
    node.user("alice@beta.example").get(WHOAMI).await.expect(200);

    // The IdPs still hold the metadata that promises signatures.
    assert!(node.reload("saml.sign_requests = false").await);
    node.user("bob@alpha.example").get(WHOAMI).await.expect(503);
    node.user("bob@beta.example").get(WHOAMI).await.expect(503);
}

#[tokio::test]
async fn an_unregistered_provider_is_not_a_wrong_password() {
    let node = Node::start("server.public_url = 'https://unregistered.example'").await;
    for idp in ["alpha", "beta"] {
        let reply = node.user(&format!("alice@{idp}.example")).get(WHOAMI).await.expect(503);
        assert!(reply.text().contains("metadata"), "{}", reply.text());
    }
}
