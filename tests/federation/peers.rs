//! Real nodes that believe one another.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::Sending;
use crate::*;

/// A believes B, B believes C, and only C lists alpha.
async fn three_nodes(more_for_a: &str) -> [Node; 3] {
    let c = start(&rig_idp("alpha", 1.0)).await;
    let b = start(&peer(&c, "alpha.example", 0.9)).await;
    let a = start(&(peer(&b, "*", 0.8) + more_for_a)).await;
    await_holding(&a, 3).await;
    [a, b, c]
}

#[tokio::test]
async fn a_user_two_nodes_away_stores_a_file_until_the_far_node_withdraws() {
    let files = tempfile::tempdir().unwrap();
    let mount =
        format!("[[mount]]\npath = '/data'\nurl = 'file://{}'\nwrite = ['*']\n", files.path().display());
    let [a, b, c] = three_nodes(&mount).await;
    let alice = a.alice();
    alice.put("/data/result.txt", "42").await.expect(201);
    assert_eq!(std::fs::read(files.path().join("result.txt")).unwrap(), b"42");
    assert_eq!(trust_of(&alice).await, 0.72);

    let path = format!("this node -> {} (0.8) -> {} (0.9) -> the IdP (1)", b.url(), c.url());
    assert_says(&explain(&a, "alpha.example").await.1, &path);
    let row = format!(
        "0.720  trusted  alpha.example  {}  this node -> {} -> {}\n",
        rig::entity_id("alpha"),
        b.url(),
        c.url()
    );
    assert_says(&command(&a, &["trust", "list"]).await.1, &row);
    let graph: serde_json::Value =
        serde_json::from_str(&run(&mut a.command(&["trust", "list", "--json"]))).unwrap();
    assert_eq!(graph["idps"][0]["path"], serde_json::json!([key_of(&a), key_of(&b), key_of(&c)]));
    assert_eq!([&graph["nodes"], &graph["links"]].map(|list| list.as_array().unwrap().len()), [3, 2]);

    assert!(c.reload(&federation("")).await);
    let withdrawn = Instant::now();
    await_status(&alice, 403).await;
    println!("the session ended {:?} after the withdrawal", withdrawn.elapsed());
    assert!(withdrawn.elapsed() < Duration::from_secs(5));
    alice.get("/data/result.txt").await.expect(403);

    assert!(c.reload(&federation(&rig_idp("alpha", 0.75))).await);
    assert_eq!(await_status(&alice, 200).await.json()["trust"], 0.54);
    assert!(c.reload(&federation(&rig_idp("alpha", 0.6))).await);
    assert_says(&await_status(&alice, 403).await.text(), "its value is 0.432");
}

#[tokio::test]
async fn two_federations_join_by_one_link_in_one_direction() {
    let (east_institute, west_institute) = tokio::join!(start_idp("alpha"), start_idp("beta"));
    let east_links = peer(&east_institute, "alpha.example", 1.0);
    let (east_hub, west_hub) =
        (start(&east_links).await, start(&peer(&west_institute, "beta.example", 1.0)).await);
    let (east, west) = (start(&peer(&east_hub, "*", 1.0)).await, start(&peer(&west_hub, "*", 1.0)).await);
    await_holding(&east, 3).await;
    let guest = east.user("bob@beta.example");
    guest.get(WHOAMI).await.expect(403);

    assert!(east_hub.reload(&federation(&(east_links + &peer(&west_hub, "*", 0.7)))).await);
    assert_eq!(await_status(&guest, 200).await.json()["trust"], 0.7);
    assert_eq!(trust_of(&east.alice()).await, 1.0);
    west.alice().get(WHOAMI).await.expect(403);
}

async fn start_idp(name: &str) -> Node {
    start(&rig_idp(name, 1.0)).await
}

#[tokio::test]
async fn the_table_survives_a_restart_while_its_peers_are_away() {
    let [mut a, mut b, mut c] = three_nodes("").await;
    a.alice().get(WHOAMI).await.expect(200);
    // A is waiting at B for news, which must not hold B up.
    b.server.signal(Signal::TERM);
    let signalled = Instant::now();
    eventually("B ends", async || b.server.exit_status().is_some()).await;
    assert!(signalled.elapsed() < Duration::from_secs(15));
    c.server.kill();
    a.restart().await;
    assert_eq!(trust_of(&a.alice()).await, 0.72);

    // What changed meanwhile arrives on contact.
    c.write_config(&federation(""));
    c.restart().await;
    b.restart().await;
    await_status(&a.alice(), 403).await;
}

#[tokio::test]
async fn an_advertisement_is_renewed_while_its_node_lives_and_then_ages_out() {
    let mut voucher = start(&format!("advertisement_lifetime = '6s'\n{}", rig_idp("alpha", 1.0))).await;
    let (node, key) = (start(&peer(&voucher, "alpha.example", 1.0)).await, key_of(&voucher));
    await_status(&node.alice(), 200).await;
    let first = summary(&node).await[&key].as_i64();
    eventually("it is renewed", async || {
        summary(&node).await.get(&key).and_then(|number| number.as_i64()) > first
    })
    .await;
    voucher.server.kill();
    await_status(&node.alice(), 403).await;
}

#[tokio::test]
async fn hop_limits_domains_and_blocks_cut_a_chain() {
    let [a, b, c] = three_nodes("").await;
    let (alice, believing) = (a.alice(), peer(&b, "*", 0.8));
    for cut in [
        format!("max_hops = 1\n{believing}"),
        format!("min_trust = 0.73\n{believing}"),
        format!("block.nodes = ['{}']\n{believing}", key_of(&c)),
        format!("block.nodes = ['{}']\n{believing}", key_of(&b)),
        format!("block.idps = ['{}']\n{believing}", rig::entity_id("alpha")),
        format!("block.users = ['Alice@alpha.example']\n{believing}"),
        peer(&b, "beta.example", 0.8),
        peer(&b, "lab.alpha.example", 0.8),
        rig_idp("alpha", 0.1) + &believing,
    ] {
        await_status(&alice, 200).await;
        assert!(a.reload(&federation(&cut)).await);
        assert_eq!(alice.get(WHOAMI).await.status, 403, "{cut}");
        assert!(a.reload(&federation(&believing)).await);
    }
}

#[tokio::test]
async fn nodes_on_one_database_publish_one_rising_sequence() {
    let database = format!("[server]\ndatabase = '{}'\n", rig::empty_postgres());
    let listing = |trust| federation(&rig_idp("alpha", trust)) + &database;
    let first = Node::start(&listing(1.0)).await;
    let nodes = [first.sibling(&listing(1.0)).await, first];
    let key = key_of(&nodes[0]);
    let believer = start(&peer(&nodes[1], "alpha.example", 1.0)).await;
    await_status(&believer.alice(), 200).await;

    let sequence = async |node: &Node| summary(node).await.get(&key).and_then(|number| number.as_i64());
    let mut last = None;
    for (changed, trust) in [(0, 0.9), (1, 0.8), (0, 0.7)] {
        assert!(nodes[changed].reload(&listing(trust)).await);
        eventually("the change arrives", async || trust_of(&believer.alice()).await == trust).await;
        let seen = sequence(&believer).await;
        assert!(seen > last);
        eventually("both agree", async || {
            (sequence(&nodes[0]).await, sequence(&nodes[1]).await) == (seen, seen)
        })
        .await;
        last = seen;
    }
}

#[tokio::test]
async fn a_node_answers_only_for_what_it_advertises() {
    let hidden = Page::serve("").await;
    let node = start(&(idp(hidden.url(), "a.example", 1.0) + "advertise = false\n")).await;
    await_holding(&node, 1).await;
    let (client, url) = (node.anonymous(), format!("{}/.fedav/trust/v1", node.url()));
    let ask = |body: String| client.request("POST", "/.fedav/trust/v1/advertisements").body(body);
    let own = ask(format!("[{:?}]", key_of(&node))).reply().await.expect(200).json();
    assert_says(own["payload"].as_str().unwrap(), r#""idps":[]"#);
    ask("[1]".into()).reply().await.expect(400);
    ask(" ".repeat(40_000)).reply().await.expect(413);
    for entity_id in [hidden.url(), &format!("{}/other", hidden.url())] {
        client
            .http
            .get(format!("{url}/metadata"))
            .query(&[("entity_id", entity_id)])
            .reply()
            .await
            .expect(404);
    }
    client.get("/.fedav/trust/v1/metadata").await.expect(400);
    client.get("/.fedav/trust/v1/advertisements").await.expect(405);
    client.get("/.fedav/trust/v2/summary").await.expect(404);
    assert_eq!(hidden.requests(), 0);
}
