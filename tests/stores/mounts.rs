//! Mounts: homes, shared buckets, quotas, dead stores and `fedav check`.

use crate::common::{Watched, check, content};
use crate::direct::Direct;
use crate::proxy::Fault;
use crate::support::{Kind, Node, Place, Sending, free_port};

#[tokio::test]
async fn homes_appear_on_first_use() {
    let places = Kind::ALL.map(Place::new);
    let mount =
        |place: &Place| place.mount_with(&format!("/{:?}", place.kind), "/homes/{user}", "write = ['*']");
    let node = Node::start(&places.iter().map(mount).collect::<String>()).await;
    for place in &places {
        let home = format!("/{:?}", place.kind);
        assert_eq!(node.alice().list(&home).await, [""; 0]);
        node.alice().put(&format!("{home}/file"), "hers").await.expect(201);
        node.user("bob@alpha.example").get(&format!("{home}/file")).await.expect(404);
        assert_eq!(Direct::new(place).get("homes/alice@alpha.example/file").await, "hers");
        node.alice().delete(&home).await.expect(403);
    }
}

#[tokio::test]
async fn two_mounts_of_one_place_see_each_others_writes_and_cannot_overlap_in_a_move() {
    for kind in [Kind::Local, Kind::S3] {
        let place = Place::new(kind);
        let node =
            Node::start(&(place.mount("/all") + &place.mount_with("/inner", "/d", "write = ['*']"))).await;
        let client = node.alice();
        client.propfind("/all/d/file", "0").await.expect(404);
        client.put("/inner/file", "one").await.expect(201);
        client.propfind("/all/d/file", "0").await.expect(207);
        client.transfer("MOVE", "/inner/file", "/all/d/file").reply().await.expect(403);
        client.transfer("MOVE", "/all/d", "/inner/below").reply().await.expect(403);
        client.transfer("MOVE", "/inner/file", "/all/out").reply().await.expect(201);
        assert_eq!(client.get("/all/out").await.text(), "one");
    }
}

#[tokio::test]
async fn a_move_onto_itself_through_another_endpoint_is_refused() {
    let store = Watched::new(Kind::S3).await;
    let unproxied = store.place.mount("/direct").replace(&store.proxy.endpoint, &store.direct.endpoint);
    let node = Node::start(&(store.place.mount("/m") + &unproxied)).await;
    store.direct.fill(["d/file"]).await;
    for (from, to) in [("/m/d/file", "/direct/d/file"), ("/m/d", "/direct/d"), ("/m/d/file", "/direct/d")] {
        node.alice().transfer("MOVE", from, to).reply().await.expect(403);
    }
    node.alice().transfer("MOVE", "/m/d", "/direct/e").reply().await.expect(201);
    assert_eq!(store.direct.keys().await, ["e/", "e/file"]);
}

#[tokio::test]
async fn a_dead_store_fails_its_own_mount_alone() {
    let (silent, living) = (Watched::new(Kind::S3).await, Place::new(Kind::Local));
    silent.proxy.inject(|_| Fault::Stall);
    let (mut closed, mut bucketless) = (Place::new(Kind::S3), Place::new(Kind::S3));
    closed.endpoint = format!("http://127.0.0.1:{}", free_port());
    bucketless.bucket = "no-such-bucket".into();
    let mounts = silent.place.mount("/silent") + &closed.mount("/closed") + &bucketless.mount("/bucketless");
    let node =
        Node::start(&format!("[transfers]\nstore_timeout = '300ms'\n{mounts}{}", living.mount("/living")))
            .await;
    let client = node.alice();
    for mount in ["/silent", "/closed", "/bucketless"] {
        let file = format!("{mount}/file");
        for reply in [
            client.propfind(mount, "1").await,
            client.get(&file).await,
            client.put(&file, "").await,
            client.delete(&file).await,
        ] {
            assert!(!reply.expect(503).header("retry-after").is_empty());
        }
    }
    assert_eq!(client.list("/").await.len(), 4);
    client.put("/living/file", "").await.expect(201);
}

#[tokio::test]
async fn a_quota_follows_every_kind_of_change() {
    for kind in [Kind::Local, Kind::S3] {
        let (place, free) = (Place::new(kind), Place::new(Kind::Local));
        let node =
            Node::start(&(place.mount_with("/m", "", "write = ['*']\nquota = 1000") + &free.mount("/free")))
                .await;
        let client = node.alice();
        client.mkcol("/m/d").await.expect(201);
        client.put("/m/d/file", content(1, 600)).await.expect(201);
        client.put("/m/d/file", content(2, 1001)).await.expect(507);
        client.transfer("COPY", "/m/d", "/m/e").reply().await.expect(507);
        client.transfer("MOVE", "/m/d", "/m/e").reply().await.expect(201);
        assert!(client.get("/m/e/file").await.body == content(1, 600));

        client.transfer("MOVE", "/m/e", "/free/e").reply().await.expect(201);
        client.put("/m/full", content(3, 1000)).await.expect(201);
        client.transfer("COPY", "/free/e", "/m/e").reply().await.expect(507);
        client.transfer("COPY", "/free/e", "/m/full").reply().await.expect(204);
        client.put("/m/rest", content(4, 401)).await.expect(507);
        client.put("/m/rest", content(4, 400)).await.expect(201);
        client.delete("/m/full").await.expect(204);
        client.put("/m/again", content(5, 600)).await.expect(201);
    }
}

#[tokio::test]
async fn check_tries_each_store_and_leaves_nothing() {
    let places = Kind::ALL.map(Place::new);
    let (_, report) =
        check(&places.iter().map(|place| place.mount(&format!("/{:?}", place.kind))).collect::<String>())
            .await;
    for step in ["conditional write", "copy", "folder", "missing file", "delete"] {
        assert_eq!(report.matches(&format!("{step} works")).count(), 4, "{report}");
    }
    assert_eq!(report.matches("multipart upload works").count(), 3, "{report}");
    assert!(!report.contains("FAILED mount") && !report.contains("warn   mount"), "{report}");
    for place in &places {
        assert_eq!(Direct::new(place).keys().await, [""; 0]);
        assert_eq!(Direct::new(place).unfinished_uploads().await, 0);
    }

    let store = Watched::new(Kind::S3).await;
    store.proxy.fail(|seen| seen.headers.contains_key("if-match"), Fault::Error(501, "NotImplemented"));
    let (passed, report) = check(&store.place.mount("/m")).await;
    assert!(!passed && report.contains("conditional_put = \"disabled\""), "{report}");
}

#[tokio::test]
async fn a_bad_option_is_named() {
    let mount = Place::new(Kind::S3).mount("/m");
    for (from, to, words) in [
        ("region =", "regoin =", "mount[0].options.regoin"),
        ("allow_http = 'true'", "allow_http = 'false'", "plain HTTP"),
        ("region = '", "read_timeout = 'soon', region = '", "options.read_timeout"),
    ] {
        let (passed, report) = check(&mount.replace(from, to)).await;
        assert!(!passed && report.contains(words), "{report}");
    }
}
