//! Granting, denying, and what shares look like in a tree.

use serde_json::json;

use crate::support::{Sending, eventually};
use crate::visitor::{Visitor, admin, within_five_seconds};
use crate::{ALICE, BOB, FROM_ALICE, ZOE, make, start};

fn shared(path: &str) -> String {
    format!("{FROM_ALICE}/{path}")
}

#[tokio::test]
async fn shares_appear_in_the_tree_until_they_are_revoked() {
    let (_place, mut node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    make(
        &alice.dav,
        &["/home/a/", "/home/a/café.txt", "/home/b/", "/home/b/café.txt", "/home/data/", "/home/data/x"],
    )
    .await;
    assert_eq!(bob.list("/").await, ["home/", "lab/"]);
    for path in ["/home/a/cafe\u{301}.txt", "/home/b/café.txt", "/home/data"] {
        alice.allow(path, BOB, "write").await.expect(200);
    }
    node.await_log("grant").await;
    node.restart().await;
    assert_eq!(bob.list("/").await, ["Shared with me/", "home/", "lab/"]);
    assert_eq!(bob.list(FROM_ALICE).await, ["café (2).txt", "café.txt", "data/"]);
    bob.put(&shared("café (2).txt"), "edited").await.expect(204);
    assert_eq!(alice.dav.get("/home/b/café.txt").await.text(), "edited");

    bob.delete(&shared("data")).await.expect(403);
    bob.transfer("MOVE", &shared("data"), "/home/data").reply().await.expect(403);
    bob.delete(&shared("data/x")).await.expect(204);
    alice.revoke("/home/data", BOB).await.expect(200);
    bob.propfind(&shared("data"), "0").await.expect(404);
    assert_eq!(node.user(ZOE).list("/").await, ["home/", "lab/"]);
}

#[tokio::test]
async fn a_denied_name_is_not_revealed_and_guards_the_trees_around_it() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    make(&alice.dav, &["/lab/top/", "/lab/top/open", "/lab/top/salaries", "/lab/other/"]).await;
    alice.deny("/lab/top/salaries", "*", "read").await.expect(200);
    assert_eq!(bob.list("/lab/top").await, ["open"]);
    assert_eq!(alice.dav.list("/lab/top").await, ["open", "salaries"]);
    let (hidden, missing) = (bob.get("/lab/top/salaries").await, bob.get("/lab/top/missing").await);
    assert_eq!((hidden.status, hidden.body), (missing.status, missing.body));

    let lock =
        "<lockinfo xmlns='DAV:'><lockscope><shared/></lockscope><locktype><write/></locktype></lockinfo>";
    for request in [
        bob.request("DELETE", "/lab/top"),
        bob.request("LOCK", "/lab/top").body(lock),
        bob.transfer("COPY", "/lab/top", "/home/top"),
        bob.transfer("MOVE", "/lab/top", "/lab/renamed"),
        bob.transfer("COPY", "/lab/other", "/lab/top"),
        bob.transfer("MOVE", "/lab/other", "/lab/top"),
    ] {
        assert!(!request.reply().await.expect(403).text().contains("salaries"));
    }
    assert_eq!(alice.dav.list("/lab/top").await, ["open", "salaries"]);
}

#[tokio::test]
async fn rules_follow_renames_survive_replacement_and_end_with_their_object() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    let rename = async |from, to| alice.dav.transfer("MOVE", from, to).reply().await;
    make(&alice.dav, &["/home/old/", "/home/old/secret", "/home/draft"]).await;
    alice.allow("/home/old", BOB, "read").await.expect(200);
    alice.deny("/home/old/secret", BOB, "read").await.expect(200);
    rename("/home/old", "/home/new").await.expect(201);
    assert_eq!(bob.list(FROM_ALICE).await, ["new/"]);
    assert!(bob.list(&shared("new")).await.is_empty());
    rename("/home/draft", "/home/new/secret").await.expect(204);
    bob.get(&shared("new/secret")).await.expect(404);
    let rules = admin(&node, "rules list");
    assert!(rules.as_array().unwrap().iter().all(|rule| rule["ends"].is_null()), "{rules}");

    alice.dav.delete("/home/new").await.expect(204);
    make(&alice.dav, &["/home/new/", "/home/leaves/"]).await;
    alice.allow("/home/leaves", ZOE, "manage").await.expect(200);
    rename("/home/leaves", "/lab/leaves").await.expect(201);
    assert_eq!(admin(&node, "rules list"), json!([]));
}

#[tokio::test]
async fn only_managers_see_and_change_rules() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/lab/a/", "/lab/a/hidden", "/lab/b/"]).await;
    bob.allow("/lab/a", ZOE, "read").await.expect(403);
    bob.get("rules/lab/a").await.expect(403);

    alice.allow("/lab/a", BOB, "manage").await.expect(200);
    alice.deny("/lab/a/hidden", BOB, "read").await.expect(200);
    bob.deny("/lab/a", ALICE, "read").await.expect(200);
    alice.dav.get("/lab/a/hidden").await.expect(200);
    assert!(!bob.get("rules/lab/a").await.expect(200).text().contains("hidden"));
    bob.send("DELETE", "rules/lab/a/hidden", json!({ "subject": BOB, "deny": true })).await.expect(404);
    bob.allow("/lab/b", ZOE, "read").await.expect(403);

    for (path, subject, right, status) in [
        ("/lab/missing", BOB, "read", 404),
        ("/", BOB, "read", 403),
        ("/lab/b", "bob", "read", 400),
        ("/lab/b", "group:missing", "read", 400),
        ("/lab/b", BOB, "own", 400),
    ] {
        alice.allow(path, subject, right).await.expect(status);
    }
}

#[tokio::test]
async fn the_operator_shares_from_the_command_line_and_a_rule_can_end() {
    let (_place, node) = start().await;
    let bob = node.user(BOB);
    make(&node.alice(), &["/home/report"]).await;
    let made =
        admin(&node, &format!("rules allow /home/report {BOB} read --owner {ALICE} --ends 2100-01-01"));
    let expected = json!({
        "path": "/home/report", "owner": ALICE, "subject": BOB, "right": "read", "deny": false,
        "granted_by": "operator", "ends": 4_102_531_199_i64,
    });
    assert_eq!(made, json!([expected]));
    let report = "/Shared with me/operator/report";
    within_five_seconds(&bob, report, 200).await;

    let alice = Visitor::sign_in(&node, ALICE).await;
    let soon = chrono::Utc::now().timestamp() + 3;
    alice
        .send("POST", "rules/home/report", json!({ "subject": BOB, "right": "read", "ends": soon }))
        .await
        .expect(200);
    eventually("the rule ends", async || bob.get(report).await.status == 404).await;

    let unnamed = node.command(&["admin", "rules", "deny", "/home/report", BOB, "read"]).output().unwrap();
    assert!(String::from_utf8_lossy(&unnamed.stderr).contains("name one with --owner"));
}
