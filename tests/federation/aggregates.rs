//! Signed aggregates and MDQ servers.

use crate::signed_metadata::{Registrar, aggregate, valid_for};
use crate::*;

async fn members(names: &[&str]) -> String {
    futures::future::join_all(names.iter().map(|name| rig_metadata(name))).await.concat()
}

#[tokio::test]
async fn an_aggregate_admits_by_scope_and_its_last_good_copy_stays() {
    let registrar = Registrar::new();
    let good = registrar.sign(&valid_for(3600, &aggregate(&members(&["alpha", "beta", "gamma"]).await)));
    let page = Page::serve(&good).await;
    let mut node = start(&registrar.source("aggregate", page.url())).await;
    node.await_log("aggregate loaded").await;
    assert_eq!(trust_of(&node.alice()).await, 0.7);
    // Gamma has no scope, and beta's does not cover the domain whose record names it.
    for address in ["alice@gamma.example", "alice@lab.alpha.example"] {
        assert_says(&node.client(address, "unsent").get(WHOAMI).await.expect(403).text(), "not entitled");
    }
    assert_says(&command(&node, &["trust", "list"]).await.1, "0.700  trusted  beta.example");

    page.set(200, &good.replace("alpha.example", "other.example"));
    node.await_log("signature does not hold").await;
    assert_eq!(trust_of(&node.alice()).await, 0.7);
    page.set(500, "");
    node.restart().await;
    assert_eq!(trust_of(&node.alice()).await, 0.7);

    page.set(200, &registrar.sign(&aggregate(&members(&["beta"]).await)));
    await_status(&node.alice(), 403).await;
    let bob = node.user("bob@beta.example");
    bob.get(WHOAMI).await.expect(200);
    // A copy is only as good as the certificate that signed it.
    let successor = Registrar::new();
    assert!(node.reload(&federation(&successor.source("aggregate", page.url()))).await);
    bob.get(WHOAMI).await.expect(403);
}

#[tokio::test]
async fn sessions_end_when_the_last_good_copy_expires() {
    let (registrar, alpha) = (Registrar::new(), rig_metadata("alpha").await);
    let page = Page::serve("").await;
    page.set(503, "");
    let node = start(&registrar.source("aggregate", page.url())).await;
    assert_says(&node.alice().get(WHOAMI).await.expect(503).text(), "not loaded yet");
    page.set(200, &registrar.sign(&aggregate(&alpha)));
    await_status(&node.alice(), 200).await;
    page.set(200, &registrar.sign(&valid_for(4, &aggregate(&alpha))));
    await_status(&node.alice(), 403).await;
}

#[tokio::test]
async fn only_what_the_pinned_key_signed_as_a_whole_counts() {
    let (registrar, alpha, beta) =
        (Registrar::new(), rig_metadata("alpha").await, rig_metadata("beta").await);
    let (whole, other) = (aggregate(&alpha), registrar.sign(&aggregate(&beta)));
    let signed = |members: &str| registrar.sign(&aggregate(members));
    let source = registrar.source("aggregate", "federation.xml");
    let own_signature = Registrar::new().sign(&alpha).replace("signed", "member");
    for (document, setting, words) in [
        (registrar.sign(&whole), "", "are admitted"),
        (format!("\u{FEFF}{}", registrar.sign(&whole).replace('\n', "\r\n")), "", "are admitted"),
        (signed(&aggregate(&alpha)), "", "are admitted"),
        (signed(&own_signature), "", "are admitted"),
        (registrar.sign(&whole), "domains = ['beta.example']", "not entitled"),
        (signed(&alpha.replace(r#"regexp="false""#, r#"regexp="true""#)), "", "not entitled"),
        (signed(&alpha.replace(">alpha.example<", ">example<")), "", "not entitled"),
        (
            signed(&alpha.replace(">alpha.example<", ">alpha.example<!---->.other.example<")),
            "",
            "not entitled",
        ),
        (signed(&(valid_for(-5, &alpha) + &beta)), "", "nobody that this server believes"),
        (registrar.sign(&valid_for(-5, &whole)), "", "expired"),
        (whole.clone(), "", "not signed"),
        (Registrar::new().sign(&whole), "", "signature does not hold"),
        (aggregate(&(registrar.sign(&beta) + &alpha)), "", "not signed"),
        (aggregate(&(other.clone() + &alpha)), "", "not signed"),
        (
            other.replace("</Signature>", &format!("<Object>{alpha}</Object></Signature>")),
            "",
            "signature does not hold",
        ),
        (format!("<!DOCTYPE x [<!ENTITY e 'e'>]>{}", registrar.sign(&whole)), "", "DOCTYPE"),
    ] {
        let setup = Setup::new();
        std::fs::write(setup.folder().join("federation.xml"), document).unwrap();
        setup.write_config(&federation(&format!("{source}{setting}")));
        let (admitted, text) = explain(&setup, "alpha.example").await;
        assert_says(&text, words);
        assert_eq!(admitted, words == "are admitted", "{text}");
    }
}

#[tokio::test]
async fn an_mdq_server_is_asked_on_demand_and_then_off_the_request_path() {
    let (registrar, alpha) = (Registrar::new(), rig_metadata("alpha").await);
    let page = Page::serve(&registrar.sign(&alpha)).await;
    let mut node = start(&registrar.source("mdq", page.url())).await;
    assert_eq!(page.requests(), 0);
    assert_eq!(trust_of(&node.alice()).await, 0.7);
    // The answer is signed, but describes another entity.
    node.user("alice@beta.example").get(WHOAMI).await.expect(403);

    page.set(200, &alpha.replace("alpha.example", "other.example"));
    page.await_two_requests().await;
    page.set(500, "");
    node.restart().await;
    assert_eq!(trust_of(&node.alice()).await, 0.7);
    node.user("alice@gamma.example").get(WHOAMI).await.expect(503);

    page.set(404, "");
    await_status(&node.alice(), 403).await;
    // It is asked about again with no login, as the holders of app passwords need.
    page.await_two_requests().await;
}

#[tokio::test]
async fn an_mdq_request_follows_the_protocol() {
    let (registrar, setup) = (Registrar::new(), Setup::new());
    let answer = registrar.sign(&rig_metadata("alpha").await);
    let path =
        format!("/global/entities/{}", rig::entity_id("alpha").replace(':', "%3A").replace('/', "%2F"));
    let server = support::mock(move |request| {
        let proper =
            request.uri().path() == path && request.headers()["accept"] == "application/samlmetadata+xml";
        std::future::ready(if proper { reply(200, answer.clone()) } else { reply(404, "") })
    })
    .await;
    setup.write_config(&federation(&registrar.source("mdq", &format!("{}/global/", server.url))));
    assert_says(&explain(&setup, "alpha.example").await.1, "are admitted");
}
