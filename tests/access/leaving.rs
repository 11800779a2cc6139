//! Suspending and retiring people, and leaving groups.

use serde_json::json;

use crate::people::{id_of, opaque};
use crate::support::rig;
use crate::visitor::{Visitor, admin, failure, mounted, within_five_seconds};
use crate::{ALICE, BOB, WHOAMI, ZOE, make, on_both, shared, start};

#[tokio::test]
async fn suspending_stops_every_credential_and_loses_nothing() {
    let (_place, node) = start().await;
    let bob = Visitor::sign_in(&node, BOB).await;
    let clients = [mounted(&node, &bob.app_password(json!({ "name": "a" })).await), node.user(BOB), bob.dav];
    make(&clients[1], &["/home/a"]).await;
    for (command, status) in [("suspend", 403), ("resume", 200)] {
        assert_eq!(admin(&node, &format!("people {command} {BOB}"))["changed"], 1);
        assert_eq!(admin(&node, &format!("people {command} {BOB}"))["changed"], 0);
        for client in &clients {
            within_five_seconds(client, "/home/a", status).await;
        }
    }
    assert!(failure(&node, "admin people suspend bbo@beta.example").contains("nobody is known as"));
}

#[tokio::test]
async fn retiring_ends_and_erases_everything_and_hands_the_home_on() {
    for (place, node) in on_both().await {
        let (alice, id) = (Visitor::sign_in(&node, ALICE).await, opaque());
        let address = rig::newcomer(
            json!({ "subject-id": id, "displayName": "Lee Leaver", "mail": "lee@mail.example" }),
        );
        let (leaver, bob) = (Visitor::sign_in(&node, &address).await, node.user(BOB));
        let laptop = mounted(&node, &leaver.app_password(json!({ "name": "laptop" })).await);
        make(&leaver.dav, &["/home/data/", "/home/data/x", "/home/.DS_Store", "/lab/open", "/lab/secret"])
            .await;
        leaver.allow("/home/data", BOB, "read").await.expect(200);
        leaver.found("own", &[BOB]).await;
        alice.found("team", &[&address]).await;
        alice.allow("/lab/secret", &address, "manage").await.expect(200);
        leaver.deny("/lab/secret", ZOE, "read").await.expect(200);
        leaver.dav.try_lock("/lab/open").await.expect(200);

        assert!(
            failure(&node, &format!("admin people retire {address} --home-to alcie@alpha.example"))
                .contains("nobody")
        );
        let mut retired = admin(&node, &format!("people retire {address}"));
        assert!(retired["homes"].take()[0].as_str().unwrap().ends_with(&format!("homes/{id}")));
        let expected = json!({
            "id": id, "app_passwords": 1, "browser_sessions": 1, "shares": 1, "rules": 1, "memberships": 2, "locks": 1,
            "groups_without_manager": ["own"], "homes": null, "home_to": null, "still_in_configuration": [],
        });
        assert_eq!(retired, expected);
        within_five_seconds(&laptop, WHOAMI, 401).await;
        leaver.dav.get(WHOAMI).await.expect(403);
        within_five_seconds(&bob, &format!("/Shared with me/{id}/data/x"), 404).await;
        bob.put("/lab/open", "free").await.expect(204);
        node.user(ZOE).get("/lab/secret").await.expect(404);
        for table in [
            "people",
            "identifiers",
            "mail_addresses",
            "logins",
            "app_passwords",
            "browser_sessions",
            "access_rules",
            "project_groups",
            "project_members",
            "locks",
            "litter",
            "properties",
        ] {
            let rows = node.sql(&format!("SELECT * FROM {table}"));
            assert!(
                [&id, &address, "Lee", "lee@"].iter().all(|word| !rows.contains(word)),
                "{table}: {rows}"
            );
        }

        assert!(place.folder().join("homes").join(&id).join("data/x").exists());
        admin(&node, &format!("people retire {id} --home-to {ALICE}"));
        let handed = format!("/Shared with me/operator/{id}/data");
        within_five_seconds(&alice.dav, &format!("{handed}/x"), 200).await;
        alice.dav.rename(&handed, "/home/inherited").await.expect(201);
    }
}

#[tokio::test]
async fn someone_who_last_came_before_there_were_records_can_be_suspended_and_retired() {
    let (place, node) = start().await;
    let (suspended, retired) = (rig::newcomer(json!({})), rig::newcomer(json!({})));
    for address in [&suspended, &retired] {
        std::fs::create_dir_all(place.folder().join("homes").join(address).join("work")).unwrap();
    }
    admin(&node, &format!("people suspend {suspended}"));
    node.user(&suspended).get(WHOAMI).await.expect(403).says("suspended");
    admin(&node, &format!("people retire {retired}"));
    assert_eq!(id_of(&node, &retired).await, retired.replace('@', "~2@"));
}

#[tokio::test]
async fn a_member_leaves_a_group_but_not_its_denials() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, Visitor::sign_in(&node, BOB).await);
    make(&alice.dav, &["/home/notes", "/lab/exam"]).await;
    for group in ["team", "students"] {
        alice.found(group, &[BOB]).await;
        alice.allow("/home/notes", &format!("group:{group}"), "read").await.expect(200);
    }
    alice.deny("/lab/exam", "group:students", "read").await.expect(200);
    let leave = || json!({ "action": "leave" });
    alice.change_group("team", leave()).await.expect(409).says("needs a manager");
    for group in ["team", "students"] {
        bob.dav.get(&shared("notes")).await.expect(200);
        bob.change_group(group, leave()).await.expect(200);
        bob.change_group(group, leave()).await.expect(404);
    }
    assert_eq!(bob.get("groups").await.json(), json!([]));
    bob.dav.get(&shared("notes")).await.expect(404);
    bob.dav.get("/lab/exam").await.expect(404);
    assert_eq!(alice.get("groups/team").await.json()["size"], 1);
    assert_eq!(admin(&node, &format!("groups add team {BOB} {ALICE} --manager"))["changed"], 1);
    assert_eq!(admin(&node, &format!("groups remove students {BOB}"))["changed"], 1);
    within_five_seconds(&bob.dav, "/lab/exam", 200).await;
    assert_eq!(
        admin(&node, "groups delete students"),
        json!({ "deleted": "students", "members": 1, "rules": 2 })
    );
}

#[tokio::test]
async fn retiring_an_addresss_next_holder_leaves_the_first_ones_home_alone() {
    let (_place, node) = start().await;
    let address = rig::newcomer(json!({}));
    make(&node.user(&address), &["/home/diary"]).await;
    for heir in [ALICE, BOB] {
        id_of(&node, heir).await;
    }
    admin(&node, &format!("people retire {address} --home-to {ALICE}"));
    let next = id_of(&node, &address).await;
    let retired = admin(&node, &format!("people retire {} --home-to {BOB}", next.as_str().unwrap()));
    assert_eq!((&retired["homes"], &retired["shares"]), (&json!([]), &json!(0)));
    let rules = admin(&node, "rules list");
    assert!(rules.as_array().unwrap().len() == 1 && rules[0]["subject"] == ALICE, "{rules}");
}

#[tokio::test]
async fn the_credentials_of_a_superseded_record_end_with_its_person() {
    let (place, node) = start().await;
    let (address, id) = (rig::newcomer(json!({})), opaque());
    let laptop =
        mounted(&node, &Visitor::sign_in(&node, &address).await.app_password(json!({ "name": "a" })).await);
    // As after an upgrade, before which she had begun to use a home under her subject-id.
    node.sql(&format!("INSERT INTO identifiers VALUES ('{address}', 'id', '', '{address}')"));
    std::fs::create_dir_all(place.folder().join("homes").join(&id).join("work")).unwrap();
    rig::enlist("beta", &address, json!({ "subject-id": id }));
    assert_eq!(id_of(&node, &address).await, id);
    assert_eq!(admin(&node, &format!("people show {id}"))["supersedes"], json!([address]));
    let older = format!("user:{address}");
    for (command, who, status) in [("suspend", &id, 403), ("resume", &older, 200), ("retire", &id, 401)] {
        admin(&node, &format!("people {command} {who}"));
        within_five_seconds(&laptop, WHOAMI, status).await;
    }
}
