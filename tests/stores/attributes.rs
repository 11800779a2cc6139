//! What a file keeps besides its bytes.

use std::fs::File;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::common::{CLOUDS, MIB, Watched, check, content, listed_checksums, signed_in};
use crate::direct::Direct;
use crate::proxy::{Fault, Seen};
use crate::support::{Client, Kind, Place, Reply, Sending, Setup, rclone, rig, run};

const KMS_KEY: &str = "x-amz-server-side-encryption-aws-kms-key-id";
const ACCESS_ACL: &str = "system.posix_acl_access";
const DEFAULT_ACL: &str = "system.posix_acl_default";
const OLD: &str = "Sun, 09 Sep 2001 01:46:40 GMT";

async fn ask(direct: &Direct, method: &str, key: &str, query: &str) -> Reply {
    direct.send(method, &format!("{}{query}", direct.url(key)), &[], Bytes::new()).await.expect(200)
}

async fn listed_time(client: &Client, path: &str) -> String {
    let listing = client.propfind(path, "0").await.expect(207).text();
    listing.split("getlastmodified>").nth(1).unwrap().trim_end_matches("</D:").into()
}

#[tokio::test]
async fn a_rename_on_s3_keeps_class_key_tags_and_headers() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "[transfers]\nlargest_copy = '5 MiB'\n").await;
    let own = [("content-encoding", "gzip"), ("x-amz-storage-class", "COLD"), ("x-amz-meta-run", "7")];
    let encrypted = [("x-amz-server-side-encryption", "aws:kms"), (KMS_KEY, "second")];
    let files = [("whole", 100, &[][..]), ("in-parts", 6 * MIB, &[]), ("encrypted", 100, &encrypted)];
    for (name, size, more) in files {
        let headers = [&own[..], more, &[("x-amz-tagging", "project=a%20b")]].concat();
        store.direct.put_with(&format!("d/{name}"), content(1, size), &headers).await;
    }
    client.rename("/m/d", "/m/e").await.expect(201);
    for (name, size, more) in files {
        let key = format!("e/{name}");
        let found = ask(&store.direct, "GET", &key, "").await;
        assert!(found.body == content(1, size));
        own.iter().chain(more).for_each(|(header, value)| assert_eq!(found.header(header), *value, "{name}"));
        ask(&store.direct, "GET", &key, "?tagging=").await.says("<Value>a b<");
    }
    store.direct.clear().await;
}

#[tokio::test]
async fn a_rename_on_azure_keeps_tier_tags_and_headers_even_over_another_file() {
    let (store, _node, client) = Watched::mounted(Kind::Azure, "").await;
    let own = [("x-ms-access-tier", "Cool"), ("x-ms-meta-run", "7")];
    let more = [("x-ms-tags", "project=a%20b"), ("x-ms-blob-content-encoding", "gzip")];
    store.direct.put_with("first", "content", &[own, more].concat()).await;
    store.direct.fill(["third"]).await;
    for (from, to) in [("first", "second"), ("second", "third")] {
        assert!(client.rename(&format!("/m/{from}"), &format!("/m/{to}")).await.status < 300);
        let found = ask(&store.direct, "HEAD", to, "").await;
        for (header, value) in own.into_iter().chain([("content-encoding", "gzip")]) {
            assert_eq!(found.header(header), value, "{to}");
        }
        ask(&store.direct, "GET", to, "?comp=tags").await.says("<Value>a b<");
    }
}

#[tokio::test]
async fn a_move_to_another_cloud_keeps_what_that_can_hold() {
    let (from, to) = (Watched::new(Kind::S3).await, Watched::new(Kind::Azure).await);
    let (node, client) = signed_in(&(from.place.mount("/from") + &to.place.mount("/to"))).await;
    let own = [("content-encoding", "gzip"), ("x-amz-storage-class", "COLD"), ("x-amz-tagging", "project=a")];
    for name in ["tagged", "refused"] {
        let metadata = [("x-amz-meta-run", "7"), ("x-amz-meta-no-identifier", "x")];
        from.direct.put_with(name, "content", &[&own[..], &metadata].concat()).await;
        client.rename(&format!("/from/{name}"), &format!("/to/{name}")).await.expect(201);
        let found = ask(&to.direct, "HEAD", name, "").await;
        assert_eq!([found.header("content-encoding"), found.header("x-ms-meta-run")], ["gzip", "7"]);
        assert_eq!(
            ask(&to.direct, "GET", name, "?comp=tags").await.text().contains("project"),
            name == "tagged"
        );
        to.proxy.fail(|seen| seen.header("x-ms-tags").is_some(), Fault::Error(400, "FeatureNotSupported"));
    }
    node.await_log("x-ms-tags").await;
}

#[tokio::test]
async fn google_is_told_the_class_and_the_name_of_the_key() {
    let (store, _node, client) = Watched::mounted(Kind::Gcs, "").await;
    store.direct.put_with("a", "content", &[("x-goog-storage-class", "STANDARD_IA")]).await;
    let key = Fault::Header("x-goog-encryption-kms-key-name", "projects/p/cryptoKeys/k/cryptoKeyVersions/3");
    store.proxy.fail(|seen| seen.method == "HEAD", key);
    client.rename("/m/a", "/m/b").await.expect(201);
    let copy = store.proxy.take().into_iter().find(Seen::is_copy).unwrap();
    assert_eq!(copy.header("x-goog-encryption-kms-key-name"), Some("projects/p/cryptoKeys/k"));
    assert_eq!(copy.header("x-goog-storage-class"), Some("STANDARD_IA"));
}

#[tokio::test]
async fn check_finds_acls_and_a_setting_keeps_them() {
    let store = Watched::new(Kind::S3).await;
    store.direct.put_with("a", "content", &[("x-amz-acl", "public-read")]).await;
    assert!(check(&store.mount("", "")).await.1.contains("cloud.keep_acl = true"));
    let (_node, client) = signed_in(&store.mount("", "cloud.keep_acl = true")).await;
    client.rename("/m/a", "/m/b").await.expect(201);
    ask(&store.direct, "GET", "b", "?acl=").await.says("AllUsers").says("FULL_CONTROL");
}

#[tokio::test]
async fn files_in_a_renamed_folder_keep_their_times() {
    for kind in CLOUDS {
        let (store, disk) = (Watched::new(kind).await, Place::new(Kind::Local));
        let (_node, client) = signed_in(&(store.mount("", "") + &disk.mount("/disk"))).await;
        store.direct.fill(["d/sub/file"]).await;
        let before = listed_time(&client, "/m/d/sub/file").await;
        tokio::time::sleep(Duration::from_millis(1100)).await;
        for (from, to) in [("/m/d", "/m/e"), ("/m/e", "/m/f"), ("/m/f", "/disk/f")] {
            client.rename(from, to).await.expect(201);
            assert_eq!(listed_time(&client, &format!("{to}/sub/file")).await, before, "{kind:?} {to}");
        }
        let on_disk = disk.folder().join("f/sub/file").metadata().unwrap().modified().unwrap();
        assert_eq!(httpdate::fmt_http_date(on_disk), before);
    }
}

#[tokio::test]
async fn a_time_that_rclone_stored_shows_where_a_reply_has_it() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("file"), "content").unwrap();
    File::open(folder.path().join("file"))
        .unwrap()
        .set_modified(httpdate::parse_http_date(OLD).unwrap())
        .unwrap();
    for kind in [Kind::S3, Kind::Azure] {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        let (var, endpoint) = (rig::var, &store.direct.endpoint);
        let remote = match kind {
            Kind::S3 => format!(
                ":s3,provider=Ceph,endpoint='{endpoint}',access_key_id={},secret_access_key={}",
                var("S3_ACCESS_KEY"),
                var("S3_SECRET_KEY")
            ),
            _ => format!(
                ":azureblob,endpoint='{endpoint}',account={},key='{}'",
                var("AZURE_ACCOUNT"),
                var("AZURE_KEY")
            ),
        };
        let target = format!("{remote}:{}/{}", store.place.bucket, store.place.prefix);
        let mut rclone = rclone(&client, "alice@alpha.example");
        run(rclone.env_remove("AWS_CA_BUNDLE").arg("copy").arg(folder.path()).arg(target));
        assert_eq!(client.get("/m/file").await.header("last-modified"), OLD);
        assert_eq!(listed_time(&client, "/m/file").await == OLD, kind == Kind::Azure);
        let resumed =
            client.request("GET", "/m/file").header("If-Range", listed_time(&client, "/m/file").await);
        resumed.header("Range", "bytes=1-").reply().await.expect(206);
        client
            .transfer("MOVE", "/m/file", "/m/moved")
            .header("If-Unmodified-Since", OLD)
            .reply()
            .await
            .expect(201);
        assert_eq!(listed_time(&client, "/m/moved").await, OLD);
        for status in [204, 412] {
            let put = client.request("PUT", "/m/moved").header("If-Unmodified-Since", OLD);
            put.body("an edit").reply().await.expect(status);
        }
    }
}

#[tokio::test]
async fn a_local_file_keeps_its_owner_and_extended_attributes() {
    let (place, other) = (Place::new(Kind::Local), Place::new(Kind::Local));
    let (_node, client) = signed_in(&(place.mount("/m") + &other.mount("/other"))).await;
    let file = place.folder().join("file");
    std::fs::write(&file, "old").unwrap();
    std::os::unix::fs::chown(&file, Some(4321), Some(8765)).unwrap();
    std::fs::set_permissions(&file, PermissionsExt::from_mode(0o640)).unwrap();
    setxattr(&file, "user.origin", b"microscope", XattrFlags::empty()).unwrap();
    let assert_kept = |file: &std::path::Path| {
        let metadata = file.metadata().unwrap();
        assert_eq!((metadata.uid(), metadata.gid(), metadata.mode() & 0o7777), (4321, 8765, 0o640));
        assert_eq!(xattr(file, "user.origin").unwrap(), b"microscope");
    };
    client.put("/m/file", "new").await.expect(204);
    assert_kept(&file);
    client.rename("/m/file", "/other/file").await.expect(201);
    assert_kept(&other.folder().join("file"));
}

#[tokio::test]
async fn a_private_folder_stays_private_on_another_disk() {
    let (place, other) = (Place::new(Kind::Local), Place::new(Kind::Local));
    let (_node, client) = signed_in(&(place.mount("/m") + &other.mount("/other"))).await;
    let modes = [("top", 0o700), ("top/team", 0o2770), ("top/team/empty", 0o1777)];
    for (name, mode) in modes {
        let folder = place.folder().join(name);
        make(&folder, 4321, mode);
        setxattr(&folder, "user.origin", name.as_bytes(), XattrFlags::empty()).unwrap();
    }
    client.put("/m/top/team/file", "content").await.expect(201);
    client.rename("/m/top", "/other/top").await.expect(201);
    for (name, mode) in modes {
        let folder = other.folder().join(name);
        let metadata = folder.metadata().unwrap();
        assert_eq!((metadata.uid(), metadata.gid(), metadata.mode() & 0o7777), (4321, 8765, mode));
        assert_eq!(xattr(&folder, "user.origin").unwrap(), name.as_bytes());
    }
}

/// As Linux keeps it, with full rights for the owner and one more user, and none for others.
fn acl(user: u32, group_rights: u16) -> Vec<u8> {
    let entries = [(1_u16, 7, !0), (2, 7, user), (4, group_rights, !0), (16, 7, !0), (32, 0, !0_u32)];
    let entry = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    [2_u32.to_le_bytes().into(), entries.map(entry).concat()].concat()
}

fn xattr(path: &Path, name: &str) -> Option<Vec<u8>> {
    let mut value = [0_u8; 100];
    getxattr(path, name, &mut value[..]).ok().map(|length| value[..length].into())
}

/// Makes a folder or, if its name ends in `file`, a file.
fn make(path: &Path, owner: u32, mode: u32) {
    if path.ends_with("file") { std::fs::write(path, "content") } else { std::fs::create_dir(path) }.unwrap();
    std::os::unix::fs::chown(path, Some(owner), Some(8765)).unwrap();
    std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
}

#[tokio::test]
async fn what_moves_to_another_disk_inherits_no_acl() {
    let (place, other) = (Place::new(Kind::Local), Place::new(Kind::Local));
    let (_node, client) = signed_in(&(place.mount("/m") + &other.mount("/other"))).await;
    for (name, mode) in [("top", 0o755), ("top/file", 0o660), ("top/inner", 0o750)] {
        make(&place.folder().join(name), 4321, mode);
    }
    setxattr(place.folder().join("top"), DEFAULT_ACL, &acl(2005, 5), XattrFlags::empty()).unwrap();
    setxattr(other.folder(), DEFAULT_ACL, &acl(2006, 5), XattrFlags::empty()).unwrap();
    client.rename("/m/top", "/other/top").await.expect(201);
    for (name, default) in [("top", Some(acl(2005, 5))), ("top/file", None), ("top/inner", None)] {
        let path = other.folder().join(name);
        assert_eq!((xattr(&path, ACCESS_ACL), xattr(&path, DEFAULT_ACL)), (None, default), "{name}");
    }
}

#[tokio::test]
async fn a_group_that_cannot_be_kept_leaves_its_rights_to_no_other() {
    let (place, other) = (Place::new(Kind::Local), Place::new(Kind::Local));
    let node = Setup::new().without("-chown").start(&(place.mount("/m") + &other.mount("/other"))).await;
    for (name, mode) in [("top", 0o770), ("top/file", 0o664), ("top/listed", 0o770)] {
        make(&place.folder().join(name), 0, mode);
    }
    setxattr(place.folder().join("top/listed"), ACCESS_ACL, &acl(2005, 7), XattrFlags::empty()).unwrap();
    node.alice().rename("/m/top", "/other/top").await.expect(201);
    let mode = |name| other.folder().join(name).metadata().unwrap().mode() & 0o777;
    assert_eq!((mode("top"), mode("top/file")), (0o700, 0o644));
    assert_eq!(xattr(&other.folder().join("top/listed"), ACCESS_ACL), Some(acl(2005, 0)));
}

#[tokio::test]
async fn fedav_gives_away_no_folder_that_it_has_yet_to_fill() {
    let (place, other) = (Place::new(Kind::Local), Place::new(Kind::Local));
    let setup = Setup::new().without("-dac_override,-dac_read_search,-fowner");
    let node = setup.start(&(place.mount("/m") + &other.mount("/other"))).await;
    for (name, owner, mode) in [("top", 4321, 0o777), ("top/drop", 4321, 0o1777), ("top/drop/file", 0, 0o644)]
    {
        make(&place.folder().join(name), owner, mode);
    }
    node.alice().rename("/m/top", "/other/top").await.expect(201);
    let owner = |name| other.folder().join(name).metadata().unwrap().uid();
    assert_eq!((owner("top"), owner("top/drop")), (4321, 0));
}

#[tokio::test]
async fn a_time_in_the_future_lets_no_edit_pass_over_another() {
    for kind in [Kind::S3, Kind::Local] {
        let (_store, _node, client) = Watched::mounted(kind, "").await;
        let put = || client.request("PUT", "/m/file").body("content");
        put().header("X-OC-Mtime", "4000000000").reply().await.expect(201);
        assert!(listed_time(&client, "/m/file").await.contains("2096"));
        let seen = client.get("/m/file").await.header("last-modified").to_owned();
        client.request("GET", "/m/file").header("If-Modified-Since", &seen).reply().await.expect(304);
        tokio::time::sleep(Duration::from_millis(2100)).await;
        for status in [204, 412] {
            put().header("If-Unmodified-Since", &seen).reply().await.expect(status);
        }
    }
}

#[tokio::test]
async fn a_clients_time_reaches_the_disk_and_leaves_each_version_its_own_etag() {
    let (store, _node, client) = Watched::mounted(Kind::Local, "").await;
    let on_disk = || store.place.folder().join("file").metadata().unwrap().mtime();
    let mut etags = Vec::new();
    for body in ["a", "b", "c", "d"] {
        let reply =
            client.request("PUT", "/m/file").header("X-OC-Mtime", 1_000_000_000).body(body).reply().await;
        assert!(!etags.contains(&reply.header("etag").to_owned()));
        etags.push(reply.header("etag").to_owned());
    }
    assert_eq!(on_disk(), 1_000_000_000);
    let update = "<propertyupdate xmlns='DAV:'><set><prop><lastmodified>5</lastmodified></prop></set></propertyupdate>";
    client.request("PROPPATCH", "/m/file").body(update).reply().await.expect(207);
    assert_eq!((on_disk(), client.get("/m/file").await.header("etag")), (5, etags[3].as_str()));
    assert!(client.propfind("/m/", "1").await.text().contains(&etags[3]));
    assert_eq!(listed_checksums(&client, "/m/", "1").await.len(), 1);
    client.request("PUT", "/m/file").header("If-Unmodified-Since", OLD).body("e").reply().await.expect(412);
    client.request("PUT", "/m/file").header("If-Match", &etags[3]).body("e").reply().await.expect(204);
}
