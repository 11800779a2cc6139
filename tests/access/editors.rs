//! Replays of the ways in which editors save, on files that have rules.

use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::support::{Client, Kind, Node, Place, Sending};
use crate::visitor::{Visitor, admin};
use crate::{ALICE, BOB, FROM_ALICE, ZOE, make, shared, start};

pub const WAYS: [&str; 5] = ["vim", "emacs", "office", "finder", "rclone mount"];

/// Returns the backup, if this way leaves one.
pub async fn save(client: &Client, way: &str, path: &str, suffix: &str, content: &str) -> Option<String> {
    let (backup, draft) = (format!("{path}{suffix}"), format!("{path}.tmp"));
    let put = async |path: &str| assert!(client.put(path, content.to_owned()).await.status < 300);
    let rename = async |from: &str, to: &str| assert!(client.rename(from, to).await.status < 300);
    match way {
        "vim" | "emacs" => {
            rename(path, &backup).await;
            put(path).await;
        }
        "office" => {
            put(&draft).await;
            rename(path, &backup).await;
            rename(&draft, path).await;
        }
        "finder" => {
            rename(path, &backup).await;
            client.delete(&backup).await.expect(204);
            put(path).await;
            return None;
        }
        _ => {
            put(&draft).await;
            client.delete(path).await.expect(204);
            rename(&draft, path).await;
            return None;
        }
    }
    if way == "emacs" {
        return Some(backup);
    }
    client.delete(&backup).await.expect(204);
    None
}

#[tokio::test]
async fn a_denial_and_a_share_stay_on_the_name() {
    let (_place, node) = start().await;
    let (alice, writer) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    let (denied, guest) = (node.user(ZOE), node.user("bob@gamma.example"));
    make(&alice.dav, &["/lab/pay"]).await;
    alice.deny("/lab/pay", ZOE, "read").await.expect(200);
    alice.allow("/lab/pay", "bob@gamma.example", "read").await.expect(200);
    for way in WAYS.iter().chain(&WAYS) {
        let backup = save(&writer, way, "/lab/pay", "~", way).await;
        assert!(denied.list("/lab").await.is_empty(), "{way}");
        assert_eq!(guest.list(FROM_ALICE).await, ["pay"], "{way}");
        assert_eq!(guest.get(&shared("pay")).await.text(), *way);
        if let Some(backup) = backup {
            guest.get(&backup).await.expect(403);
        }
    }
    assert_eq!(admin(&node, "rules list").as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn the_new_file_may_reach_another_node() {
    let (_place, one, config) = crate::start_shared().await;
    let (two, alice) = (one.sibling(&config).await, Visitor::sign_in(&one, ALICE).await);
    make(&alice.dav, &["/home/report"]).await;
    alice.allow("/home/report", BOB, "read").await.expect(200);
    crate::visitor::within_five_seconds(&two.user(BOB), &shared("report"), 200).await;
    alice.dav.rename("/home/report", "/home/report~").await.expect(201);
    alice.at(&two).dav.try_lock("/home/report").await.expect(201);
    assert_eq!(two.user(BOB).get(&shared("report")).await.expect(200).text(), "");
    assert_eq!(admin(&one, "rules list")[0]["path"], "/home/report");
}

#[tokio::test]
async fn a_share_that_was_revoked_lowered_or_deleted_does_not_return() {
    let (_place, node) = start().await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    for name in ["revoked", "lowered", "deleted"] {
        let (path, renamed) = (format!("/home/{name}"), format!("/home/{name}.old"));
        make(&alice.dav, &[&path]).await;
        alice.allow(&path, BOB, "write").await.expect(200);
        alice.dav.rename(&path, &renamed).await.expect(201);
        match name {
            "revoked" => alice.revoke(&renamed, BOB).await.expect(200),
            "lowered" => alice.allow(&renamed, BOB, "read").await.expect(200),
            _ => {
                alice.dav.rename(&renamed, &path).await.expect(201);
                alice.dav.delete(&path).await.expect(204)
            }
        };
        alice.dav.put(&path, "private").await.expect(201);
        assert_ne!(bob.get(&shared(name)).await.text(), "private");
    }
}

#[tokio::test]
async fn a_file_that_is_no_editors_save_takes_no_grant() {
    let (place, node) = start().await;
    let (alice, other) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    let guest = node.user("bob@gamma.example");
    for way in ["renumbered", "old", "other", "failed", "deleted"] {
        let [name, renamed, next] = ["", ".1", ".2"].map(|end| format!("/lab/{way}{end}"));
        alice.dav.put(&name, "shared").await.expect(201);
        alice.dav.put(&next, "private").await.expect(201);
        alice.allow(&name, "bob@gamma.example", "read").await.expect(200);
        match way {
            "renumbered" => drop(alice.allow(&next, ZOE, "read").await.expect(200)),
            "old" => {
                let file = std::fs::File::open(place.folder().join(&next[1..])).unwrap();
                file.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
            }
            _ => {}
        }
        if way == "deleted" {
            alice.dav.delete(&name).await
        } else {
            alice.dav.rename(&name, &renamed).await
        };
        match way {
            "other" => other.put(&name, "private").await.expect(201),
            "failed" => alice.dav.request("PUT", &name).header("If-Match", "*").reply().await.expect(412),
            "deleted" => {
                alice.dav.put(&name, "private").await.expect(201);
                alice.dav.rename(&next, &name).await.expect(204)
            }
            _ => alice.dav.rename(&next, &name).await.expect(201),
        };
        let seen = guest.get(&shared(way)).await;
        assert!(if way == "deleted" { seen.status == 404 } else { seen.text() == "shared" }, "{way}");
    }
}

#[tokio::test]
async fn renames_leave_one_waiting_rule_which_goes_with_the_rule() {
    let (_place, node) = start().await;
    let (alice, zoe) = (Visitor::sign_in(&node, ALICE).await, node.user(ZOE));
    make(&alice.dav, &["/lab/0"]).await;
    alice.deny("/lab/0", ZOE, "read").await.expect(200);
    for number in 0..5 {
        alice.dav.rename(&format!("/lab/{number}"), &format!("/lab/{}", number + 1)).await.expect(201);
    }
    assert_eq!(node.sql("SELECT COUNT(*) FROM access_rules"), "2");
    let lift =
        async |path| alice.send("DELETE", path, json!({ "subject": ZOE, "deny": true })).await.expect(200);
    lift("rules/lab/5").await;
    alice.dav.rename("/lab/5", "/lab/4").await.expect(201);
    zoe.get("/lab/4").await.expect(200);

    alice.deny("/lab/4", ZOE, "read").await.expect(200);
    alice.dav.delete("/lab/4").await.expect(204);
    make(&alice.dav, &["/lab/4/"]).await;
    assert_eq!(alice.get("rules/lab/4").await.json()[0]["subject"], ZOE);
    lift("rules/lab/4").await;
    assert_eq!(zoe.list("/lab").await, ["4/"]);
}

#[tokio::test]
async fn a_denial_that_another_node_has_just_made_outlasts_a_save() {
    let (_place, one, config) = crate::start_shared().await;
    let (two, alice) = (one.sibling(&config).await, Visitor::sign_in(&one, ALICE).await);
    make(&two.user(BOB), &["/lab/pay"]).await;
    alice.deny("/lab/pay", ZOE, "read").await.expect(200);
    save(&two.user(BOB), "vim", "/lab/pay", "~", "new").await;
    assert_eq!(admin(&one, "rules list")[0]["path"], "/lab/pay");
}

#[tokio::test]
async fn old_files_keep_their_shares_through_a_failed_save_and_a_swap_in_a_bucket() {
    let place = Place::new(Kind::S3);
    let node = Node::start(&crate::homes_and_lab(&place)).await;
    let (alice, writer, guest) =
        (Visitor::sign_in(&node, ALICE).await, node.user(BOB), node.user("bob@gamma.example"));
    for name in ["public", "public~", "private"] {
        let put = writer.request("PUT", &format!("/lab/{name}")).header("X-OC-Mtime", "1000000000");
        put.body(name).reply().await.expect(201);
    }
    alice.allow("/lab/public", "bob@gamma.example", "read").await.expect(200);
    let rename = async |from, to| {
        assert!(writer.rename(&format!("/lab/{from}"), &format!("/lab/{to}")).await.status < 300)
    };
    for has_placeholder in [false, true] {
        rename("public", "public~").await;
        if has_placeholder {
            writer.put("/lab/public", "").await.expect(201);
            writer.delete("/lab/public").await.expect(204);
        }
        rename("public~", "public").await;
        assert_eq!(guest.get(&shared("public")).await.text(), "public");
    }
    for (from, to) in [("private", "aside"), ("public", "private"), ("aside", "public")] {
        rename(from, to).await;
    }
    assert_eq!(guest.get(&shared("public")).await.text(), "public");
}
