//! Ending other people's locks.

use serde_json::json;

use crate::support::{Client, Node, Sending, eventually};
use crate::visitor::{Visitor, admin, failure};
use crate::{ALICE, BOB, ZOE, make, on_both, shared, start};

async fn unlock(client: &Client, path: &str, token: &str) -> u16 {
    client.request("UNLOCK", path).header("Lock-Token", token).reply().await.status
}

fn count(node: &Node) -> usize {
    admin(node, "locks list").as_array().unwrap().len()
}

#[tokio::test]
async fn the_owner_a_manager_and_the_operator_end_a_guests_lock() {
    let (_place, node) = start().await;
    let (alice, bob, zoe) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB), node.user(ZOE));
    make(&alice.dav, &["/home/d/", "/home/d/x"]).await;
    alice.allow("/home/d", "@beta.example", "write").await.expect(200);
    let lock = async || bob.try_lock(&shared("d/x")).await.expect(200).header("lock-token").to_owned();
    let token = lock().await;
    assert_eq!(unlock(&zoe, &shared("d/x"), &token).await, 403);
    assert_eq!(unlock(&alice.dav, "/home/d/x", &token).await, 204);
    alice.allow("/home/d/x", ZOE, "manage").await.expect(200);
    assert_eq!(unlock(&zoe, &shared("d/x"), &lock().await).await, 204);

    for which in ["TOKEN", BOB, &format!("/home/d --owner {ALICE}")] {
        let token = lock().await;
        assert_eq!(admin(&node, &format!("locks list {BOB}"))[0]["token"], token.trim_matches(['<', '>']));
        assert_eq!(admin(&node, &format!("locks end {}", which.replace("TOKEN", &token)))["ended"], 1);
        alice.dav.put("/home/d/x", "").await.expect(204);
    }
    assert!(failure(&node, "admin locks end opaquelocktoken:1").contains("no lock has the token"));
    // Managing a member gives no say over a lock on its folder.
    let deep = bob.try_lock(&shared("d")).await.expect(200);
    assert_eq!(unlock(&zoe, &shared("d/x"), deep.header("lock-token")).await, 403);
}

#[tokio::test]
async fn losing_access_ends_ones_locks_and_no_others() {
    for (_place, node) in on_both().await {
        let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
        make(&alice.dav, &["/home/revoked", "/home/lowered", "/home/group", "/home/kept", "/lab/denied"])
            .await;
        alice.found("team", &[BOB]).await;
        for (name, subject) in [("revoked", BOB), ("lowered", BOB), ("group", "group:team"), ("kept", BOB)] {
            alice.allow(&format!("/home/{name}"), subject, "write").await.expect(200);
            bob.try_lock(&shared(name)).await.expect(200);
        }
        bob.try_lock("/lab/denied").await.expect(200);
        bob.try_lock("/home/own").await.expect(201);

        alice.revoke("/home/revoked", BOB).await.expect(200);
        alice.allow("/home/lowered", BOB, "read").await.expect(200);
        alice.change_group("team", json!({ "action": "remove", "member": BOB })).await.expect(200);
        alice.deny("/lab/denied", BOB, "write").await.expect(200);
        eventually("four locks end", async || count(&node) == 2).await;
        alice.dav.put("/home/revoked", "").await.expect(204);
        alice.dav.put("/home/kept", "").await.expect(423);
        admin(&node, &format!("people suspend {BOB}"));
        eventually("the rest end", async || count(&node) == 0).await;
    }
}

#[tokio::test]
async fn a_lock_whose_holder_has_lost_trust_gives_way() {
    let (place, node) = start().await;
    for path in ["/lab/a", "/lab/b"] {
        node.user(BOB).try_lock(path).await.expect(201);
    }
    node.alice().put("/lab/a", "").await.expect(423);
    assert!(
        node.reload(&format!("federation.block.users = ['{BOB}']\n{}", crate::homes_and_lab(&place))).await
    );
    node.alice().put("/lab/a", "").await.expect(204);
    node.alice().try_lock("/lab/b").await.expect(200);
}

#[tokio::test]
async fn a_node_that_has_not_heard_of_a_grant_leaves_its_holders_lock() {
    let (_place, one, config) = crate::start_shared().await;
    let (two, alice) = (one.sibling(&config).await, Visitor::sign_in(&one, ALICE).await);
    for name in ["a", "b", "c"] {
        let path = format!("/home/{name}");
        make(&two.alice(), &[&path]).await;
        alice.allow(&path, BOB, "write").await.expect(200);
        one.user(BOB).try_lock(&shared(name)).await.expect(200);
        two.alice().put(&path, "").await.expect(423);
    }
}
