//! Faults, key rollover and users' values.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::redirect::Policy;

use crate::support::Sending;
use crate::*;

/// Alpha's metadata with beta's key, so that alpha's signatures do not hold.
async fn with_wrong_key() -> String {
    let certificate = regex::Regex::new(r"(?s)<ds:X509Certificate>.*?</ds:X509Certificate>").unwrap();
    let (alpha, beta) = (rig_metadata("alpha").await, rig_metadata("beta").await);
    certificate.replace_all(&alpha, certificate.find(&beta).unwrap().as_str()).into_owned()
}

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
async fn bad_signatures_lower_an_idp_on_every_node_until_it_recovers() {
    let page = Page::serve(&rig_metadata("alpha").await).await;
    let database = format!("[server]\ndatabase = '{}'\n", rig::empty_postgres());
    let config = |half_life| {
        federation(&format!("min_trust = 0.7\nfault_half_life = '{half_life}'\n{}", alpha_from(&page)))
            + &database
    };
    let calm = Node::start(&config("1000d")).await;
    assert_eq!(trust_of(&calm.alice()).await, 1.0);

    page.set(200, &with_wrong_key().await);
    let witness = calm.sibling(&config("1000d")).await;
    assert_says(&witness.user("bob@alpha.example").get(WHOAMI).await.expect(403).text(), "signature");
    eventually("the fault counts", async || (trust_of(&calm.alice()).await - 0.8).abs() < 0.001).await;
    witness.user("zoe@alpha.example").get(WHOAMI).await.expect(403);
    assert_says(&await_status(&calm.alice(), 403).await.text(), "its value is 0.640");
    assert_says(&explain(&calm, "alpha.example").await.1, "times 0.640 for its faults");

    page.set(200, &rig_metadata("alpha").await);
    assert!(calm.reload(&config("1s")).await);
    await_status(&calm.alice(), 200).await;
}

#[tokio::test]
async fn an_account_out_of_scope_counts_once_and_wrong_passwords_never() {
    let node = start(&(rig_idp("beta", 1.0) + &idp(&rig::entity_id("alpha"), "chain.example", 1.0))).await;
    for typed in ["alice@chain.example", "alice@sub.chain.example"] {
        assert_says(&node.client(typed, "alice-alpha").get(WHOAMI).await.expect(403).text(), "outside");
    }
    node.client("bob@chain.example", "wrong").get(WHOAMI).await.expect(401);
    node.client("bob@beta.example", "wrong").get(WHOAMI).await.expect(401);
    let table = command(&node, &["trust", "list"]).await.1;
    let value =
        |domain| table.lines().find(|line| line.contains(domain)).unwrap()[..5].parse::<f64>().unwrap();
    assert!((value("chain.example") - 0.8).abs() < 0.005 && value("beta.example") == 1.0, "{table}");

    let forgive = ["trust", "forgive", &rig::entity_id("alpha")];
    assert!(command(&node, &forgive).await.0);
    assert_says(&command(&node, &["trust", "list"]).await.1, "1.000  trusted  chain.example");
    assert_says(&command(&node, &forgive).await.1, "no faults are recorded");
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
