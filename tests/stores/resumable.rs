//! Uploads by tus.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use reqwest::RequestBuilder;

use crate::common::{
    MIB, SMALL_PARTS, Watched, content, count, md5, open_upload, signed_in, status_of, two_nodes,
};
use crate::direct::Direct;
use crate::proxy::{Fault, gate};
use crate::support::{Client, Disk, Kind, Place, Reply, Sending, eventually, rclone, run};
use crate::visitor::{Visitor, admin, mounted};

const ALICE: &str = "alice@alpha.example";
const BOB: &str = "bob@alpha.example";

fn beginning(client: &Client, path: &str, length: usize) -> RequestBuilder {
    let (folder, name) = path.rsplit_once('/').unwrap();
    let request = client.request("POST", &format!("{folder}/")).header("Tus-Resumable", "1.0.0");
    request
        .header("Upload-Length", length)
        .header("Upload-Metadata", format!("filename {}", BASE64_STANDARD.encode(name)))
}

/// The path of its address.
struct Tus(String);

impl Tus {
    async fn by(request: RequestBuilder) -> Self {
        Self(url::Url::parse(request.reply().await.expect(201).header("location")).unwrap().path().into())
    }

    async fn begin(client: &Client, path: &str, length: usize) -> Self {
        Self::by(beginning(client, path, length)).await
    }

    fn request(&self, client: &Client, method: &str) -> RequestBuilder {
        client.request(method, &self.0).header("Tus-Resumable", "1.0.0")
    }

    fn patching(&self, client: &Client, offset: usize) -> RequestBuilder {
        let request = self.request(client, "PATCH").header("Upload-Offset", offset);
        request.header("Content-Type", "application/offset+octet-stream")
    }

    async fn send(&self, client: &Client, offset: usize, piece: impl Into<Bytes>) -> Reply {
        self.patching(client, offset).body(piece.into()).reply().await
    }

    async fn offset(&self, client: &Client) -> usize {
        self.request(client, "HEAD").reply().await.expect(200).header("upload-offset").parse().unwrap()
    }
}

async fn assert_holds_only(direct: &Direct, keys: &[&str]) {
    assert_eq!(direct.keys().await, keys);
    assert_eq!(direct.unfinished_uploads().await, 0);
}

#[tokio::test]
async fn pieces_of_any_size_make_the_file_across_a_restart_and_nothing_shows_before() {
    for kind in Kind::ALL {
        let place = Place::new(kind);
        let (mut node, mut alice) = signed_in(&format!("{SMALL_PARTS}{}", place.mount("/m"))).await;
        let file = content(1, 23 * MIB);
        alice.put("/m/größe", "old").await.expect(201);
        let request = beginning(&alice, "/m/größe", file.len())
            .header("Content-MD5", BASE64_STANDARD.encode(md5(&file)));
        let (upload, mut offset) = (Tus::by(request.header("X-OC-Mtime", 1_000_000_000)).await, 0);
        for size in [1, 0, 1000, 2 * MIB, 4 * MIB, 11 * MIB, 3 * MIB] {
            let reply = upload.send(&alice, offset, file.slice(offset..offset + size)).await.expect(204);
            offset += size;
            assert_eq!(reply.header("upload-offset"), offset.to_string());
            assert!(reply.headers.contains_key("upload-expires"));
            assert_eq!(alice.get("/m/größe").await.text(), "old");
            assert_eq!(alice.propfind("/m", "infinity").await.text().matches("<D:response>").count(), 2);
            if size == 4 * MIB {
                node.restart().await;
                alice = node.alice();
            }
        }
        upload.send(&alice, offset - 1, "x").await.expect(409);
        upload.send(&alice, offset, file.clone()).await.expect(413);
        let etag =
            upload.send(&alice, offset, file.slice(offset..)).await.expect(204).header("etag").to_owned();
        upload.send(&alice, offset, file.slice(offset..)).await.expect(204);
        assert_eq!(upload.offset(&alice).await, file.len());
        let stored = alice.get("/m/größe").await;
        assert!(stored.body == file && stored.header("etag") == etag, "{kind:?}");
        assert_eq!(stored.header("last-modified"), "Sun, 09 Sep 2001 01:46:40 GMT");
        assert!(
            crate::common::listed_checksums(&alice, "/m", "1")
                .await
                .values()
                .any(|it| it.contains(&hex::encode(md5(&file))))
        );
        node.await_log(r#"method="PATCH" path="/m/gr%C3%B6%C3%9Fe""#).await;

        Tus::begin(&alice, "/m/empty", 0).await;
        Tus::begin(&alice, "/m/small", 1).await.send(&alice, 0, "x").await.expect(204);
        assert_holds_only(&Direct::new(&place), &["empty", "größe", "small"]).await;
    }
}

#[tokio::test]
async fn what_came_before_a_break_is_kept_and_a_dead_line_is_taken_over_by_another_node() {
    for kind in [Kind::Local, Kind::S3] {
        let (place, file) = (Place::new(kind), content(2, 30 * MIB));
        let nodes = two_nodes(&place.mount("/m")).await;
        let [first, second] = nodes.each_ref().map(|node| node.alice());
        let upload = Tus::begin(&first, "/m/f", file.len()).await;

        let (line, _reply) = open_upload(upload.patching(&first, 0));
        line.send(Ok(file.slice(..9 * MIB))).await.unwrap();
        eventually("a part is saved", async || upload.offset(&second).await == 8 * MIB).await;
        line.send(Err(std::io::Error::other("broken"))).await.unwrap();
        eventually("the rest is saved", async || upload.offset(&second).await > 8 * MIB).await;

        let start = upload.offset(&second).await;
        let (dead_line, reply) = open_upload(upload.patching(&first, start));
        dead_line.send(Ok(file.slice(start..20 * MIB))).await.unwrap();
        eventually("another part is saved", async || upload.offset(&second).await >= 16 * MIB).await;
        let offset = upload.offset(&second).await;
        upload.send(&second, offset, file.slice(offset..)).await.expect(204);
        assert_eq!(reply.await.unwrap(), Some(409));
        assert!(first.get("/m/f").await.body == file);
        assert_holds_only(&Direct::new(&place), &["f"]).await;
    }
}

#[tokio::test]
async fn the_last_piece_meets_the_checks_of_a_put_and_a_refusal_costs_no_bytes() {
    for kind in [Kind::Local, Kind::S3] {
        let place = Place::new(kind);
        let (node, alice) =
            signed_in(&place.mount_with("/m", "", &format!("write = ['*']\nmanage = ['{BOB}']"))).await;
        let (bob, manager) = (node.user(BOB), Visitor::sign_in(&node, BOB).await);
        alice.mkcol("/m/d").await.expect(201);
        let etag = alice.put("/m/d/f", "old").await.header("etag").to_owned();
        for (request, status) in [
            (beginning(&alice, "/m/d/f", 6).header("If-None-Match", "*"), 412),
            (beginning(&alice, "/m/missing/f", 6), 409),
            (beginning(&alice, "/m/d", 6), 405),
            (beginning(&alice, "/m/..", 6), 400),
            (beginning(&alice, "/m/.fedav-draft-upload-resumable-1", 6), 403),
            (beginning(&alice, "/f", 6), 403),
            (beginning(&alice, &format!("/m/{}", "é".repeat(600)), 6), 414),
            (beginning(&alice, "/m/f", 6 << 40), 413),
            (beginning(&node.anonymous(), "/m/f", 6), 401),
            (alice.request("POST", "/m/").header("Tus-Resumable", "0.2.2"), 412),
        ] {
            request.reply().await.expect(status);
        }
        let upload = Tus::by(beginning(&alice, "/m/d/f", 6).header("If-Match", etag)).await;
        upload.send(&alice, 0, "new").await.expect(204);
        let reader = Visitor::sign_in(&node, ALICE)
            .await
            .app_password(serde_json::json!({ "name": "r", "read_only": true }))
            .await;
        for stranger in [&node.user("zoe@alpha.example"), &mounted(&node, &reader)] {
            for method in ["HEAD", "PATCH", "DELETE"] {
                upload.request(stranger, method).reply().await.expect(404);
            }
        }
        manager.deny("/m/d", ALICE, "write").await.expect(200);
        upload.send(&alice, 3, "est").await.expect(403);
        manager
            .send("DELETE", "rules/m/d", serde_json::json!({ "subject": ALICE, "deny": true }))
            .await
            .expect(200);

        let token = bob.try_lock("/m/d/f").await.header("lock-token").to_owned();
        upload.send(&alice, 3, "est").await.expect(423);
        assert_eq!(upload.offset(&alice).await, 5, "a client must not take it for stored");
        let edit = bob.request("PUT", "/m/d/f").header("If", format!("({token})")).body("edit").reply().await;
        bob.request("UNLOCK", "/m/d/f").header("Lock-Token", token).reply().await.expect(204);
        upload.send(&alice, 5, "t").await.expect(412);
        assert_eq!(alice.get("/m/d/f").await.text(), "edit");
        upload
            .patching(&alice, 5)
            .header("If-Match", edit.header("etag"))
            .body("t")
            .reply()
            .await
            .expect(204);
        assert_eq!(alice.get("/m/d/f").await.text(), "newest");
    }
}

#[tokio::test]
async fn a_wrong_checksum_costs_its_piece_or_ends_the_upload() {
    let place = Place::new(Kind::S3);
    let (_node, alice) = signed_in(&format!("{SMALL_PARTS}{}", place.mount("/m"))).await;
    let file = content(3, 13 * MIB);
    alice.put("/m/f", "old").await.expect(201);
    let upload = Tus::begin(&alice, "/m/f", file.len()).await;
    for piece in [0..MIB, MIB..12 * MIB, 12 * MIB..13 * MIB] {
        let checksum = format!("md5 {}", BASE64_STANDARD.encode(md5(&file[piece.clone()])));
        let sending = |body| {
            upload.patching(&alice, piece.start).header("Upload-Checksum", &checksum).body(body).reply()
        };
        sending(content(4, piece.len())).await.expect(460);
        assert_eq!(upload.offset(&alice).await, piece.start);
        sending(file.slice(piece.clone())).await.expect(204);
    }
    let upload =
        Tus::by(beginning(&alice, "/m/f", 6).header("OC-Checksum", format!("SHA1:{}", "0".repeat(40)))).await;
    upload.send(&alice, 0, "new").await.expect(204);
    upload
        .patching(&alice, 3)
        .header("Digest", "adler32=1")
        .body("est")
        .reply()
        .await
        .expect(400)
        .says("belongs in the POST");
    upload.send(&alice, 3, "est").await.expect(400).says("nothing was stored");
    upload.request(&alice, "HEAD").reply().await.expect(404);
    assert!(alice.get("/m/f").await.body == file);
    assert_holds_only(&Direct::new(&place), &["f"]).await;
}

#[tokio::test]
async fn unfinished_uploads_hold_their_room_until_they_are_ended_or_expire() {
    for kind in Kind::ALL {
        let place = Place::new(kind);
        let mount = place.mount_with("/m", "", "write = ['*']\nquota = '20 MiB'");
        let (node, alice) = signed_in(&format!("webdav.uploads_per_user = 2\n{SMALL_PARTS}{mount}")).await;
        alice.put("/m/f", content(5, 8 * MIB)).await.expect(201);
        let begun = async |length| {
            let upload = Tus::begin(&alice, "/m/f", length).await;
            upload.send(&alice, 0, content(6, 6 * MIB)).await.expect(204);
            upload.send(&alice, 6 * MIB, "tail").await.expect(204);
            upload
        };
        let first = begun(12 * MIB).await;
        alice.rename("/m/f", "/m/renamed").await.expect(201);
        beginning(&alice, "/m/renamed", 9 * MIB)
            .reply()
            .await
            .expect(507)
            .says("unfinished uploads of 12.0 MiB");
        beginning(&alice, "/m/f", 13 * MIB).reply().await.expect(507);
        assert_eq!(first.offset(&alice).await, 6 * MIB + 4, "ending it would not have made room");
        alice.rename("/m/renamed", "/m/f").await.expect(201);
        let second = begun(8 * MIB).await;
        alice.put("/m/g", "x").await.expect(507);
        beginning(&alice, "/m/g", 0).reply().await.expect(507).says("2 unfinished uploads");
        assert_eq!(alice.get("/.fedav/uploads/").await.json().as_array().unwrap().len(), 2);

        second.request(&alice, "POST").header("X-HTTP-Method-Override", "DELETE").reply().await.expect(204);
        second.send(&alice, 6 * MIB + 4, "x").await.expect(404);
        first.send(&alice, 6 * MIB + 4, content(7, 6 * MIB - 4)).await.expect(204);
        let first_try = begun(20 * MIB).await;
        let abandoned = begun(20 * MIB).await;
        first_try.request(&alice, "HEAD").reply().await.expect(404);
        alice.put("/m/g", "x").await.expect(507);

        let mut node = node;
        node.write_config(&format!("webdav.upload_expiry = '1s'\n{mount}"));
        node.sql("UPDATE uploads SET expires = expires - 86401");
        node.restart().await;
        eventually("the uploads are removed", async || {
            count(&node, "SELECT COUNT(*) FROM uploads").await == 0
        })
        .await;
        abandoned.request(&node.alice(), "HEAD").reply().await.expect(404);
        assert_holds_only(&Direct::new(&place), &["f"]).await;
        assert_eq!(node.alice().get("/m/f").await.body.len(), 12 * MIB);
        node.alice().put("/m/g", content(8, 8 * MIB)).await.expect(201);
    }
}

#[tokio::test]
async fn a_store_that_fails_costs_a_repeat_and_one_that_lost_the_parts_says_so() {
    let (store, _node, alice) = Watched::mounted(Kind::S3, SMALL_PARTS).await;
    let file = content(9, 12 * MIB);
    let upload = Tus::begin(&alice, "/m/f", file.len()).await;
    upload.send(&alice, 0, file.slice(..5 * MIB)).await.expect(204);
    store.proxy.fail(|seen| seen.is_part(), Fault::Error(500, "InternalError"));
    upload.send(&alice, 5 * MIB, file.slice(5 * MIB..)).await.expect(503);
    store.proxy.heal();
    upload.send(&alice, 5 * MIB, file.slice(5 * MIB..)).await.expect(204);
    assert!(store.direct.get("f").await == file);

    // Azure drops a blob's blocks when anything else is stored under its name.
    let (_node, alice) = signed_in(&Place::new(Kind::Azure).mount("/m")).await;
    let [first, second] = [Tus::begin(&alice, "/m/f", file.len()).await, Tus::begin(&alice, "/m/f", 1).await];
    first.send(&alice, 0, file.slice(..8 * MIB)).await.expect(204);
    second.send(&alice, 0, "x").await.expect(204);
    first.send(&alice, 8 * MIB, file.slice(8 * MIB..)).await.expect(410);
    assert_eq!(alice.get("/m/f").await.text(), "x");
}

#[tokio::test]
async fn a_file_that_was_stored_as_its_node_died_is_found_and_counted() {
    let store = Watched::new(Kind::S3).await;
    let (mut node, alice) = signed_in(&store.mount("", "quota = 100")).await;
    let upload = Tus::by(beginning(&alice, "/m/f", 3).header("If-None-Match", "*")).await;
    store.proxy.fail(|seen| seen.method == "POST", Fault::HoldReply(gate()));
    tokio::spawn(status_of(upload.patching(&alice, 0).body("abc")));
    eventually("the store has the file", async || store.direct.keys().await == ["f"]).await;
    node.restart().await;
    store.proxy.heal();
    let alice = node.alice();
    assert_eq!(upload.offset(&alice).await, 2);
    upload.send(&alice, 2, "c").await.expect(204);
    assert_eq!((upload.offset(&alice).await, alice.get("/m/f").await.text()), (3, "abc".into()));
    assert_eq!(admin(&node, "quota /m")["used"], 3);
}

#[tokio::test]
async fn a_homes_owner_and_the_operator_can_end_a_guests_upload() {
    let place = Place::new(Kind::S3);
    let homes = place.mount_with("/home", "/{user}", "write = ['*']\nquota = 100");
    let (node, alice) = signed_in(&(homes + &place.mount("/all"))).await;
    alice.mkcol("/home/d").await.expect(201);
    Visitor::sign_in(&node, ALICE).await.allow("/home/d", BOB, "write").await.expect(200);
    let (bob, shared) = (node.user(BOB), format!("/Shared with me/{ALICE}/d/f"));
    let upload = Tus::begin(&bob, &shared, 100).await;
    upload.send(&bob, 0, "tail").await.expect(204);
    alice.put("/home/g", "x").await.expect(507);
    let listed = alice.get("/.fedav/uploads/").await.json();
    assert!(listed[0]["path"] == "/home/d/f" && listed[0]["user"] == BOB, "{listed}");
    upload.send(&alice, 4, "more").await.expect(404);
    // Through another mount, a copy of the home leaves the hidden tail out.
    alice.transfer("COPY", &format!("/all/{ALICE}"), "/all/copy").reply().await.expect(201);
    upload.request(&alice, "DELETE").reply().await.expect(204);
    assert_holds_only(&Direct::new(&place), &[&format!("{ALICE}/d/"), "copy/", "copy/d/"]).await;

    let upload = Tus::begin(&bob, &shared, 100).await;
    let listed = admin(&node, &format!("uploads list {BOB}"));
    admin(&node, &format!("uploads end {}", listed[0]["id"].as_str().unwrap()));
    upload.send(&bob, 0, "x").await.expect(404);
}

#[tokio::test]
async fn on_a_disk_the_file_gets_the_group_and_mode_of_a_put_even_across_file_systems() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
    let (place, disk) = (Place::new(Kind::Local), Disk::of(8 * MIB));
    let shared = place.folder().join("shared");
    std::fs::create_dir(&shared).unwrap();
    chown(&shared, None, Some(4321)).unwrap();
    std::fs::set_permissions(&shared, PermissionsExt::from_mode(0o2775)).unwrap();
    let above = format!(
        "[[mount]]\npath = '/above'\nurl = 'file://{}'\nwrite = ['*']",
        disk.path().parent().unwrap().display()
    );
    let (_node, alice) = signed_in(&(place.mount("/m") + &above)).await;
    let on_disk = format!("/above/{}", disk.path().file_name().unwrap().display());
    for (folder, real) in [("/m/shared", &*shared), (&on_disk, disk.path())] {
        alice.put(&format!("{folder}/put"), "abc").await.expect(201);
        Tus::begin(&alice, &format!("{folder}/tus"), 3).await.send(&alice, 0, "abc").await.expect(204);
        let [put, tus] = ["put", "tus"].map(|name| {
            let metadata = real.join(name).metadata().unwrap();
            (metadata.gid(), metadata.mode(), std::fs::read(real.join(name)).unwrap())
        });
        assert_eq!(put, tus);
    }
    let mut left = std::fs::read_dir(disk.path().parent().unwrap()).unwrap();
    assert!(!left.any(|entry| entry.unwrap().file_name().to_string_lossy().starts_with(".fedav-draft-")));
}

#[tokio::test]
async fn rclone_uploads_and_replaces_files_by_tus() {
    let (place, folder) = (Place::new(Kind::S3), tempfile::tempdir().unwrap());
    let (node, alice) = signed_in(&place.mount("/m")).await;
    for round in [1, 2] {
        let files = [
            ("empty", content(0, 0)),
            ("small", content(round, round as usize)),
            ("large", content(round, 25 * MIB + round as usize)),
        ];
        files.iter().for_each(|(name, file)| std::fs::write(folder.path().join(name), file).unwrap());
        let mut rclone = rclone(&alice, ALICE);
        run(rclone
            .env("RCLONE_CONFIG_DAV_VENDOR", "infinitescale")
            .args(["copy", "--transfers=1"])
            .arg(folder.path())
            .arg("dav:m"));
        for (name, file) in files {
            assert!(alice.get(&format!("/m/{name}")).await.body == file);
        }
    }
    assert!(node.log().contains("PATCH"));
}
