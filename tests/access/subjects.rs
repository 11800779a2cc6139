//! What people type into the share dialog, and rows that cannot be read.

use serde_json::json;

use crate::support::{Node, eventually, rig, run, unique_name};
use crate::visitor::{Visitor, admin, failure, within_five_seconds};
use crate::{ALICE, BOB, FROM_ALICE, WHOAMI, ZOE, make, on_both, shared, start};

#[tokio::test]
async fn a_typo_is_refused_and_an_unreadable_row_harms_only_its_own_object() {
    for (_place, mut node) in on_both().await {
        let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
        make(&alice.dav, &["/home/a", "/home/b", "/lab/c", "/lab/d"]).await;
        for typo in
            ["Group:optics@alpha.example", "urn:oid:=x", "urn:oid:group:a=b", "user:", "\u{0}@a.example"]
        {
            alice.allow("/home/a", typo, "read").await.expect(400);
        }
        alice.allow("/home/a", ZOE, "read").await.expect(200);
        alice.allow("/home/b", BOB, "read").await.expect(200);
        alice.deny("/lab/c", ZOE, "write").await.expect(200);
        node.sql(&format!(
            "UPDATE access_rules SET subject = 'group:optics@alpha.example' WHERE subject = '{ZOE}';
             UPDATE access_version SET version = version + 1"
        ));
        within_five_seconds(&bob, "/lab/c", 404).await;
        node.await_log("an unreadable rule is set aside").await;
        node.restart().await;
        bob.get("/lab/c").await.expect(404);
        bob.get("/lab/d").await.expect(200);
        assert_eq!(bob.list(FROM_ALICE).await, ["b"]);
        alice.revoke("/home/b", BOB).await.expect(200);
        bob.get(&shared("b")).await.expect(404);

        let report = failure(&node, "check");
        assert!(
            report.contains("the denial for \"group:optics@alpha.example\" on /lab/c is unreadable"),
            "{report}"
        );
        assert!(alice.get("rules/home/a").await.json()[0]["unreadable"].is_string());
        alice.revoke("/home/a", "group:optics@alpha.example").await.expect(200);
        admin(&node, "rules remove /lab/c group:optics@alpha.example --deny");
        within_five_seconds(&bob, "/lab/c", 200).await;
        run(&mut node.command(&["check"]));
    }
}

#[tokio::test]
async fn damaged_columns_fail_closed_too() {
    let (_place, mut node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    make(&alice.dav, &["/lab/a", "/lab/b", "/lab/c", "/home/d"]).await;
    for path in ["/lab/a", "/lab/b", "/lab/c"] {
        alice.deny(path, ZOE, "read").await.expect(200);
    }
    alice.allow("/home/d", BOB, "read").await.expect(200);
    node.sql(
        "UPDATE access_rules SET ends = 'soon' WHERE object LIKE '%/a' OR object LIKE '%/d';
         UPDATE access_rules SET level = CAST(X'FF' AS TEXT) WHERE object LIKE '%/b'",
    );
    node.restart().await;
    assert_eq!(bob.list("/lab").await, ["c"]);
    bob.get(&shared("d")).await.expect(404);
    admin(&node, &format!("rules remove /lab/a {ZOE} --deny"));
    within_five_seconds(&bob, "/lab/a", 200).await;
}

#[tokio::test]
async fn a_node_that_cannot_refresh_its_rules_says_so() {
    let (_place, node) = start().await;
    let alice = node.alice();
    alice.get(WHOAMI).await.expect(200);
    node.sql("ALTER TABLE access_changes RENAME TO away; UPDATE access_version SET version = version + 1");
    node.await_log("ERROR fedav::access::refresh: rules cannot be refreshed").await;
    eventually("it is not ready", async || node.anonymous().get("/.fedav/readyz").await.status == 503).await;
    assert!(node.metric("fedav_rules_age_seconds").await >= 10.0);
    alice.get(WHOAMI).await.expect(200);
    node.sql("ALTER TABLE away RENAME TO access_changes");
    node.await_log("rules are refreshed again").await;
    node.anonymous().get("/.fedav/readyz").await.expect(200);
}

#[tokio::test]
async fn the_dialog_finds_the_person_or_says_why_not() {
    let (_place, node) = start().await;
    let (alice, mail) = (Visitor::sign_in(&node, ALICE).await, "dana.diaz@beta.example");
    let dana = rig::newcomer(json!({ "displayName": "Dana Díaz", "mail": "Dana.Diaz@beta.example" }));
    make(&alice.dav, &["/home/a", "/home/b", "/home/c"]).await;
    for stranger in ["bob@alpha.exmaple", "@alpah.example", "@none.example:isMemberOf=x"] {
        alice.allow("/home/a", stranger, "read").await.expect(400).says("no trusted identity provider");
    }
    for within in ["", "@beta.example:"] {
        alice.allow("/home/a", &format!("{within}mail={mail}"), "read").await.expect(400);
    }
    alice.allow("/lab", "group=optics", "read").await.expect(200);
    assert_eq!(alice.get("rules/lab").await.json()[0]["unknown_attribute"], true);

    // Before she has signed in, her mail address is just an address that waits, and it never reaches her.
    alice.allow("/home/a", mail, "read").await.expect(200);
    let client = node.user(&dana);
    client.get(&shared("a")).await.expect(404);
    assert_eq!(alice.get("rules/home/a").await.json()[0]["waiting"], true);
    alice.allow("/home/b", mail, "read").await.expect(409).says(&format!("Dana Díaz {dana}"));
    alice.found("team", &[]).await;
    alice
        .change_group("team", json!({ "action": "add", "members": [mail], "manager": false }))
        .await
        .expect(409);
    let found =
        alice.dav.request("GET", "/.fedav/api/people").query(&[("address", mail)]).send().await.unwrap();
    let card = json!({ "id": dana, "subject": dana, "name": "Dana Díaz", "institute": "beta.example" });
    assert_eq!(found.json::<serde_json::Value>().await.unwrap()["suggestions"], json!([card]));

    alice.allow("/home/b", &format!("mailto:{dana}?subject=hi"), "read").await.expect(200);
    alice.allow("/home/c", &format!("Dana <{dana}>"), "read").await.expect(200);
    assert_eq!(alice.get("rules/home/b").await.json()[0]["person"], card);
    assert_eq!(client.list(FROM_ALICE).await, ["b", "c"]);
    for trusted in ["@example", "@lab.alpha.example", &format!("user:{mail}")] {
        alice.allow("/home/c", trusted, "read").await.expect(200);
    }
}

#[tokio::test]
async fn ids_with_an_equals_sign_and_values_in_another_letter_case_match() {
    let (place, node) = start().await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    make(&alice.dav, &["/home/a", "/home/b", "/home/c"]).await;
    for id in ["MZXW6===@beta.example", "Ab=Cd@beta.example"] {
        let user = node.user(&rig::newcomer(json!({ "subject-id": id })));
        alice.allow("/home/a", id, "read").await.expect(200);
        user.get(&shared("a")).await.expect(200);
        alice.allow("/home/b", id, "read").await.expect(200);
        user.get(&shared("b")).await.expect(200);
        assert!(
            node.reload(
                &(crate::homes_and_lab(&place) + &place.mount_with("/all", "", &format!("read = ['{id}']")))
            )
            .await
        );
        user.propfind("/all", "0").await.expect(207);
    }
    // Once the person is known, no other institute reaches them by sending such an attribute.
    let other = format!("{}@alpha.example", unique_name());
    rig::enlist("alpha", &other, json!({ "Ab": "Cd@beta.example" }));
    node.user(&other).get(&shared("b")).await.expect(404);

    alice.allow("/home/c", "eduPersonScopedAffiliation=Student@Beta.example", "read").await.expect(200);
    alice.deny("/home/c", "isMemberOf=Physics", "read").await.expect(200);
    node.user(BOB).get(&shared("c")).await.expect(200);
}

#[tokio::test]
async fn a_group_that_a_user_made_before_the_configuration_named_it_is_warned_of() {
    let node = Node::start("").await;
    Visitor::sign_in(&node, BOB).await.found("admins", &[]).await;
    assert!(node.reload("access.admins = ['group:admins']").await);
    let warning = "group:admins, which bob@beta.example made";
    node.await_log(warning).await;
    assert!(run(&mut node.command(&["check"])).contains(warning));
    admin(&node, "groups adopt admins");
    assert!(!run(&mut node.command(&["check"])).contains("group:admins"));
}
