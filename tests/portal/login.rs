//! Browser login, its cookie, and who gets the portal.

use serde_json::json;

use crate::support::{Kind, Node, Place, Sending, eventually};
use crate::visitor::{Answered, Visitor, follow};
use crate::{ALICE, BOB, WHOAMI, pair};

#[tokio::test]
async fn each_step_of_a_login_may_reach_another_node() {
    let (one, two) = pair("").await;
    let answered = Answered::obtain(&one, BOB).await;
    let delivered = answered.deliver(&two).await.expect(303);
    let finished = follow(&one, &delivered, &answered.login_cookie).await.expect(303);
    let cookie = finished.header("set-cookie");
    for part in ["__Host-fedav-session=", "HttpOnly", "Secure", "SameSite=Lax", "Path=/"] {
        assert!(cookie.contains(part), "{cookie}");
    }
    let bob = Visitor::arrive(&two, &finished).await;
    assert_eq!(bob.dav.get(WHOAMI).await.json()["attributes"]["isMemberOf"], json!(["physics"]));

    answered.deliver(&one).await.expect(400);
    follow(&two, &delivered, &answered.login_cookie).await.expect(400);
    bob.at(&one).send("DELETE", "session", json!({})).await.expect(204);
    // Signing out of a session that has ended still makes the IdP ask again.
    let again = bob.send("DELETE", "session", json!({})).await;
    assert!(
        again
            .headers
            .get_all("set-cookie")
            .iter()
            .any(|line| line.as_bytes().starts_with(b"__Host-fedav-signed-out=1"))
    );
    // A 401 would make the browser ask for a password.
    assert!(!bob.dav.get(WHOAMI).await.expect(403).headers.contains_key("www-authenticate"));
    assert!(
        !one.log().contains(delivered.header("location").rsplit('=').next().unwrap()),
        "the ticket is in the log"
    );
}

#[tokio::test]
async fn a_login_cannot_be_finished_in_another_browser() {
    let node = Node::start("").await;
    let (mine, theirs) = (Answered::obtain(&node, ALICE).await, Answered::obtain(&node, BOB).await);
    let refused = follow(&node, &theirs.deliver(&node).await, &mine.login_cookie).await.expect(403);
    assert!(refused.text().contains("another browser") && !refused.headers.contains_key("set-cookie"));
}

#[tokio::test]
async fn bad_logins_are_refused_with_a_reason_and_no_password_prompt() {
    let node = Node::start("federation.idp = []").await;
    let post = |path| node.anonymous().request("POST", path);
    for (address, status) in [("alice", 400), ("alice@nowhere.example", 403), (ALICE, 403)] {
        post("/.fedav/api/login").json(&json!({ "address": address })).reply().await.expect(status);
    }
    post("/.fedav/api/login").form(&[("address", ALICE)]).reply().await.expect(415);
    for (form, reason) in [
        ("", "SAMLResponse is missing"),
        ("SAMLResponse=!", "not base64"),
        ("SAMLResponse=&RelayState=x", "expired"),
    ] {
        let page = post("/.fedav/saml/acs").body(form).reply().await.expect(400);
        assert!(page.text().contains(reason) && page.header("content-type").starts_with("text/html"));
    }
}

#[tokio::test]
async fn the_cookie_alone_changes_nothing() {
    let place = Place::new(Kind::Local);
    let node = Node::start(&place.mount("/m")).await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    alice.dav.put("/m/file", "content").await.expect(201);
    let with_cookie = |method, path| node.anonymous().request(method, path).header("cookie", &alice.cookie);
    for (method, path) in [
        ("PUT", "/m/file"),
        ("DELETE", "/m/file"),
        ("POST", "/.fedav/api/app-passwords"),
        ("DELETE", "/.fedav/api/session"),
    ] {
        with_cookie(method, path).reply().await.expect(403);
        with_cookie(method, path).header("x-fedav-csrf", &bob.csrf_token).reply().await.expect(403);
        alice.dav.request(method, path).header("sec-fetch-site", "same-site").reply().await.expect(403);
    }
    let from_elsewhere = |mode, destination| {
        let request = with_cookie("GET", "/m/file").header("sec-fetch-site", "cross-site");
        request.header("sec-fetch-mode", mode).header("sec-fetch-dest", destination).reply()
    };
    from_elsewhere("no-cors", "script").await.expect(403);
    from_elsewhere("navigate", "iframe").await.expect(403);
    assert_eq!(from_elsewhere("navigate", "document").await.text(), "content");
}

#[tokio::test]
async fn a_session_ends_with_its_lifetime_or_its_idps_trust() {
    let node = Node::start("").await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    assert!(node.reload("portal.session_lifetime = '4s'").await);
    let bob = Visitor::sign_in(&node, BOB).await;
    eventually("the session ends", async || bob.get("session").await.json()["user"].is_null()).await;
    alice.dav.get(WHOAMI).await.expect(200);
    assert!(node.reload("federation.idp = []").await);
    crate::visitor::within_five_seconds(&alice.dav, WHOAMI, 403).await;
}

#[tokio::test]
async fn browsers_get_the_portal_and_webdav_clients_never_a_redirect() {
    let node = Node::start("").await;
    let client = node.anonymous();
    let page = client.request("GET", "/").header("accept", "text/html,*/*").reply().await.expect(200);
    let policy = page.header("content-security-policy");
    assert!(policy.contains("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    for (method, path, accept) in
        [("GET", "/", "*/*"), ("PROPFIND", "/", "text/html"), ("GET", "/home", "text/html")]
    {
        client.request(method, path).header("accept", accept).reply().await.expect(401);
    }
    let script = client.get("/.fedav/static/main.js").await.expect(200);
    let again =
        client.request("GET", "/.fedav/static/main.js").header("if-none-match", script.header("etag"));
    again.reply().await.expect(304);
    client.get("/.fedav/static/missing.js").await.expect(404);
}
