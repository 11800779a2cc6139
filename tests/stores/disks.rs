//! Local disks that are full, closed in part, or deeper than a path.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use crate::common::{MIB, Watched, content};
use crate::support::{Disk, Kind, Node, Place, Sending, Setup};

async fn with_closed_folder(folder: &str, keys: &str) -> (Watched, Node) {
    let store = Watched::new(Kind::Local).await;
    store.direct.fill([format!("{folder}/inner")]).await;
    fs::set_permissions(store.place.folder().join(folder), Permissions::from_mode(0o000)).unwrap();
    let node = Setup::new().unprivileged().start(&store.place.mount_with("/m", "", keys)).await;
    (store, node)
}

#[tokio::test]
async fn a_folder_that_cannot_be_read_is_named_and_stays() {
    let (store, node) = with_closed_folder("d/sub/closed", "write = ['*']").await;
    let client = node.alice();
    store.direct.fill(["d/1", "d/2", "d/3", "d/sub/4", "d/other/5", "new/file"]).await;
    let reply = client.delete("/m/d").await.expect(207).text();
    assert!(reply.contains("/m/d/sub/closed<") && reply.matches("<D:href>").count() == 1, "{reply}");
    assert!(
        client.transfer("COPY", "/m/d", "/m/e").reply().await.expect(207).text().contains("/m/d/sub/closed<")
    );
    client.transfer("MOVE", "/m/new", "/m/d").reply().await.expect(403);
    assert!(store.direct.files().await.keys().eq(["d/sub/closed/inner", "new/file"]));
    client.transfer("MOVE", "/m/d", "/m/a longer name").reply().await.expect(201);
}

#[tokio::test]
async fn a_quota_is_counted_around_a_folder_that_cannot_be_read() {
    let (_store, node) = with_closed_folder("lost+found", "write = ['*']\nquota = 1000").await;
    node.alice().put("/m/file", content(1, 1000)).await.expect(201);
    node.alice().put("/m/more", "x").await.expect(507);
}

#[tokio::test]
async fn users_can_sign_in_and_free_a_disk_that_the_database_shares() {
    let disk = Disk::of(64 * MIB);
    let store = Watched::of(Place::within(Kind::Local, disk.path())).await;
    let mount = store.place.mount_with("/m", "", "write = ['*']\nquota = '1 GiB'");
    let node = Setup::new().data_in(disk.path()).start(&mount).await;
    let alice = node.alice();
    store.direct.fill(["empty/", "d/file"]).await;
    alice.put("/m/large", content(1, 2 * MIB)).await.expect(201);

    let _filler = disk.fill(0);
    alice.put("/m/new", content(2, MIB)).await.expect(507);
    alice.delete("/m/empty").await.expect(204);
    let bob = node.user("bob@beta.example");
    bob.delete("/m/large").await.expect(204);
    bob.put("/m/new", content(2, MIB)).await.expect(201);
}

/// A file system that copies on write cannot set room aside. Here the log loses its room by being cut.
#[tokio::test]
async fn a_delete_needs_no_room_in_the_database() {
    let disk = Disk::of(64 * MIB);
    let store = Watched::of(Place::within(Kind::Local, disk.path())).await;
    let node = Setup::new().data_in(disk.path()).start(&store.place.mount("/m")).await;
    store.direct.fill(["a", "b"]).await;
    assert_eq!(node.alice().list("/m").await, ["a", "b"]);
    let log = fs::File::options().write(true).open(disk.path().join("data/fedav.db-wal")).unwrap();
    log.set_len(log.metadata().unwrap().len()).unwrap();
    let _filler = disk.fill(0);
    node.alice().transfer("MOVE", "/m/a", "/m/c").reply().await.expect(503);
    node.alice().delete("/m/a").await.expect(204);
    assert_eq!(store.direct.keys().await, ["b"]);
}

#[tokio::test]
async fn a_tree_cannot_be_moved_or_copied_past_the_limits_on_a_path() {
    let (store, bucket) = (Watched::new(Kind::Local).await, Watched::new(Kind::S3).await);
    let node = Node::start(&(store.place.mount("/m") + &bucket.place.mount("/bucket"))).await;
    let (client, deep) = (node.alice(), "/x".repeat(200));
    let long = format!("long{}", format!("/{}", "n".repeat(200)).repeat(6));
    store.direct.fill([format!("a{deep}/file"), format!("b{deep}/"), long]).await;
    let before = store.direct.keys().await;
    for method in ["MOVE", "COPY"] {
        client.transfer(method, "/m/a", &format!("/m/b{deep}/a")).reply().await.expect(414);
        client.transfer(method, "/m/long", "/bucket/long").reply().await.expect(414);
    }
    assert!(store.direct.keys().await == before && bucket.direct.keys().await.is_empty());
    client.transfer("MOVE", "/m/a", &format!("/m/b{}/a", "/x".repeat(52))).reply().await.expect(201);
    client.get(&format!("/m/b{}/a{deep}/file", "/x".repeat(52))).await.expect(200);
    client.delete("/m/b").await.expect(204);
}

#[tokio::test]
async fn another_tools_tree_of_ten_thousand_levels_stops_no_node() {
    let disk = Disk::of(8 * MIB);
    let place = std::mem::ManuallyDrop::new(Place::within(Kind::Local, disk.path()));
    let (top, spare) = (place.folder().join("deep"), place.folder().join("spare"));
    fs::create_dir(&top).unwrap();
    for _ in 0..100 {
        let below = spare.join("x/".repeat(99));
        fs::create_dir_all(&below).unwrap();
        fs::rename(&top, below.join("x")).unwrap();
        fs::rename(&spare, &top).unwrap();
    }
    let mut node = Node::start(&place.mount("/m")).await;
    assert!(node.alice().delete("/m/deep").await.expect(207).text().contains("deep</D:responsedescription>"));
    node.restart().await;
    assert_eq!(node.alice().list("/m").await, ["deep/"]);
}

#[tokio::test]
async fn what_cannot_be_deleted_of_a_replaced_folder_is_reported_and_stops_no_later_copy() {
    let (store, node) = with_closed_folder("elsewhere", "write = ['*']").await;
    store.direct.fill(["p/a/new", "p/b/fixed/old"]).await;
    fs::set_permissions(store.place.folder().join("p/b/fixed"), Permissions::from_mode(0o555)).unwrap();
    let reply = node.alice().transfer("MOVE", "/m/p/a", "/m/p/b").reply().await.expect(207).text();
    assert!(reply.contains("/m/p/b/fixed/old<") && reply.contains(".fedav-draft-old-"), "{reply}");
    assert_eq!(node.alice().list("/m/p/b").await, ["new"]);
    node.alice().transfer("COPY", "/m/p", "/m/q").reply().await.expect(201);
}

#[tokio::test]
async fn a_move_onto_another_link_of_the_same_file_removes_its_source() {
    let (store, _node, client) = Watched::mounted(Kind::Local, "").await;
    store.direct.fill(["a"]).await;
    fs::hard_link(store.place.folder().join("a"), store.place.folder().join("b")).unwrap();
    client.transfer("MOVE", "/m/a", "/m/b").reply().await.expect(204);
    assert_eq!(store.direct.files().await, [("b".into(), "a".into())].into());
}
