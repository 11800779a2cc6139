//! Who sees, restores and purges deleted files and earlier versions.

use serde_json::json;

use crate::support::{Kind, Node, Place, Sending, next_second};
use crate::visitor::{Visitor, mounted};
use crate::{ALICE, BOB, ZOE, homes_and_lab, make, shared};

async fn start() -> (Place, Node, Visitor) {
    let place = Place::new(Kind::Local);
    let node =
        Node::start(&homes_and_lab(&place).replace("[[mount]]", "[[mount]]\nkeep_deleted = '1 day'")).await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    (place, node, alice)
}

#[tokio::test]
async fn a_denial_hides_what_was_deleted_and_returns_with_it() {
    let (_place, node, alice) = start().await;
    let (bob, zoe) = (node.user(BOB), node.user(ZOE));
    make(&alice.dav, &["/lab/p/", "/lab/p/open", "/lab/p/pay/", "/lab/p/pay/a", "/lab/q/", "/lab/q/b"]).await;
    alice.deny("/lab/p/pay", ZOE, "read").await.expect(200);
    alice.deny("/lab/q", ZOE, "read").await.expect(200);
    alice.dav.put("/lab/q/b", "new").await.expect(204);
    alice.dav.rename("/lab/q", "/lab/r").await.expect(201);
    alice.dav.delete("/lab/p").await.expect(204);

    assert_eq!(zoe.trashed_paths("infinity").await, ["/lab/p", "/lab/p/open"]);
    assert_eq!(zoe.versions("/lab/q/b").await, [""; 0]);
    assert_eq!(bob.versions("/lab/r/b").await, ["content"]);
    let item = &bob.trash("1").await[0].path;
    zoe.get(&format!("{item}pay/a")).await.expect(404);
    zoe.delete(item).await.expect(403);
    zoe.transfer("COPY", item, "/home/mine").reply().await.expect(201);
    assert_eq!(zoe.list("/home/mine").await, ["open"]);

    bob.rename(item, "/lab/back").await.expect(201);
    assert_eq!(bob.list("/lab/back").await, ["open", "pay/"]);
    assert_eq!(zoe.list("/lab/back").await, ["open"]);
}

#[tokio::test]
async fn a_guest_sees_only_what_was_shared_then_and_is_now() {
    let (_place, node, alice) = start().await;
    let (bob, zoe) = (node.user(BOB), node.user(ZOE));
    make(&alice.dav, &["/home/p/", "/home/p/earlier", "/home/p/later", "/home/p/doc", "/home/private"]).await;
    alice.dav.put("/home/p/doc", "redacted").await.expect(204);
    alice.dav.delete("/home/p/earlier").await.expect(204);
    alice.allow("/home/p", BOB, "write").await.expect(200);
    alice.allow("/home/p", ZOE, "read").await.expect(200);
    alice.dav.delete("/home/private").await.expect(204);
    let time = next_second().await;
    bob.put(&shared("p/doc"), "edited").await.expect(204);
    bob.delete(&shared("p/later")).await.expect(204);

    assert_eq!(bob.versions(&shared("p/doc")).await, ["redacted"]);
    assert_eq!(bob.trashed_paths("1").await, [shared("p/later")]);
    for item in alice.dav.trash("1").await {
        bob.get(&item.path).await.expect(if item.from.ends_with("later") { 200 } else { 404 });
    }
    let item = &bob.trash("1").await[0].path;
    bob.delete(item).await.expect(403).says("only its owner");
    zoe.rename(item, "/home/taken").await.expect(403);
    bob.rename(item, "/home/taken").await.expect(403).says("or copy it");
    zoe.ask("POST", &shared("p"), &format!("as-of={time}")).await.expect(403);
    assert_eq!(
        bob.ask("POST", &shared("p"), &format!("as-of={}", time - 600)).await.expect(200).json()["restored"],
        0
    );
    alice.revoke("/home/p", BOB).await.expect(200);
    assert_eq!(bob.trash("1").await, []);
    bob.get(item).await.expect(404);
}

#[tokio::test]
async fn an_app_password_keeps_its_limits_and_a_purge_takes_the_versions_too() {
    let (_place, node, alice) = start().await;
    make(&alice.dav, &["/home/p/", "/home/doc"]).await;
    alice.dav.put("/home/doc", "second").await.expect(204);
    alice.dav.delete("/home/doc").await.expect(204);
    let item = &alice.dav.trash("1").await[0].path;
    let narrow = mounted(&node, &alice.app_password(json!({ "name": "a", "folder": "/home/p" })).await);
    narrow.get(item).await.expect(403);
    narrow.ask("GET", "/home/doc", "versions").await.expect(403);
    make(&alice.dav, &["/home/outside"]).await;
    alice.dav.put("/home/outside", "redacted").await.expect(204);
    alice.dav.rename("/home/outside", "/home/p/inside").await.expect(201);
    narrow.put("/home/p/inside", "edited").await.expect(204);
    assert_eq!(narrow.versions("/home/p/inside").await, ["redacted"]);
    let reader = mounted(&node, &alice.app_password(json!({ "name": "b", "read_only": true })).await);
    assert_eq!(reader.versions("/home/doc").await, ["second", "content"]);
    reader.rename(item, "/home/doc").await.expect(403);
    alice.dav.delete("/Trash/").await.expect(403);
    alice.dav.delete(item).await.expect(204);
    assert_eq!(reader.versions("/home/doc").await, [""; 0]);
}

#[tokio::test]
async fn no_way_of_restoring_uncovers_a_denied_folder() {
    let (_place, node, alice) = start().await;
    let zoe = node.user(ZOE);
    let ways = ["moved out", "renamed", "made anew", "merged", "one file"];
    for way in ways {
        let [top, private, pay, ok] =
            ["", "private/", "private/pay", "private/ok"].map(|rest| format!("/lab/{way}/{rest}"));
        make(&alice.dav, &[&top, &private, &pay, &ok]).await;
        alice.deny(&private, ZOE, "read").await.expect(200);
        let time = format!("as-of={}", next_second().await);
        if way == "moved out" {
            alice.dav.rename(&ok, &format!("{top}ok")).await.expect(201);
        }
        match way {
            "renamed" => alice.dav.rename(&private, &format!("{top}old/")).await.expect(201),
            _ => alice.dav.delete(&private).await.expect(204),
        };
        if way != "moved out" {
            make(&zoe, &[&private, &format!("{private}hers")]).await;
        }
        let trashed = async |from: &str| {
            alice
                .dav
                .trash("infinity")
                .await
                .into_iter()
                .find(|item| item.from == from.trim_end_matches('/'))
                .unwrap()
                .path
        };
        match way {
            "merged" => alice.dav.rename(&trashed(&private).await, &private).await.expect(204),
            "one file" => alice.dav.rename(&trashed(&pay).await, &pay).await.expect(201),
            _ => alice.dav.ask("POST", &top, &time).await.says("\"failures\":[]"),
        };
        alice.dav.get(&pay).await.expect(200);
        assert_eq!([zoe.get(&pay).await.status, zoe.get(&ok).await.status], [404; 2], "{way}");
    }
}

#[tokio::test]
async fn a_later_denial_stays_on_kept_files_and_a_lifted_one_does_not_return() {
    let (_place, node, alice) = start().await;
    let zoe = node.user(ZOE);
    make(&alice.dav, &["/lab/q/", "/lab/q/a", "/lab/r/", "/lab/r/b"]).await;
    alice.dav.delete("/lab/q/a").await.expect(204);
    assert_eq!(zoe.trashed_paths("1").await, ["/lab/q/a"]);
    alice.deny("/lab/q", ZOE, "read").await.expect(200);
    alice.dav.rename("/lab/q", "/lab/renamed").await.expect(201);
    assert_eq!(zoe.trash("1").await, []);

    alice.deny("/lab/r", ZOE, "read").await.expect(200);
    alice.dav.delete("/lab/r/b").await.expect(204);
    alice.send("DELETE", "rules/lab/r", json!({ "subject": ZOE, "deny": true })).await.expect(200);
    alice.dav.rename(&alice.dav.trash("1").await[1].path, "/lab/r/b").await.expect(201);
    zoe.get("/lab/r/b").await.expect(200);
}

#[tokio::test]
async fn a_guest_cannot_destroy_the_owners_files_by_a_detour() {
    let (place, node, alice) = start().await;
    let plain = Place::new(Kind::Local);
    let keeping =
        homes_and_lab(&place).replace("[[mount]]", "[[mount]]\nkeep_deleted = '1 day'\nkeep_limit = 100");
    assert!(node.reload(&(keeping + &plain.mount("/plain"))).await);
    make(&alice.dav, &["/home/p/", "/home/p/thesis", "/home/p/doc", "/home/own", "/home/moved"]).await;
    let time = next_second().await;
    alice.dav.put("/home/p/doc", "redacted").await.expect(204);
    alice.dav.rename("/home/p/doc", "/home/p/renamed").await.expect(201);
    alice.allow("/home/p", BOB, "write").await.expect(200);
    let (bob, app) = (node.user(BOB), mounted(&node, &alice.app_password(json!({ "name": "a" })).await));
    assert_eq!(bob.ask("POST", &shared("p"), &format!("as-of={time}")).await.json()["newer"], 0);

    bob.rename(&shared("p/thesis"), "/home/mine").await.expect(201);
    app.rename("/home/own", "/plain/own").await.expect(201);
    alice.dav.rename("/home/moved", "/plain/moved").await.expect(201);
    bob.put(&shared("p/large"), vec![0; 101]).await.expect(201);
    bob.delete(&shared("p/large")).await.expect(507);
    assert_eq!(alice.dav.trashed_paths("1").await, ["/home/own", "/home/p/thesis"]);
}

#[tokio::test]
async fn a_denial_reaches_back_past_renames_and_so_does_its_lifting() {
    let (_place, node, alice) = start().await;
    let zoe = node.user(ZOE);
    make(&alice.dav, &["/lab/q/", "/lab/q/a", "/lab/q/b"]).await;
    alice.dav.put("/lab/q/a", "new").await.expect(204);
    alice.dav.delete("/lab/q/b").await.expect(204);
    alice.dav.rename("/lab/q", "/lab/r").await.expect(201);
    alice.deny("/lab/r", ZOE, "read").await.expect(200);
    alice.dav.put("/lab/r/a", "newer").await.expect(204);
    make(&alice.dav, &["/lab/q/"]).await;
    alice.deny("/lab/q", ZOE, "manage").await.expect(200);
    assert_eq!((zoe.trash("1").await.len(), zoe.versions("/lab/q/a").await.len()), (0, 0));
    alice.dav.rename(&alice.dav.trash("1").await[0].path, "/lab/q/b").await.expect(201);
    zoe.get("/lab/q/b").await.expect(404);

    alice.dav.rename("/lab/r", "/lab/s").await.expect(201);
    alice.send("DELETE", "rules/lab/s", json!({ "subject": ZOE, "deny": true })).await.expect(200);
    let version =
        alice.dav.ask("GET", "/lab/s/a", "versions").await.json()[0]["id"].as_str().unwrap().to_owned();
    alice.dav.ask("POST", "/lab/s/a", &format!("restore={version}")).await.expect(204);
    assert_eq!(zoe.get("/lab/s/a").await.text(), "new");
}

#[tokio::test]
async fn a_restore_denies_no_more_than_it_brings_back() {
    let (_place, node, alice) = start().await;
    let (bob, zoe) = (node.user(BOB), node.user(ZOE));
    make(
        &alice.dav,
        &["/lab/p/", "/lab/p/open", "/lab/p/hers", "/lab/p/pay/", "/lab/p/pay/a", "/lab/p/pay/hers"],
    )
    .await;
    alice.deny("/lab/p/pay", ZOE, "read").await.expect(200);
    let time = next_second().await;
    alice.dav.rename("/lab/p/open", "/lab/p/pay/open").await.expect(201);
    alice.dav.ask("POST", "/lab/p", &format!("as-of={time}")).await.says("\"moved_back\":1");

    alice.dav.delete("/lab/p/pay").await.expect(204);
    zoe.try_lock("/lab/p/hers").await.expect(200);
    bob.transfer("COPY", &bob.trash("1").await[0].path, "/lab/p").reply().await.expect(207).says("423");
    assert_eq!(bob.list("/lab/p").await, ["a", "hers", "open"]);
    assert_eq!(zoe.list("/lab/p").await, ["hers", "open"]);
}
