//! Project groups.

use serde_json::{Value, json};

use crate::support::{Kind, Node, Place, rig};
use crate::visitor::{Visitor, admin, within_five_seconds};
use crate::{ALICE, BOB, FROM_ALICE, ZOE, make, start};

fn add(member: &str, manager: bool) -> Value {
    json!({ "action": "add", "members": [member], "manager": manager })
}

fn create() -> Value {
    json!({ "action": "create", "description": "" })
}

#[tokio::test]
async fn changes_reach_live_sessions_on_every_node_within_five_seconds() {
    let place = Place::new(Kind::Local);
    std::fs::write(place.folder().join("plan"), "content").unwrap();
    let database = format!("server.database = '{}'\n", rig::empty_postgres());
    let config = database + &place.mount_with("/project", "", "write = ['group:optics']");
    let one = Node::start(&config).await;
    let two = one.sibling(&config).await;
    let alice = Visitor::sign_in(&one, ALICE).await;
    alice.send("POST", "groups/optics", create()).await.expect(403);
    admin(&one, "groups create optics");
    admin(&one, &format!("groups add optics {ALICE} --manager"));

    // Bob has never signed in.
    alice.send("POST", "groups/optics", add("Bob@Beta.example", false)).await.expect(200);
    let bob = two.user(BOB);
    within_five_seconds(&bob, "/project/plan", 200).await;
    assert!(admin(&one, "groups update optics --ends 2020-01-01")["ends"].is_number());
    within_five_seconds(&bob, "/project/plan", 403).await;
    admin(&one, "groups update optics --no-end");
    within_five_seconds(&bob, "/project/plan", 200).await;
    alice.send("POST", "groups/optics", json!({ "action": "remove", "member": BOB })).await.expect(200);
    within_five_seconds(&bob, "/project/plan", 403).await;
}

#[tokio::test]
async fn a_group_is_run_by_its_managers_and_leaves_no_rights_behind() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    alice.send("POST", "groups/team", create()).await.expect(200);
    assert_eq!(bob.get("groups").await.json(), json!([]));
    bob.send("POST", "groups/Team", create()).await.expect(409);
    alice.send("POST", "groups/team", add(BOB, false)).await.expect(200);
    bob.send("POST", "groups/team", add(ZOE, false)).await.expect(403);
    alice.send("POST", "groups/team", add(ALICE, false)).await.expect(409);
    alice
        .send("POST", "groups/team", json!({ "action": "add", "members": [ZOE, "zoe"], "manager": false }))
        .await
        .expect(400);
    let members = json!([{ "id": ALICE, "manager": true }, { "id": BOB, "manager": false }]);
    assert_eq!(bob.get("groups").await.json()[0]["members"], members);

    make(&alice.dav, &["/home/notes"]).await;
    alice.allow("/home/notes", "group:team", "read").await.expect(200);
    let notes = format!("{FROM_ALICE}/notes");
    bob.dav.get(&notes).await.expect(200);
    alice.send("POST", "groups/team", json!({ "action": "delete" })).await.expect(200);
    bob.send("POST", "groups/team", create()).await.expect(200);
    bob.dav.get(&notes).await.expect(404);
}

#[tokio::test]
async fn the_operator_chooses_who_creates_groups() {
    let node = Node::start("access.group_creators = ['@alpha.example']").await;
    Visitor::sign_in(&node, BOB).await.send("POST", "groups/team", create()).await.expect(403);
    let alice = Visitor::sign_in(&node, ALICE).await;
    alice.send("POST", "groups/a team", create()).await.expect(400);
    alice.send("POST", "groups/team", create()).await.expect(200);
}
