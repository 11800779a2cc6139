//! App passwords.

use serde_json::json;

use crate::support::{Kind, Node, Place, Sending, eventually, mock, rig};
use crate::visitor::{Visitor, admin, mounted, within_five_seconds};
use crate::{ALICE, BOB, WHOAMI, pair};

#[tokio::test]
async fn one_is_shown_once_stored_hashed_and_revoked_on_every_node() {
    let (one, two) = pair("").await;
    let (alice, bob) = (Visitor::sign_in(&one, ALICE).await, Visitor::sign_in(&one, BOB).await);
    let issued = alice.app_password(json!({ "name": "laptop", "days": 7 })).await;
    let password = issued["password"].as_str().unwrap();
    assert_eq!(issued["ends"].as_i64().unwrap() - issued["created"].as_i64().unwrap(), 7 * 86_400);
    assert!(issued["last_used"].is_null());

    let laptop = mounted(&two, &issued);
    assert_eq!(laptop.get(WHOAMI).await.json(), alice.dav.get(WHOAMI).await.json());
    two.client(BOB, password).get(WHOAMI).await.expect(401);
    laptop.get("/.fedav/api/app-passwords").await.expect(403);
    let listed = alice.get("app-passwords").await;
    assert!(listed.json()[0]["last_used"].is_number() && !listed.text().contains(password));

    let revoke = format!("app-passwords/{}", issued["id"].as_str().unwrap());
    bob.send("DELETE", &revoke, json!({})).await.expect(404);
    alice.send("DELETE", &revoke, json!({})).await.expect(200);
    mounted(&one, &issued).get(WHOAMI).await.expect(401);
    within_five_seconds(&laptop, WHOAMI, 401).await;
    assert!(!(one.await_log("app_password_revoke").await + &two.log()).contains(password));
}

#[tokio::test]
async fn one_is_a_bearer_token_too_with_the_same_limits() {
    let place = Place::new(Kind::Local);
    let node = Node::start(&place.mount("/m")).await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    let issued = alice.app_password(json!({ "name": "script", "read_only": true })).await;
    let password = issued["password"].as_str().unwrap();
    let send = async |method, path, token: &str| {
        node.anonymous().request(method, path).bearer_auth(token).reply().await
    };
    assert_eq!(send("GET", WHOAMI, password).await.json()["id"], ALICE);
    send("PUT", "/m/file", password).await.expect(403);
    send("GET", "/.fedav/api/app-passwords", password).await.expect(403);
    for wrong in [&password[..20], "", &rig::password(ALICE)] {
        send("GET", WHOAMI, wrong).await.expect(401);
    }
    alice
        .send("DELETE", &format!("app-passwords/{}", issued["id"].as_str().unwrap()), json!({}))
        .await
        .expect(200);
    send("GET", WHOAMI, password).await.expect(401);
}

#[tokio::test]
async fn no_secret_reaches_the_database() {
    let node = Node::start("").await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    let issued = alice.app_password(json!({ "name": "findable name" })).await;
    let read = |name| std::fs::read(node.folder().join("data").join(name)).unwrap();
    let stored = String::from_utf8_lossy(&["fedav.db", "fedav.db-wal"].map(read).concat()).into_owned();
    assert!(stored.contains("findable name"));
    for secret in [issued["password"].as_str().unwrap(), alice.cookie.split_once('=').unwrap().1] {
        assert!(!stored.contains(secret));
    }
}

#[tokio::test]
async fn one_is_never_sent_to_an_idp_even_mistyped_or_revoked() {
    let node = Node::start("").await;
    let issued = Visitor::sign_in(&node, ALICE).await.app_password(json!({ "name": "old" })).await;
    let password = issued["password"].as_str().unwrap();
    assert_eq!(admin(&node, &format!("app-passwords revoke {ALICE}"))["revoked"], 1);

    // With its metadata out of reach, every attempt to use the IdP gives 503.
    let down = mock(async |_| http::Response::builder().status(500).body(Default::default()).unwrap()).await;
    let idp = format!(
        "entity_id = '{}'\ndomains = ['alpha.example']\nmetadata = '{}'",
        rig::entity_id("alpha"),
        down.url
    );
    let node = node.sibling(&format!("[[federation.idp]]\n{idp}")).await;
    for typed in [
        password,
        &password[1..],
        &password[..20],
        &password.replace('-', " "),
        &password.replace("fedav", "fdeav"),
    ] {
        assert!(node.client(ALICE, typed).get(WHOAMI).await.expect(401).text().contains("app password"));
    }
    node.alice().get(WHOAMI).await.expect(503);
}

#[tokio::test]
async fn a_folder_limit_shows_only_the_way_there() {
    let place = Place::new(Kind::Local);
    let node = Node::start(&(place.mount("/m") + &place.mount("/other"))).await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    for folder in ["/m/photos", "/m/photos2"] {
        alice.dav.mkcol(folder).await.expect(201);
    }
    let phone = mounted(&node, &alice.app_password(json!({ "name": "phone", "folder": "/m/photos/" })).await);
    assert_eq!([phone.list("/").await, phone.list("/m").await], [["m/"], ["photos/"]]);
    phone.put("/m/photos/a", "a").await.expect(201);
    phone.put("/m/photos2/a", "a").await.expect(403);
    phone.delete("/m").await.expect(403);
    for order in [
        json!({ "name": " " }),
        json!({ "name": "a", "days": 0 }),
        json!({ "name": "a", "days": 366 }),
        json!({ "name": "a", "days": u32::MAX }),
        json!({ "name": "a", "folder": "/m/missing" }),
        json!({ "name": "a", "folder": "/m/.." }),
    ] {
        alice.send("POST", "app-passwords", order).await.expect(400);
    }
}

#[tokio::test]
async fn one_carries_the_last_logins_attributes_while_they_are_fresh_and_trusted() {
    let (node, address) = (Node::start("").await, rig::newcomer(json!({ "isMemberOf": "first" })));
    let client =
        mounted(&node, &Visitor::sign_in(&node, &address).await.app_password(json!({ "name": "a" })).await);
    let group = async || client.get(WHOAMI).await.json()["attributes"]["isMemberOf"][0].clone();
    rig::enlist("beta", &address, json!({ "isMemberOf": "second" }));
    assert_eq!(group().await, "first");
    Visitor::sign_in(&node, &address).await;
    eventually("the new attributes count", async || group().await == "second").await;

    assert!(node.reload("portal.attribute_max_age = '1s'").await);
    within_five_seconds(&client, WHOAMI, 403).await;
    assert!(client.get(WHOAMI).await.text().contains("sign in at https://files.example"));
    assert!(node.reload("").await);
    client.get(WHOAMI).await.expect(200);
    assert!(node.reload("federation.idp = []").await);
    within_five_seconds(&client, WHOAMI, 403).await;
}

#[tokio::test]
async fn one_expires() {
    let node = Node::start("portal.app_password_lifetime = '1s'").await;
    let client =
        mounted(&node, &Visitor::sign_in(&node, ALICE).await.app_password(json!({ "name": "a" })).await);
    within_five_seconds(&client, WHOAMI, 401).await;
    assert!(client.get(WHOAMI).await.text().contains("expired"));
}

#[tokio::test]
async fn the_operator_can_allow_nothing_else_for_one_idp_or_all() {
    let node = Node::start(&format!("portal.app_passwords_only = ['{}']", rig::entity_id("alpha"))).await;
    assert!(node.alice().get(WHOAMI).await.expect(403).text().contains("app password"));
    node.user(BOB).get(WHOAMI).await.expect(200);
    assert!(node.reload("portal.app_passwords_only = ['*']").await);
    node.user(BOB).get(WHOAMI).await.expect(403);
    let issued = Visitor::sign_in(&node, ALICE).await.app_password(json!({ "name": "a" })).await;
    mounted(&node, &issued).get(WHOAMI).await.expect(200);
}
