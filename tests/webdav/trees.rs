//! COPY, MOVE and DELETE as requests. tests/stores has their behaviour under faults.

use crate::dav::{Requesting, start};
use crate::proxy::Proxy;
use crate::support::{Kind, SHARED_ORIGIN};

#[tokio::test]
async fn a_refused_transfer_destroys_nothing() {
    for kind in [Kind::Local, Kind::S3] {
        let (_node, alice, _place) = start(kind, "").await;
        for folder in ["/m/a", "/m/a/b"] {
            alice.mkcol(folder).await.expect(201);
        }
        for file in ["/m/a/b/f", "/m/g"] {
            alice.put(file, file).await.expect(201);
        }
        for method in ["COPY", "MOVE"] {
            for (from, to, status) in [
                ("/m/a/b/", "/m/a/", 403),
                ("/m/a", "/m/a/b/c", 403),
                ("/m/g", "/m/g", 403),
                ("/m/g", "/m", 403),
                ("/m/g", "/elsewhere", 403),
                ("/m/missing", "/m/g", 404),
                ("/m/g", "/m/missing/g", 409),
            ] {
                alice.transfer(method, from, to).gives(status).await;
            }
            alice.transfer(method, "/m/g", "/m/a").header("Overwrite", "F").gives(412).await;
            alice.transfer(method, "/m/g", "/m/a").header("Overwrite", "no").gives(400).await;
            alice.transfer(method, "/m/g", "/m/a").header("If-Match", "\"old\"").gives(412).await;
            alice.transfer(method, "/m/a", "/m/g").header("Depth", "2").gives(400).await;
            alice.request(method, "/m/g").gives(400).await;
        }
        alice.transfer("MOVE", "/m/a", "/m/g").header("Depth", "1").gives(400).await;
        alice.request("DELETE", "/m/a").header("Depth", "0").gives(400).await;
        for top in ["/", "/m"] {
            alice.delete(top).await.expect(403);
        }
        for file in ["/m/a/b/f", "/m/g"] {
            assert_eq!(alice.get(file).await.text(), file);
        }
    }
}

#[tokio::test]
async fn a_destination_is_a_path_or_one_of_our_urls() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    alice.put("/m/f", "x").await.expect(201);
    let copy = |to: String| alice.request("COPY", "/m/f").header("Destination", to);
    copy("/m/bare".into()).gives(201).await;
    copy(format!("{SHARED_ORIGIN}/m/public")).gives(201).await;
    copy(alice.url("/m/direct")).gives(201).await;
    copy("https://other.example/m/foreign".into()).gives(502).await;
    assert_eq!(alice.list("/m").await, ["bare", "direct", "f", "public"]);
}

#[tokio::test]
async fn a_destination_that_cannot_be_read_is_not_taken_for_absent() {
    let (_node, alice, store) = Proxy::start().await;
    for file in ["/m/source", "/m/target"] {
        alice.put(file, file).await.expect(201);
    }
    store.fail(Some("target"));
    alice.transfer("MOVE", "/m/source", "/m/target").gives(503).await;
    store.fail(None);
    for file in ["/m/source", "/m/target"] {
        assert_eq!(alice.get(file).await.text(), file);
    }
}
