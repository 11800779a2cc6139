//! Writes of one file: broken uploads, conditions, memory and time limits.

use std::io;
use std::time::Duration;

use futures::future::join_all;

use crate::common::{
    CLOUDS, MIB, SMALL_PARTS, Watched, await_empty_journal, content, journal_rows, open_upload, status_of,
};
use crate::proxy::{Fault, Seen, gate};
use crate::support::{Kind, Node, Sending, eventually};

#[tokio::test]
async fn a_dropped_short_or_crashed_upload_leaves_the_old_file_and_no_parts() {
    for kind in Kind::ALL {
        let (store, mut node, client) = Watched::mounted(kind, SMALL_PARTS).await;
        let etag = client.put("/m/file", "old").await.expect(201).header("etag").to_owned();
        for ending in ["dropped", "short", "crashed"] {
            let (body, status) =
                open_upload(client.request("PUT", "/m/file").header("X-Expected-Entity-Length", 20 * MIB));
            body.send(Ok(content(1, 6 * MIB))).await.unwrap();
            match kind {
                Kind::Azure => store.proxy.await_request(Seen::is_part).await,
                _ => eventually("the upload has begun", async || journal_rows(&node).await == 1).await,
            }
            assert_eq!(store.direct.unfinished_uploads().await, usize::from(kind != Kind::Azure));
            assert_eq!(client.list("/m").await, ["file"]);
            match ending {
                "dropped" => body.send(Err(io::ErrorKind::Other.into())).await.unwrap(),
                "crashed" => node.restart().await,
                _ => {}
            }
            drop(body);
            assert_eq!(status.await.unwrap(), (ending == "short").then_some(400), "{kind:?} {ending}");
            await_empty_journal(&node).await;
            assert_eq!(store.direct.unfinished_uploads().await, 0, "{kind:?} {ending}");
            let reply = node.alice().get("/m/file").await.expect(200);
            assert_eq!((reply.text().as_str(), reply.header("etag")), ("old", etag.as_str()));
            store.proxy.take();
        }
    }
}

#[tokio::test]
async fn of_racing_conditional_writers_one_wins() {
    for kind in Kind::ALL {
        let (store, _node, client) = Watched::mounted(kind, SMALL_PARTS).await;
        let mut condition = ("If-None-Match", "*".to_owned());
        for (round, (writers, size)) in [(8, 100), (8, 100), (3, 5 * MIB + 1)].into_iter().enumerate() {
            let bodies: Vec<_> =
                (0..writers).map(|writer| content(100 * round as u64 + writer, size)).collect();
            let write = |body: &bytes::Bytes| {
                status_of(
                    client.request("PUT", "/m/file").header(condition.0, &condition.1).body(body.clone()),
                )
            };
            let statuses = join_all(bodies.iter().map(write)).await;
            // A loser that is refused before it has sent its body may find the connection closed.
            let winners: Vec<_> = statuses
                .iter()
                .zip(&bodies)
                .filter(|(status, _)| status.is_some_and(|status| status != 412))
                .collect();
            assert!(matches!(winners[..], [(Some(201 | 204), _)]), "{kind:?}: {statuses:?}");
            let reply = client.get("/m/file").await;
            assert!(reply.body == winners[0].1);
            condition = ("If-Match", reply.header("etag").into());
        }
        store.direct.clear().await;
    }
}

#[tokio::test]
async fn the_stores_own_condition_stops_a_write_that_another_tool_overtook() {
    for kind in CLOUDS {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        let etag = client.put("/m/old", "old").await.header("etag").to_owned();
        for (name, header, value) in [("old", "If-Match", etag.as_str()), ("new", "If-None-Match", "*")] {
            store.proxy.take();
            let gate = store.proxy.hold(|seen| seen.method == "PUT");
            let write = tokio::spawn(status_of(
                client.request("PUT", &format!("/m/{name}")).header(header, value).body("ours"),
            ));
            store.proxy.await_request(|seen| seen.method == "PUT").await;
            store.direct.put(name, "theirs").await;
            gate.close();
            assert_eq!(write.await.unwrap(), Some(412), "{kind:?} {header}");
            assert_eq!(client.get(&format!("/m/{name}")).await.text(), "theirs");
        }
    }
}

#[tokio::test]
async fn a_large_write_is_checked_again_when_it_ends() {
    for kind in Kind::ALL {
        let (store, node, client) = Watched::mounted(kind, SMALL_PARTS).await;
        let etag = client.put("/m/file", "old").await.header("etag").to_owned();
        let (body, status) = open_upload(client.request("PUT", "/m/file").header("If-Match", etag));
        body.send(Ok(content(1, 6 * MIB))).await.unwrap();
        match kind {
            Kind::Local => eventually("the upload has begun", async || journal_rows(&node).await == 1).await,
            _ => store.proxy.await_request(Seen::is_part).await,
        }
        store.direct.put("file", "theirs").await;
        drop(body);
        assert_eq!(status.await.unwrap(), Some(412), "{kind:?}");
        assert_eq!(store.direct.get("file").await, "theirs");
        await_empty_journal(&node).await;
        assert_eq!(store.direct.unfinished_uploads().await, 0);
    }
}

#[tokio::test]
async fn a_conditional_write_whose_reply_was_lost_is_not_called_refused() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.proxy.fail_first(1, |seen| seen.method == "PUT", Fault::LostReply);
    client.request("PUT", "/m/file").header("If-None-Match", "*").body("ours").reply().await.expect(503);
    assert_eq!(client.get("/m/file").await.expect(200).text(), "ours");
}

#[tokio::test]
async fn uploads_beyond_the_memory_budget_all_finish_with_one_etag() {
    for kind in CLOUDS {
        let (store, _node, client) =
            Watched::mounted(kind, &format!("{SMALL_PARTS}memory = '1 MiB'\n")).await;
        let upload = async |(seed, size)| {
            let path = format!("/m/{seed}");
            let etag = client.put(&path, content(seed, size)).await.expect(201).header("etag").to_owned();
            let reply = client.get(&path).await;
            assert!(reply.body == content(seed, size) && reply.header("etag") == etag, "{kind:?} {seed}");
            assert!(client.propfind("/m", "1").await.text().contains(etag.trim_matches('"')));
        };
        join_all([(1, 10 * MIB + 1), (2, 5 * MIB), (3, 2 * MIB), (4, 10)].map(upload)).await;
        store.direct.clear().await;
    }
}

#[tokio::test]
async fn options_that_hash_content_work_with_parts_from_disk() {
    let store = Watched::new(Kind::S3).await;
    let mount = store.place.mount("/m").replace("options = {", "options = { unsigned_payload = 'false',");
    let node = Node::start(&format!("{SMALL_PARTS}memory = '1 MiB'\n{mount}")).await;
    node.alice().put("/m/file", content(1, 6 * MIB)).await.expect(201);
    let parts: Vec<_> = store.proxy.take().into_iter().filter(Seen::is_part).collect();
    assert!(parts.len() == 2 && parts.iter().all(|part| part.headers["x-amz-content-sha256"].len() == 64));
    assert!(store.direct.get("file").await == content(1, 6 * MIB));
    store.direct.clear().await;
}

#[tokio::test]
async fn a_store_that_takes_no_parts_holds_the_client_back() {
    let (store, _node, client) =
        Watched::mounted(Kind::S3, &format!("{SMALL_PARTS}parallel_parts = 2\n")).await;
    let _gate = store.proxy.hold(Seen::is_part);
    let (body, _status) = open_upload(client.request("PUT", "/m/file"));
    let (chunk, mut sent) = (content(1, MIB), 0);
    while sent < 100
        && tokio::time::timeout(Duration::from_secs(1), body.send(Ok(chunk.clone()))).await.is_ok()
    {
        sent += 1;
    }
    store.proxy.await_request(|seen| seen.target.contains("partNumber=2")).await;
    // The rest is in the kernel's socket buffers.
    assert!(sent < 60, "{sent} MiB were taken");
    assert!(!store.proxy.take().iter().any(|seen| seen.target.contains("partNumber=3")));
    client.put("/m/small", "still served").await.expect(201);
}

#[tokio::test]
async fn the_time_limit_is_on_silence_and_a_cut_download_is_resumed() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "[transfers]\nstore_timeout = '2s'\n").await;
    store.direct.put("file", content(1, 100_000)).await;
    store.proxy.inject(|_| Fault::Trickle(10_000, Duration::from_millis(300)));
    assert!(client.get("/m/file").await.expect(200).body == content(1, 100_000));
    assert_eq!(store.proxy.take().len(), 1);

    store.proxy.fail(|seen| !seen.headers.contains_key("range"), Fault::CutBody);
    assert!(client.get("/m/file").await.expect(200).body == content(1, 100_000));

    store.proxy.inject(|_| Fault::CutBody);
    assert!(
        async { client.request("GET", "/m/file").send().await?.error_for_status()?.bytes().await }
            .await
            .is_err()
    );
}

#[tokio::test]
async fn an_attempt_that_reaches_the_store_late_does_not_undo_a_later_write() {
    for (kind, is_new) in CLOUDS.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
        let (store, _node, client) = Watched::mounted(kind, "[transfers]\nstore_timeout = '2s'\n").await;
        store.direct.fill((!is_new).then_some("file")).await;
        let gate = gate();
        store.proxy.fail_first(1, |seen| seen.method == "PUT", Fault::Late(gate.clone()));
        client.put("/m/file", "earlier").await.expect(if is_new { 201 } else { 204 });
        client.put("/m/file", "later").await.expect(204);
        gate.close();
        store.proxy.await_late().await;
        assert_eq!(store.direct.get("file").await, "later", "{kind:?}");
    }
}

#[tokio::test]
async fn a_plain_write_succeeds_after_another_tools_and_after_a_lost_reply() {
    for kind in CLOUDS {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        assert_eq!(client.list("/m").await, [""; 0]);
        store.direct.fill(["file"]).await;
        client.put("/m/file", "ours").await.expect(204);

        store.proxy.fail_first(1, |seen| seen.method == "PUT", Fault::LostReply);
        client.put("/m/new", "ours").await.expect(201);
        assert!(store.direct.files().await.values().eq(["ours", "ours"]), "{kind:?}");
    }
}

#[tokio::test]
async fn a_store_that_refuses_or_misreads_conditions_still_takes_every_change() {
    for refusal in [Fault::Error(501, "NotImplemented"), Fault::Error(412, "PreconditionFailed")] {
        let (store, _node, client) = Watched::mounted(Kind::S3, SMALL_PARTS).await;
        store.proxy.fail(|seen| seen.headers.keys().any(|name| name.as_str().ends_with("-match")), refusal);
        client.put("/m/a", "first").await.expect(201);
        client.put("/m/a", content(1, 6 * MIB)).await.expect(204);
        client.put("/m/b", "second").await.expect(201);
        client.transfer("MOVE", "/m/b", "/m/a").reply().await.expect(204);
        assert_eq!(store.direct.files().await, [("a".into(), "second".into())].into());
    }
}
