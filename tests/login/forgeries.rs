//! What the verifier accepts and refuses.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use serde_json::json;

use crate::answers::{Asked, USER, attribute, audience, edit, sign, sign_as, time};
use crate::fake_idp::{FakeIdp, status};
use crate::support::{mock, rig};

const OAEP: &str = "rsa-oaep-mgf1p";
const INTRUDER: &str = "eve@fake.example";

type Case = (&'static str, fn(&Asked) -> String);

async fn idp() -> FakeIdp {
    FakeIdp::start(&["HTTP-Redirect"], "").await
}

async fn assert_refused(cases: &[Case]) {
    let idp = idp().await;
    for (words, answer) in cases {
        idp.answering(*answer).await.refused(403, words);
    }
    idp.answering(Asked::good).await.admitted();
}

fn signature_of(signed: &str) -> &str {
    &signed[signed.find("<Signature").unwrap()..signed.find("</Signature>").unwrap() + "</Signature>".len()]
}

fn forged(asked: &Asked) -> String {
    edit(&asked.assertion(), USER, INTRUDER)
}

#[tokio::test]
async fn a_signature_on_the_assertion_the_response_or_both_is_accepted() {
    let idp = idp().await;
    idp.answering(Asked::good).await.admitted();
    idp.answering(|asked| sign(&asked.response(&asked.assertion()))).await.admitted();
    idp.answering(|asked| sign(&asked.good())).await.admitted();
    // The assertion inherits its prefix from the response.
    let declared = r#"<saml:Assertion xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion""#;
    idp.answering(|asked| edit(&asked.good(), declared, "<saml:Assertion")).await.admitted();
    // Within the allowed clock skew.
    idp.answering(|asked| asked.response(&sign(&asked.assertion_valid(2, 5)))).await.admitted();
    idp.answering(|asked| asked.response(&sign(&asked.assertion_valid(-5, -2)))).await.admitted();
}

#[tokio::test]
async fn every_cipher_is_decrypted_under_either_signature() {
    let idp = idp().await;
    idp.answering(|it| it.response(&it.encrypt_with_sha256(&sign(&it.assertion())))).await.admitted();
    for cipher in ["aes128-cbc", "aes256-cbc", "aes128-gcm", "aes256-gcm"] {
        idp.answering(|it| it.response(&it.encrypt(&sign(&it.assertion()), cipher, OAEP))).await.admitted();
        idp.answering(|it| sign(&it.response(&it.encrypt(&it.assertion(), cipher, OAEP)))).await.admitted();
    }
}

#[tokio::test]
async fn unsigned_altered_and_foreign_signatures_are_refused() {
    assert_refused(&[
        ("is not signed", |it| it.response(&it.assertion())),
        ("was altered", |it| edit(&it.good(), USER, INTRUDER)),
        ("was altered", |it| edit(&sign(&it.response(&it.assertion())), USER, INTRUDER)),
        // Alpha is trusted too, and its certificate travels in the signature.
        ("not the trusted one", |it| it.response(&sign_as("alpha", &it.assertion(), |template| template))),
        ("issuer", |it| {
            let alpha = Asked { issuer: rig::entity_id("alpha"), ..it.clone() };
            alpha.response(&sign_as("alpha", &alpha.assertion(), |template| template))
        }),
        ("issuer", |it| it.signed_with(&it.issuer, &rig::entity_id("alpha"))),
        ("rsa-sha1\" is not allowed", |it| {
            let sha1 = |template: String| {
                edit(&template, "2001/04/xmldsig-more#rsa-sha256", "2000/09/xmldsig#rsa-sha1")
            };
            it.response(&sign_as("gamma", &it.assertion(), sha1))
        }),
    ])
    .await;
}

#[tokio::test]
async fn wrapped_assertions_are_refused() {
    assert_refused(&[
        ("exactly one assertion", |it| it.response(&(forged(it) + &sign(&it.assertion())))),
        ("exactly one assertion", |it| it.response(&(sign(&it.assertion()) + &forged(it)))),
        ("exactly one assertion", |it| {
            it.response(&edit(&forged(it), "<!--signature-->", &sign(&it.assertion())))
        }),
        ("exactly one assertion", |it| {
            it.response(&format!("<samlp:Extensions>{}</samlp:Extensions>", it.good()))
        }),
        ("exactly one assertion", |it| {
            let hidden = format!("<Object>{}</Object></Signature>", forged(it));
            edit(&sign(&it.response(&it.assertion())), "</Signature>", &hidden)
        }),
        ("refers to something other", |it| {
            it.response(&edit(&forged(it), "<!--signature-->", signature_of(&it.good())))
        }),
        // A signed response without an assertion, inside one that borrows its signature.
        ("refers to something other", |it| {
            let signed = sign(&it.response(""));
            let inner = signed.replace(signature_of(&signed), "");
            edit(&it.response(&forged(it)), "<!--signature-->", &format!("{}{inner}", signature_of(&signed)))
        }),
        ("cannot be decrypted", |it| {
            let outer = edit(&forged(it), "<!--signature-->", &sign(&it.assertion()));
            it.response(&it.encrypt(&outer, "aes128-gcm", OAEP))
        }),
        // A comment leaves the signature intact, and must not cut the name short.
        ("outside the identity provider's domains", |it| {
            edit(&it.signed_with(USER, &format!("{USER}.evil.example")), USER, &format!("{USER}<!---->"))
        }),
    ])
    .await;
}

#[tokio::test]
async fn assertions_for_another_time_place_or_domain_are_refused() {
    assert_refused(&[
        ("expired at", |it| it.response(&sign(&it.assertion_valid(-20, -10)))),
        ("not valid before", |it| it.response(&sign(&it.assertion_valid(10, 20)))),
        ("never expires", |it| it.signed_with("NotOnOrAfter", "Unrelated")),
        ("session that ended", |it| {
            it.signed_with("AuthnInstant", &format!("SessionNotOnOrAfter='{}' AuthnInstant", time(-1)))
        }),
        ("audience", |it| it.signed_with("/.fedav/saml/metadata", "/other")),
        ("audience", |it| it.signed_with(&audience(), "")),
        ("audience", |it| it.signed_with(&audience(), &(audience() + &audience().replace("files", "other")))),
        ("unknown condition", |it| it.signed_with(&audience(), &(audience() + "<saml:Condition/>"))),
        ("recipient", |it| it.signed_with("/.fedav/saml/acs", "/other")),
        ("destination", |it| edit(&it.good(), "Version", "Destination='https://other.example/' Version")),
        ("request id", |it| it.signed_with("InResponseTo", "Unrelated")),
        ("no bearer confirmation", |it| it.signed_with("cm:bearer", "cm:holder-of-key")),
        ("does not say that the user logged in", |it| {
            it.signed_with("saml:AuthnStatement", "saml:Statement")
        }),
        ("alice@alpha.example, who is outside", |it| it.signed_with(USER, "alice@alpha.example")),
        ("ann@notfake.example, who is outside", |it| it.signed_with(USER, "ann@notfake.example")),
        ("second @", |it| it.signed_with(USER, "alice@alpha.example@fake.example")),
        ("must carry one subject-id", |it| it.signed_with("5923.1.1.1.6", "5923.1.1.1.7")),
        ("must carry one subject-id", |it| {
            it.signed_with("<!--attributes-->", &attribute("eduPersonPrincipalName", &[INTRUDER]))
        }),
    ])
    .await;
}

#[tokio::test]
async fn a_replayed_response_is_refused() {
    let (idp, first) = (idp().await, Arc::new(Mutex::new(None)));
    let recorded = move |asked: &Asked| first.lock().get_or_insert_with(|| asked.good()).clone();
    idp.answering(recorded.clone()).await.admitted();
    idp.answering(recorded).await.refused(403, "request id");
}

#[tokio::test]
async fn bad_encryption_is_refused_without_telling_why() {
    fn with_last_value(it: &Asked, cipher: &str, value: &str) -> String {
        let mut response = it.response(&it.encrypt(&sign(&it.assertion()), cipher, OAEP));
        let start = response.rfind("<CipherValue>").unwrap() + "<CipherValue>".len();
        response.replace_range(start..response.rfind("</CipherValue>").unwrap(), value);
        response
    }
    const VAGUE: &str = "damaged, or not signed";
    assert_refused(&[
        (VAGUE, |it| it.response(&it.encrypt(&it.assertion(), "aes128-cbc", OAEP))),
        (VAGUE, |it| it.response(&it.encrypt("<not xml", "aes128-cbc", OAEP))),
        (VAGUE, |it| with_last_value(it, "aes128-cbc", "AAAA")),
        (VAGUE, |it| with_last_value(it, "aes128-cbc", &"A".repeat(64))),
        (VAGUE, |it| with_last_value(it, "aes256-gcm", "")),
        (VAGUE, |it| with_last_value(it, "aes256-gcm", &"A".repeat(64))),
        ("\"rsa-1_5\" is not allowed", |it| {
            it.response(&it.encrypt(&sign(&it.assertion()), "aes128-cbc", "rsa-1_5"))
        }),
        ("encrypted for another key", |it| {
            let certificate = std::fs::read_to_string(rig::var("BETA_SIGNING_CERT_FILE")).unwrap();
            it.response(&Asked { certificate, ..it.clone() }.encrypt(
                &sign(&it.assertion()),
                "aes128-gcm",
                OAEP,
            ))
        }),
    ])
    .await;
}

#[tokio::test]
async fn a_doctype_or_an_external_reference_is_refused_and_not_fetched() {
    let fetches = Arc::new(AtomicUsize::new(0));
    let counter = fetches.clone();
    let outside = mock(move |_| {
        counter.fetch_add(1, Ordering::SeqCst);
        std::future::ready(status(200))
    })
    .await;
    let (idp, url) = (idp().await, &outside.url);
    let deep = "<a>".repeat(20_000) + &"</a>".repeat(20_000);
    for (words, old, new) in [
        (
            "DOCTYPE",
            "<samlp:Response",
            format!(r#"<!DOCTYPE r [<!ENTITY % e SYSTEM "{url}/e"> %e;]><samlp:Response"#),
        ),
        ("refers to something other", r##"URI="#"##, format!(r#"URI="{url}/"#)),
        (
            "refers to something other",
            "</SignedInfo>",
            format!(r#"<Reference URI="{url}/second"/></SignedInfo>"#),
        ),
        ("key elsewhere", "<KeyInfo>", format!(r#"<KeyInfo><RetrievalMethod URI="{url}/key"/>"#)),
        (
            "unexpected Object",
            "</Signature>",
            format!(r#"<Object><Manifest><Reference URI="{url}"/></Manifest></Object></Signature>"#),
        ),
        ("is not allowed", "2000/09/xmldsig#enveloped-signature", "TR/1999/REC-xslt-19991116".into()),
        (
            "other than UTF-8",
            "<samlp:Response",
            r#"<?xml version="1.0" encoding="UTF-7"?><samlp:Response"#.into(),
        ),
        ("nested more than", "<!--attributes-->", deep),
    ] {
        idp.answering(move |asked| edit(&asked.good(), old, &new)).await.refused(403, words);
    }
    assert_eq!(fetches.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn subject_id_comes_first_and_foreign_scopes_are_dropped() {
    let more = [
        attribute("urn:oasis:names:tc:SAML:attribute:subject-id", &["X7@Lab.Fake.Example"]),
        attribute("urn:oid:1.3.6.1.4.1.5923.1.1.1.9", &["staff@fake.example", "staff@alpha.example"]),
        attribute("urn:oid:1.3.6.1.4.1.5923.1.1.1.10", &["<saml:NameID>opaque</saml:NameID>"]),
    ];
    let attempt =
        idp().await.answering(move |asked| asked.signed_with("<!--attributes-->", &more.concat())).await;
    let user = attempt.reply.expect(200).json();
    assert_eq!(user["id"], "x7@lab.fake.example");
    assert_eq!(user["attributes"]["eduPersonScopedAffiliation"], json!(["staff@fake.example"]));
    assert_eq!(user["attributes"]["eduPersonTargetedID"], json!(["opaque"]));
}
