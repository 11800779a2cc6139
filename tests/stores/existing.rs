//! Buckets that other tools wrote, and go on writing.

use bytes::Bytes;

use crate::common::{CLOUDS, Watched};
use crate::proxy::{Fault, Seen};
use crate::support::{Kind, Node, Sending, eventually};

#[tokio::test]
async fn a_file_is_one_plain_object_under_its_own_name() {
    for kind in Kind::ALL {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        let mut names = [
            " lead",
            "a+b c",
            "name#123",
            "100%25",
            "{x}[y]~^|`",
            "q?&='\"<>",
            "zoë ✓.txt",
            "SlowDown",
            "trail ",
        ];
        names.sort_unstable();
        client.mkcol("/m/from").await.expect(201);
        for name in names {
            client.put(&format!("/m/from/{name}"), name).await.expect(201);
        }
        client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(201);
        assert_eq!(client.list("/m/to").await, names, "{kind:?}");
        let expected = names.map(|name| (format!("to/{name}"), Bytes::from(name)));
        assert_eq!(store.direct.files().await, expected.into(), "{kind:?}");
        client.delete("/m/to").await.expect(204);
        assert_eq!(store.direct.keys().await, [""; 0], "{kind:?}");
    }
}

#[tokio::test]
async fn markers_and_implied_folders_list_move_and_delete() {
    for kind in CLOUDS {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        store
            .direct
            .fill(["top/", "top/empty/", "top/implied/deep/file", "top/marked/", "top/marked/file"])
            .await;
        assert_eq!(client.list("/m/top").await, ["empty/", "implied/", "marked/"]);
        assert_eq!(client.list("/m/top/empty").await, [""; 0]);

        client.transfer("MOVE", "/m/top", "/m/new").reply().await.expect(201);
        let moved = ["new/", "new/empty/", "new/implied/deep/file", "new/marked/", "new/marked/file"];
        assert_eq!(store.direct.keys().await, moved, "{kind:?}");

        client.delete("/m/new/implied/deep/file").await.expect(204);
        assert!(store.direct.keys().await.contains(&"new/implied/deep/".into()), "an emptied folder stays");
        client.delete("/m/new").await.expect(204);
        assert_eq!(store.direct.keys().await, [""; 0], "{kind:?}");
    }
}

#[tokio::test]
async fn azures_own_folder_blobs_are_folders() {
    let (store, _node, client) = Watched::mounted(Kind::Azure, "").await;
    for key in ["top", "top/empty"] {
        store.direct.put_with(key, "", &[("x-ms-meta-hdi_isfolder", "true")]).await;
    }
    assert_eq!(client.list("/m").await, ["top/"]);
    assert_eq!(client.list("/m/top").await, ["empty/"]);
    assert_eq!(client.list("/m/top/empty").await, [""; 0]);
    client.transfer("MOVE", "/m/top", "/m/new").reply().await.expect(201);
    assert_eq!(store.direct.keys().await, ["new/", "new/empty/"]);
}

#[tokio::test]
async fn a_key_that_is_file_and_prefix_is_listed_once_and_never_lost() {
    for kind in CLOUDS {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        let between: Vec<_> = (0..10).map(|index| format!("both.{index}")).collect();
        store
            .direct
            .fill(
                ["d/both", "d/both/inner"]
                    .map(String::from)
                    .into_iter()
                    .chain(between.iter().map(|name| format!("d/{name}"))),
            )
            .await;
        assert!(client.propfind("/m/d/both", "0").await.expect(207).text().contains("collection"));
        store.proxy.limit_pages(2);
        assert_eq!(client.list("/m/d").await, [between, vec!["both/".into()]].concat(), "{kind:?}");

        client.transfer("MOVE", "/m/d", "/m/e").reply().await.expect(201);
        assert_eq!(client.get("/m/e/both/inner").await.expect(200).text(), "d/both/inner");
        client.delete("/m/e/both").await.expect(204);
        assert_eq!(client.get("/m/e/both").await.expect(200).text(), "d/both");
    }
}

#[tokio::test]
async fn keys_that_are_no_paths_are_left_out_and_survive_a_move() {
    let (store, other) = (Watched::new(Kind::S3).await, Watched::new(Kind::Local).await);
    let node = Node::start(&(store.place.mount("/m") + &other.place.mount("/other"))).await;
    let client = node.alice();
    store.direct.fill(["d//doubled", "d/bell\u{7}", "d/good", "d/line\nbreak"]).await;
    assert_eq!(client.list("/m/d").await, ["good"]);
    node.await_log("a key that cannot be a path").await;

    client.transfer("MOVE", "/m/d", "/m/e").reply().await.expect(201);
    assert_eq!(store.direct.keys().await, ["e/", "e//doubled", "e/bell\u{7}", "e/good", "e/line\nbreak"]);
    assert_eq!(store.direct.get("e//doubled").await, "d//doubled");

    client.transfer("MOVE", "/m/e", "/other/e").reply().await.expect(207);
    assert_eq!(other.direct.keys().await, [""; 0]);
    assert_eq!(store.direct.keys().await, ["e/", "e//doubled", "e/bell\u{7}", "e/good", "e/line\nbreak"]);
    client.transfer("COPY", "/m/e", "/other/e").reply().await.expect(207);
    assert_eq!(other.direct.keys().await, ["e/", "e/good"]);
    client.delete("/m/e").await.expect(204);
    assert_eq!(store.direct.keys().await, [""; 0]);
}

#[tokio::test]
async fn either_spelling_reaches_a_decomposed_name_and_keeps_it() {
    for kind in Kind::ALL {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        let key = "cafe\u{301}/cr\u{e8}me/u\u{308}";
        store.direct.fill([key]).await;
        assert_eq!(client.get("/m/caf\u{e9}/cre\u{300}me/\u{fc}").await.expect(200).text(), key);
        client.put("/m/caf\u{e9}/cr\u{e8}me/\u{fc}", "new").await.expect(204);
        assert_eq!(store.direct.files().await, [(key.into(), "new".into())].into(), "{kind:?}");
    }
}

#[tokio::test]
async fn other_tools_metadata_does_not_stop_a_read() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.put("file", "text").await;
    // The tests' own signer cannot send such a header.
    store.proxy.inject(|_| Fault::Header("x-amz-meta-author", "Zoë"));
    assert_eq!(client.get("/m/file").await.expect(200).text(), "text");
}

#[tokio::test]
async fn other_tools_changes_show_once_the_cache_has_aged() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    assert_eq!(client.list("/m").await, [""; 0]);
    client.propfind("/m/late", "0").await.expect(404);
    store.direct.fill(["late"]).await;
    assert_eq!(client.list("/m").await, ["late"], "a listing is never from the cache");

    store.direct.fill(["later"]).await;
    tokio::time::sleep(std::time::Duration::from_secs(5)).await;
    client.propfind("/m/later", "0").await.expect(207);
}

#[tokio::test]
async fn a_failing_second_page_is_not_a_short_listing() {
    for kind in CLOUDS {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        store.direct.fill(["d/a", "d/b", "d/c", "d/d"]).await;
        store.proxy.limit_pages(2);
        store.proxy.fail(Seen::is_later_page, Fault::Error(404, "NoSuchBucket"));
        let listing = async {
            client
                .request("PROPFIND", "/m/d")
                .header("Depth", "1")
                .send()
                .await?
                .error_for_status()?
                .text()
                .await
        };
        assert!(listing.await.is_err(), "{kind:?}");
        client.propfind("/m/d/d", "0").await.expect(207);
    }
}

#[tokio::test]
async fn a_listing_is_passed_on_before_its_last_page_has_come() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["d/first", "d/second", "d/third", "d/zlast"]).await;
    store.proxy.limit_pages(3);
    let gate = store.proxy.hold(Seen::is_later_page);
    let mut reply = client.request("PROPFIND", "/m/d").header("Depth", "1").send().await.unwrap();
    let mut text = String::new();
    eventually("the first page is passed on", async || {
        text += &String::from_utf8_lossy(&reply.chunk().await.unwrap().unwrap());
        text.contains("/d/first")
    })
    .await;
    gate.close();
    assert!(reply.text().await.unwrap().contains("/d/zlast"));
}
