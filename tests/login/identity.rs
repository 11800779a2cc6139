//! Who an assertion is about, at a mock for what the rig's IdPs cannot be made to do.

use serde_json::json;

use crate::answers::{Asked, USER, edit, sign, time};
use crate::fake_idp::{FakeIdp, authn_request};
use crate::support::{Sending, run};

async fn idp() -> FakeIdp {
    FakeIdp::start(&["HTTP-Redirect"], "").await
}

fn with_name_id(format: &'static str, value: &'static str) -> impl Fn(&Asked) -> String {
    let name_id = format!("<saml:NameID Format='urn:oasis:names:tc:SAML:2.0:nameid-format:{format}'>{value}");
    move |asked| asked.signed_with("<saml:NameID>transient", &name_id)
}

#[tokio::test]
async fn another_persistent_name_id_stops_the_login_until_it_is_linked() {
    let idp = idp().await;
    for (format, value) in
        [("transient", "a"), ("persistent", "First"), ("transient", "b"), ("persistent", "First")]
    {
        idp.answering(with_name_id(format, value)).await.admitted();
    }
    idp.answering(with_name_id("persistent", "first")).await.refused(403, "its NameID is not");
    run(&mut idp.node.command(&["admin", "people", "link", USER]));
    idp.answering(with_name_id("persistent", "first")).await.admitted();
    idp.answering(with_name_id("persistent", "First")).await.refused(403, "its NameID is not");
}

#[tokio::test]
async fn the_operator_can_ignore_name_ids_that_do_not_last() {
    let idp =
        FakeIdp::start(&["HTTP-Redirect"], "saml.idp = [{ entity_id = 'ENTITY', name_id = false }]").await;
    for value in ["a", "b"] {
        idp.answering(with_name_id("persistent", value)).await.admitted();
    }
}

#[tokio::test]
async fn an_idp_that_is_told_to_ask_again_and_does_not_signs_nobody_in() {
    let idp = idp().await;
    let begin = async |typed: &str, cookie: &str| {
        let request = idp.node.anonymous().request("POST", "/.fedav/api/login").header("cookie", cookie);
        request.json(&json!({ "address": typed })).reply().await.json()["url"].as_str().unwrap().to_owned()
    };
    let from_old_session = |asked: &Asked| {
        let statement = format!("<saml:AuthnStatement AuthnInstant='{}' Was=", time(-20));
        asked.response(&sign(&edit(&asked.assertion(), "<saml:AuthnStatement AuthnInstant=", &statement)))
    };
    let is_forced = |seen| authn_request(&seen).contains("ForceAuthn=\"true\"");

    let (seen, reply) = idp.in_browser(&begin(USER, "").await, from_old_session).await;
    assert!(!is_forced(seen) && reply.header("location").starts_with("/.fedav/login"));

    let (_, again) = idp.in_browser(&begin("bob@fake.example", "").await, from_old_session).await;
    for url in [again.header("location").to_owned(), begin(USER, "__Host-fedav-signed-out=1").await] {
        let (seen, reply) = idp.in_browser(&url, from_old_session).await;
        assert!(is_forced(seen));
        reply.expect(403).says("did not ask who you are");
    }

    // What was typed may be an alias. After a real login, the user is who the IdP says.
    let (_, again) = idp.in_browser(&begin("a.n@fake.example", "").await, Asked::good).await;
    let (_, reply) = idp.in_browser(again.header("location"), Asked::good).await;
    assert!(reply.header("location").starts_with("/.fedav/login"));
}
