//! Sessions at providers: whose they are, and what their end costs.

use futures::future::join_all;
use futures::{SinkExt, channel::mpsc};

use crate::support::{Apache, Node, Setup, eventually};
use crate::visitor::{Visitor, mounted};
use crate::{count, random_bytes};

#[tokio::test]
async fn two_users_at_once_keep_their_own_cookies_and_listings() {
    let provider = Apache::start("shibboleth").await;
    let node = Node::start(&provider.mount("/p", "/dav", "")).await;
    let (alice, bob) = (node.alice(), node.user("bob@alpha.example"));
    alice.put("/p/alice-only/secret", "hers").await.expect(201);
    let rounds = (0..10).map(async |round| {
        let as_alice = async {
            alice.put(&format!("/p/alice-{round}"), "a").await.expect(201);
            assert_eq!(alice.list("/p/alice-only").await, ["secret"]);
        };
        let as_bob = async {
            bob.put(&format!("/p/bob-{round}"), "b").await.expect(201);
            bob.propfind("/p/alice-only", "1").await.expect(403);
            bob.propfind("/p/alice-only/secret", "0").await.expect(403);
            bob.get("/p/alice-only/secret").await.expect(403);
        };
        tokio::join!(as_alice, as_bob);
    });
    join_all(rounds).await;
    let log = provider.log();
    for (name, other) in [("alice", "bob"), ("bob", "alice")] {
        assert!(
            count(&log, &[&format!("{name}@alpha.example PROPFIND /dav/{name}-"), " 207"]) >= 10,
            "{log}"
        );
        for round in 0..10 {
            assert_eq!(
                count(&log, &[&format!("{other}@alpha.example"), &format!("/dav/{name}-{round}")]),
                0,
                "{log}"
            );
        }
    }
}

#[tokio::test]
async fn a_provider_that_restarts_costs_nothing_even_during_an_upload() {
    for (kind, address) in [("shibboleth", "alice@beta.example"), ("mellon", "alice@alpha.example")] {
        let mut provider = Apache::start(kind).await;
        let node = Node::start(&provider.mount("/p", "/dav", "")).await;
        let user = node.user(address);
        user.put("/p/before", "kept").await.expect(201);

        provider.restart().await;
        for reply in join_all((0..8).map(|_| user.get("/p/before"))).await {
            assert_eq!(reply.expect(200).text(), "kept");
        }
        assert_eq!(count(&node.log(), &["signed in at a provider"]), 2, "eight requests share one renewal");

        let (content, (mut sender, body)) =
            (random_bytes(8 << 20), mpsc::channel::<std::io::Result<Vec<u8>>>(1));
        let send = async {
            sender.send(Ok(content[..4 << 20].to_vec())).await.unwrap();
            let sizes = || {
                std::fs::read_dir(provider.file(""))
                    .unwrap()
                    .map(|file| file.unwrap().metadata().unwrap().len())
            };
            eventually("the provider has a part", async || sizes().any(|size| size > 1 << 20)).await;
            provider.restart().await;
            sender.send(Ok(content[4 << 20..].to_vec())).await.unwrap();
            drop(sender);
        };
        tokio::join!(user.put("/p/during", reqwest::Body::wrap_stream(body)), send).0.expect(201);
        assert!(std::fs::read(provider.file("during")).unwrap() == content);
        assert_eq!(count(&node.log(), &["signed in at a provider", "not sent"]), 3, "{}", node.log());

        provider.stop().await;
        user.get("/p/before").await.expect(503);
        user.propfind("/p/unknown", "1").await.expect(503);
    }
}

#[tokio::test]
async fn an_app_password_is_told_why_the_mount_is_closed() {
    let provider = Apache::start("mellon").await;
    let node = Setup::with_own_identity().start(&provider.mount("/p", "/dav", "")).await;
    node.alice().put("/p/file", "content").await.expect(201);
    node.alice().list("/p").await;
    let visitor = Visitor::sign_in(&node, "alice@alpha.example").await;
    let by_app_password =
        mounted(&node, &visitor.app_password(serde_json::json!({ "name": "laptop" })).await);
    for reply in [by_app_password.get("/p/file").await, by_app_password.propfind("/p", "1").await] {
        assert!(reply.expect(403).text().contains("connect with your institute's password"));
    }
    assert_eq!(by_app_password.list("/").await, ["p/"]);
}
