//! Locks.

use std::process::Command;
use std::time::Duration;

use futures::future::join_all;

use crate::dav::{ALICE, BOB, Dav, Requesting, SlowUpload, start, token};
use crate::support::{Kind, Node, Place, Sending, eventually, rig, run};

#[tokio::test]
async fn a_lock_belongs_to_its_user_and_survives_a_crash() {
    let (mut node, alice, place) = start(Kind::Local, "").await;
    let bob = node.user(BOB);
    let lock = token(&alice.locking("/m/f", "exclusive").gives(201).await);
    assert_eq!(std::fs::read(place.folder().join("f")).unwrap(), b"");
    node.restart().await;

    let seen = bob.properties("/m/f", "D:lockdiscovery F:lock-holder").await;
    assert!(seen.value("lockdiscovery").contains("<D:href>a &amp; b</D:href>"));
    assert_eq!(seen.value("lock-holder"), ALICE);
    for request in [bob.request("PUT", "/m/f"), bob.request("DELETE", "/m/f"), bob.setting("/m/f", "<X:a/>")]
    {
        request.holding(&lock).gives(423).await;
    }
    bob.request("LOCK", "/m/f").holding(&lock).gives(412).await;
    bob.request("UNLOCK", "/m/f").header("Lock-Token", &lock).gives(403).await;

    alice.put("/m/f", "x").await.expect(423);
    alice.request("PUT", "/m/f").holding(&lock).gives(204).await;
    alice.request("UNLOCK", "/m/other").header("Lock-Token", &lock).gives(409).await;
    alice.request("UNLOCK", "/m/f").header("Lock-Token", &lock).gives(204).await;
    bob.put("/m/f", "x").await.expect(204);
}

#[tokio::test]
async fn a_lock_expires_and_none_is_for_ever() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    let endless = alice.locking("/m/long", "exclusive").header("Timeout", "Infinite").gives(201).await;
    assert!(endless.text().contains("Second-3600"));
    let lock = token(&endless);
    let shortened =
        alice.request("LOCK", "/m/long").holding(&lock).header("Timeout", "Second-1").gives(200).await;
    assert!(shortened.text().contains("Second-1<"));
    eventually("the lock ends", async || alice.put("/m/long", "x").await.status == 204).await;
    alice.request("LOCK", "/m/long").holding(&lock).gives(412).await;
}

#[tokio::test]
async fn a_lock_lasts_through_a_running_upload() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    let lock = token(&alice.locking("/m/f", "exclusive").header("Timeout", "Second-3").reply().await);
    let upload = SlowUpload::begin(alice.request("PUT", "/m/f").holding(&lock), "slow");
    tokio::time::sleep(Duration::from_secs(4)).await;
    alice.locking("/m/f", "exclusive").gives(423).await;
    upload.finish().await.expect(204);
}

#[tokio::test]
async fn a_lock_taken_during_an_upload_stops_it() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    alice.put("/m/f", "old").await.expect(201);
    let upload = SlowUpload::begin(alice.request("PUT", "/m/f"), "slow");
    tokio::time::sleep(Duration::from_millis(300)).await;
    alice.lock("/m/f").await;
    upload.finish().await.expect(423);
    assert_eq!(alice.get("/m/f").await.text(), "old");
}

#[tokio::test]
async fn every_path_to_an_object_meets_the_same_lock() {
    let place = Place::new(Kind::S3);
    let node = Node::start(&(place.mount("/all") + &place.mount_with("/part", "/d", "write = ['*']"))).await;
    let alice = node.alice();
    alice.mkcol("/all/d").await.expect(201);
    let lock = alice.lock("/part/café").await;
    alice.put("/all/d/cafe\u{301}", "x").await.expect(423);
    alice.delete("/all/d").await.expect(423);
    alice.request("PUT", "/all/d/cafe\u{301}").holding(&lock).gives(204).await;
}

#[tokio::test]
async fn folder_locks_guard_members_by_their_depth() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    alice.mkcol("/m/d").await.expect(201);
    for path in ["/m/d/old", "/m/outside"] {
        alice.put(path, "x").await.expect(201);
    }
    let shallow = token(&alice.locking("/m/d", "exclusive").header("Depth", "0").reply().await);
    alice.put("/m/d/old", "y").await.expect(204);
    for request in [
        alice.request("PUT", "/m/d/new"),
        alice.request("MKCOL", "/m/d/new"),
        alice.locking("/m/d/new", "exclusive"),
        alice.request("DELETE", "/m/d/old"),
        alice.transfer("MOVE", "/m/d/old", "/m/new"),
        alice.transfer("COPY", "/m/outside", "/m/d/new"),
    ] {
        request.gives(423).await;
    }
    alice.request("PUT", "/m/d/new").header("If", format!("</m/d/> ({shallow})")).gives(201).await;
    alice.request("UNLOCK", "/m/d").header("Lock-Token", shallow).gives(204).await;

    let member = alice.lock("/m/d/old").await;
    alice.locking("/m/d", "shared").gives(423).await;
    alice.transfer("MOVE", "/m/d", "/m/e").gives(423).await;
    alice.transfer("MOVE", "/m/d", "/m/e").header("If", format!("</m/d/old> ({member})")).gives(201).await;
    alice.put("/m/e/old", "the lock does not follow").await.expect(204);
    alice.mkcol("/m/d").await.expect(201);
    alice.put("/m/d/old", "nor does it stay").await.expect(201);

    let deep = alice.lock("/m/e").await;
    let inherited = alice.properties("/m/e/old", "D:lockdiscovery").await;
    assert!(inherited.value("lockdiscovery").contains("<D:lockroot><D:href>/m/e/</D:href>"));
    alice.put("/m/e/old", "z").await.expect(423);
    alice.request("DELETE", "/m/e").holding(&deep).gives(204).await;
    alice.mkcol("/m/e").await.expect(201);
}

#[tokio::test]
async fn a_lock_that_cannot_create_its_file_is_not_left_behind() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    alice.locking("/m/d/f", "exclusive").gives(409).await;
    alice.mkcol("/m/d").await.expect(201);
    alice.put("/m/d/f", "x").await.expect(201);
}

#[tokio::test]
async fn two_nodes_never_grant_one_exclusive_lock_twice() {
    let place = Place::new(Kind::S3);
    let config = format!("server.database = '{}'{}", rig::empty_postgres(), place.mount("/m"));
    let first = Node::start(&config).await;
    let second = first.sibling(&config).await;
    let clients = [first.alice(), second.user(BOB)];
    for round in 0..10 {
        let folder = format!("/m/{round}");
        let file = format!("{folder}/f");
        clients[0].mkcol(&folder).await.expect(201);
        clients[0].put(&file, "x").await.expect(201);
        let racers =
            (0..8).map(|racer| clients[racer % 2].locking([&file, &folder][racer / 4], "exclusive").reply());
        let mut statuses: Vec<u16> = join_all(racers).await.iter().map(|reply| reply.status).collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 423, 423, 423, 423, 423, 423, 423]);
        for client in &clients {
            client.put(&file, "y").await.expect(423);
        }
    }
}

#[tokio::test]
async fn locks_that_cannot_be_read_are_not_taken_for_none() {
    let database = rig::empty_postgres();
    let (_node, alice, _place) = start(Kind::Local, &format!("server.database = '{database}'")).await;
    alice.put("/m/f", "old").await.expect(201);
    let rename = |from: &str, to: &str| {
        for table in ["locks", "properties"] {
            run(Command::new("psql").args([
                &database,
                "-c",
                &format!("ALTER TABLE {table}{from} RENAME TO {table}{to}"),
            ]));
        }
    };
    rename("", "_away");
    for request in [
        alice.request("PUT", "/m/f"),
        alice.request("DELETE", "/m/f"),
        alice.locking("/m/f", "exclusive"),
        alice.asking("/m/", "1", "D:getetag"),
    ] {
        request.gives(503).await;
    }
    assert_eq!(alice.get("/m/f").await.text(), "old");
    rename("_away", "");
    let granted = alice.locking("/m/f", "exclusive").gives(200).await;
    assert_eq!(granted.header("content-length"), granted.body.len().to_string());
}
