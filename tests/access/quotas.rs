//! Quotas.

use std::time::Duration;

use futures::SinkExt;
use futures::future::join_all;
use serde_json::json;

use crate::support::{Client, Kind, Node, Place, Sending, eventually, rig};
use crate::visitor::{Visitor, admin};
use crate::{ALICE, BOB, FROM_ALICE};

const QUOTA: &str = "write = ['*']\nquota = 1000000";

/// Bytes used and available.
async fn usage(client: &Client, path: &str) -> [u64; 2] {
    let ask = "<propfind xmlns='DAV:'><prop><quota-used-bytes/><quota-available-bytes/></prop></propfind>";
    let reply =
        client.request("PROPFIND", path).header("depth", "0").body(ask).reply().await.expect(207).text();
    let document = roxmltree::Document::parse(&reply).unwrap();
    ["quota-used-bytes", "quota-available-bytes"].map(|name| {
        let property = document.descendants().find(|node| node.has_tag_name(("DAV:", name)));
        property.and_then(|node| node.text()?.parse().ok()).unwrap_or_else(|| panic!("{reply}"))
    })
}

fn chunked(bytes: usize) -> reqwest::Body {
    let chunks = (0..bytes / 1000).map(|_| Ok::<_, std::io::Error>(vec![0; 1000]));
    reqwest::Body::wrap_stream(futures::stream::iter(chunks))
}

/// Twenty uploads of 30,000 bytes race for the last 100,000, through each client in turn.
async fn race(node: &Node, clients: &[Client], body: fn() -> reqwest::Body) -> u64 {
    clients[0].put("/q/base", vec![0; 900_000]).await.expect(201);
    let upload =
        async |(number, client): (usize, &Client)| client.put(&format!("/q/{number}"), body()).await.status;
    let statuses = join_all((0..20).zip(clients.iter().cycle()).map(upload)).await;
    assert!(statuses.iter().all(|status| [201, 507].contains(status)), "{statuses:?}");
    let stored = statuses.iter().filter(|&&status| status == 201).count() as u64;
    assert!(stored <= 3, "{statuses:?}");
    let used = 900_000 + stored * 30_000;
    assert_eq!(clients[0].list("/q").await.len() as u64, stored + 1);
    assert_eq!(usage(&clients[0], "/q").await[0], used);
    assert_eq!(admin(node, "quota /q --recount")["used"], used);
    stored
}

#[tokio::test]
async fn twenty_uploads_racing_for_the_last_of_a_quota_do_not_exceed_it() {
    for kind in Kind::ALL {
        let place = Place::new(kind);
        let node = Node::start(&place.mount_with("/q", "", QUOTA)).await;
        assert_eq!(race(&node, &[node.alice()], || vec![0; 30_000].into()).await, 3, "{kind:?}");
    }
}

#[tokio::test]
async fn nor_do_they_when_chunked_or_through_two_nodes() {
    let place = Place::new(Kind::S3);
    let config =
        format!("server.database = '{}'\n{}", rig::empty_postgres(), place.mount_with("/q", "", QUOTA));
    let one = Node::start(&config).await;
    let two = one.sibling(&config).await;
    let clients = [one.alice(), two.alice()];
    assert_eq!(race(&one, &clients, || vec![0; 30_000].into()).await, 3);
    for name in clients[0].list("/q").await {
        clients[0].delete(&format!("/q/{name}")).await.expect(204);
    }
    assert_eq!(usage(&clients[1], "/q").await, [0, 1_000_000]);
    assert!(race(&one, &clients, || chunked(30_000)).await > 0);
}

#[tokio::test]
async fn every_kind_of_change_is_counted() {
    let (place, other) = (Place::new(Kind::Local), Place::new(Kind::Local));
    let node = Node::start(&(place.mount_with("/q", "", QUOTA) + &other.mount("/free"))).await;
    let alice = node.alice();
    let transfer = async |method, from, to| alice.transfer(method, from, to).reply().await;
    alice.mkcol("/q/tree").await.expect(201);
    alice.put("/q/tree/a", chunked(400_000)).await.expect(201);
    transfer("COPY", "/q/tree", "/q/copy").await.expect(201);
    assert_eq!(usage(&alice, "/q/tree").await, [800_000, 200_000]);
    transfer("COPY", "/q/tree", "/q/third").await.expect(507);
    transfer("MOVE", "/q/copy", "/q/renamed").await.expect(201);
    assert!(alice.put("/q/big", vec![0; 200_001]).await.expect(507).text().contains("quota"));
    alice.put("/q/big", chunked(201_000)).await.expect(507);

    let replace = async || alice.put("/q/tree/a", vec![0; 600_000]).await.status == 204;
    eventually("the refused upload gives its room back", replace).await;
    assert_eq!(usage(&alice, "/q").await, [1_000_000, 0]);
    alice.put("/free/b", "b").await.expect(201);
    transfer("MOVE", "/free/b", "/q/b").await.expect(507);
    transfer("MOVE", "/q/renamed", "/free/renamed").await.expect(201);
    transfer("MOVE", "/free/b", "/q/tree/a").await.expect(204);
    assert_eq!(usage(&alice, "/q").await, [1, 999_999]);
    alice.delete("/q/tree").await.expect(204);
    assert_eq!(usage(&alice, "/q").await, [0, 1_000_000]);
    assert!(alice.list("/q").await.is_empty());
}

#[tokio::test]
async fn each_home_has_its_own_quota_which_guests_use_too() {
    let place = Place::new(Kind::Local);
    let node = Node::start(&place.mount_with("/home", "/{user}", QUOTA)).await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    alice.allow("/home", BOB, "write").await.expect(200);
    bob.put("/home/own", vec![0; 700_000]).await.expect(201);
    bob.put(&format!("{FROM_ALICE}/home/gift"), vec![0; 900_000]).await.expect(201);
    assert_eq!(usage(&bob, "/home").await, [700_000, 300_000]);
    assert_eq!(
        admin(&node, &format!("quota /home --owner {ALICE}")),
        json!({ "used": 900_000, "available": 100_000 })
    );
}

#[tokio::test]
async fn what_other_tools_write_is_found_by_a_recount_and_not_by_each_request() {
    let place = Place::new(Kind::Local);
    std::fs::write(place.folder().join("before"), [0; 100]).unwrap();
    let mount = place.mount_with("/q", "", QUOTA);
    let node = Node::start(&mount).await;
    let alice = node.alice();
    assert_eq!(usage(&alice, "/q").await[0], 100);
    std::fs::write(place.folder().join("beside"), vec![0; 1_500_000]).unwrap();
    assert_eq!(usage(&alice, "/q").await[0], 100);

    assert!(node.reload(&format!("access.quota_recount = '1s'\n{mount}")).await);
    eventually("the recount runs", async || usage(&alice, "/q").await == [1_500_100, 0]).await;
    alice.put("/q/more", "x").await.expect(507);
    alice.put("/q/beside", "smaller").await.expect(204);
    // A recount that overlaps the write errs upwards, until the next.
    eventually("the room is free", async || alice.put("/q/more", "x").await.status == 201).await;
}

#[tokio::test]
async fn an_overwrite_cannot_count_on_room_that_was_given_away_meanwhile() {
    let place = Place::new(Kind::Local);
    let node = Node::start(&place.mount_with("/q", "", QUOTA)).await;
    let alice = node.alice();
    alice.put("/q/a", vec![0; 900_000]).await.expect(201);
    let (mut chunks, body) = futures::channel::mpsc::channel::<std::io::Result<Vec<u8>>>(1);
    let meddle = async {
        chunks.send(Ok(vec![0; 800_000])).await.unwrap();
        tokio::time::sleep(Duration::from_secs(1)).await;
        alice.delete("/q/a").await.expect(204);
        let second = alice.put("/q/b", vec![0; 900_000]).await.status;
        drop(chunks);
        second
    };
    let (first, second) = tokio::join!(alice.put("/q/a", reqwest::Body::wrap_stream(body)), meddle);
    assert!([first.status, second].contains(&507), "{} and {second}", first.status);
}
