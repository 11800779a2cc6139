//! Local folders: no way out, and no damage to what fedav cannot show.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::common::{MIB, Watched, content};
use crate::support::{Kind, Node, Place, Sending, Setup};

#[tokio::test]
async fn links_lead_nowhere() {
    let (place, outside) = (Place::new(Kind::Local), tempfile::tempdir().unwrap());
    let (home, neighbour) =
        (place.folder().join("alice@alpha.example"), place.folder().join("bob@alpha.example"));
    for folder in [&home, &neighbour, outside.path()] {
        fs::create_dir_all(folder).unwrap();
        fs::write(folder.join("secret"), "kept").unwrap();
    }
    symlink(outside.path(), home.join("out")).unwrap();
    symlink("../bob@alpha.example", home.join("next-door")).unwrap();
    symlink(outside.path().join("secret"), home.join("file")).unwrap();
    let node = Node::start(&place.mount_with("/m", "/{user}", "write = ['*']")).await;
    let client = node.alice();

    assert_eq!(client.list("/m").await, ["secret"]);
    for path in ["/m/out/secret", "/m/next-door/secret", "/m/file"] {
        client.get(path).await.expect(404);
        client.put(path, "changed").await.expect(409);
        client.delete(path).await.expect(404);
        client.transfer("COPY", path, "/m/stolen").reply().await.expect(404);
        client.transfer("MOVE", "/m/secret", path).reply().await.expect(409);
    }
    client.mkcol("/m/out").await.expect(409);
    for encoded in ["..%2Fbob@alpha.example%2Fsecret", "%2e%2e%2fbob@alpha.example/secret"] {
        let mut request = client.request("GET", "/").build().unwrap();
        *request.url_mut() = format!("{}/m/{encoded}", node.url()).parse().unwrap();
        assert_eq!(client.http.execute(request).await.unwrap().status(), 400);
    }
    for folder in [&home, &neighbour, outside.path()] {
        assert_eq!(fs::read_to_string(folder.join("secret")).unwrap(), "kept");
    }
}

#[tokio::test]
async fn links_and_odd_names_keep_their_folder_from_leaving_the_store() {
    let (store, other, outside) =
        (Watched::new(Kind::Local).await, Watched::new(Kind::S3).await, tempfile::tempdir().unwrap());
    store.direct.fill(["d/file"]).await;
    fs::write(outside.path().join("kept"), "").unwrap();
    symlink(outside.path(), store.place.folder().join("d/link")).unwrap();
    fs::write(store.place.folder().join(OsStr::from_bytes(b"d/latin-\xe9")), "").unwrap();
    let node = Node::start(&(store.place.mount("/m") + &other.place.mount("/other"))).await;
    let client = node.alice();

    client.transfer("MOVE", "/m/d", "/m/e").reply().await.expect(201);
    client.transfer("MOVE", "/m/e", "/other/e").reply().await.expect(207);
    assert_eq!(other.direct.keys().await, ["e/", "e/file"]);
    assert_eq!(store.direct.keys().await, ["e/", "e/file", "e/latin-\u{fffd}", "e/link"]);
    client.delete("/m/e").await.expect(204);
    assert!(store.direct.keys().await.is_empty() && outside.path().join("kept").exists());
}

#[tokio::test]
async fn a_tree_that_cannot_be_copied_whole_does_not_replace_its_target() {
    let (store, _node, client) = Watched::mounted(Kind::Local, "").await;
    store.direct.fill(["from/file", "to/old"]).await;
    symlink("file", store.place.folder().join("from/link")).unwrap();
    client.transfer("COPY", "/m/from", "/m/to").reply().await.expect(207);
    assert_eq!(store.direct.keys().await, ["from/", "from/file", "from/link", "to/", "to/old"]);
}

#[tokio::test]
async fn a_replaced_file_keeps_its_permissions_and_an_overlong_name_is_refused() {
    let (store, _node, client) = Watched::mounted(Kind::Local, "").await;
    store.direct.fill(["private"]).await;
    let file = store.place.folder().join("private");
    fs::set_permissions(&file, fs::Permissions::from_mode(0o600)).unwrap();
    client.put("/m/private", "new").await.expect(204);
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
    client.put(&format!("/m/{}", "n".repeat(256)), "").await.expect(414);
    client.put("/m/.fedav-draft-upload-1", "").await.expect(403);
}

#[tokio::test]
async fn a_file_that_is_rewritten_in_place_breaks_its_download() {
    let (store, _node, client) = Watched::mounted(Kind::Local, "").await;
    store.direct.put("file", content(1, 64 * MIB)).await;
    let reply = client.request("GET", "/m/file").send().await.unwrap();
    store.direct.put("file", content(2, 64 * MIB)).await;
    assert!(reply.bytes().await.is_err());
}

#[tokio::test]
async fn a_folder_that_has_gone_is_not_shown_as_empty_or_made_anew() {
    let (store, mut node, client) = Watched::mounted(Kind::Local, "").await;
    fs::remove_dir(store.place.folder()).unwrap();
    client.propfind("/m", "1").await.expect(503);
    node.restart().await;
    node.alice().get("/m/file").await.expect(503);
    node.alice().put("/m/file", "").await.expect(503);
    fs::create_dir(store.place.folder()).unwrap();
    node.alice().put("/m/file", "").await.expect(201);
}

/// A file that was read before is opened another way, which must see all that the first does.
#[tokio::test]
async fn a_file_that_is_read_again_shows_what_others_did_meanwhile() {
    let place = Place::new(Kind::Local);
    let node = Setup::new().unprivileged().start(&place.mount("/m")).await;
    let (alice, folder) = (node.alice(), place.folder().join("d"));
    let thrice = async |path, status| {
        alice.get(path).await.expect(status);
        let (second, third) = (alice.get(path).await.expect(status), alice.get(path).await.expect(status));
        assert!(second.body == third.body && second.headers.get("etag") == third.headers.get("etag"));
        third
    };
    alice.mkcol("/m/d").await.expect(201);
    let stored = alice.request("PUT", "/m/d/dated").header("X-OC-Mtime", 1000).body("one").reply().await;
    alice.put("/m/d/file", content(1, MIB + 5)).await.expect(201);
    tokio::time::sleep(std::time::Duration::from_millis(2100)).await;
    assert_eq!(thrice("/m/d/dated", 200).await.header("etag"), stored.header("etag"));
    fs::write(folder.join("dated"), "two").unwrap();
    let file = fs::File::open(folder.join("dated")).unwrap();
    file.set_modified(std::time::UNIX_EPOCH + std::time::Duration::from_secs(2000)).unwrap();
    assert_ne!(thrice("/m/d/dated", 200).await.header("etag"), stored.header("etag"));

    // Only its start is left in memory.
    thrice("/m/d/file", 200).await;
    let file = fs::File::open(folder.join("file")).unwrap();
    rustix::fs::fadvise(&file, 300_000, None, rustix::fs::Advice::DontNeed).unwrap();
    assert!(alice.get("/m/d/file").await.body == content(1, MIB + 5));

    symlink("file", folder.join("link")).unwrap();
    symlink("d", place.folder().join("way")).unwrap();
    thrice("/m/d/link", 404).await;
    thrice("/m/way/file", 404).await;
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o100)).unwrap();
    thrice("/m/d/file", 403).await;
    fs::rename(place.folder(), place.folder().with_extension("away")).unwrap();
    thrice("/m/d/file", 503).await;
}
