//! Checksums: declared, offered, followed through copies, and verified on the way to a store.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::process::Command;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures::future::join_all;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::common::{
    CLOUDS, MIB, SMALL_PARTS, Watched, await_empty_journal, content, count, listed_checksums, md5, signed_in,
    two_nodes,
};
use crate::proxy::{Fault, Seen};
use crate::support::{Client, Kind, Node, Place, Reply, Sending, eventually, rclone, run};
use crate::visitor::Visitor;

const ALICE: &str = "alice@alpha.example";
/// Those of "hello", by other tools.
const HELLO: [(&str, &str); 9] = [
    ("Content-MD5", "XUFAKrxLKna5cZ2REBfFkg=="),
    ("Content-MD5", "5d41402abc4b2a76b9719d911017c592"),
    ("OC-Checksum", "SHA1:aaf4c61ddcc5e8a2dabede0f3b482cd9aea9434d"),
    ("OC-Checksum", "Adler32:62c0215"),
    ("Digest", "UNIXsum=1, ADLER32=062c0215"),
    ("Digest", "SHA=qvTGHdzF6KLavt4PO0gs2a6pQ00="),
    ("Repr-Digest", "sha-256=:LPJNul+wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ=:"),
    ("Repr-Digest", "crc32c=:mnG7TA==:"),
    (
        "Content-Digest",
        "sha-512=:m3HSJL1i83hdltRq0+o9czGb+8KJDKra4t/3JRlnPKcjI8PZm6XBHXx6zG4UuMXaDEZjR1wuXDre9G9zvN7AQw==:",
    ),
];

async fn head(client: &Client, path: &str, field: &str, wish: &str) -> Reply {
    client.request("HEAD", path).header(field, wish).reply().await
}

fn downloads(store: &Watched) -> usize {
    store.proxy.take().iter().filter(|seen| seen.method == "GET" && !seen.is_listing()).count()
}

async fn lists_md5_of(client: &Client, path: &str, file: &[u8]) -> bool {
    let listed = listed_checksums(client, &path[..=path.rfind('/').unwrap()], "1").await;
    listed.get(path).is_some_and(|text| text.contains(&format!("MD5:{}", hex::encode(md5(file)))))
}

#[tokio::test]
async fn a_body_that_contradicts_its_checksum_leaves_the_old_file() {
    for kind in Kind::ALL {
        let (store, node, client) = Watched::mounted(kind, SMALL_PARTS).await;
        for (field, value) in HELLO {
            let put = |body| client.request("PUT", "/m/file").header(field, value).body(body).reply();
            assert!(put("hello").await.status < 300, "{field}: {value}");
            put("hellp").await.expect(400).says(field);
        }
        let large = client.request("PUT", "/m/file").header(HELLO[0].0, HELLO[0].1).body(content(1, 6 * MIB));
        large.reply().await.expect(400).says("MD5");
        for (field, malformed) in [("Content-MD5", "c2hvcnQ="), ("Digest", "md5:XUFAKrxLKna5cZ2REBfFkg==")] {
            client.request("PUT", "/m/file").header(field, malformed).body("x").reply().await.expect(400);
        }
        await_empty_journal(&node).await;
        eventually("nothing is left over", async || store.direct.unfinished_uploads().await == 0).await;
        assert_eq!(store.direct.files().await, [("file".into(), "hello".into())].into(), "{kind:?}");
    }
}

#[tokio::test]
async fn a_checksum_may_follow_the_body() {
    let (store, node, client) = Watched::mounted(Kind::Local, "").await;
    let login = client.request("GET", "/").build().unwrap().headers()["authorization"].clone();
    for (body, status) in [("hello", "201"), ("hellp", "400")] {
        let mut socket = tokio::net::TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
        let (login, digest) = (login.to_str().unwrap(), HELLO[6].1);
        let request = format!(
            "PUT /m/file HTTP/1.1\r\nHost: h\r\nAuthorization: {login}\r\nConnection: close\r\nTrailer: Repr-Digest\r\n\
             Transfer-Encoding: chunked\r\n\r\n5\r\n{body}\r\n0\r\nRepr-Digest: {digest}\r\n\r\n"
        );
        socket.write_all(request.as_bytes()).await.unwrap();
        let mut reply = String::new();
        socket.read_to_string(&mut reply).await.unwrap();
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
    }
    assert_eq!(store.direct.get("file").await, "hello");
}

#[tokio::test]
async fn all_four_are_offered_in_each_form_without_a_read_and_after_a_restart() {
    let (store, mut node, client) = Watched::mounted(Kind::S3, "").await;
    let stored = client.request("PUT", "/m/file").header("Want-Digest", "md5").body("hello").reply().await;
    assert_eq!(stored.header("digest"), "md5=XUFAKrxLKna5cZ2REBfFkg==");
    eventually("they are saved", async || count(&node, "SELECT COUNT(*) FROM checksums").await == 1).await;
    node.restart().await;
    for (wish, answer) in [
        ("ADLER32", "adler32=062c0215"),
        ("sha;q=0.5, MD5;q=0.1", "sha=qvTGHdzF6KLavt4PO0gs2a6pQ00="),
        ("unixsum, SHA-256", "sha-256=LPJNul+wow4m6DsqxbninhsWHlwfp0JecwQzYpOLmCQ="),
    ] {
        assert_eq!(head(&client, "/m/file", "Want-Digest", wish).await.header("digest"), answer);
    }
    assert_eq!(
        head(&client, "/m/file", "Want-Repr-Digest", "adler=3").await.header("repr-digest"),
        "adler=:BiwCFQ==:"
    );
    assert!(!head(&client, "/m/", "Want-Digest", "md5").await.expect(200).headers.contains_key("digest"));
    head(&client, "/m/missing", "Want-Digest", "md5").await.expect(404);
    let listed = &listed_checksums(&client, "/m/", "1").await["/m/file"];
    assert!(listed.starts_with(&format!("{} MD5:{} ADLER32:062c0215 SHA256:2cf24d", HELLO[2].1, HELLO[1].1)));
    assert_eq!(downloads(&store), 0);

    let part =
        client.request("GET", "/m/file").header("Range", "bytes=1-2").header("Want-Repr-Digest", "sha-256=1");
    assert_eq!(part.reply().await.expect(206).header("repr-digest"), HELLO[6].1);
}

#[tokio::test]
async fn one_that_is_not_known_is_computed_once_within_the_budget_and_never_by_a_listing() {
    let (store, _node, client) =
        Watched::mounted(Kind::S3, "[transfers]\nlargest_checksum = '10 MiB'\n").await;
    let file = content(1, 9 * MIB);
    store.direct.put("file", file.clone()).await;
    store.direct.put("huge", content(2, 11 * MIB)).await;
    store.direct.put("small", "hello").await;
    assert!(listed_checksums(&client, "/m/", "1").await.is_empty());
    assert!(!head(&client, "/m/huge", "Want-Digest", "md5").await.expect(200).headers.contains_key("digest"));
    assert_eq!(downloads(&store), 0);

    let replies = join_all((0..6).map(|_| head(&client, "/m/file", "Want-Digest", "md5"))).await;
    let expected = format!("md5={}", BASE64_STANDARD.encode(md5(&file)));
    assert!(replies.iter().all(|reply| reply.header("digest") == expected));
    head(&client, "/m/file", "Want-Digest", "sha-256").await.header("digest");
    assert!(lists_md5_of(&client, "/m/file", &file).await);
    assert_eq!(downloads(&store), 1);

    store.proxy.fail_first(1, |seen| seen.method == "GET" && !seen.is_listing(), Fault::FlipReply);
    head(&client, "/m/small", "Want-Digest", "adler32").await.expect(502);
    assert!(listed_checksums(&client, "/m/small", "0").await["/m/small"].contains("ADLER32:062c0215"));
    store.direct.clear().await;
}

#[tokio::test]
async fn a_listing_shows_the_stores_md5_only_if_the_operator_trusts_it() {
    for kind in [Kind::Azure, Kind::S3] {
        let store = Watched::new(kind).await;
        store.direct.put("file", "hello").await;
        for keys in ["", "cloud.trust_md5 = true"] {
            let (_node, client) = signed_in(&store.mount("", keys)).await;
            assert_eq!(lists_md5_of(&client, "/m/file", b"hello").await, !keys.is_empty(), "{kind:?}");
        }
    }
}

#[tokio::test]
async fn one_from_a_garbled_read_is_replaced_on_request() {
    let (store, node, client) = Watched::mounted(Kind::Azure, "").await;
    store.direct.put("file", "hello").await;
    store.proxy.fail_first(1, |seen| seen.method == "GET" && !seen.is_listing(), Fault::FlipReply);
    assert_ne!(head(&client, "/m/file", "Want-Digest", "adler32").await.header("digest"), "adler32=062c0215");
    let again = client
        .request("HEAD", "/m/file")
        .header("Want-Digest", "adler32")
        .header("Cache-Control", "no-cache");
    assert_eq!(again.reply().await.header("digest"), "adler32=062c0215");
    assert!(lists_md5_of(&client, "/m/file", b"hello").await);
    node.await_log("no longer has its checksums").await;
}

#[tokio::test]
async fn none_outlives_another_tools_write() {
    for kind in Kind::ALL {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        client
            .request("PUT", "/m/file")
            .header("X-OC-Mtime", 1_000_000_000)
            .body("hellp")
            .reply()
            .await
            .expect(201);
        assert!(lists_md5_of(&client, "/m/file", b"hellp").await);
        if kind == Kind::Local {
            // In place, and with the old time put back, as `cp -p` does.
            let file = File::options().write(true).open(store.place.folder().join("file")).unwrap();
            let time = file.metadata().unwrap().modified().unwrap();
            file.write_all_at(b"o", 4).and_then(|()| file.set_modified(time)).unwrap();
        } else {
            store.direct.put("file", "hello").await;
        }
        client.transfer("COPY", "/m/file", "/m/copy").reply().await.expect(201);
        for path in ["/m/file", "/m/copy"] {
            assert!(!lists_md5_of(&client, path, b"hellp").await, "{kind:?} {path}");
            assert_eq!(
                head(&client, path, "Want-Digest", "adler32").await.header("digest"),
                "adler32=062c0215"
            );
        }
    }
}

#[tokio::test]
async fn they_follow_copies_and_moves_through_every_store_and_node() {
    let places = Kind::ALL.map(Place::new);
    let mounts: String =
        places.iter().enumerate().map(|(index, place)| place.mount(&format!("/{index}"))).collect();
    let config = format!("part_size = '5 MiB'\nlargest_copy = '5 MiB'\n{mounts}");
    let (alone, pair) = (Node::start(&format!("[transfers]\n{config}")).await, two_nodes(&config).await);
    for [writer, reader] in [[&alone, &alone], [&pair[0], &pair[1]]].map(|nodes| nodes.map(Node::alice)) {
        let files = [("small", content(1, 100)), ("large", content(2, 5 * MIB + 1))];
        writer.mkcol("/0/d").await.expect(201);
        for (name, file) in &files {
            writer.put(&format!("/0/d/{name}"), file.clone()).await.expect(201);
        }
        let steps = ["/0/d", "/1/d", "/1/e", "/2/d", "/2/e", "/3/d", "/3/e", "/0/e", "/0/f"];
        for (from, to) in steps.iter().zip(&steps[1..]) {
            writer.rename(from, to).await.expect(201);
            writer.transfer("COPY", &format!("{to}/small"), &format!("{to}/draft")).reply().await.expect(201);
            assert!(writer.rename(&format!("{to}/draft"), &format!("{to}/copy")).await.status < 300);
            for (name, file) in files.iter().chain([&("copy", files[0].1.clone())]) {
                assert!(lists_md5_of(&reader, &format!("{to}/{name}"), file).await, "{to}/{name}");
            }
        }
        writer.delete("/0/f").await.expect(204);
    }
    for node in [&alone, &pair[0]] {
        assert_eq!(
            count(node, "SELECT (SELECT COUNT(*) FROM checksums) + (SELECT COUNT(*) FROM arrivals)").await,
            0
        );
    }
}

#[tokio::test]
async fn a_bit_that_flips_on_the_way_to_the_store_is_sent_again_or_refused() {
    for (kind, memory) in CLOUDS.into_iter().zip(["1 MiB", "64 MiB", "64 MiB"]) {
        let (store, _node, client) =
            Watched::mounted(kind, &format!("{SMALL_PARTS}memory = '{memory}'\n")).await;
        for file in [content(1, 1000), content(2, 6 * MIB)] {
            store.proxy.fail_first(2, Seen::is_upload, Fault::FlipRequest);
            assert!(client.put("/m/file", file.clone()).await.status < 300, "{kind:?}");
            assert!(store.direct.get("file").await == file, "{kind:?}");
        }
        store.proxy.fail(Seen::is_upload, Fault::FlipRequest);
        client.put("/m/file", "never whole").await.expect(503);
        assert!(store.direct.get("file").await == content(2, 6 * MIB));
        store.direct.clear().await;
    }
}

#[tokio::test]
async fn a_move_between_stores_keeps_a_source_that_was_misread() {
    let (store, target) = (Watched::new(Kind::S3).await, Place::new(Kind::Local));
    let (_node, client) =
        signed_in(&(store.mount("", "cloud.trust_md5 = false") + &target.mount("/to"))).await;
    client.put("/m/known", "by its checksum").await.expect(201);
    store.direct.put("unknown", "by a second read").await;
    for name in ["known", "unknown"] {
        let (from, to) = (format!("/m/{name}"), format!("/to/{name}"));
        store.proxy.fail_first(1, |seen| seen.method == "GET" && !seen.is_listing(), Fault::FlipReply);
        client.rename(&from, &to).await.expect(502).says("checksum");
        store.proxy.fail_first(1, |seen| seen.method == "GET" && !seen.is_listing(), Fault::FlipReply);
        client.transfer("COPY", &from, &to).reply().await.expect(502);
        client.get(&to).await.expect(404);
        let file = store.direct.get(name).await;
        client.rename(&from, &to).await.expect(201);
        assert_eq!(client.get(&to).await.body, file);
    }
}

#[tokio::test]
async fn rclone_and_gfal2_compare_content() {
    for kind in [Kind::S3, Kind::Azure, Kind::Local] {
        let (place, folder) = (Place::new(kind), tempfile::tempdir().unwrap());
        let (node, client) = signed_in(&place.mount("/m")).await;
        let issued = Visitor::sign_in(&node, ALICE).await.app_password(json!({ "name": "gfal2" })).await;
        let gfal = |words: &[&str]| {
            let mut command = Command::new(words[0]);
            command.args(&words[1..]).env("BEARER_TOKEN", issued["password"].as_str().unwrap());
            run(command.env("GFAL_PYTHONBIN", "/usr/bin/python3"))
                .split_whitespace()
                .last()
                .unwrap()
                .to_owned()
        };
        let files = [("one", content(1, 1000)), ("many", content(2, 17 * MIB))];
        for (name, file) in &files {
            std::fs::write(folder.path().join(name), file).unwrap();
            let (local, remote) = (
                format!("file://{}/{name}", folder.path().display()),
                client.url(&format!("/m/gfal/{name}")),
            );
            let remote = remote.replace("http://", "dav://");
            gfal(&["gfal-copy", "-p", "-K", "ADLER32", &local, &remote]);
            gfal(&["gfal-copy", "-f", "-K", "ADLER32", &remote, &local]);
            for algorithm in ["ADLER32", "MD5"] {
                assert_eq!(gfal(&["gfal-sum", &remote, algorithm]), gfal(&["gfal-sum", &local, algorithm]));
            }
        }
        let rclone = |verb, remote| {
            let output = rclone(&client, ALICE).arg(verb).arg(folder.path()).arg(remote).output().unwrap();
            (output.status.success(), String::from_utf8(output.stderr).unwrap())
        };
        assert!(rclone("copy", "dav:m/rclone").0);
        // A new time alone is sent with the checksum, which rclone takes as proof that the content is the same.
        File::open(folder.path().join("one")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        assert!(rclone("sync", "dav:m/rclone").0);
        for (differences, (name, file)) in (0..).zip(&files) {
            for remote in ["dav:m/rclone", "dav:m/gfal"] {
                let (_, report) = rclone("check", remote);
                let verdict = format!(" {differences} differences found");
                assert!(report.contains(&verdict) && !report.contains("could not"), "{kind:?}: {report}");
            }
            let changed = File::options().write(true).open(folder.path().join(name)).unwrap();
            changed.write_all_at(&[!file[500]], 500).unwrap();
        }
        for remote in ["dav:m/rclone", "dav:m/gfal"] {
            assert!(rclone("check", remote).1.contains(" 2 differences found"), "{kind:?}");
            client.delete(&remote.replace("dav:", "/")).await.expect(204);
        }
    }
}
