//! A request that failed is sent again, and others write meanwhile.

use futures::future::join_all;

use crate::common::{CLOUDS, MIB, SMALL_PARTS, Watched, await_empty_journal, content, status_of, two_nodes};
use crate::proxy::{Fault, Seen};
use crate::support::{Disk, Kind, Node, Place, Sending, eventually};

const DENIED: Fault = Fault::Error(403, "AccessDenied");

#[tokio::test]
async fn a_move_that_ran_out_of_room_loses_nothing_when_it_is_repeated() {
    let disk = Disk::of(8 * MIB);
    for target in [Watched::of(Place::within(Kind::Local, disk.path())).await, Watched::new(Kind::S3).await] {
        let source = Watched::new(Kind::Local).await;
        let mounts = source.place.mount("/m") + &target.place.mount("/small");
        let node = Node::start(&format!("[transfers]\nparallel_files = 1\n{mounts}")).await;
        join_all((0..6).map(async |seed| source.direct.put(&format!("d/{seed}"), content(seed, MIB)).await))
            .await;
        let (files, filler, mut room) = (source.direct.files().await, disk.fill(4 * MIB as u64 + 100_000), 5);
        store_fills_up(&target, move || {
            room -= 1;
            room < 0
        });

        let reply = node.alice().transfer("MOVE", "/m/d", "/small/d").reply().await.expect(207).text();
        assert_eq!(reply.matches("507 Insufficient").count(), 2, "{reply}");
        let left = source.direct.keys().await;
        drop(filler);
        target.proxy.heal();
        assert!([201, 204].contains(&node.alice().transfer("MOVE", "/m/d", "/small/d").reply().await.status));
        assert!(target.direct.files().await == files, "{:?}", target.direct.keys().await);
        assert_eq!((left.len(), source.direct.keys().await.len()), (7, 0));
        target.direct.clear().await;
    }
}

fn store_fills_up(store: &Watched, mut is_full: impl FnMut() -> bool + Send + 'static) {
    store.proxy.inject(move |seen| match seen.method == "PUT" && is_full() {
        true => Fault::Error(403, "QuotaExceeded"),
        false => Fault::None,
    });
}

#[tokio::test]
async fn a_move_that_left_part_of_its_source_joins_what_arrived_when_it_is_repeated() {
    let (store, local) = (Watched::new(Kind::Gcs).await, Watched::new(Kind::Local).await);
    let node = Node::start(&(store.place.mount("/m") + &local.place.mount("/local"))).await;
    let client = node.alice();
    for (to, target) in [("/m/to", &store), ("/local/to", &local)] {
        store.direct.fill(["from/a", "from/b"]).await;
        store.proxy.fail(|seen| seen.is_delete() && seen.target.ends_with("/b"), DENIED);
        let reply = client.transfer("MOVE", "/m/from", to).reply().await.expect(207).text();
        client.transfer("MOVE", "/m/from", to).reply().await.expect(207);
        store.proxy.heal();
        client.transfer("MOVE", "/m/from", to).reply().await.expect(204);
        assert_eq!(target.direct.keys().await, ["to/", "to/a", "to/b"]);
        assert!(reply.contains("/m/from/b<") && reply.contains("stays at the source"), "{reply}");

        store.direct.fill(["from/c"]).await;
        client.transfer("MOVE", "/m/from", to).reply().await.expect(204);
        assert_eq!(target.direct.keys().await, ["to/", "to/c"], "after a success, a MOVE replaces again");
    }
}

#[tokio::test]
async fn a_file_whose_source_cannot_be_deleted_is_reported_as_copied_and_left() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["from", "to"]).await;
    store.proxy.fail(Seen::is_delete, DENIED);
    let reply = client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(207).text();
    assert!(
        reply.contains("/m/from<") && reply.contains("403") && reply.contains("the target has its copy"),
        "{reply}"
    );
    assert!(store.direct.files().await.values().eq(["from", "from"]));
}

#[tokio::test]
async fn a_target_that_a_tool_writes_during_a_move_between_stores_stays_with_the_source() {
    for (kind, size) in Kind::ALL.into_iter().flat_map(|kind| [(kind, 10), (kind, 6 * MIB)]) {
        let (source, target) = (Watched::new(Kind::S3).await, Watched::new(kind).await);
        let node = Node::start(&format!(
            "{SMALL_PARTS}{}{}",
            source.place.mount("/m"),
            target.place.mount("/other")
        ))
        .await;
        source.direct.put("file", content(1, size)).await;
        let gate = source.proxy.hold(|seen| !seen.is_look());
        let request = node.alice().transfer("MOVE", "/m/file", "/other/file").header("Overwrite", "F");
        let moving = tokio::spawn(status_of(request));
        source.proxy.await_request(|seen| !seen.is_look()).await;
        target.direct.put("file", "theirs").await;
        gate.close();
        assert_eq!(moving.await.unwrap(), Some(412), "{kind:?} {size}");
        assert!(
            target.direct.get("file").await == "theirs"
                && source.direct.get("file").await == content(1, size)
        );
        source.direct.clear().await;
    }
}

#[tokio::test]
async fn a_local_target_that_a_tool_adds_to_is_not_replaced() {
    let (source, target) = (Watched::new(Kind::S3).await, Watched::new(Kind::Local).await);
    let node = Node::start(&(source.place.mount("/m") + &target.place.mount("/local"))).await;
    tokio::join!(source.direct.fill(["d/a"]), target.direct.fill(["d/old"]));
    let gate = source.proxy.hold(|seen| !seen.is_look());
    let moving = tokio::spawn(status_of(node.alice().transfer("MOVE", "/m/d", "/local/d")));
    source.proxy.await_request(|seen| !seen.is_look()).await;
    target.direct.fill(["d/new"]).await;
    gate.close();
    assert_eq!(moving.await.unwrap(), Some(412));
    assert_eq!(target.direct.keys().await, ["d/", "d/new", "d/old"]);
    assert_eq!(source.direct.keys().await, ["d/a"]);
}

/// On S3 the proxy plays AWS's conditions.
#[tokio::test]
async fn the_stores_own_conditions_spare_a_file_that_changes_under_a_delete_or_a_copy() {
    for kind in CLOUDS {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        store.proxy.apply_conditions(true);
        for (request, status, key) in [
            (client.request("DELETE", "/m/d/a"), 412, "d/a"),
            (client.request("DELETE", "/m/d"), 207, "d/a"),
            (client.transfer("COPY", "/m/d/b", "/m/d/a"), 412, "d/a"),
            (client.transfer("COPY", "/m/d/b", "/m/d/c"), 412, "d/c"),
        ] {
            store.direct.fill(["d/a", "d/b"]).await;
            store.proxy.take();
            let is_change = |seen: &Seen| seen.method != "GET" && !seen.is_look();
            let gate = store.proxy.hold(is_change);
            let reply = tokio::spawn(status_of(request));
            store.proxy.await_request(is_change).await;
            store.direct.put(key, "theirs").await;
            gate.close();
            assert_eq!(reply.await.unwrap(), Some(status), "{kind:?} {key}");
            assert_eq!(store.direct.get(key).await, "theirs", "{kind:?}");
        }
    }
}

#[tokio::test]
async fn a_delete_that_is_sent_again_spares_a_newer_file_even_without_conditions() {
    for path in ["/m/d/a", "/m/d"] {
        let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
        store.direct.fill(["d/a", "d/b"]).await;
        let gate = crate::proxy::gate();
        store.proxy.fail(Seen::is_delete, Fault::HoldError(gate.clone()));
        let reply = tokio::spawn(status_of(client.request("DELETE", path)));
        store.proxy.await_request(Seen::is_delete).await;
        store.proxy.heal();
        store.direct.put("d/a", "theirs").await;
        gate.close();
        assert!([Some(207), Some(412)].contains(&reply.await.unwrap()));
        assert_eq!(store.direct.get("d/a").await, "theirs");
    }
}

#[tokio::test]
async fn a_copy_is_whole_though_another_user_deletes_or_renames_its_source() {
    let store = Watched::new(Kind::S3).await;
    let mount = store.place.mount("/m");
    let (alone, [first, second]) = (Node::start(&mount).await, two_nodes(&mount).await);
    for (copier, other, method) in
        [(&alone, &alone, "DELETE"), (&alone, &alone, "MOVE"), (&first, &second, "DELETE")]
    {
        store.direct.clear().await;
        store.direct.fill(["d/a", "d/b", "copy/old"]).await;
        let bob = other.user("bob@alpha.example");
        assert_eq!(bob.list("/m").await, ["copy/", "d/"]);
        let is_first_write = |seen: &Seen| seen.method == "PUT" && seen.target.ends_with("/copy/");
        store.proxy.take();
        let gate = store.proxy.hold(is_first_write);
        let copying = tokio::spawn(status_of(copier.alice().transfer("COPY", "/m/d", "/m/copy")));
        store.proxy.await_request(is_first_write).await;

        bob.transfer("COPY", "/m/d/a", "/m/second reader").reply().await.expect(201);
        let mut removing = tokio::spawn(status_of(bob.transfer(method, "/m/d", "/m/renamed")));
        let early = tokio::time::timeout(std::time::Duration::from_secs(1), &mut removing).await;
        gate.close();
        assert_eq!(copying.await.unwrap(), Some(204));
        assert_eq!(store.direct.keys().await[..3], ["copy/", "copy/a", "copy/b"]);
        assert!(early.is_err() && matches!(removing.await.unwrap(), Some(201 | 204)));
        await_empty_journal(copier).await;
    }
}

#[tokio::test]
async fn a_long_copy_does_not_shut_writers_out_and_fails_without_pruning_if_it_needed_their_file() {
    let (source, target) = (Watched::new(Kind::S3).await, Watched::new(Kind::Local).await);
    let mounts = source.place.mount("/m") + &target.place.mount("/local");
    let node = Node::start(&format!("[transfers]\nstore_timeout = '90s'\n{mounts}")).await;
    tokio::join!(source.direct.fill(["d/a"]), target.direct.fill(["d/old"]));
    let is_download = |seen: &Seen| seen.method == "GET" && !seen.is_look();
    let gate = source.proxy.hold(is_download);
    let copying = tokio::spawn(status_of(node.alice().transfer("COPY", "/m/d", "/local/d")));
    source.proxy.await_request(is_download).await;
    node.alice().put("/m/d/saving", "newer").await.expect(201);
    node.alice().transfer("MOVE", "/m/d/saving", "/m/d/a").reply().await.expect(204);
    gate.close();
    assert_eq!(copying.await.unwrap(), Some(207));
    assert_eq!(target.direct.keys().await, ["d/", "d/old"]);
}

#[tokio::test]
async fn a_move_whose_client_timed_out_can_be_sent_again() {
    let (store, node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["in/a", "in/b"]).await;
    let gate = store.proxy.hold(Seen::is_delete);
    let moving = tokio::spawn(status_of(client.transfer("MOVE", "/m/in", "/m/archive")));
    store.proxy.await_request(Seen::is_delete).await;
    moving.abort();
    eventually("the node has seen it go", async || node.metric("fedav_connections").await == 0.0).await;
    gate.close();
    await_empty_journal(&node).await;
    store.direct.fill(["in/new"]).await;
    client.transfer("MOVE", "/m/in", "/m/archive").reply().await.expect(204);
    assert_eq!(store.direct.keys().await, ["archive/", "archive/a", "archive/b", "archive/new"]);
}

#[tokio::test]
async fn half_a_move_can_be_finished_by_its_parents_by_a_part_or_under_a_new_name_within_the_quota() {
    let (source, target) = (Watched::new(Kind::Gcs).await, Watched::new(Kind::Local).await);
    let mounts = source.place.mount("/m") + &target.place.mount_with("/to", "", "write = ['*']\nquota = 20");
    let node = Node::start(&mounts).await;
    let client = node.alice();
    for moves in [
        &[("/m/p", "/to/p")][..],
        &[("/m/p/d/s", "/to/p/d/s")],
        &[("/m/p", "/m/q"), ("/m/q/d", "/to/p/d")],
        &[("/to/p", "/to/q"), ("/m/p/d", "/to/q/d")],
    ] {
        source.direct.fill(["p/d/s/a", "p/d/s/b"]).await;
        client.mkcol("/to/p").await.expect(201);
        source.proxy.fail(|seen| seen.is_delete() && seen.target.ends_with("/b"), DENIED);
        client.transfer("MOVE", "/m/p/d", "/to/p/d").reply().await.expect(207);
        source.proxy.heal();
        for (from, to) in moves {
            assert!(
                [201, 204].contains(&client.transfer("MOVE", from, to).reply().await.status),
                "{moves:?}"
            );
        }
        assert!(target.direct.files().await.values().eq(["p/d/s/a", "p/d/s/b"]), "{moves:?}");
        for folder in ["/m/p", "/m/q", "/to/p", "/to/q"] {
            client.delete(folder).await;
        }
    }
}

#[tokio::test]
async fn half_a_copy_between_a_file_and_a_folder_is_finished_by_its_repeat() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["file", "folder/a", "was file", "was folder/old"]).await;
    for (from, to) in [("/m/folder", "/m/was file"), ("/m/file", "/m/was folder")] {
        store.proxy.fail(Seen::is_delete, DENIED);
        client.transfer("COPY", from, to).reply().await.expect(207);
        store.proxy.heal();
        client.transfer("COPY", from, to).reply().await.expect(204);
    }
    assert_eq!(store.direct.keys().await, ["file", "folder/a", "was file/", "was file/a", "was folder"]);
}
