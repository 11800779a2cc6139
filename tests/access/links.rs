//! Links for people without an account, and addresses for those with one.

use serde_json::{Value, json};

use crate::editors::{WAYS, save};
use crate::support::{Kind, Node, Place, SHARED_ORIGIN, Sending, rclone, rig, run};
use crate::visitor::{Visitor, admin, failure, within_five_seconds};
use crate::{ALICE, BOB, ZOE, homes_and_lab, make, shared};

fn with_links(place: &Place, makers: &str) -> String {
    homes_and_lab(place)
        .replace("[[mount]]", &format!("[[mount]]\nkeep_deleted = '1 day'\nlinks = [{makers}]"))
}

async fn start() -> (Place, Node, Visitor) {
    let place = Place::new(Kind::Local);
    let node = Node::start(&with_links(&place, &format!("'{ALICE}', '{BOB}'"))).await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    make(&alice.dav, &["/home/p/", "/home/p/a", "/home/p/sub/", "/home/p/sub/b", "/home/private"]).await;
    (place, node, alice)
}

/// Its path, which ends in a slash, and its id.
pub async fn link(maker: &Visitor, terms: Value) -> (String, String) {
    let made = maker.send("POST", "links", terms).await.expect(200).json();
    (
        made["url"].as_str().unwrap().strip_prefix(SHARED_ORIGIN).unwrap().into(),
        made["id"].as_str().unwrap().into(),
    )
}

#[tokio::test]
async fn a_link_to_read_gives_its_folder_and_nothing_else() {
    let (_place, node, alice) = start().await;
    let ((url, id), anyone) =
        (link(&alice, json!({ "path": "/home/p", "kind": "read" })).await, node.anonymous());
    alice.dav.put("/home/p/a", "second").await.expect(204);
    alice.dav.try_lock("/home/p/sub/b").await.expect(200);
    assert_eq!(anyone.list(&url).await, ["a", "sub/"]);
    assert_eq!(anyone.unzip(&url, "").await["sub/b"], "content");
    assert_eq!(anyone.search(&url, "a").await, [format!("{url}a")]);
    assert!(!anyone.propfind(&url, "infinity").await.text().contains("activelock"));
    let mut mount = rclone(&anyone, ALICE);
    assert_eq!(run(mount.args(["cat", "--webdav-url", &(node.url() + &url), ":webdav:a"])), "second");

    let file = format!("{url}a");
    for method in ["PUT", "DELETE", "MKCOL", "MOVE", "COPY", "LOCK", "PROPPATCH", "POST"] {
        anyone
            .transfer(method, &file, &format!("{url}new"))
            .header("Tus-Resumable", "1.0.0")
            .reply()
            .await
            .expect(403);
    }
    assert_eq!(anyone.ask("GET", &file, "versions").await.text(), "second");
    anyone.http.get(format!("{}{url}sub%2F..%2F..%2Fprivate", node.url())).reply().await.expect(400);
    anyone.get(&format!("{}/a", &url[..url.len() - 2])).await.expect(404);
    assert_eq!(alice.get("rules/home/p").await.json(), json!([]));

    Visitor::sign_in(&node, BOB).await.send("DELETE", &format!("links/{id}"), Value::Null).await.expect(404);
    assert!(alice.get("links").await.json()[0]["last_used"].is_i64());
    alice.send("DELETE", &format!("links/{id}"), Value::Null).await.expect(200);
    anyone.get(&file).await.expect(404).says("this link has ended");

    let log = node.await_log("link_revoke").await;
    assert!(
        log.lines().any(|line| line.contains("link_use") && line.contains(&id) && line.contains("/SECRET/a"))
    );
    let secret = &url[url.len() - 30..url.len() - 2];
    assert!(!log.contains(secret) && !node.sql("SELECT * FROM links, access_rules").contains(secret));
}

#[tokio::test]
async fn a_link_follows_its_file_through_saves_and_renames_and_ends_with_it() {
    let (_place, node, alice) = start().await;
    let ((url, _), anyone) =
        (link(&alice, json!({ "path": "/home/p/a", "kind": "read" })).await, node.anonymous());
    for way in WAYS {
        save(&alice.dav, way, "/home/p/a", "~", way).await;
        assert_eq!(anyone.get(&format!("{url}a")).await.text(), way);
    }
    anyone.get(&format!("{url}sub/b")).await.expect(404);
    alice.dav.rename("/home/p", "/home/q").await.expect(201);
    alice.dav.rename("/home/q/a", "/home/q/c").await.expect(201);
    assert_eq!(anyone.list(&url).await, ["c"]);
    alice.dav.delete("/home/q/c").await.expect(204);
    make(&alice.dav, &["/home/q/c"]).await;
    anyone.get(&format!("{url}c")).await.expect(404);
    assert_eq!(alice.get("links").await.json(), json!([]));
}

#[tokio::test]
async fn a_link_gives_no_more_than_its_maker_has_now() {
    let (place, node, alice) = start().await;
    let (bob, zoe, anyone) =
        (Visitor::sign_in(&node, BOB).await, Visitor::sign_in(&node, ZOE).await, node.anonymous());
    let terms = json!({ "path": shared("p"), "kind": "read" });
    alice.allow("/home/p", BOB, "write").await.expect(200);
    bob.send("POST", "links", terms.clone()).await.expect(403);
    zoe.send("POST", "links", json!({ "path": "/home", "kind": "read" }))
        .await
        .expect(403)
        .says("the operator");
    alice.allow("/home/p", BOB, "manage").await.expect(200);
    let (url, id) = link(&bob, terms).await;
    assert_eq!(alice.get("links").await.json()[0]["path"], "/home/p");

    alice.deny("/home/p/sub", BOB, "read").await.expect(200);
    assert_eq!(Vec::from_iter(anyone.unzip(&url, "").await.into_keys()), ["a"]);
    alice.allow("/home/p", BOB, "write").await.expect(200);
    anyone.get(&url).await.expect(404);
    alice.allow("/home/p", BOB, "manage").await.expect(200);
    assert!(node.reload(&with_links(&place, &format!("'{ALICE}'"))).await);
    anyone.get(&url).await.expect(404);
    assert!(node.reload(&with_links(&place, "'*'")).await);
    anyone.get(&url).await.expect(200);
    admin(&node, &format!("people suspend {BOB}"));
    within_five_seconds(&anyone, &url, 404).await;
    assert_eq!(admin(&node, &format!("links list {BOB}"))[0]["id"], id);
    admin(&node, &format!("people retire {BOB}"));
    assert_eq!(node.sql("SELECT COUNT(*) FROM links"), "0");
}

#[tokio::test]
async fn a_link_ends_on_its_date_or_at_the_operators_word_on_every_node() {
    let place = Place::new(Kind::Local);
    let config = format!("server.database = '{}'\n{}", rig::empty_postgres(), with_links(&place, "'*'"));
    let one = Node::start(&config).await;
    let (two, alice) = (one.sibling(&config).await, Visitor::sign_in(&one, ALICE).await);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    for wrong in [
        json!({ "ends": now - 1 }),
        json!({ "ends": now * 1000 }),
        json!({ "password": "short" }),
        json!({ "pasword": "long enough" }),
    ] {
        let mut terms = json!({ "path": "/lab", "kind": "read" });
        terms.as_object_mut().unwrap().extend(wrong.as_object().unwrap().clone());
        alice.send("POST", "links", terms).await.expect(400);
    }
    let (url, id) = link(&alice, json!({ "path": "/lab", "kind": "drop" })).await;
    two.anonymous().put(&format!("{url}a"), "x").await.expect(201);
    admin(&one, &format!("links revoke {id}"));
    two.anonymous().put(&format!("{url}a"), "x").await.expect(404);
    assert!(failure(&one, &format!("admin links revoke {id}")).contains("no such link"));

    let (url, _) = link(&alice, json!({ "path": "/lab", "kind": "read" })).await;
    two.anonymous().get(&url).await.expect(200);
    one.sql(&format!("UPDATE links SET ends = {now}"));
    two.anonymous().get(&url).await.expect(404);
}

#[tokio::test]
async fn a_password_is_asked_for_and_guesses_are_capped() {
    let (_place, node, alice) = start().await;
    let (url, _) =
        link(&alice, json!({ "path": "/home/p", "kind": "read", "password": "grüne Wiese" })).await;
    let (other, _) =
        link(&alice, json!({ "path": "/home/p", "kind": "read", "password": "grüne Wiese" })).await;
    node.anonymous().propfind(&url, "1").await.expect(401);
    assert_eq!(
        node.anonymous().ask("GET", &url, "info").await.expect(403).header("x-fedav-link"),
        "password"
    );
    let opened = node.client("anyone", "gru\u{308}ne Wiese").get(&format!("{url}a")).await.expect(200);
    let cookie = opened.header("set-cookie").split(';').next().unwrap();
    node.anonymous().request("GET", &other).header("cookie", cookie).reply().await.expect(401);

    for guess in 0..10 {
        node.client("", &format!("guess {guess}")).get(&other).await.expect(401);
    }
    node.client("", "grüne Wiese").get(&other).await.expect(429);
    node.anonymous().request("GET", &url).header("cookie", cookie).reply().await.expect(200);
    assert!(!node.log().contains("Wiese") && !node.sql("SELECT * FROM links").contains("Wiese"));
}

#[tokio::test]
async fn a_link_to_drop_shows_and_replaces_nothing_and_has_a_cap() {
    let (_place, node, alice) = start().await;
    alice.send("POST", "links", json!({ "path": "/home/p/a", "kind": "drop" })).await.expect(400);
    let (url, _) = link(&alice, json!({ "path": "/home/p", "kind": "drop", "max_bytes": 100 })).await;
    let (anyone, taken) = (node.anonymous(), format!("{url}a"));
    for (method, path) in ["GET", "HEAD", "PROPFIND", "DELETE", "LOCK", "MKCOL"]
        .iter()
        .flat_map(|method| [(method, &url), (method, &taken)])
    {
        anyone.ask(method, path, "download=zip").await.expect(403);
    }
    anyone.put(&format!("{url}sub/c"), "x").await.expect(400);
    anyone
        .request("PUT", &taken)
        .header("If-Match", "*")
        .header("If-None-Match", "*")
        .body("1")
        .reply()
        .await
        .expect(201);
    anyone.put(&format!("{url}sub"), "2").await.expect(201);
    anyone
        .request("PUT", &taken)
        .header("Content-MD5", "1B2M2Y8AsgTpgAmY7PhCfg==")
        .body("garbled")
        .reply()
        .await
        .expect(400);

    let drops = futures::future::join_all((0..12).map(|number| {
        let (anyone, url) = (&anyone, &url);
        async move { anyone.put(&format!("{url}same.txt"), format!("{number:010}")).await.status }
    }));
    assert_eq!(drops.await.iter().filter(|status| **status == 201).count(), 9);
    anyone.put(&taken, vec![0; 9]).await.expect(507);
    assert_eq!(anyone.ask("GET", &url, "info").await.json()["room"], 8);
    let files = alice.dav.unzip("/home/p", "").await;
    assert_eq!([&files["a"], &files["a (2)"], &files["sub (2)"]], ["content", "1", "2"]);
    assert_eq!(files.keys().filter(|name| name.starts_with("same") && name.ends_with(".txt")).count(), 9);
}

#[tokio::test]
async fn an_address_leads_each_reader_to_their_own_path() {
    let (_place, node, alice) = start().await;
    let (bob, zoe) = (Visitor::sign_in(&node, BOB).await, Visitor::sign_in(&node, ZOE).await);
    alice.allow("/home/p/sub", BOB, "read").await.expect(200);
    make(&zoe.dav, &["/home/p/", "/home/p/sub/", "/home/p/sub/b"]).await;
    for (sender, path) in [(&alice, "/home/p/sub/b".into()), (&bob, shared("sub/b"))] {
        let about = sender.get(&format!("about{path}")).await.expect(200).json();
        let rest = about["address"].as_str().unwrap().split_once("/#/open").unwrap().1;
        let locate = async |reader: &Visitor| {
            reader.dav.http.get(format!("{}/.fedav/api/locate{rest}", node.url())).reply().await
        };
        assert_eq!(locate(&alice).await.json()["path"], "/home/p/sub/b");
        assert_eq!(locate(&bob).await.json(), json!({ "path": shared("sub/b"), "folder": false }));
        locate(&zoe).await.expect(404);
    }
}
