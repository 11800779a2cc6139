//! Nobody gives or takes more, or for longer, than they hold.

use serde_json::{Value, json};

use crate::visitor::{Visitor, admin, within_five_seconds};
use crate::{ALICE, BOB, ZOE, make, shared, start};

const END: i64 = 4_000_000_000;

#[tokio::test]
async fn a_manager_until_a_date_reaches_no_further() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/home/a/", "/home/a/sub/", "/home/b/"]).await;
    let rule = |subject: &str, right: &str, ends: Option<i64>| json!({ "subject": subject, "right": right, "ends": ends });
    alice.send("POST", "rules/home/a", rule(BOB, "manage", Some(END))).await.expect(200);
    alice.allow("/home/a", "@gamma.example", "write").await.expect(200);
    alice.deny("/home/a", "@delta.example", "read").await.expect(200);
    alice
        .change_group("term", json!({ "action": "create", "description": "", "ends": END }))
        .await
        .expect(200);
    alice
        .change_group("term", json!({ "action": "add", "members": [BOB], "manager": false }))
        .await
        .expect(200);
    alice.allow("/home/b", "group:term", "manage").await.expect(200);

    let send =
        async |method, path, body: Value| bob.send(method, &format!("rules{}", shared(path)), body).await;
    for (method, path, body) in [
        ("POST", "a", rule(BOB, "manage", None)),
        ("POST", "a", rule(BOB, "manage", Some(END + 1))),
        ("POST", "a/sub", rule(BOB, "manage", None)),
        ("POST", "a", rule(ZOE, "read", None)),
        ("POST", "b", rule(ZOE, "read", None)),
        ("POST", "a", json!({ "subject": ZOE, "right": "read", "deny": true })),
        ("POST", "a", rule("@gamma.example", "read", Some(END))),
        ("DELETE", "a", json!({ "subject": "@gamma.example" })),
        ("DELETE", "a", json!({ "subject": "@delta.example", "deny": true })),
    ] {
        send(method, path, body).await.expect(403).says("you manage this until 2096-10-02");
    }
    send("POST", "a", rule(ZOE, "read", Some(END))).await.expect(200);
    send("DELETE", "a", json!({ "subject": ZOE })).await.expect(200);
}

#[tokio::test]
async fn a_manager_cannot_give_what_is_denied_to_them() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/lab/a/", "/lab/a/final", "/lab/a/open/"]).await;
    alice.allow("/lab/a", BOB, "manage").await.expect(200);
    alice.deny("/lab/a/final", BOB, "write").await.expect(200);
    bob.allow("/lab/a", "bob@gamma.example", "write").await.expect(403);
    bob.allow("/lab/a", "bob@gamma.example", "read").await.expect(200);
    bob.allow("/lab/a/open", "bob@gamma.example", "write").await.expect(200);
}

#[tokio::test]
async fn a_groups_manager_cannot_outlast_the_operators_end() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/home/notes"]).await;
    bob.found("team", &[]).await;
    alice.allow("/home/notes", "group:team", "read").await.expect(200);
    let until = |ends: Option<i64>| json!({ "action": "update", "description": "", "ends": ends });
    for own_choice in [Some(END), None] {
        bob.change_group("team", until(own_choice)).await.expect(200);
    }
    admin(&node, "groups update team --ends 2020-01-01");
    within_five_seconds(&bob.dav, &shared("notes"), 404).await;
    for revival in [Some(END), None] {
        bob.change_group("team", until(revival)).await.expect(403).says("only an administrator");
    }
    admin(&node, "groups update team --no-end");
    bob.change_group("team", until(Some(END))).await.expect(200);
}

#[tokio::test]
async fn a_manager_of_one_folder_gains_nothing_by_overwriting_elsewhere() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    let outsider = node.user("bob@gamma.example");
    make(&alice.dav, &["/lab/mine/", "/lab/budget"]).await;
    alice.allow("/lab/mine", BOB, "manage").await.expect(200);
    for (mover, status) in [(&bob, 403), (&alice, 200)] {
        make(&bob.dav, &["/lab/mine/t"]).await;
        bob.allow("/lab/mine/t", "bob@gamma.example", "manage").await.expect(200);
        mover.dav.rename("/lab/mine/t", "/lab/budget").await.expect(204);
        outsider.get("/lab/budget").await.expect(status);
    }
}
