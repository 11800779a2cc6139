use futures::future::join_all;

use crate::servers::{Balancer, Postgres};
use crate::support::{Kind, LOCK, Node, Place, Sending, assert_litmus_passes, eventually, rig};

pub async fn pair(database: &str, settings: &str) -> ([Node; 2], Place) {
    let place = Place::new(Kind::S3);
    let toml = format!(
        "server.database = '{database}'\nserver.trusted_proxies = ['127.0.0.1']\n{settings}\n{}",
        place.mount("/files")
    );
    let first = Node::start(&toml).await;
    let second = first.sibling(&toml).await;
    ([first, second], place)
}

#[tokio::test]
async fn litmus_passes_through_nginx_over_two_nodes() {
    let ([first, second], _place) = pair(&rig::empty_postgres(), "").await;
    let balancer = Balancer::over(&[&first, &second]).await;
    assert_litmus_passes(&format!("{}/files/", balancer.url), "alice@alpha.example", "alice-alpha").await;
    for node in [first, second] {
        assert!(node.metric("fedav_requests_total").await > 50.0, "both nodes took their turns");
    }
}

#[tokio::test]
async fn a_write_through_one_node_is_seen_through_the_other_at_once() {
    let (nodes, _place) = pair(&rig::empty_postgres(), "").await;
    let [writer, reader] = nodes.each_ref().map(Node::alice);
    reader.propfind("/files/d/a", "0").await.expect(404);
    writer.mkcol("/files/d").await.expect(201);
    for content in ["one", "second"] {
        let etag = writer.put("/files/d/a", content).await.header("etag").to_owned();
        assert_eq!(reader.request("HEAD", "/files/d/a").reply().await.header("etag"), etag);
        assert_eq!(reader.get("/files/d/a").await.text(), content);
        assert_eq!(reader.list("/files/d").await, ["a"]);
    }
    writer.delete("/files/d").await.expect(204);
    reader.propfind("/files/d/a", "0").await.expect(404);
    reader.put("/files/d/b", "b").await.expect(409);
}

#[tokio::test]
async fn of_racers_on_both_nodes_one_wins_the_write_and_one_the_lock() {
    let (nodes, _place) = pair(&rig::empty_postgres(), "").await;
    let clients = nodes.each_ref().map(Node::alice);
    let etag = clients[0].put("/files/a", "start").await.header("etag").to_owned();
    let racers = || clients.iter().cycle().take(20).enumerate();
    let writes = racers().map(|(n, client)| {
        client.request("PUT", "/files/a").header("If-Match", &etag).body(n.to_string()).reply()
    });
    let locks = racers().map(|(_, client)| client.request("LOCK", "/files/a").body(LOCK).reply());
    for (replies, won, lost) in [(join_all(writes).await, 204, 412), (join_all(locks).await, 200, 423)] {
        let count = |status| replies.iter().filter(|reply| reply.status == status).count();
        assert_eq!((count(won), count(lost)), (1, 19));
    }
}

#[tokio::test]
async fn attempts_are_counted_across_nodes() {
    let (nodes, _place) = pair(&rig::empty_postgres(), "sessions.attempts_per_name = 2").await;
    for (turn, status) in [401, 401, 429, 429].into_iter().enumerate() {
        nodes[turn % 2]
            .client("alice@alpha.example", &format!("guess{turn}"))
            .get("/files/")
            .await
            .expect(status);
    }
}

#[tokio::test]
async fn without_the_database_writes_get_503_until_it_is_back() {
    let postgres = Postgres::up();
    let ([node, _], _place) = pair(&postgres.url(), "").await;
    let alice = node.alice();
    alice.put("/files/a", "old").await.expect(201);

    postgres.control("crash");
    let (put, login) =
        tokio::join!(alice.put("/files/a", "lost"), async { node.user("bob@beta.example").get("/").await });
    assert!(put.expect(503).headers.contains_key("retry-after"));
    login.expect(503);
    node.anonymous().get("/.fedav/readyz").await.expect(503);
    node.anonymous().get("/.fedav/healthz").await.expect(200);

    postgres.control("start");
    eventually("the node is ready", async || node.anonymous().get("/.fedav/readyz").await.status == 200)
        .await;
    assert_eq!(alice.get("/files/a").await.text(), "old");
    alice.put("/files/a", "new").await.expect(204);
}
