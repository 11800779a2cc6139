//! COPY, MOVE and DELETE when something goes wrong.

use crate::common::{MIB, Watched, await_empty_journal, content, status_of};
use crate::proxy::{Fault, Seen};
use crate::support::{Kind, Node, Sending, eventually};

const TREE: [&str; 3] = ["from/a", "from/b", "from/sub/c"];
const MOVED: [&str; 4] = ["to/", "to/a", "to/b", "to/sub/c"];
const PROPERTY: &str =
    r#"<propertyupdate xmlns="DAV:"><set><prop><c xmlns="urn:t">teal</c></prop></set></propertyupdate>"#;

#[tokio::test]
async fn a_move_is_finished_after_a_crash_in_any_step() {
    let steps: [fn(&Seen) -> bool; 3] = [
        |seen| seen.is_copy() && seen.target.ends_with("/b"),
        |seen| seen.is_delete() && seen.target.ends_with("/to/stale"),
        |seen| seen.is_delete() && !seen.target.ends_with("/to/stale"),
    ];
    for step in steps {
        let (store, mut node, client) = Watched::mounted(Kind::S3, "").await;
        store.direct.fill(TREE.into_iter().chain(["to/a", "to/stale"])).await;
        client.request("PROPPATCH", "/m/from/b").body(PROPERTY).reply().await.expect(207);
        store.proxy.fail(step, Fault::Stall);
        tokio::spawn(status_of(client.transfer("MOVE", "/m/from", "/m/to")));
        store.proxy.await_request(step).await;
        store.proxy.heal();
        node.restart().await;

        await_empty_journal(&node).await;
        assert_eq!(store.direct.keys().await, MOVED);
        assert_eq!(store.direct.get("to/a").await, "from/a");
        assert!(node.alice().propfind("/m/to/b", "0").await.text().contains("teal"));
    }
}

#[tokio::test]
async fn a_local_target_stays_whole_until_a_crashed_move_onto_it_is_finished() {
    let (store, local) = (Watched::new(Kind::S3).await, Watched::new(Kind::Local).await);
    let mut node = Node::start(&(store.place.mount("/m") + &local.place.mount("/local"))).await;
    store.direct.fill(TREE).await;
    local.direct.fill(["to/stale"]).await;
    let is_last = |seen: &Seen| seen.target.ends_with("/c");
    store.proxy.fail(is_last, Fault::Stall);
    tokio::spawn(status_of(node.alice().transfer("MOVE", "/m/from", "/local/to")));
    store.proxy.await_request(is_last).await;
    assert_eq!(node.alice().list("/local").await, ["to/"]);
    assert_eq!(node.alice().list("/local/to").await, ["stale"]);
    store.proxy.heal();
    node.restart().await;

    await_empty_journal(&node).await;
    assert_eq!(local.direct.keys().await, ["to/", "to/a", "to/b", "to/sub/", "to/sub/c"]);
    assert_eq!(store.direct.keys().await, [""; 0]);
}

#[tokio::test]
async fn a_write_waits_for_a_move_whose_client_hung_up() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(TREE).await;
    let gate = store.proxy.hold(Seen::is_delete);
    let moving = tokio::spawn(status_of(client.transfer("MOVE", "/m/from", "/m/to")));
    store.proxy.await_request(Seen::is_delete).await;
    moving.abort();

    let writes =
        ["/m/from/a", "/m/to/a"].map(|path| tokio::spawn(status_of(client.request("PUT", path).body("new"))));
    client.put("/m/elsewhere", "not held up").await.expect(201);
    assert!(!writes.iter().any(|write| write.is_finished()));
    gate.close();
    assert_eq!(futures::future::try_join_all(writes).await.unwrap(), [Some(409), Some(204)]);
    assert_eq!(store.direct.keys().await[1..], MOVED);
    assert_eq!(store.direct.get("to/a").await, "new");
}

#[tokio::test]
async fn a_member_that_cannot_be_copied_or_deleted_is_named_and_stays() {
    let (store, _node, client) = Watched::mounted(Kind::Gcs, "").await;
    store.direct.fill(TREE).await;
    store
        .proxy
        .fail(|seen| seen.method != "GET" && seen.target.ends_with("b"), Fault::Error(403, "AccessDenied"));
    let reply = client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(207).text();
    assert!(reply.contains("/b<") && reply.contains("403") && !reply.contains("/a<"), "{reply}");
    assert_eq!(store.direct.keys().await, [&TREE[..], &["to/", "to/a", "to/sub/c"]].concat());

    store.direct.fill(["to/b"]).await;
    assert!(client.delete("/m/to").await.expect(207).text().contains("/m/to/b<"));
    assert_eq!(store.direct.keys().await, [&TREE[..], &["to/", "to/b"]].concat());
}

#[tokio::test]
async fn a_copy_that_fails_inside_a_200_destroys_neither_end() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["from/a", "to/old"]).await;
    store.proxy.fail(Seen::is_copy, Fault::Error(200, "ServiceUnavailable"));
    client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(207);
    client.transfer("MOVE", "/m/missing", "/m/to").reply().await.expect(404);
    assert_eq!(store.direct.keys().await, ["from/a", "to/", "to/old"]);
}

#[tokio::test]
async fn a_move_whose_deletes_fail_is_finished_when_the_store_is_back() {
    let (store, node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(TREE).await;
    store.proxy.fail(Seen::is_delete, Fault::Error(401, "Unauthorized"));
    client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(503);
    store.proxy.heal();
    client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(404);
    await_empty_journal(&node).await;
    assert_eq!(store.direct.keys().await, MOVED);
}

#[tokio::test]
async fn what_another_tool_writes_during_a_move_is_not_deleted() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(TREE).await;
    let is_last = |seen: &Seen| seen.is_copy() && seen.target.ends_with("/c");
    let gate = store.proxy.hold(is_last);
    let moving = tokio::spawn(status_of(client.transfer("MOVE", "/m/from", "/m/to")));
    store.proxy.await_request(is_last).await;
    eventually("the others have arrived", async || store.direct.keys().await.contains(&"to/a".into())).await;
    store.direct.put("from/a", "changed").await;
    store.direct.put("from/new", "added").await;
    gate.close();
    assert_eq!(moving.await.unwrap(), Some(207));
    assert_eq!(store.direct.keys().await[..3], ["from/a", "from/new", "to/"]);
    assert_eq!(store.direct.get("from/a").await, "changed");
}

/// The limit is lowered, and the proxy plays S3's refusal of a larger copy.
#[tokio::test]
async fn an_object_above_the_copy_limit_is_copied_in_parts_by_the_store() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "[transfers]\nlargest_copy = '5 MiB'\n").await;
    store.direct.put_with("from", content(1, 11 * MIB), &[("x-amz-meta-origin", "lab")]).await;
    store.proxy.fail(|seen| seen.is_copy() != seen.is_part(), Fault::Error(400, "InvalidRequest"));
    client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(201);
    assert_eq!(store.proxy.take().iter().filter(|seen| seen.is_copy()).count(), 3);
    let copy = store.direct.send("GET", &store.direct.url("to"), &[], Default::default()).await;
    assert!(copy.body == content(1, 11 * MIB) && copy.header("x-amz-meta-origin") == "lab");
    assert_eq!(store.direct.keys().await, ["to"]);
    store.direct.clear().await;
}

/// Azurite copies at once, so the proxy plays the pending state.
#[tokio::test]
async fn a_pending_azure_copy_is_awaited_and_a_failed_one_keeps_its_source() {
    let (store, _node, client) = Watched::mounted(Kind::Azure, "").await;
    store.direct.fill(["from"]).await;
    for (last, status, left) in [("failed", 503, "from"), ("success", 201, "to")] {
        let mut states = ["pending", "pending", last].into_iter();
        store.proxy.inject(move |seen| match seen.is_copy() || seen.method == "HEAD" {
            true => Fault::Header("x-ms-copy-status", states.next().unwrap()),
            false => Fault::None,
        });
        client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(status);
        assert_eq!(store.proxy.take().iter().filter(|seen| seen.method == "HEAD").count(), 2);
        assert_eq!(store.direct.keys().await, [left]);
    }
}
