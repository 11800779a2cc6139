//! Times of creation, and of folders.

use std::time::Duration;

use crate::dav::{Dav, Requesting, multistatus, start};
use crate::support::{Client, Kind, Node, Place, eventually, rig};

const OLD: [&str; 2] = ["Sun, 09 Sep 2001 01:46:40 GMT", "2001-09-09T01:46:40Z"];
const BOTH: &str = "D:getlastmodified D:creationdate";

/// Of the last change, and of creation.
async fn times(client: &Client, path: &str) -> [String; 2] {
    let found = client.properties(path, BOTH).await;
    ["getlastmodified", "creationdate"].map(|name| found.value(name).to_owned())
}

/// Times have whole seconds, and a disk's clock may lag by a few milliseconds.
async fn next_second() {
    tokio::time::sleep(Duration::from_millis(1050)).await;
}

async fn a_folder_has_its_own_times(kind: Kind, settings: &str) {
    let (mut node, alice, _place) = start(kind, settings).await;
    alice.mkcol("/m/d").await.expect(201);
    alice.mkcol("/m/other").await.expect(201);
    let mut before = times(&alice, "/m/d").await;
    assert!(httpdate::parse_http_date(&before[0]).unwrap().elapsed().unwrap().as_secs() < 600);
    let untouched = [times(&alice, "/m").await, times(&alice, "/").await, times(&alice, "/m/other").await];
    for change in [
        alice.request("PUT", "/m/d/f"),
        alice.request("PUT", "/m/d/f").body("new"),
        alice.transfer("MOVE", "/m/d/f", "/m/d/g"),
        alice.request("MKCOL", "/m/d/sub"),
        alice.request("DELETE", "/m/d/g"),
    ] {
        next_second().await;
        assert!(change.send().await.unwrap().status().is_success());
        let after = times(&alice, "/m/d").await;
        assert!(after[0] != before[0] && after[1] == before[1], "{before:?} {after:?}");
        before = after;
    }
    next_second().await;
    node.restart().await;
    let alice = node.alice();
    alice.put("/m/d/sub/f", "further down").await.expect(201);
    assert_eq!(
        [times(&alice, "/m").await, times(&alice, "/").await, times(&alice, "/m/other").await],
        untouched
    );
    alice.rename("/m/d", "/m/e").await.expect(201);
    assert_eq!(times(&alice, "/m/e").await, before);
    assert_eq!(
        multistatus(alice.asking("/m", "1", BOTH).gives(207).await)["/m/e/"].value("getlastmodified"),
        before[0]
    );
    assert_ne!(times(&alice, "/m").await, untouched[0]);
}

#[tokio::test]
async fn a_folder_in_a_bucket_has_its_own_times() {
    let postgres = format!("server.database = '{}'", rig::empty_postgres());
    tokio::join!(
        a_folder_has_its_own_times(Kind::S3, ""),
        a_folder_has_its_own_times(Kind::Azure, &postgres)
    );
}

#[tokio::test]
async fn a_folder_on_a_disk_has_its_own_times() {
    a_folder_has_its_own_times(Kind::Local, "").await;
}

#[tokio::test]
async fn a_folders_set_time_follows_it_between_stores_until_a_member_changes() {
    let (disk, bucket) = (Place::new(Kind::Local), Place::new(Kind::S3));
    let node = Node::start(&(disk.mount("/disk") + &bucket.mount("/bucket"))).await;
    let alice = node.alice();
    std::fs::create_dir_all(disk.folder().join("d/tool")).unwrap();
    let old = httpdate::parse_http_date(OLD[0]).unwrap();
    std::fs::File::open(disk.folder().join("d/tool")).unwrap().set_modified(old).unwrap();
    alice.request("MKCOL", "/disk/d/made").header("X-OC-Mtime", 1_000_000_000).gives(201).await;
    alice.transfer("COPY", "/disk/d", "/bucket/copy").gives(201).await;
    let copied = httpdate::parse_http_date(&alice.modified("/bucket/copy/tool").await).unwrap();
    assert!(copied.elapsed().unwrap().as_secs() < 600);
    for (from, to) in [("/disk/d", "/bucket/d"), ("/bucket/d", "/disk/d")] {
        assert_eq!(alice.modified(&format!("{from}/made")).await, OLD[0]);
        alice.rename(from, to).await.expect(201);
        for name in ["tool", "made"] {
            assert_eq!(alice.modified(&format!("{to}/{name}")).await, OLD[0], "{to}/{name}");
        }
    }
    for top in ["/disk", "/bucket"] {
        let folder = format!("{top}/set");
        alice.mkcol(&folder).await.expect(201);
        alice.put(&format!("{folder}/f"), "x").await.expect(201);
        alice
            .setting(&folder, &format!("<W:Win32LastModifiedTime>{}</W:Win32LastModifiedTime>", OLD[0]))
            .gives(207)
            .await;
        assert_eq!(alice.modified(&folder).await, OLD[0]);
        eventually("a new member moves the time", async || {
            alice.put(&format!("{folder}/f"), "y").await.expect(204);
            alice.modified(&folder).await != OLD[0]
        })
        .await;
    }
}

#[tokio::test]
async fn a_files_creation_stays_through_saves_and_moves_and_can_be_set() {
    for kind in [Kind::Local, Kind::S3] {
        let (_node, alice, _place) = start(kind, "").await;
        alice.request("PUT", "/m/f").header("X-OC-Mtime", 1_000_000_000).gives(201).await;
        for content in ["second", "third"] {
            alice.put("/m/f", content).await.expect(204);
        }
        alice.rename("/m/f", "/m/g").await.expect(201);
        alice
            .setting("/m/g", "<D:getlastmodified>Tue, 01 Jan 2019 00:00:00 GMT</D:getlastmodified>")
            .gives(207)
            .await;
        assert_eq!(times(&alice, "/m/g").await, ["Tue, 01 Jan 2019 00:00:00 GMT", OLD[1]]);
        alice.delete("/m/g").await.expect(204);

        for (name, value) in
            [("W:Win32CreationTime", OLD[0]), ("D:creationdate", "2001-09-09T03:46:40.5+02:00")]
        {
            alice.put("/m/g", "new").await.expect(201);
            assert_ne!(times(&alice, "/m/g").await[1], OLD[1]);
            alice.setting("/m/g", &format!("<{name}>soon</{name}>")).gives(207).await.says("not a date");
            alice.setting("/m/g", &format!("<{name}>{value}</{name}>")).gives(207).await.says("200 OK");
            assert_eq!(times(&alice, "/m/g").await[1], OLD[1]);
            alice.delete("/m/g").await.expect(204);
        }
        for (method, path) in [("PUT", "/m/h"), ("MKCOL", "/m/d")] {
            alice.request(method, path).header("X-OC-CTime", 1_000_000_000).gives(201).await;
            let [modified, created] = times(&alice, path).await;
            assert!(modified != OLD[0] && created == OLD[1]);
        }
    }
}
