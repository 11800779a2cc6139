//! A recovery acts only on the versions that its operation saw.

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, SqliteConnection};

use crate::common::{Watched, await_empty_journal, status_of};
use crate::proxy::{Fault, Seen, gate};
use crate::support::{Kind, Node, Sending, eventually};

/// Kills the node once the store has done a request for which `is_last` holds, and before the node hears of it.
async fn crash_after(
    store: &Watched,
    node: &mut Node,
    request: reqwest::RequestBuilder,
    is_last: fn(&Seen) -> bool,
) {
    store.proxy.take();
    store.proxy.fail(is_last, Fault::HoldReply(gate()));
    tokio::spawn(status_of(request));
    store.proxy.await_request(is_last).await;
    store.proxy.settle().await;
    node.server.kill();
    store.proxy.heal();
}

async fn recover(node: &mut Node) {
    node.restart().await;
    await_empty_journal(node).await;
}

async fn database(node: &Node) -> SqliteConnection {
    SqliteConnectOptions::new().filename(node.folder().join("data/fedav.db")).connect().await.unwrap()
}

/// Makes the end of every operation fail in SQL, as on a full disk, or lets it through again.
async fn refuse_conclusions(node: &Node, refuses: bool) {
    let sql = match refuses {
        true => {
            "CREATE TRIGGER refusal BEFORE DELETE ON journal BEGIN SELECT RAISE(FAIL, 'disk is full'); END"
        }
        false => "DROP TRIGGER refusal",
    };
    let mut connection = database(node).await;
    sqlx::query(sql).execute(&mut connection).await.unwrap();
    connection.close().await.unwrap();
}

#[tokio::test]
async fn a_source_that_is_written_anew_after_a_crash_is_not_moved_over_the_old_one() {
    let (store, mut node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["in/data", "archive/"]).await;
    crash_after(
        &store,
        &mut node,
        client.transfer("MOVE", "/m/in/data", "/m/archive/monday"),
        Seen::is_delete,
    )
    .await;
    store.direct.put("in/data", "tuesday").await;
    recover(&mut node).await;
    let files = [("archive/monday".into(), "in/data".into()), ("in/data".into(), "tuesday".into())];
    assert_eq!(store.direct.files().await, files.into());
}

#[tokio::test]
async fn whatever_is_written_once_the_store_is_done_stays_with_or_without_a_crash() {
    for (kind, crashes) in [Kind::Local, Kind::S3].into_iter().flat_map(|kind| [(kind, true), (kind, false)])
    {
        let (store, mut node, client) = Watched::mounted(kind, "").await;
        store.direct.fill(["d/old", "d/same", "file", "tree/old", "replaced/stale"]).await;
        refuse_conclusions(&node, true).await;
        client.delete("/m/d").await.expect(503);
        client.transfer("MOVE", "/m/file", "/m/moved").reply().await.expect(503);
        client.transfer("MOVE", "/m/tree", "/m/replaced").reply().await.expect(503);
        if crashes {
            node.server.kill();
        }
        let new = ["d/new", "d/same", "file", "replaced/added", "tree/new"];
        for key in new {
            store.direct.put(key, "new").await;
        }
        store.proxy.take();
        refuse_conclusions(&node, false).await;
        if crashes {
            node.restart().await;
        }
        await_empty_journal(&node).await;

        let old = [("moved", "file"), ("replaced/old", "tree/old")];
        let files =
            new.map(|key| (key, "new")).into_iter().chain(old).map(|(key, text)| (key.into(), text.into()));
        assert_eq!(store.direct.files().await, files.collect(), "{kind:?}, crash: {crashes}");
        assert!(crashes || store.proxy.take().is_empty(), "only the SQL is repeated");

        // Its client never heard of a success.
        assert_eq!(node.alice().list("/m/tree").await, ["new"]);
        node.alice().transfer("MOVE", "/m/tree", "/m/replaced").reply().await.expect(204);
        assert_eq!(node.alice().list("/m/replaced").await, ["added", "new", "old"]);
    }
}

#[tokio::test]
async fn a_recovery_spares_what_a_tool_wrote_to_the_target_meanwhile() {
    let (store, mut node, client) = Watched::mounted(Kind::S3, "[transfers]\nparallel_files = 1\n").await;
    store.direct.fill(["from/a", "from/b", "to/b", "to/stale"]).await;
    crash_after(&store, &mut node, client.transfer("MOVE", "/m/from", "/m/to"), Seen::is_copy).await;
    store.direct.put("to/b", "theirs").await;
    recover(&mut node).await;
    assert_eq!(store.direct.keys().await, ["from/a", "from/b", "to/", "to/a", "to/b", "to/stale"]);
    assert_eq!(store.direct.get("to/b").await, "theirs");
}

#[tokio::test]
async fn a_source_whose_copy_was_removed_during_the_crash_is_not_deleted() {
    let (store, local) = (Watched::new(Kind::S3).await, Watched::new(Kind::Local).await);
    let mut node = Node::start(&(store.place.mount("/m") + &local.place.mount("/local"))).await;
    store.direct.fill(["d/a", "d/b"]).await;
    store.proxy.fail(Seen::is_delete, Fault::Stall);
    tokio::spawn(status_of(node.alice().transfer("MOVE", "/m/d", "/local/d")));
    store.proxy.await_request(Seen::is_delete).await;
    node.server.kill();
    store.proxy.heal();
    std::fs::remove_dir_all(local.place.folder().join("d")).unwrap();
    recover(&mut node).await;
    assert_eq!(store.direct.keys().await, ["d/a", "d/b"]);
}

#[tokio::test]
async fn an_operation_that_is_cut_short_again_and_again_is_given_up() {
    let (store, mut node, client) = Watched::mounted(Kind::S3, "").await;
    store.direct.fill(["from"]).await;
    crash_after(&store, &mut node, client.transfer("MOVE", "/m/from", "/m/to"), Seen::is_copy).await;
    sqlx::query("UPDATE journal SET resumed = 10").execute(&mut database(&node).await).await.unwrap();
    recover(&mut node).await;
    eventually("the log says so", async || node.log().contains("given up")).await;
    assert_eq!(store.direct.keys().await, ["from", "to"]);
}
