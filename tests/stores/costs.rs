//! How many requests a store gets, and how many statements a shared database.

use std::time::{Duration, Instant};

use crate::common::{CLOUDS, MIB, Watched, content, count, signed_in};
use crate::proxy::{Fault, Seen};
use crate::support::methods::{STEPS, perform};
use crate::support::{Client, Kind, Sending, eventually, rig};

fn methods(requests: &[Seen]) -> Vec<&str> {
    requests.iter().map(|seen| if seen.is_listing() { "LIST" } else { &seen.method }).collect()
}

/// The requests that each of `steps` costs. They rely on look-ups that fedav keeps for three seconds,
/// so a run that a loaded machine stretched past that says nothing, and is made anew.
async fn costs(
    kind: Kind,
    prepare: impl AsyncFn(&Watched, &Client),
    steps: impl AsyncFn(&Client, &mut dyn FnMut()),
) -> Vec<String> {
    for _ in 0..20 {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        prepare(&store, &client).await;
        store.proxy.take();
        let (began, mut costs) = (Instant::now(), Vec::new());
        steps(&client, &mut || costs.push(methods(&store.proxy.take()).join(" "))).await;
        if began.elapsed() < Duration::from_secs(3) {
            return costs;
        }
    }
    panic!("no run was quick enough for the cache");
}

#[tokio::test]
async fn a_get_is_one_request_and_a_small_put_two_at_most() {
    for kind in CLOUDS {
        let prepare = async |store: &Watched, _: &Client| store.direct.fill(["d/file"]).await;
        let costs = costs(kind, prepare, async |client, step_ends| {
            client.get("/m/d/file").await.expect(200);
            client.request("GET", "/m/d/file").header("Range", "bytes=1-2").reply().await.expect(206);
            step_ends();
            let etag = client.put("/m/d/file", "again").await.expect(204).header("etag").to_owned();
            step_ends();
            client.put("/m/d/new", content(1, 4096)).await.expect(201);
            step_ends();
            client
                .request("PUT", "/m/d/file")
                .header("If-Match", etag)
                .body("third")
                .reply()
                .await
                .expect(204);
            step_ends();
        });
        assert_eq!(costs.await, ["GET GET", "LIST PUT", "LIST PUT", "LIST PUT"], "{kind:?}");
    }
}

#[tokio::test]
async fn content_is_not_signed_for_s3() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    client.put("/m/new", content(1, 4096)).await.expect(201);
    assert_eq!(store.proxy.take().pop().unwrap().headers["x-amz-content-sha256"], "UNSIGNED-PAYLOAD");
}

#[tokio::test]
async fn a_listing_is_one_request_a_page_and_answers_the_probes_after_it() {
    for kind in CLOUDS {
        let prepare = async |store: &Watched, _: &Client| {
            store.direct.fill((0..25).map(|index| format!("d/{index}"))).await;
            store.proxy.limit_pages(10);
        };
        let costs = costs(kind, prepare, async |client, step_ends| {
            assert_eq!(client.list("/m/d/").await.len(), 25);
            step_ends();
            client.propfind("/m/d/7", "0").await.expect(207);
            client.propfind("/m/d/missing", "0").await.expect(404);
            client.get("/m/d/missing").await.expect(404);
            client.put("/m/d/missing", "here").await.expect(201);
            client.request("HEAD", "/m/d/missing").reply().await.expect(200);
            step_ends();
        });
        assert_eq!(costs.await, ["LIST LIST LIST", "PUT"], "{kind:?}");
    }
}

#[tokio::test]
async fn a_busy_folder_is_listed_once_and_not_asked_name_by_name() {
    let prepare = async |store: &Watched, _: &Client| store.direct.fill(["d/file"]).await;
    let costs = costs(Kind::S3, prepare, async |client, step_ends| {
        for index in 0..40 {
            client.propfind(&format!("/m/d/{index}"), "0").await.expect(404);
        }
        step_ends();
    });
    assert!(costs.await[0].matches("LIST").count() <= 25);
}

#[tokio::test]
async fn a_small_folder_is_listed_anew_in_place_of_the_first_probe() {
    let prepare = async |store: &Watched, client: &Client| {
        client.mkcol("/m/d").await.expect(201);
        store.direct.fill(["d/from another tool"]).await;
        tokio::time::sleep(Duration::from_secs(4)).await;
    };
    let costs = costs(Kind::S3, prepare, async |client, step_ends| {
        client.propfind("/m/d/missing", "0").await.expect(404);
        client.propfind("/m/d/from another tool", "0").await.expect(207);
        client.put("/m/d/new", "").await.expect(201);
        step_ends();
    });
    assert_eq!(costs.await, ["LIST PUT"]);
}

#[tokio::test]
async fn a_tree_is_copied_by_the_store_and_deleted_in_batches() {
    for kind in [Kind::S3, Kind::Azure] {
        let (store, _node, client) = Watched::mounted(kind, "").await;
        store.direct.fill((0..60).map(|index| format!("from/{}/{index}", index % 3))).await;
        client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(201);
        let (copies, others): (Vec<_>, Vec<_>) = store.proxy.take().into_iter().partition(Seen::is_copy);
        let (heads, others): (Vec<_>, Vec<_>) = others.into_iter().partition(|seen| seen.method == "HEAD");
        assert_eq!((copies.len(), heads.len()), (60, 60));
        assert!(others.len() <= 9 && !methods(&others).contains(&"GET"), "{kind:?}: {:?}", methods(&others));

        client.delete("/m/to").await.expect(204);
        assert_eq!(
            store.proxy.take().iter().filter(|seen| seen.is_delete()).count(),
            2,
            "the files, then the marker"
        );
        assert_eq!(store.direct.keys().await, [""; 0]);
    }
}

#[tokio::test]
async fn a_slow_connection_is_joined_by_ranges_of_the_same_version() {
    let (store, _node, client) = Watched::mounted(Kind::S3, "").await;
    let file = content(1, 40 * MIB);
    store.direct.put("file", file.clone()).await;
    let slow = Fault::Trickle(MIB / 4, Duration::from_millis(40));
    let is_range = |seen: &Seen| seen.headers.contains_key("range");
    store.proxy.fail(|_| true, slow.clone());
    assert!(client.get("/m/file").await.body == file);
    assert!(store.proxy.take().iter().filter(|seen| is_range(seen)).count() >= 2);

    store
        .proxy
        .inject(move |seen| if is_range(seen) { Fault::Header("etag", "\"newer\"") } else { slow.clone() });
    assert!(client.request("GET", "/m/file").send().await.unwrap().bytes().await.is_err());
    store.direct.clear().await;
}

/// Background work runs statements too, and a loaded machine outlasts the cache, so the cheapest round counts.
#[tokio::test]
async fn each_method_on_postgres_costs_what_the_manual_says() {
    let store = Watched::new(Kind::S3).await;
    let database = format!("server.database = '{}'", rig::empty_postgres());
    let (node, client) = signed_in(&(database + &store.mount("", "quota = '1 GB'"))).await;
    let statements = async || node.metric("fedav_database_statements_total").await as usize;
    let released = async || count(&node, "SELECT COUNT(*) FROM write_claims").await == 0;
    let mut least = [(usize::MAX, usize::MAX); STEPS.len()];
    let manual = include_str!("../../docs/performance.md");
    let stated = STEPS.map(|step| {
        let row = manual.lines().find_map(|line| line.strip_prefix(&format!("| {step} | "))).unwrap();
        let mut numbers = row.split(" | ").map(|cell| cell.parse::<usize>().unwrap());
        (numbers.next().unwrap(), numbers.next().unwrap())
    });
    for round in 0..40 {
        let mut token = String::new();
        // A folder's time is noted once a second, which must not fall to the first step each time.
        client.mkcol(&format!("/m/before-{round}")).await.expect(201);
        eventually("latches are released", released).await;
        store.proxy.take();
        for (step, (fewest_requests, fewest_statements)) in STEPS.into_iter().zip(&mut least) {
            let before = statements().await;
            perform(&client, step, &format!("/m/{round}"), &mut token).await;
            eventually("latches are released", released).await;
            *fewest_statements = (statements().await - before).min(*fewest_statements);
            *fewest_requests = store.proxy.take().len().min(*fewest_requests);
        }
        if round >= 2 && least == stated {
            return;
        }
    }
    panic!("the manual differs from {:?}", Vec::from_iter(STEPS.into_iter().zip(least)));
}
