//! Two nodes on one PostgreSQL.

use futures::future::join_all;

use crate::common::{Watched, content, status_of};
use crate::proxy::{Fault, Seen};
use crate::support::{Kind, Node, eventually, rig};

async fn two_nodes(kind: Kind, option: &str) -> (Watched, [Node; 2]) {
    let store = Watched::new(kind).await;
    let mount = store.place.mount("/m").replace("options = {", &format!("options = {{{option}"));
    let config =
        format!("server.database = '{}'\n[transfers]\ntakeover = '4s'\n{mount}", rig::empty_postgres());
    let first = Node::start(&config).await;
    let second = first.sibling(&config).await;
    for node in [&first, &second] {
        node.alice().propfind("/", "0").await.expect(207);
    }
    (store, [first, second])
}

#[tokio::test]
async fn one_conditional_writer_wins_across_nodes_even_if_the_store_has_no_conditions() {
    let (store, nodes) = two_nodes(Kind::S3, "conditional_put = 'disabled', ").await;
    let mut condition = ("If-None-Match", "*".to_owned());
    for round in 0..4 {
        let write = |writer: u64| {
            let request = nodes[writer as usize % 2].alice().request("PUT", "/m/file");
            status_of(request.header(condition.0, &condition.1).body(content(10 * round + writer, 100)))
        };
        let statuses = join_all((0..8).map(write)).await;
        assert_eq!(statuses.iter().filter(|status| **status == Some(412)).count(), 7, "{statuses:?}");
        condition = ("If-Match", nodes[0].alice().get("/m/file").await.expect(200).header("etag").into());
    }
    assert!(!store.proxy.take().iter().any(|seen| seen.headers.contains_key("if-match")));
}

#[tokio::test]
async fn a_move_waits_for_a_commit_on_another_node() {
    let (store, [first, second]) = two_nodes(Kind::S3, "").await;
    store.direct.fill(["from/file"]).await;
    let is_write = |seen: &Seen| seen.method == "PUT" && seen.target.ends_with("from/file");
    let gate = store.proxy.hold(is_write);
    let writing = tokio::spawn(status_of(first.alice().request("PUT", "/m/from/file").body("new")));
    store.proxy.await_request(is_write).await;
    let mut moving = tokio::spawn(status_of(second.alice().transfer("MOVE", "/m/from", "/m/to")));
    assert!(tokio::time::timeout(std::time::Duration::from_secs(1), &mut moving).await.is_err());
    gate.close();
    assert_eq!((writing.await.unwrap(), moving.await.unwrap()), (Some(204), Some(201)));
    assert_eq!(store.direct.files().await, [("to/file".into(), "new".into())].into());
}

#[tokio::test]
async fn a_dead_nodes_move_and_upload_are_taken_over() {
    let (store, [mut first, second]) = two_nodes(Kind::S3, "").await;
    store.direct.fill(["from/a", "from/b", "to/stale"]).await;
    let is_stalled = |seen: &Seen| seen.is_part() || (seen.is_copy() && seen.target.ends_with("/b"));
    store.proxy.fail(is_stalled, Fault::Stall);
    tokio::spawn(status_of(first.alice().request("PUT", "/m/large").body(content(1, 9 << 20))));
    store.proxy.await_request(Seen::is_part).await;
    tokio::spawn(status_of(first.alice().transfer("MOVE", "/m/from", "/m/to")));
    store.proxy.await_request(|seen| seen.is_copy() && is_stalled(seen)).await;
    first.server.kill();
    store.proxy.heal();

    // The write waits for the takeover, which would otherwise undo it.
    second.alice().put("/m/to/b", "later").await.expect(204);
    assert_eq!(store.direct.keys().await, ["to/", "to/a", "to/b"]);
    assert_eq!(store.direct.get("to/b").await, "later");
    eventually("the upload is aborted", async || store.direct.unfinished_uploads().await == 0).await;
}
