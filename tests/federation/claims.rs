//! A domain has one best claim, in admission and in naming users alike.

use serde_json::json;

use crate::signed_metadata::{Registrar, aggregate, valid_for};
use crate::support::unique_name;
use crate::*;

/// Logs in as a user of alpha's own domain, whom it then names otherwise.
async fn alpha_names(node: &Node, named: &str) -> Reply {
    let address = format!("{}@alpha.example", unique_name());
    rig::enlist("alpha", &address, json!({ "eppn": named }));
    node.user(&address).get(WHOAMI).await
}

#[tokio::test]
async fn the_operators_entry_beats_a_federations_member() {
    let registrar = Registrar::new();
    for scope in ["uni.example", "med.uni.example"] {
        let page = Page::serve(&registrar.sign(&aggregate(&member("alpha", scope).await))).await;
        let (source, named) = (registrar.source("aggregate", page.url()), format!("alice@{scope}"));
        let node = start(&(source.clone() + &pin("uni.example", "alpha"))).await;
        node.await_log("aggregate loaded").await;
        rig::enlist("alpha", &format!("boss@{scope}"), json!({}));
        let session = node.user(&format!("boss@{scope}"));
        session.get(WHOAMI).await.expect(200);

        let entry = idp(&rig::entity_id("beta"), "uni.example", 0.6);
        assert!(node.reload(&federation(&(entry + &source + &pin("uni.example", "alpha")))).await);
        session.get(WHOAMI).await.expect(403);
        node.client(&named, "unsent").get(WHOAMI).await.expect(403).says("by the operator's entry");
        alpha_names(&node, &named).await.expect(403).says("outside the identity provider's domains");
        // It has done nothing wrong, and keeps its own users.
        assert_eq!(trust_of(&node.alice()).await, 0.7);
        let winner = format!("{} holds uni.example by the operator's entry", rig::entity_id("beta"));
        assert_says(&explain(&node, scope).await.1, &winner);
        assert_says(&command(&node, &["trust", "list"]).await.1, &winner);
    }
}

#[tokio::test]
async fn the_more_exact_scope_beats_its_parent() {
    let registrar = Registrar::new();
    let members = member("alpha", "uni.example").await + &member("beta", "med.uni.example").await;
    let page = Page::serve(&registrar.sign(&aggregate(&members))).await;
    let config = registrar.source("aggregate", page.url()) + &pin("uni.example", "alpha");
    let node = start(&config).await;
    node.await_log("aggregate loaded").await;
    for named in ["ann@uni.example", "ann@law.uni.example"] {
        alpha_names(&node, named).await.expect(200);
    }
    for named in ["ann@med.uni.example", "ann@lab.med.uni.example"] {
        alpha_names(&node, named).await.expect(403);
        node.client(&named.replace("ann", "alice"), "alice-alpha").get(WHOAMI).await.expect(401);
        assert_says(&explain(&node, named).await.1, "holds med.uni.example by its scope");
    }
    assert!(!node.log().contains("idp_fault"));

    assert!(node.reload(&federation(&(config + &pin("med.uni.example", "beta")))).await);
    rig::enlist("beta", "ann@med.uni.example", json!({}));
    node.user("ann@med.uni.example").get(WHOAMI).await.expect(200);
    let claim = format!("claim: {} holds med.uni.example by its scope in", rig::entity_id("beta"));
    assert_says(&explain(&node, "lab.med.uni.example").await.1, &claim);
}

#[tokio::test]
async fn the_parent_does_not_inherit_the_users_of_an_idp_that_has_expired_or_is_blocked() {
    let (registrar, medical) = (Registrar::new(), aggregate(&member("beta", "med.uni.example").await));
    let parent = Page::serve(&registrar.sign(&aggregate(&member("alpha", "uni.example").await))).await;
    let child = Page::serve(&registrar.sign(&medical)).await;
    let sources = [&parent, &child].map(|page| registrar.source("aggregate", page.url())).concat();
    let config = sources + &pin("med.uni.example", "beta");
    let node = start(&config).await;
    rig::enlist("beta", "doc@med.uni.example", json!({}));
    let doctor = node.user("doc@med.uni.example");
    await_status(&doctor, 200).await;
    await_status(&node.alice(), 200).await;

    child.set(200, &registrar.sign(&valid_for(4, &medical)));
    await_status(&doctor, 403).await;
    alpha_names(&node, "new@med.uni.example").await.expect(403).says("outside");
    assert!(
        node.reload(&federation(&format!("block.idps = ['{}']\n{config}", rig::entity_id("beta")))).await
    );
    alpha_names(&node, "doc@med.uni.example").await.expect(403).says("only for a domain above it");
}

#[tokio::test]
async fn an_mdq_server_is_asked_about_the_idp_that_the_dns_names() {
    let registrar = Registrar::new();
    let (alpha, beta) = (
        registrar.sign(&member("alpha", "uni.example").await),
        registrar.sign(&member("beta", "med.uni.example").await),
    );
    let port = format!("%3A{}%2F", url::Url::parse(&rig::entity_id("alpha")).unwrap().port().unwrap());
    let server = support::mock(move |request| {
        std::future::ready(reply(
            200,
            if request.uri().path().contains(&port) { alpha.clone() } else { beta.clone() },
        ))
    })
    .await;
    let node = start(&(registrar.source("mdq", &server.url) + &pin("med.uni.example", "beta"))).await;
    alpha_names(&node, "ann@uni.example").await.expect(200);
    alpha_names(&node, "ann@med.uni.example").await.expect(403);
}

#[tokio::test]
async fn the_rule_holds_among_the_operators_entries_and_among_peers() {
    let (alpha, beta) = (rig::entity_id("alpha"), rig::entity_id("beta"));
    let entries = |trust| idp(&alpha, "alpha.example", 1.0) + &idp(&beta, "lab.alpha.example", trust);
    let lister = start(&entries(0.8)).await;
    let believer = start(&peer(&lister, "alpha.example", 0.9)).await;
    await_status(&believer.alice(), 200).await;
    for node in [&lister, &believer] {
        alpha_names(node, "ann@lab.alpha.example").await.expect(403);
    }
    // An IdP that is not believed has no claim.
    assert!(lister.reload(&federation(&entries(0.1))).await);
    for node in [&lister, &believer] {
        eventually("the parent has it", async || {
            alpha_names(node, "ann@lab.alpha.example").await.status == 200
        })
        .await;
    }
}
