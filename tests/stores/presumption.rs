//! A node replaces the version that it saw last, though another node may have changed it.

use crate::common::{CLOUDS, Watched, count, two_nodes};
use crate::proxy::{Fault, Seen};
use crate::support::{Kind, Sending};

fn is_trial(seen: &Seen) -> bool {
    seen.target.contains(".fedav-draft-")
}

#[tokio::test]
async fn a_write_is_answered_by_what_another_node_has_just_left() {
    for kind in CLOUDS {
        let store = Watched::new(kind).await;
        let nodes = two_nodes(&store.mount("", "quota = 1000")).await;
        let [here, there] = [nodes[0].alice(), nodes[1].alice()];
        let used = async || count(&nodes[0], "SELECT used FROM quota_usage").await;
        there.mkcol("/m/d").await.expect(201);

        // The old file's room is needed, and then no longer there.
        here.put("/m/d/file", vec![1; 10]).await.expect(201);
        there.put("/m/d/file", vec![2; 900]).await.expect(204);
        here.put("/m/d/file", vec![3; 800]).await.expect(204);
        assert_eq!(used().await, 800);
        there.put("/m/d/file", vec![4; 1]).await.expect(204);
        there.put("/m/d/other", vec![5; 900]).await.expect(201);
        here.put("/m/d/file", vec![6; 800]).await.expect(507);
        there.delete("/m/d/other").await.expect(204);

        here.put("/m/d/file", "a").await.expect(204);
        there.delete("/m/d/file").await.expect(204);
        here.put("/m/d/file", "b").await.expect(201);
        assert_eq!(used().await, 1);

        there.delete("/m/d/file").await.expect(204);
        there.mkcol("/m/d/file").await.expect(201);
        here.put("/m/d/file", "c").await.expect(405);

        here.put("/m/d/second", "d").await.expect(201);
        there.delete("/m/d/second").await.expect(204);
        let token = nodes[1]
            .user("bob@beta.example")
            .try_lock("/m/d")
            .await
            .expect(200)
            .header("lock-token")
            .to_owned();
        here.put("/m/d/second", "e").await.expect(423);
        nodes[1]
            .user("bob@beta.example")
            .request("UNLOCK", "/m/d")
            .header("Lock-Token", token)
            .reply()
            .await
            .expect(204);

        here.put("/m/d/second", "f").await.expect(201);
        there.delete("/m/d").await.expect(204);
        here.put("/m/d/second", "g").await.expect(409);
        assert_eq!((store.direct.files().await.len(), used().await), (0, 0), "{kind:?}");
    }
}

#[tokio::test]
async fn a_store_that_takes_a_stale_write_is_always_asked_first() {
    let store = Watched::new(Kind::S3).await;
    store.proxy.fail(
        |seen| seen.method == "PUT" && is_trial(seen),
        Fault::Answer(200, &[("etag", "\"1\"")], String::new()),
    );
    let [node, _] = two_nodes(&store.place.mount("/m")).await;
    let alice = node.alice();
    for round in 0..5 {
        alice.put("/m/file", round.to_string()).await;
    }
    let (trials, others): (Vec<_>, Vec<_>) = store.proxy.take().into_iter().partition(is_trial);
    assert_eq!(trials.iter().filter(|seen| seen.is_upload()).count(), 1);
    assert_eq!(others.iter().filter(|seen| seen.is_listing()).count(), 5);
}

#[tokio::test]
async fn a_broken_connection_does_not_make_a_stale_version_count() {
    let store = Watched::new(Kind::S3).await;
    let nodes = two_nodes(&store.mount("", "quota = 1000")).await;
    let [here, there] = [nodes[0].alice(), nodes[1].alice()];
    let used = async || count(&nodes[0], "SELECT used FROM quota_usage").await;
    for (fault, left, status) in [
        (Fault::Reset, None, 201),
        (Fault::Reset, Some(5), 204),
        (Fault::Reset, Some(300), 204),
        (Fault::LostReply, Some(950), 204),
    ] {
        for seed in [1, 2] {
            assert!(here.put("/m/file", vec![seed; 900]).await.status < 300);
        }
        match left {
            Some(size) => there.put("/m/file", vec![3; size]).await.expect(204),
            None => there.delete("/m/file").await.expect(204),
        };
        store.proxy.fail_first(1, |seen| seen.is_upload() && !is_trial(seen), fault);
        here.put("/m/file", vec![4; 300]).await.expect(status);
        assert_eq!((used().await, there.get("/m/file").await.body), (300, vec![4; 300].into()), "{left:?}");
    }
}

#[tokio::test]
async fn a_file_that_another_node_has_spelled_anew_is_replaced() {
    let store = Watched::new(Kind::S3).await;
    let nodes = two_nodes(&store.place.mount("/m")).await;
    let [here, there] = [nodes[0].alice(), nodes[1].alice()];
    here.put("/m/é", "a").await.expect(201);
    there.delete("/m/é").await.expect(204);
    there.put("/m/e\u{301}", "b").await.expect(201);
    here.put("/m/é", "c").await.expect(204);
    assert_eq!(store.direct.files().await.len(), 1);
}
