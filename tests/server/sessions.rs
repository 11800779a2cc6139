use std::time::Duration;

use futures::future::join_all;
use tokio::time::sleep;

use crate::support::{Client, Node, Sending, eventually};

const WHOAMI: &str = "/.fedav/whoami";

/// How often the IdP was asked, counted once everything before has reached the log.
async fn logins(node: &Node, event: &str) -> usize {
    node.user("bob@gamma.example").get(WHOAMI).await.expect(200);
    let log = node.await_log("bob@gamma.example").await;
    log.lines().filter(|line| line.contains(&format!("event=\"{event}\"")) && line.contains("alice@")).count()
}

#[tokio::test]
async fn fifty_requests_together_cause_one_login() {
    let node = Node::start("").await;
    let alice = node.alice();
    for reply in join_all((0..50).map(|_| alice.get(WHOAMI))).await {
        assert_eq!(reply.expect(200).json()["id"], "alice@alpha.example");
    }
    assert_eq!(logins(&node, "login").await, 1);
}

#[tokio::test]
async fn a_repeated_wrong_password_reaches_the_idp_once() {
    let node = Node::start("").await;
    node.alice().get(WHOAMI).await.expect(200);
    for _ in 0..30 {
        let reply = node.client("alice@alpha.example", "stale").get(WHOAMI).await.expect(401);
        assert!(reply.header("www-authenticate").starts_with("Basic "));
    }
    assert_eq!(logins(&node, "login refused").await, 1);
}

#[tokio::test]
async fn guesses_are_capped_per_name_and_a_live_session_goes_on() {
    let node = Node::start("sessions.attempts_per_name = 3").await;
    node.alice().get(WHOAMI).await.expect(200);
    let guessers: Vec<_> =
        (0..12).map(|n| node.client("ALICE@physics.alpha.example", &format!("guess{n}"))).collect();
    let mut refused = 0;
    for reply in join_all(guessers.iter().map(|client| client.get(WHOAMI))).await {
        match reply.status {
            401 => refused += 1,
            _ => assert!(reply.expect(429).header("retry-after").parse::<u32>().unwrap() > 800),
        }
    }
    assert!((2..=3).contains(&refused), "{refused} guesses reached the IdP");
    node.alice().get(WHOAMI).await.expect(200);
    node.user("bob@alpha.example").get(WHOAMI).await.expect(200);
}

#[tokio::test]
async fn guesses_are_capped_per_address_as_the_proxy_reports_it() {
    let node = Node::start("server.trusted_proxies = ['127.0.0.1']\nsessions.attempts_per_address = 2").await;
    let from = async |client: Client, address| {
        client.request("GET", WHOAMI).header("X-Forwarded-For", address).reply().await
    };
    from(node.client("a@alpha.example", "guess"), "2001:db8::1").await.expect(401);
    from(node.client("b@alpha.example", "guess"), "2001:db8::2").await.expect(401);
    from(node.alice(), "192.0.2.1, 2001:db8::3").await.expect(429);
    from(node.alice(), "192.0.2.1").await.expect(200);
}

#[tokio::test]
async fn a_session_ends_when_idle() {
    let node = Node::start("sessions.idle = '1s'").await;
    node.alice().get(WHOAMI).await.expect(200);
    sleep(Duration::from_millis(1500)).await;
    node.alice().get(WHOAMI).await.expect(200);
    assert_eq!(logins(&node, "login").await, 2);
}

#[tokio::test]
async fn a_busy_session_ends_with_its_lifetime() {
    let node = Node::start("sessions.lifetime = '1s'").await;
    let alice = node.alice();
    eventually("alice is logged in anew", async || {
        alice.get(WHOAMI).await.expect(200);
        node.log().matches("event=\"login\"").count() == 2
    })
    .await;
}

#[tokio::test]
async fn credentials_as_windows_sends_them_work() {
    use base64::Engine;
    let node = Node::start("").await;
    let login = base64::engine::general_purpose::STANDARD
        .encode(b"LAPTOP\\zoe@alpha.example:p\xE4:\xDF \x80&+-alpha");
    let request = node.anonymous().request("GET", WHOAMI).header("Authorization", format!("Basic {login}"));
    assert_eq!(request.reply().await.expect(200).json()["id"], "zoe@alpha.example");
    node.anonymous().request("GET", WHOAMI).header("Authorization", "Bearer").reply().await.expect(401);
}
