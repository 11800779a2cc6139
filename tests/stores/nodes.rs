//! Two nodes on one PostgreSQL.

use std::time::Duration;

use futures::future::join_all;
use rustix::process::Signal;

use crate::common::{QUICK_TAKEOVER, Watched, await_empty_journal, content, status_of, two_nodes};
use crate::proxy::{Fault, Seen, gate};
use crate::support::{Kind, Node, Place, Sending, eventually};

async fn on_ceph(option: &str) -> (Watched, [Node; 2]) {
    let store = Watched::new(Kind::S3).await;
    let mount = store.place.mount("/m").replace("options = {", &format!("options = {{{option}"));
    (store, two_nodes(&format!("{QUICK_TAKEOVER}{mount}")).await)
}

#[tokio::test]
async fn one_conditional_writer_wins_across_nodes_even_if_the_store_has_no_conditions() {
    let (store, nodes) = on_ceph("conditional_put = 'disabled', ").await;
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
    let (store, [first, second]) = on_ceph("").await;
    store.direct.fill(["from/file"]).await;
    let is_write = |seen: &Seen| seen.method == "PUT" && seen.target.ends_with("from/file");
    let gate = store.proxy.hold(is_write);
    let writing = tokio::spawn(status_of(first.alice().request("PUT", "/m/from/file").body("new")));
    store.proxy.await_request(is_write).await;
    let mut moving = tokio::spawn(status_of(second.alice().transfer("MOVE", "/m/from", "/m/to")));
    assert!(tokio::time::timeout(Duration::from_secs(1), &mut moving).await.is_err());
    gate.close();
    assert_eq!((writing.await.unwrap(), moving.await.unwrap()), (Some(204), Some(201)));
    assert_eq!(store.direct.files().await, [("to/file".into(), "new".into())].into());
}

#[tokio::test]
async fn a_dead_nodes_move_and_upload_are_taken_over() {
    let (store, [mut first, second]) = on_ceph("").await;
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

/// Ceph 16 has no conditions on a delete or a copy, so only the lease protects the files.
#[tokio::test]
async fn a_node_that_wakes_after_a_takeover_changes_nothing() {
    // The node sleeps over the listing before its deletes, over a delete that it must send again, and over a copy.
    let steps: [fn(&Seen, bool) -> bool; 3] = [
        |seen, has_copied| has_copied && seen.is_listing(),
        |seen, _| seen.is_delete(),
        |seen, _| seen.is_copy(),
    ];
    let sleep_at = async |(index, step): (usize, fn(&Seen, bool) -> bool)| {
        let (store, [first, second]) = on_ceph("").await;
        store.direct.fill(["file"]).await;
        let (gate, (reached, mut has_reached)) = (gate(), tokio::sync::watch::channel(false));
        let (held, mut has_copied) = (gate.clone(), false);
        store.proxy.inject(move |seen| {
            let is_due = step(seen, has_copied) && !reached.send_replace(true);
            has_copied |= seen.is_copy();
            match index {
                _ if !is_due => Fault::None,
                0 => Fault::HoldReply(held.clone()),
                _ => Fault::HoldError(held.clone()),
            }
        });
        let moving = tokio::spawn(status_of(first.alice().transfer("MOVE", "/m/file", "/m/moved")));
        has_reached.wait_for(|reached| *reached).await.unwrap();
        first.server.signal(Signal::STOP);
        gate.close();
        await_empty_journal(&second).await;

        second.alice().put("/m/file", "new source").await.expect(201);
        second.alice().put("/m/moved", "new target").await.expect(204);
        store.proxy.take();
        first.server.signal(Signal::CONT);
        assert_eq!(moving.await.unwrap(), Some(503));
        first.alice().get("/m/none").await.expect(404);
        assert!(store.proxy.take().iter().all(|seen| seen.method == "GET" || seen.is_look()), "step {index}");
        let files = [("file".into(), "new source".into()), ("moved".into(), "new target".into())];
        assert_eq!(store.direct.files().await, files.into(), "step {index}");
    };
    join_all(steps.into_iter().enumerate().map(sleep_at)).await;
}

#[tokio::test]
async fn a_node_that_is_paused_inside_a_put_holds_only_its_file_and_only_until_takeover() {
    let (store, [first, second]) = on_ceph("").await;
    let is_write = |seen: &Seen| seen.method == "PUT" && seen.target.ends_with("/file");
    let gate = gate();
    store.proxy.fail(is_write, Fault::Late(gate.clone()));
    let paused = tokio::spawn(status_of(first.alice().request("PUT", "/m/file").body("paused")));
    store.proxy.await_request(is_write).await;
    first.server.signal(Signal::STOP);
    store.proxy.heal();

    let waiting: Vec<_> = (0..40)
        .map(|_| tokio::spawn(status_of(second.alice().request("PUT", "/m/file").body("later"))))
        .collect();
    second.alice().put("/m/other", "").await.expect(201);
    for status in join_all(waiting).await {
        assert!(matches!(status, Ok(Some(201 | 204))), "{status:?}");
    }
    gate.close();
    store.proxy.await_late().await;
    first.server.signal(Signal::CONT);
    assert_eq!(paused.await.unwrap(), Some(503));
    assert_eq!(store.direct.get("file").await, "later");
}

#[tokio::test]
async fn two_hundred_puts_wait_for_a_slow_store_side_by_side_while_another_mount_is_served() {
    let (slow, other) = (Watched::new(Kind::S3).await, Place::new(Kind::Local));
    let nodes =
        two_nodes(&format!("store_timeout = '90s'\n{}{}", slow.place.mount("/m"), other.mount("/other")))
            .await;
    let (clients, gate) = (nodes.each_ref().map(Node::alice), slow.proxy.hold(|seen| seen.method == "PUT"));
    let put = |index: usize| {
        tokio::spawn(status_of(clients[index % 2].request("PUT", &format!("/m/{index}")).body("x")))
    };
    let (puts, mut arrived): (Vec<_>, _) = ((0..200).map(put).collect(), 0);
    eventually("all are at the store at once", async || {
        assert!(!puts.iter().any(|put| put.is_finished()), "a PUT was refused");
        arrived += slow.proxy.take().iter().filter(|seen| seen.method == "PUT").count();
        arrived == 200
    })
    .await;
    let four_seconds = tokio::time::sleep(Duration::from_secs(4));
    for (index, client) in clients.iter().enumerate() {
        client.put(&format!("/other/{index}"), "").await.expect(201);
        client
            .transfer("MOVE", &format!("/other/{index}"), &format!("/other/{index}.moved"))
            .reply()
            .await
            .expect(201);
    }
    four_seconds.await;
    gate.close();
    assert!(join_all(puts).await.into_iter().all(|status| status.unwrap() == Some(201)));
    assert_eq!(slow.direct.keys().await.len(), 200);
}

#[tokio::test]
async fn a_paused_nodes_client_can_repeat_its_move_though_the_source_was_made_anew() {
    let (store, [first, second]) = on_ceph("").await;
    store.direct.fill(["in/old"]).await;
    let gate = gate();
    store.proxy.fail(Seen::is_copy, Fault::HoldReply(gate.clone()));
    let moving = tokio::spawn(status_of(first.alice().transfer("MOVE", "/m/in", "/m/archive")));
    store.proxy.await_request(Seen::is_copy).await;
    first.server.signal(Signal::STOP);
    gate.close();
    await_empty_journal(&second).await;
    second.alice().mkcol("/m/in").await.expect(201);
    second.alice().put("/m/in/new", "").await.expect(201);
    first.server.signal(Signal::CONT);
    assert_eq!(moving.await.unwrap(), Some(503));
    first.alice().transfer("MOVE", "/m/in", "/m/archive").reply().await.expect(204);
    assert_eq!(store.direct.keys().await, ["archive/", "archive/new", "archive/old"]);
}
