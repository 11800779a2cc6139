//! Deleted files and earlier versions, in every kind of store.

use serde_json::json;

use crate::common::{Watched, await_empty_journal, count, signed_in, status_of, two_nodes};
use crate::direct::Direct;
use crate::proxy::Fault;
use crate::support::{Client, Kind, Node, Place, Sending, eventually};
use crate::visitor::{Visitor, admin, failure, mounted};

pub const KEEPING: &str = "write = ['*']\nkeep_deleted = '30 days'\n";
pub const KEPT: &str = ".fedav-draft-kept/";

pub async fn keeping(kind: Kind, keys: &str) -> (Place, Node, Client) {
    let place = Place::new(kind);
    let (node, alice) = signed_in(&place.mount_with("/m", "", &format!("{KEEPING}{keys}"))).await;
    (place, node, alice)
}

/// Makes folders, whose names end in a slash, and files that hold their own path.
pub async fn make(client: &Client, paths: &[&str]) {
    for path in paths {
        if path.ends_with('/') { client.mkcol(path).await } else { client.put(path, path.to_string()).await }
            .expect(201);
    }
}

async fn kept_keys(place: &Place) -> Vec<String> {
    Direct::new(place)
        .files()
        .await
        .into_keys()
        .filter(|key| key.starts_with(KEPT) && !key.ends_with('/'))
        .collect()
}

#[tokio::test]
async fn a_deleted_tree_shows_in_the_trash_and_a_move_restores_it() {
    for kind in Kind::ALL {
        let (place, _node, alice) = keeping(kind, "").await;
        make(
            &alice,
            &["/m/a/", "/m/a/b/", "/m/a/b/é #%.txt", "/m/a/b/empty/", "/m/a/b/sub/", "/m/a/b/sub/deep"],
        )
        .await;
        alice.request("PUT", "/m/a/b/old").header("X-OC-Mtime", "1000000000").reply().await.expect(201);
        let before = alice.search("/m/", "e").await;
        let deleted = alice.delete("/m/a/b").await.expect(204);
        assert_eq!(alice.list("/").await, ["Trash/", "m/"]);
        assert_eq!(alice.list("/m/").await, ["a/"], "{kind:?}");

        let [item] = &alice.trash("1").await[..] else { panic!("{kind:?}") };
        assert_eq!(
            format!(
                "{}{}/",
                alice.origin,
                deleted.header("x-fedav-trash").replace("%28", "(").replace("%29", ")")
            ),
            alice.url(&item.path)
        );
        assert_eq!(alice.list(&item.path).await, ["empty/", "old", "sub/", "é #%.txt"], "{kind:?}");
        let deep = format!("{}sub/deep", item.path);
        assert_eq!(
            alice.request("GET", &deep).header("Range", "bytes=7-").reply().await.expect(206).text(),
            "sub/deep"
        );
        alice.put(&deep, "x").await.expect(403);
        assert!(kept_keys(&place).await.iter().any(|key| key.ends_with("/a/b/sub/deep")), "{kind:?}");

        // Its folder is made again, but no other.
        alice.delete("/m/a").await.expect(204);
        let item = alice.trash("infinity").await.into_iter().find(|item| item.from == "/m/a/b").unwrap();
        alice.rename(&item.path, "/m/typo/b").await.expect(409);
        alice.rename(&item.path, "/m/a/b").await.expect(201);
        alice.rename(&item.path, "/m/a/b").await.expect(404);
        assert_eq!(alice.search("/m/", "e").await, before, "{kind:?}");
        assert_eq!(alice.get("/m/a/b/sub/deep").await.text(), "/m/a/b/sub/deep");
        assert_eq!(alice.get("/m/a/b/old").await.header("last-modified"), "Sun, 09 Sep 2001 01:46:40 GMT");
        assert_eq!(alice.trashed_paths("infinity").await, ["/m/a"]);
    }
}

#[tokio::test]
async fn what_put_copy_and_move_overwrite_is_a_version() {
    for kind in Kind::ALL {
        let (_place, _node, alice) = keeping(kind, "").await;
        make(&alice, &["/m/doc", "/m/copied", "/m/moved", "/m/x/", "/m/x/lost", "/m/y/", "/m/y/new"]).await;
        alice.put("/m/doc", "second").await.expect(204);
        alice.transfer("COPY", "/m/copied", "/m/doc").reply().await.expect(204);
        alice.rename("/m/moved", "/m/doc").await.expect(204);
        alice
            .request("PUT", "/m/doc")
            .header("If-Match", "\"other\"")
            .body("refused")
            .reply()
            .await
            .expect(412);
        alice.rename("/m/doc", "/m/renamed").await.expect(201);
        assert_eq!(alice.versions("/m/renamed").await, ["/m/copied", "second", "/m/doc"], "{kind:?}");

        let first =
            alice.ask("GET", "/m/renamed", "versions").await.json()[2]["id"].as_str().unwrap().to_owned();
        alice.ask("GET", "/m/renamed", &format!("restore={first}")).await.expect(400);
        alice.ask("DELETE", "/m/renamed", &format!("version={first}")).await.expect(400);
        alice.ask("GET", "/m/renamed", &format!("version={}", &first[1..])).await.expect(404);
        alice.ask("POST", "/m/copied", &format!("restore={first}")).await.expect(404);
        alice.ask("POST", "/m/renamed", &format!("restore={first}")).await.expect(204);
        assert_eq!(alice.get("/m/renamed").await.text(), "/m/doc");
        assert_eq!(alice.versions("/m/renamed").await[0], "/m/moved");

        alice.rename("/m/y", "/m/x").await.expect(204);
        assert_eq!(alice.trashed_paths("infinity").await, ["/m/x", "/m/x/lost"], "{kind:?}");
        let item = &alice.trash("1").await[0].path;
        alice.transfer("MOVE", item, "/m/x").header("Overwrite", "F").reply().await.expect(412);
        alice.rename(item, "/m/x").await.expect(204);
        assert_eq!(alice.list("/m/x").await, ["lost", "new"]);
    }
}

#[tokio::test]
async fn an_editors_save_is_a_version_and_leaves_nothing_else() {
    for kind in [Kind::Local, Kind::S3] {
        let (place, _node, alice) = keeping(kind, "").await;
        let put = async |path: &str, text: &'static str| assert!(alice.put(path, text).await.status < 300);
        let rename = async |from: &str, to: &str| assert!(alice.rename(from, to).await.status < 300);
        // Replays: Explorer, Vim, Word, and rclone mount.
        put("/m/a.doc", "").await;
        put("/m/a.doc", "1").await;
        rename("/m/a.doc", "/m/a.doc~").await;
        put("/m/a.doc", "2").await;
        put("/m/~WRD0000.tmp", "3").await;
        rename("/m/a.doc", "/m/~WRL0001.tmp").await;
        rename("/m/~WRD0000.tmp", "/m/a.doc").await;
        put("/m/a.tmp", "4").await;
        alice.delete("/m/a.doc").await.expect(204);
        rename("/m/a.tmp", "/m/a.doc").await;
        make(&alice, &["/m/~$a.doc", "/m/.DS_Store", "/m/.a.doc.swp"]).await;
        for name in ["a.doc~", "~WRL0001.tmp", "~$a.doc", ".DS_Store", ".a.doc.swp"] {
            assert!(
                !alice.delete(&format!("/m/{name}")).await.expect(204).headers.contains_key("x-fedav-trash")
            );
        }
        assert_eq!(alice.versions("/m/a.doc").await, ["3", "2", "1"], "{kind:?}");
        assert_eq!((alice.trash("1").await.len(), kept_keys(&place).await.len()), (0, 3));

        // A temporary name is no way round the Trash.
        rename("/m/a.doc", "/m/~$gone").await;
        alice.delete("/m/~$gone").await.expect(204);
        assert_eq!(alice.get(&alice.trash("1").await[0].path).await.text(), "4");
    }
}

#[tokio::test]
async fn kept_files_outlive_the_database() {
    for kind in [Kind::Local, Kind::S3, Kind::Azure] {
        let (place, node, alice) = keeping(kind, "").await;
        make(&alice, &["/m/p/", "/m/p/a/", "/m/p/a/one", "/m/p/a/empty/", "/m/p/b/", "/m/p/b/two", "/m/doc"])
            .await;
        alice.put("/m/doc", "new").await.expect(204);
        for path in ["/m/p/a", "/m/p/b/two", "/m/p/b"] {
            alice.delete(path).await.expect(204);
        }
        let before = alice.trash("infinity").await;
        assert_eq!(alice.trashed_paths("1").await, ["/m/p/a", "/m/p/b"]);
        drop(node);

        let (_node, alice) = signed_in(&place.mount_with("/m", "", KEEPING)).await;
        assert_eq!(alice.trash("infinity").await, before, "{kind:?}");
        assert_eq!(alice.versions("/m/doc").await, ["/m/doc"]);
        alice.rename(&before[0].path, "/m/p/a").await.expect(201);
        assert_eq!(alice.list("/m/p/a").await, ["empty/", "one"]);
    }
}

#[tokio::test]
async fn a_path_at_the_stores_limit_is_kept_too() {
    let (place, _node, alice) = keeping(Kind::S3, "").await;
    let path = format!("/m/{}", "n".repeat(1020 - place.prefix.len()));
    alice.put(&path, "long").await.expect(201);
    alice.delete(&path).await.expect(204);
    alice.rename(&alice.trash("1").await[0].path, &path).await.expect(201);
    assert_eq!(alice.get(&path).await.text(), "long");
}

#[tokio::test]
async fn the_limit_pushes_out_the_oldest_but_never_for_an_app_password() {
    let (place, node, alice) = keeping(Kind::Local, "quota = 100\nkeep_limit = 200").await;
    let app = mounted(
        &node,
        &Visitor::sign_in(&node, "alice@alpha.example").await.app_password(json!({ "name": "laptop" })).await,
    );
    for name in ["/m/1", "/m/2"] {
        app.put(name, vec![0; 90]).await.expect(201);
        app.delete(name).await.expect(204);
    }
    assert_eq!(admin(&node, "quota /m --recount")["used"], 0);
    app.put("/m/3", vec![0; 90]).await.expect(201);
    app.put("/m/4", "x").await.expect(201);
    app.delete("/m/3").await.expect(507).says("an app password cannot push any out");
    app.put("/m/3", "x").await.expect(507);
    app.rename("/m/4", "/m/3").await.expect(507);
    app.rename("/m/3", "/m/3.tmp").await.expect(507);
    let first = &app.trash("1").await[0].path;
    app.delete(first).await.expect(403).says("use the portal");
    app.rename(first, "/m/1.tmp").await.expect(403);
    alice.rename(first, "/m/1").await.expect(507).says("quota");

    alice.delete("/m/3").await.expect(204);
    assert_eq!(alice.trashed_paths("1").await, ["/m/2", "/m/3"]);
    alice.delete(&alice.trash("1").await[0].path).await.expect(204);
    assert_eq!(alice.trashed_paths("1").await, ["/m/3"]);
    eventually("the store has let go of both", async || kept_keys(&place).await.len() == 1).await;
}

#[tokio::test]
async fn one_of_two_nodes_removes_what_has_expired() {
    let stores =
        [Watched::new(Kind::S3).await, Watched::new(Kind::Azure).await, Watched::new(Kind::Local).await];
    let mounts: String = stores
        .iter()
        .enumerate()
        .map(|(index, store)| store.place.mount(&format!("/{index}")) + "keep_deleted = '3s'\n")
        .collect();
    let [one, two] = two_nodes(&mounts).await;
    for index in 0..3 {
        let paths = ["/", "/a/", "/a/file", "/doc"].map(|rest| format!("/{index}{rest}"));
        make(&one.alice(), &[&paths[1], &paths[2], &paths[3]]).await;
        two.alice().put(&paths[3], "new").await.expect(204);
        two.alice().delete(&paths[1]).await.expect(204);
    }
    eventually("all has expired", async || count(&one, "SELECT COUNT(*) FROM kept").await == 0).await;
    assert_eq!(count(&one, "SELECT CAST(SUM(bytes + files) AS BIGINT) FROM kept_scopes").await, 0);
    for store in &stores[..2] {
        assert_eq!(store.direct.keys().await, ["doc"]);
    }
    assert_eq!(stores[2].place.folder().join(KEPT).read_dir().unwrap().count(), 0);
    let removed: Vec<_> = stores[1]
        .proxy
        .take()
        .into_iter()
        .filter(|seen| seen.is_delete() && seen.target.contains("-replaced-"))
        .collect();
    assert_eq!(removed.len(), 1);
}

#[tokio::test]
async fn what_cannot_be_kept_is_not_destroyed() {
    let store = Watched::new(Kind::S3).await;
    let (mut node, alice) = signed_in(&store.mount("", "keep_deleted = '1 day'")).await;
    make(&alice, &["/m/a/", "/m/a/1", "/m/a/2", "/m/b"]).await;
    store.proxy.fail(
        |seen| seen.method == "PUT" && seen.target.contains(KEPT) && !seen.target.ends_with('/'),
        Fault::Error(403, "QuotaExceeded"),
    );
    alice.delete("/m/a").await.expect(507);
    alice.put("/m/b", "new").await.expect(507);
    alice.rename("/m/a/1", "/m/b").await.expect(507);
    assert_eq!(alice.unzip("/m/", "").await.into_values().collect::<Vec<_>>(), ["/m/a/1", "/m/a/2", "/m/b"]);
    assert_eq!(alice.trash("1").await, []);

    // A crash in the middle of keeping.
    store.proxy.take();
    let gate = store.proxy.hold(|seen| seen.is_copy() && seen.target.ends_with("/2"));
    let pending = tokio::spawn(status_of(alice.request("DELETE", "/m/a")));
    store.proxy.await_request(|seen| seen.is_copy() && seen.target.ends_with("/2")).await;
    node.server.kill();
    store.proxy.heal();
    gate.close();
    assert_eq!(pending.await.unwrap(), None);
    node.restart().await;
    await_empty_journal(&node).await;
    assert_eq!(alice.list("/m").await, ["b"]);
    assert_eq!(alice.trashed_paths("infinity").await, ["/m/a", "/m/a/1", "/m/a/2"]);
}

#[tokio::test]
async fn kept_files_cannot_be_reached_or_copied_by_their_own_name() {
    for kind in [Kind::Local, Kind::S3] {
        let (other, place) = (Place::new(kind), Place::new(kind));
        let (_node, alice) = signed_in(&(place.mount_with("/m", "", KEEPING) + &other.mount("/other"))).await;
        make(&alice, &["/m/secret", "/m/stays"]).await;
        alice.delete("/m/secret").await.expect(204);
        let key = format!("/m/{}", kept_keys(&place).await[0]);
        alice.get(&key).await.expect(404);
        alice.delete(&format!("/m/{KEPT}")).await.expect(404);
        alice.transfer("COPY", "/m/", "/other/all").reply().await.expect(201);
        assert_eq!(alice.search("/", "s").await, ["/Trash", "/m/stays", "/other/all/stays"]);
        assert_eq!(Direct::new(&other).keys().await.iter().filter(|key| key.contains("kept")).count(), 0);
    }
}

#[tokio::test]
async fn nothing_is_kept_unless_the_operator_asks_and_a_slip_is_named() {
    let place = Place::new(Kind::Local);
    let (node, alice) = signed_in(&place.mount("/Trash")).await;
    make(&alice, &["/Trash/a"]).await;
    assert_eq!(alice.ask("GET", "/Trash/a", "versions").await.expect(200).text(), "/Trash/a");
    alice.delete("/Trash/a").await.expect(204);
    assert_eq!(place.folder().read_dir().unwrap().count(), 0);
    for (mount, cause) in [
        (place.mount_with("/Trash", "", KEEPING), "change access.trash_folder"),
        (place.mount_with("/m", "", "keep_deleted = 30"), "mount[0].keep_deleted: 30 is not a duration"),
        (place.mount_with("/m", "", "keep_limit = '1 GiB'"), "needs keep_deleted"),
        (place.mount_with("/m", "", "links = ['alpha.example']"), "mount[0].links"),
        (
            "[[mount]]\npath = '/m'\nurl = 'saml+https://127.0.0.1:1/'\nkeep_deleted = '1 day'".into(),
            "keys of its own",
        ),
    ] {
        node.write_config(&mount);
        assert!(failure(&node, "check").contains(cause), "{cause}");
    }
}

#[tokio::test]
async fn a_purge_takes_its_own_files_versions_and_no_others() {
    let (_place, _node, alice) = keeping(Kind::Local, "").await;
    let write = async |path, texts: &[&'static str]| {
        for text in texts {
            assert!(alice.put(path, *text).await.status < 300);
        }
    };
    let purge = async |path| {
        let deleted = alice.delete(path).await.expect(204);
        let item =
            percent_encoding::percent_decode_str(deleted.header("x-fedav-trash")).decode_utf8().unwrap();
        alice.delete(&item).await.expect(204);
    };
    write("/m/a", &["1", "2", "3"]).await;
    alice.rename("/m/a", "/m/b").await.expect(201);
    write("/m/a", &["4", "5"]).await;
    alice.delete("/m/a").await.expect(204);
    write("/m/a", &["6", "7"]).await;
    purge("/m/a").await;
    assert_eq!(alice.versions("/m/a").await, ["5", "4", "2", "1"]);
    purge("/m/b").await;
    assert_eq!(alice.versions("/m/a").await, ["5", "4"]);
}
