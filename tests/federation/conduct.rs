//! Faults, key rollover and users' values.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::redirect::Policy;

use crate::signed_metadata::{Registrar, aggregate};
use crate::support::unique_name;
use crate::*;

fn alpha_from(page: &Page) -> String {
    rig_idp("alpha", 1.0) + &format!("metadata = '{}'\n", page.url())
}

#[tokio::test]
async fn a_new_signing_key_is_taken_up_through_a_peer_within_one_login() {
    let page = Page::serve(&with_wrong_key().await).await;
    let voucher = start(&alpha_from(&page)).await;
    let node = start(&peer(&voucher, "alpha.example", 1.0)).await;
    await_holding(&node, 2).await;
    assert_eq!(page.requests(), 0, "metadata is fetched on demand");
    // Both nodes now hold the old key. A refusal's signature is not looked at.
    node.client("bob@alpha.example", "wrong").get(WHOAMI).await.expect(401);
    assert_eq!(page.requests(), 1);

    page.set(200, &rig_metadata("alpha").await);
    assert_eq!(trust_of(&node.alice()).await, 1.0);
}

#[tokio::test]
async fn while_an_aggregate_lacks_a_new_key_only_new_logins_wait() {
    let registrar = Registrar::new();
    let good = registrar.sign(&aggregate(&rig_metadata("alpha").await));
    let page = Page::serve(&good).await;
    let node = start(&registrar.source("aggregate", page.url())).await;
    await_status(&node.alice(), 200).await;

    page.set(200, &registrar.sign(&aggregate(&with_wrong_key().await)));
    page.await_two_requests().await;
    for (name, tries) in [("bob", 3), ("zoe", 2), ("nomail", 1)] {
        for _ in 0..tries {
            node.user(&format!("{name}@alpha.example")).get(WHOAMI).await.expect(403).says("signature");
        }
    }
    assert_eq!(trust_of(&node.alice()).await, 0.7);
    page.set(200, &good);
    page.await_two_requests().await;
    assert_eq!(trust_of(&node.user("zoe@alpha.example")).await, 0.7);
}

#[tokio::test]
async fn guests_and_wrong_passwords_are_no_faults() {
    let node = start(&(rig_idp("alpha", 1.0) + &rig_idp("beta", 1.0))).await;
    for home in ["beta.example", "elsewhere.example"] {
        let guest = format!("{}@alpha.example", unique_name());
        rig::enlist("alpha", &guest, serde_json::json!({ "eppn": format!("guest@{home}") }));
        node.user(&guest).get(WHOAMI).await.expect(403).says("outside");
    }
    node.client("bob@alpha.example", "wrong").get(WHOAMI).await.expect(401);
    assert_eq!(trust_of(&node.alice()).await, 1.0);
}

#[tokio::test]
async fn an_idp_with_only_a_weak_key_gets_no_password() {
    for bits in [512, 1024] {
        let arguments = format!("req -x509 -newkey rsa:{bits} -nodes -subj /CN=weak -keyout /dev/null");
        let pem = run(std::process::Command::new("openssl").args(arguments.split(' ')));
        let page = Page::serve(&with_certificate("alpha", &pem).await).await;
        let node = start(&alpha_from(&page)).await;
        node.client("alice@alpha.example", "unsent").get(WHOAMI).await.expect(403).says("2,048 bits");
        mdq(&node, &rig::entity_id("alpha")).await.expect(404).says("2,048 bits");
    }
}

#[tokio::test]
async fn a_user_is_worth_no_more_than_the_idp_and_a_mount_tests_that() {
    let files = tempfile::tempdir().unwrap();
    let user = |name, trust| format!("[[federation.user]]\nid = '{name}@alpha.example'\ntrust = {trust}\n");
    let mount = format!(
        "[[mount]]\npath = '/data'\nurl = 'file://{}'\nread = ['*']\nmin_trust = 0.8\n",
        files.path().display()
    );
    let node = start(
        &[rig_idp("alpha", 0.9), user("alice", "1"), user("bob", "0.6"), user("zoe", "0.1"), mount].concat(),
    )
    .await;
    let (alice, bob) = (node.alice(), node.user("bob@alpha.example"));
    assert_eq!([trust_of(&alice).await, trust_of(&bob).await], [0.9, 0.6]);
    assert_eq!([alice.list("/").await, bob.list("/").await], [vec!["data/"], vec![]]);
    // Another typed domain leads to the same account.
    for domain in ["alpha.example", "physics.alpha.example"] {
        let zoe = node.client(&format!("zoe@{domain}"), &rig::password("zoe@alpha.example"));
        assert_says(&zoe.get(WHOAMI).await.expect(403).text(), "blocked zoe@alpha.example");
    }
}

#[tokio::test]
async fn a_forgery_that_a_browser_delivers_costs_the_idp_nothing() {
    let node = start(&rig_idp("alpha", 1.0)).await;
    let post = |path| node.anonymous().request("POST", path);
    let begun =
        post("/.fedav/api/login").json(&serde_json::json!({ "address": "bob@alpha.example" })).reply().await;
    let browser = Client::builder().cookie_store(true).redirect(Policy::default()).build().unwrap();
    let form = browser.get(begun.json()["url"].as_str().unwrap()).send().await.unwrap();
    let page = browser
        .post(form.url().clone())
        .form(&[("username", "bob"), ("password", "bob-alpha")])
        .reply()
        .await
        .text();
    let field = |name| {
        let input = regex::Regex::new(&format!(r#"name="{name}" value="([^"]*)""#)).unwrap();
        input.captures(&page).unwrap()[1].to_owned()
    };
    let genuine = String::from_utf8(STANDARD.decode(field("SAMLResponse")).unwrap()).unwrap();
    let forged = STANDARD.encode(genuine.replace("bob@", "alice@"));
    let delivery =
        post("/.fedav/saml/acs").form(&[("SAMLResponse", forged), ("RelayState", field("RelayState"))]);
    assert_says(&delivery.reply().await.expect(403).text(), "signature");
    assert_eq!(trust_of(&node.alice()).await, 1.0);
}
