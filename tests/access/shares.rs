//! Granting, denying, and what shares look like in a tree.

use serde_json::json;

use crate::support::{Kind, Node, Place, Sending, eventually, rig};
use crate::visitor::{Visitor, admin, within_five_seconds};
use crate::{ALICE, BOB, FROM_ALICE, ZOE, make, shared, start};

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
    // A share keeps the name that it was made with.
    assert_eq!(bob.list(FROM_ALICE).await, ["old/"]);
    assert!(bob.list(&shared("old")).await.is_empty());
    rename("/home/draft", "/home/new/secret").await.expect(204);
    bob.get(&shared("old/secret")).await.expect(404);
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

#[tokio::test]
async fn a_shares_name_never_leads_to_another_object() {
    let (_place, mut node) = start().await;
    let (alice, bob, zoe) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB), node.user(ZOE));
    for year in 2025..=2027 {
        make(&alice.dav, &[&format!("/home/{year}/"), &format!("/home/{year}/data/")]).await;
    }
    alice.allow("/home/2025/data", BOB, "write").await.expect(200);
    alice.allow("/home/2026/data", BOB, "write").await.expect(200);
    alice.revoke("/home/2025/data", BOB).await.expect(200);
    node.restart().await;
    alice.allow("/home/2027/data", BOB, "write").await.expect(200);
    assert_eq!(bob.list(FROM_ALICE).await, ["data (2)/", "data (3)/"]);
    bob.put(&shared("data/results"), "2025").await.expect(403);
    bob.put(&shared("data (2)/results"), "2026").await.expect(201);
    assert_eq!(alice.dav.get("/home/2026/data/results").await.text(), "2026");

    // Another guest's names do not count, and an object gets its old one back.
    alice.allow("/home/2027/data", ZOE, "read").await.expect(200);
    assert_eq!(zoe.list(FROM_ALICE).await, ["data/"]);
    alice.dav.rename("/home/2025/data", "/home/2025/old").await.expect(201);
    alice.allow("/home/2025/old", BOB, "read").await.expect(200);
    alice.dav.delete("/home/2026").await.expect(204);
    assert_eq!(bob.list(FROM_ALICE).await, ["data (3)/", "data/"]);
}

#[tokio::test]
async fn a_share_with_an_unusual_spelling_opens_also_after_a_move() {
    for kind in [Kind::Local, Kind::S3] {
        let place = Place::new(kind);
        let node = Node::start(&crate::homes_and_lab(&place)).await;
        let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
        make(&alice.dav, &["/home/a/", "/home/a/50 \u{2126}/", "/home/a/50 \u{2126}/x"]).await;
        alice.allow("/home/a/50 \u{2126}", BOB, "read").await.expect(200);
        assert_eq!(bob.list(FROM_ALICE).await, ["50 \u{3A9}/"]);
        bob.get(&shared("50 \u{3A9}/x")).await.expect(200);
        alice.dav.rename("/home/a", "/home/3 \u{212A}").await.expect(201);
        bob.get(&shared("50 \u{2126}/x")).await.expect(200);
    }
}

#[tokio::test]
async fn a_guest_hides_a_share_or_a_sharer_and_shows_them_again() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/home/a", "/home/b"]).await;
    for path in ["/home/a", "/home/b"] {
        alice.allow(path, "*", "read").await.expect(200);
    }
    let hide = async |method, path| bob.send(method, &format!("hidden/{ALICE}{path}"), json!({})).await;
    hide("POST", "/c").await.expect(404);
    hide("POST", "/a").await.expect(200);
    assert_eq!(node.user(BOB).list(FROM_ALICE).await, ["b"]);
    assert_eq!(node.user(ZOE).list(FROM_ALICE).await, ["a", "b"]);
    hide("POST", "").await.expect(200);
    assert_eq!(bob.dav.list("/").await, ["home/", "lab/"]);
    assert_eq!(bob.get("hidden").await.json(), json!([ALICE, format!("{ALICE}/a")]));
    for path in ["", "/a"] {
        hide("DELETE", path).await.expect(200);
    }
    assert_eq!(bob.dav.list(FROM_ALICE).await, ["a", "b"]);
}

#[tokio::test]
async fn a_share_keeps_the_limits_of_the_mount_in_which_it_was_made() {
    let place = Place::new(Kind::Local);
    let idp = |name, trust| {
        format!(
            "[[federation.idp]]\nentity_id = '{}'\ndomains = ['{name}.example']\ntrust = {trust}\n",
            rig::entity_id(name)
        )
    };
    let config = [idp("alpha", 1.0), idp("beta", 0.6), idp("gamma", 0.9)].concat()
        + &place.mount_with("/open", "", &format!("manage = ['{ALICE}']"))
        + &place.mount_with(
            "/strict",
            "",
            &format!("manage = ['{ALICE}']\nmin_trust = 0.8\nquota = '100 B'"),
        );
    let node = Node::start(&config).await;
    let (alice, low, high) =
        (Visitor::sign_in(&node, ALICE).await, node.user(BOB), node.user("bob@gamma.example"));
    make(&alice.dav, &["/strict/a/", "/strict/a/x", "/open/b/"]).await;
    alice.allow("/strict/a", "*", "write").await.expect(200);
    alice.allow("/open/b", "*", "write").await.expect(200);
    assert_eq!(low.list(FROM_ALICE).await, ["b/"]);
    low.get("/open/a/x").await.expect(403);
    high.put(&shared("a/large"), vec![0; 200]).await.expect(507);
    high.put("/open/a/large", vec![0; 200]).await.expect(403);
    low.put(&shared("b/large"), vec![0; 200]).await.expect(201);
}

#[tokio::test]
async fn a_guest_cannot_replace_a_share_and_replacing_a_folder_ends_the_grants_in_it() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    make(
        &alice.dav,
        &[
            "/home/d/",
            "/home/d/x",
            "/home/d/sub/",
            "/home/f",
            "/home/new/",
            "/home/new/sub/",
            "/home/new/sub/y",
        ],
    )
    .await;
    make(&bob, &["/home/file", "/home/folder/"]).await;
    alice.allow("/home/d", BOB, "write").await.expect(200);
    alice.allow("/home/f", BOB, "write").await.expect(200);
    for (from, to) in [("file", "d"), ("folder", "d"), ("folder", "f")] {
        for method in ["COPY", "MOVE"] {
            bob.transfer(method, &format!("/home/{from}"), &shared(to)).reply().await.expect(403);
        }
    }
    bob.transfer("COPY", "/home/file", &shared("f")).reply().await.expect(204);
    assert_eq!(alice.dav.list("/home/d").await, ["sub/", "x"]);

    for method in ["COPY", "MOVE"] {
        alice.allow("/home/d/sub", ZOE, "read").await.expect(200);
        alice.dav.transfer(method, "/home/new", "/home/d").reply().await.expect(204);
        node.user(ZOE).get(&shared("sub/y")).await.expect(404);
        bob.get(&shared("d/sub/y")).await.expect(200);
    }
    // A grant on a file does not open a folder that takes its name.
    alice.dav.transfer("COPY", "/home/d", "/home/f").reply().await.expect(204);
    assert_eq!(bob.list(FROM_ALICE).await, ["d/"]);
}

#[tokio::test]
async fn refused_moves_add_no_rules() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    make(&alice.dav, &["/lab/a/", "/lab/a/secret", "/lab/taken/"]).await;
    alice.deny("/lab/a/secret", ZOE, "read").await.expect(200);
    for round in 0..20 {
        bob.rename("/lab/a", &format!("/lab/missing/{round}")).await.expect(409);
        bob.transfer("MOVE", "/lab/a", "/lab/taken").header("Overwrite", "F").reply().await.expect(412);
        bob.rename("/lab/a", "/lab/b").await.expect(201);
        bob.rename("/lab/b", "/lab/a").await.expect(201);
    }
    assert_eq!(node.sql("SELECT COUNT(*) FROM access_rules"), "1");
}

#[tokio::test]
async fn a_denial_follows_a_move_in_a_mount_that_holds_its_own() {
    let place = Place::new(Kind::Local);
    std::fs::create_dir(place.folder().join("sub")).unwrap();
    let outer = place.mount_with("/all", "", "write = ['*']");
    let node =
        Node::start(&(outer + &place.mount_with("/sub", "/sub", &format!("manage = ['{ALICE}']")))).await;
    let (alice, bob, zoe) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB), node.user(ZOE));
    make(&alice.dav, &["/sub/pay"]).await;
    alice.deny("/sub/pay", ZOE, "read").await.expect(200);
    bob.rename("/all/sub", "/all/other").await.expect(201);
    zoe.get("/all/other/pay").await.expect(404);
    assert_eq!(admin(&node, "rules list")[0]["path"], "/all/other/pay");
}

#[tokio::test]
async fn older_shares_get_no_name_under_which_a_guest_saw_another_object() {
    let (_place, mut node) = start().await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    make(&alice.dav, &["/home/25/", "/home/25/data", "/home/26/", "/home/26/data"]).await;
    alice.found("g", &[ZOE]).await;
    // Format version 1 showed zoe 2026 as `data`, and bob 2025.
    for (created, (year, subject)) in [(25, BOB), (26, "group:g"), (25, "group:g")].into_iter().enumerate() {
        alice.allow(&format!("/home/{year}/data"), subject, "write").await.expect(200);
        node.sql(&format!("UPDATE access_rules SET created = {created} WHERE created > 9"));
    }
    // Nobody saw two of these.
    for (year, guest) in [(25, BOB), (26, "bob@gamma.example")] {
        make(&alice.dav, &[&format!("/home/{year}/notes")]).await;
        alice.allow(&format!("/home/{year}/notes"), guest, "read").await.expect(200);
    }
    alice.deny("/home/26/notes", ZOE, "read").await.expect(200);
    node.sql("UPDATE access_rules SET share_name = '', mount = ''");
    node.restart().await;
    assert_eq!(node.user(ZOE).list(FROM_ALICE).await, ["data (3)", "data (4)"]);
    assert_eq!(node.user("bob@gamma.example").list(FROM_ALICE).await, ["notes"]);
}
