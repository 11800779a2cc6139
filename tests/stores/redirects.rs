//! Large downloads that the store serves itself.

use std::time::Duration;

use crate::common::{MIB, Watched, check, content, signed_in};
use crate::support::{Client, Kind, Node, Place, Reply, SHARED_ORIGIN, Sending, eventually, rclone, run};
use crate::visitor::Visitor;

const REDIRECTING: &str = "redirect_above = '1 MiB'";

/// The store has another host name than the node.
async fn mounted(kind: Kind, keys: &str) -> (Watched, Node, Client) {
    let mut store = Watched::new(kind).await;
    store.place.endpoint = store.place.endpoint.replace("127.0.0.1", "localhost");
    store.direct.put("large", content(1, 2 * MIB)).await;
    let (node, client) = signed_in(&store.mount("", keys)).await;
    (store, node, client)
}

fn willing(client: &Client, path: &str) -> reqwest::RequestBuilder {
    client.request("GET", path).header("Prefer", "wait=5, Redirect")
}

async fn follow(client: &Client, redirect: &Reply) -> Reply {
    client.http.get(redirect.header("location")).reply().await
}

#[tokio::test]
async fn rclone_gets_a_large_file_from_the_store_and_leaves_its_password_behind() {
    for kind in [Kind::S3, Kind::Azure] {
        let (store, node, client) = mounted(kind, REDIRECTING).await;
        for streams in ["--multi-thread-streams=0", "--multi-thread-cutoff=1M"] {
            let (mut copy, file) =
                (rclone(&client, "alice@alpha.example"), node.folder().join(&streams[2..]));
            copy.args(["copyto", streams, "--multi-thread-chunk-size=1100K", "dav:m/large"]).arg(&file);
            tokio::task::spawn_blocking(move || run(&mut copy)).await.unwrap();
            assert!(std::fs::read(file).unwrap() == content(1, 2 * MIB));
            let mut seen = store.proxy.take();
            seen.retain(|seen| seen.header("user-agent").is_some_and(|agent| agent.starts_with("rclone")));
            assert!(
                !seen.is_empty() && seen.iter().all(|seen| seen.header("authorization").is_none()),
                "{seen:?}"
            );
        }
        let log = node.await_log("event=\"redirect\" user=\"alice@alpha.example\"").await;
        assert!(
            log.contains("/m/large") && !log.to_lowercase().contains("signature=") && !log.contains("sig=")
        );
    }
}

#[tokio::test]
async fn a_signed_address_reads_one_file_whatever_its_name() {
    for kind in [Kind::S3, Kind::Azure] {
        let (_store, _node, client) = mounted(kind, REDIRECTING).await;
        for (seed, name) in (0..).zip(["a b+c", "100%25 #1?", "a&b=c;[d]~*", "u\u{308}ber", "large2"]) {
            client.put(&format!("/m/{name}"), content(seed, MIB + 1)).await.expect(201);
            let asked = format!("/m/{}", name.replace("u\u{308}", "ü"));
            let mut reply = willing(&client, &asked).reply().await;
            if kind == Kind::S3 || name == "large2" {
                assert_eq!((reply.status, reply.header("cache-control")), (307, "no-store"));
                reply = follow(&client, &reply).await;
            }
            assert!(reply.expect(200).body == content(seed, MIB + 1), "{kind:?} {name}");
        }
        let url = willing(&client, "/m/large").reply().await.header("location").to_owned();
        client.http.get(url.replace("/large?", "/large2?")).reply().await.expect(403);
        client.http.delete(url).reply().await.expect(403);
    }
}

#[tokio::test]
async fn a_signed_address_ends() {
    let (_store, _node, client) =
        mounted(Kind::S3, &format!("{REDIRECTING}\nredirect_lifetime = '5s'")).await;
    let redirect = willing(&client, "/m/large").reply().await.expect(307);
    assert!(redirect.header("location").contains("X-Amz-Expires=5&"));
    tokio::time::sleep(Duration::from_secs(5)).await;
    eventually("the store refuses it", async || follow(&client, &redirect).await.status == 403).await;
}

#[tokio::test]
async fn fedav_carries_what_a_store_would_answer_otherwise() {
    let (store, node, client) = mounted(Kind::S3, REDIRECTING).await;
    client.get("/m/large").await.expect(200);
    willing(&client, "/m/large").header("Range", "bytes=5-").reply().await.expect(307);
    willing(&node.anonymous(), "/m/large").reply().await.expect(401);
    client.request("HEAD", "/m/large").header("Prefer", "redirect").reply().await.expect(200);
    for (name, value, status) in [
        ("Range", "bytes=0-99", 206),
        ("Range", "bytes=-2000000", 206),
        ("Range", "bytes=0-2000000,9000000-", 206),
        ("Range", "lines=1-2", 200),
        ("Range", "bytes=200-5", 200),
        ("Range", "bytes=0--5", 200),
        ("Referer", "https://alice%40alpha.example:secret@files.example/", 200),
        ("If-Match", "*", 200),
        ("If-None-Match", "\"other\"", 200),
        ("If-Range", "\"other\"", 200),
        ("Want-Digest", "adler32", 200),
        ("Host", "LOCALHOST:8443", 200),
    ] {
        assert_eq!(
            willing(&client, "/m/large").header(name, value).reply().await.status,
            status,
            "{name}: {value}"
        );
    }
    store.direct.put_with("packed", content(2, 2 * MIB), &[("content-encoding", "gzip")]).await;
    willing(&client, "/m/packed").reply().await.expect(200);
    assert!(node.reload(&store.mount("", "")).await);
    willing(&client, "/m/large").reply().await.expect(200);
}

#[tokio::test]
async fn a_links_visitor_is_never_sent_to_the_store() {
    let (_store, node, _) = mounted(Kind::S3, &format!("{REDIRECTING}\nmanage = ['*']\nlinks = ['*']")).await;
    let maker = Visitor::sign_in(&node, "alice@alpha.example").await;
    let link = maker
        .send("POST", "links", serde_json::json!({ "path": "/m/large", "kind": "read" }))
        .await
        .expect(200)
        .json();
    let folder = link["url"].as_str().unwrap().strip_prefix(SHARED_ORIGIN).unwrap();
    assert_eq!(
        willing(&node.anonymous(), &format!("{folder}large")).reply().await.expect(200).body.len(),
        2 * MIB
    );
}

#[tokio::test]
async fn redirects_that_cannot_work_are_refused_at_the_start() {
    let (bucket, folder) = (Place::new(Kind::S3).mount("/m"), Place::new(Kind::Local).mount("/m"));
    let key = format!(
        "options = {{ server_side_encryption = 'sse-c', sse_customer_key_base64 = '{}=',",
        "A".repeat(43)
    );
    for (mount, keys, cause) in [
        (folder, REDIRECTING, "is for buckets"),
        (bucket.clone(), "redirect_lifetime = '1m'", "needs redirect_above"),
        (bucket.clone(), "redirect_above = 0\nredirect_lifetime = '2h'", "from 5s to 1h"),
        (bucket.replace("options = {", &key), REDIRECTING, "customer key"),
        (bucket.replace("options = {", "options = { skip_signature = 'true',"), REDIRECTING, "needs keys"),
    ] {
        let (passes, said) = check(&format!("{mount}{keys}")).await;
        assert!(!passes && said.contains(cause), "{said}");
    }
}
