//! Names that a store, or a client, would read as another.

use std::process::Command;

use crate::common::Watched;
use crate::proxy::Fault;
use crate::support::{Client, Disk, Kind, LOCK, Node, Place, Sending, rclone};
use crate::visitor::admin;

const ALICE: &str = "alice@alpha.example";
const NFC: &str = "caf\u{e9}";
const NFD: &str = "cafe\u{301}";
const FINDER: &str = "WebDAVFS/3.0.0 (03008000) Darwin/24.1.0 (arm64)";

/// A node whose `hr` is denied to bob, and whose `locked` alice has locked.
async fn guarded(store: &Watched) -> (Node, Client) {
    store.direct.fill(["hr/pay", "locked/pay", "open"]).await;
    let node = Node::start(&store.place.mount("/m")).await;
    admin(&node, "rules deny /m/hr bob@alpha.example read");
    node.alice().request("LOCK", "/m/locked").body(LOCK).reply().await.expect(200);
    let bob = node.user("bob@alpha.example");
    crate::support::eventually("the denial holds", async || bob.get("/m/hr/pay").await.status == 404).await;
    bob.put("/m/locked/pay", "").await.expect(423);
    (node, bob)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn azure_is_sent_no_name_that_it_would_change() {
    let store = Watched::new(Kind::Azure).await;
    let (_node, bob) = guarded(&store).await;
    let before = store.direct.files().await;
    store.proxy.take();
    for path in ["/m/hr\\pay", "/m/locked\\pay", "/m/x\\..\\hr\\pay", "/m/hr./pay", "/m/open."] {
        assert!(bob.get(path).await.expect(400).text().contains("Azure"));
        bob.put(path, "changed").await.expect(400);
        bob.delete(path).await.expect(400);
        bob.mkcol(path).await.expect(400);
        bob.transfer("COPY", "/m/open", path).reply().await.expect(400);
    }
    assert!(store.proxy.take().is_empty() && store.direct.files().await == before);
}

#[tokio::test]
async fn such_a_name_does_not_reach_azure_inside_a_folder() {
    let (azure, local) = (Watched::new(Kind::Azure).await, Watched::new(Kind::Local).await);
    let node = Node::start(&(azure.place.mount("/m") + &local.place.mount("/local"))).await;
    local.direct.fill(["d/a/b", "d/a\\b", "d/end."]).await;
    let reply = node.alice().transfer("MOVE", "/local/d", "/m/d").reply().await.expect(207).text();
    assert_eq!(reply.matches("409 Conflict").count(), 2, "{reply}");
    assert_eq!(azure.direct.files().await, [("d/a/b".into(), "d/a/b".into())].into());
    assert_eq!(local.direct.files().await.len(), 3);
}

#[tokio::test]
async fn on_a_disk_that_ignores_case_a_name_is_reached_only_as_it_is_spelled() {
    let disk = Disk::ignoring_case();
    let store = Watched::of(Place::within(Kind::Local, disk.path())).await;
    let (_node, bob) = guarded(&store).await;
    let before = store.direct.files().await;
    assert!(store.place.folder().join("HR/PAY").exists());
    for path in ["/m/HR/pay", "/m/Locked/pay", "/m/OPEN"] {
        bob.get(path).await.expect(404);
        bob.propfind(path, "0").await.expect(404);
        bob.put(path, "changed").await.expect(409);
        bob.delete(path).await.expect(404);
    }
    bob.propfind("/m/HR/", "1").await.expect(404);
    bob.mkcol("/m/HR").await.expect(409);
    bob.transfer("COPY", "/m/HR", "/m/stolen").reply().await.expect(404);
    bob.transfer("MOVE", "/m/open", "/m/HR").reply().await.expect(409);
    assert!(store.direct.files().await == before);

    bob.transfer("MOVE", "/m/open", "/m/Open").reply().await.expect(201);
    assert_eq!(bob.list("/m").await, ["Open", "locked/"]);
    bob.get("/m/open").await.expect(404);
    bob.put("/m/Open", "new").await.expect(204);
    bob.delete("/m/Open").await.expect(204);
}

async fn succeeds(command: &mut Command) -> bool {
    let command = std::mem::replace(command, Command::new("true"));
    tokio::process::Command::from(command).output().await.unwrap().status.success()
}

#[tokio::test]
async fn rclone_moves_a_folder_to_its_other_spelling_and_a_mac_reaches_either() {
    for kind in [Kind::Local, Kind::S3] {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        store.direct.fill(["a", "sub/b"].map(|name| format!("{NFD}/{name}"))).await;
        for (from, to, agent) in [(NFD, NFC, "rclone/v1"), (NFC, NFD, "backup/1")] {
            let ends = [from, to].map(|folder| format!("dav:m/{folder}"));
            assert!(succeeds(rclone(&client, ALICE).args(["move", "--user-agent", agent]).args(&ends)).await);
            let stored = ["a", "sub/b"].map(|name| format!("{to}/{name}"));
            assert!(
                store.direct.files().await.keys().eq(&stored),
                "{kind:?}: {:?}",
                store.direct.keys().await
            );

            // Once more, and then back file by file, which cannot work.
            succeeds(rclone(&client, ALICE).arg("move").args(&ends)).await;
            succeeds(rclone(&client, ALICE).args(["move", &format!("{}/a", ends[1]), &ends[0]])).await;
            succeeds(rclone(&client, ALICE).args([
                "move",
                "--disable=DirMove,Move,Copy",
                &ends[1],
                &ends[0],
            ]))
            .await;
            assert!(
                store.direct.files().await.keys().eq(&stored),
                "{kind:?}: {:?}",
                store.direct.keys().await
            );

            for spelling in [NFC, NFD] {
                let as_finder =
                    |method, path: &str| client.request(method, path).header("User-Agent", FINDER);
                let listing =
                    as_finder("PROPFIND", &format!("/m/{spelling}/")).header("Depth", "1").reply().await;
                assert_eq!(listing.expect(207).text().matches("<D:href>").count(), 3);
                as_finder("GET", &format!("/m/{spelling}/sub/b")).reply().await.expect(200);
            }
        }
    }
}

#[tokio::test]
async fn rclone_adds_to_a_folder_of_the_other_spelling_and_finishes_half_a_respelling() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    let local = Watched::new(Kind::Local).await;
    store.direct.fill([format!("{NFD}/a")]).await;
    local.direct.fill([format!("{NFC}/b")]).await;
    assert!(succeeds(rclone(&client, ALICE).arg("copy").arg(local.place.folder()).arg("dav:m")).await);

    let ends = [NFD, NFC].map(|folder| format!("dav:m/{folder}"));
    store
        .proxy
        .fail(|seen| seen.method == "PUT" && seen.target.ends_with("/b"), Fault::Error(403, "AccessDenied"));
    succeeds(rclone(&client, ALICE).arg("move").args(&ends)).await;
    store.proxy.heal();
    assert!(succeeds(rclone(&client, ALICE).arg("move").args(&ends)).await);
    assert!(store.direct.files().await.into_keys().eq(["a", "b"].map(|name| format!("{NFC}/{name}"))));
}
