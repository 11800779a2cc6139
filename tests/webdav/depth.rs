//! Deep listings, and `Depth` as clients send it.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;

use crate::dav::{ALICE, BOB, Dav, Requesting, multistatus, only, start};
use crate::proxy::Proxy;
use crate::support::{Client, Kind, Node, Place, Sending, Setup};
use crate::visitor::Visitor;

const TREE: [&str; 9] = ["a/", "a.txt", "a/b/", "a/b/f", "a/b c", "a/empty/", "a0", "ä #/", "ä #/f"];

async fn make(client: &Client, top: &str) {
    for name in TREE {
        let path = format!("{top}/{name}");
        if name.ends_with('/') { client.mkcol(&path).await } else { client.put(&path, name).await }
            .expect(201);
    }
}

async fn hrefs(client: &Client, path: &str, depth: &str) -> Vec<String> {
    multistatus(client.propfind(path, depth).await).into_keys().collect()
}

#[tokio::test]
async fn a_deep_listing_shows_what_listing_each_folder_shows() {
    for kind in Kind::ALL {
        let (_node, alice, _place) = start(kind, "").await;
        make(&alice, "/m").await;
        alice.setting("/m/a/b/f", "<X:colour>blue</X:colour>").gives(207).await;
        let mut one_by_one = BTreeMap::new();
        for folder in ["/", "/m", "/m/a", "/m/a/b", "/m/ä #"] {
            one_by_one.extend(multistatus(alice.propfind(folder, "1").await));
        }
        let reply = alice.request("PROPFIND", "/").reply().await;
        assert_eq!(reply.text().matches("<D:response>").count(), TREE.len() + 2, "{kind:?}");
        assert_eq!(format!("{:#?}", multistatus(reply)), format!("{one_by_one:#?}"), "{kind:?}");
        assert_eq!(hrefs(&alice, "/m/a/b", "Infinity").await, ["/m/a/b/", "/m/a/b/f"]);
        assert_eq!(only(alice.propfind("/m/a0", "infinity").await).value("getcontentlength"), "2");
    }
}

#[tokio::test]
async fn a_deep_listing_is_one_store_request_per_page() {
    let (_node, alice, store) = Proxy::start().await;
    alice.mkcol("/m/tree").await.expect(201);
    make(&alice, "/m/tree").await;
    store.requests_for("");
    assert_eq!(hrefs(&alice, "/m/tree", "infinity").await.len(), TREE.len() + 1);
    // One more may find out that it is a folder.
    let requests = store.requests_for("tree");
    assert!(
        requests.iter().filter(|line| line.contains("max-keys=1000")).count() == 1 && requests.len() <= 2,
        "{requests:?}"
    );
    store.fail(Some("list-type"));
    alice.propfind("/m/tree", "infinity").await.expect(503);
}

#[tokio::test]
async fn a_deep_listing_holds_only_what_the_user_may_read() {
    let place = Place::new(Kind::S3);
    let node = Node::start(&place.mount_with("/home", "/{user}", "write = ['*']")).await;
    make(&node.alice(), "/home").await;
    let owner = Visitor::sign_in(&node, ALICE).await;
    owner.allow("/home/a", BOB, "read").await.expect(200);
    owner.deny("/home/a/b", BOB, "read").await.expect(200);
    let shared = "/Shared%20with%20me/alice%40alpha.example/";
    let seen = hrefs(&node.user(BOB), "/", "infinity").await;
    let seen: Vec<_> = seen.iter().map(|href| href.strip_prefix(shared).unwrap_or(href)).collect();
    assert_eq!(seen, ["/", "/Shared%20with%20me/", "", "a/", "a/b%20c", "a/empty/", "/home/"]);
    let limited = crate::visitor::mounted(
        &node,
        &owner.app_password(serde_json::json!({ "name": "b", "folder": "/home/a/b" })).await,
    );
    assert_eq!(
        hrefs(&limited, "/", "infinity").await,
        ["/", "/home/", "/home/a/", "/home/a/b/", "/home/a/b/f"]
    );
}

#[tokio::test]
async fn past_its_limit_or_at_a_closed_folder_it_never_ends_as_if_whole() {
    let place = Place::new(Kind::Local);
    let limited = |limit: usize| format!("webdav.deep_listing_entries = {limit}{}", place.mount("/m"));
    let node = Setup::new().unprivileged().start(&limited(4000)).await;
    let alice = node.alice();
    for number in 0..4000 {
        std::fs::write(place.folder().join(format!("f{number}")), "").unwrap();
    }
    assert_eq!(hrefs(&alice, "/m", "infinity").await.len(), 4001);
    assert!(node.reload(&limited(3999)).await);
    for coding in ["identity", "gzip"] {
        let reply = alice.request("PROPFIND", "/m").header("Accept-Encoding", coding).send().await.unwrap();
        assert!(reply.status() == 207 && reply.bytes().await.is_err());
    }
    assert!(node.reload(&limited(10)).await);
    alice
        .propfind("/m", "infinity")
        .await
        .expect(403)
        .says("propfind-finite-depth")
        .says("at most 10 entries");

    std::fs::create_dir_all(place.folder().join("d/closed")).unwrap();
    std::fs::set_permissions(place.folder().join("d/closed"), PermissionsExt::from_mode(0o000)).unwrap();
    alice.propfind("/m/d", "infinity").await.expect(403).says("/m/d/closed");
}

#[tokio::test]
async fn noroot_leaves_out_the_folder_itself() {
    for kind in [Kind::Local, Kind::S3] {
        let (node, alice, _place) = start(kind, "").await;
        make(&alice, "/m").await;
        assert_eq!(hrefs(&alice, "/", "1,noroot").await, ["/m/"]);
        assert_eq!(hrefs(&alice, "/m/a/b", "1, NoRoot").await, ["/m/a/b/f"]);
        assert_eq!(hrefs(&alice, "/m/a", "infinity,noroot").await.len(), 4);
        alice.propfind("/m", "2").await.expect(400);
        for method in ["COPY", "MOVE"] {
            alice.transfer(method, "/m/a", "/m/c").header("Depth", "infinity,noroot").gives(400).await;
        }
        let emptying =
            |client: &Client, path| client.request("DELETE", path).header("Depth", "infinity,noroot");
        emptying(&alice, "/m/a0").gives(400).await;
        let token = alice.lock("/m/a").await;
        emptying(&node.user(BOB), "/m/a").gives(423).await;
        emptying(&alice, "/m/a").holding(&token).gives(204).await;
        assert_eq!(hrefs(&alice, "/m/a", "infinity").await, ["/m/a/"], "{kind:?}");
        alice.put("/m/a/new", "x").await.expect(423);
    }
}

#[tokio::test]
async fn a_folder_is_copied_whole_at_depth_one_and_a_read_ignores_lock_tokens() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    make(&alice, "/m").await;
    alice.transfer("COPY", "/m/a", "/m/c").header("Depth", "1").gives(201).await;
    assert_eq!(alice.get("/m/c/b/f").await.text(), "a/b/f");
    let token = alice.lock("/m/a/b/f").await;
    alice.request("HEAD", "/m/a/b/").holding(&token).gives(200).await;
    alice.asking("/m", "1", "D:getetag").holding(&token).gives(207).await;
    alice.request("PUT", "/m/a0").holding(&token).gives(412).await;
    alice.request("GET", "/m/a0").header("If", "([\"other\"])").gives(412).await;
}
