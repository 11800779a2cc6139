//! Each method against each kind of right.

use std::path::Path;

use serde_json::json;

use crate::support::{Client, Kind, LOCK, Node, Place, Reply, Sending};
use crate::visitor::{Visitor, mounted};
use crate::{ALICE, BOB, FROM_ALICE};

const PATCH: &str =
    "<propertyupdate xmlns='DAV:'><set><prop><a xmlns='urn:t'>1</a></prop></set></propertyupdate>";
const PRIVILEGES: &str = "<propfind xmlns='DAV:'><prop><current-user-privilege-set/></prop></propfind>";

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Has {
    /// Refused with 403.
    Nothing,
    /// Refused with 404, as if it were not there.
    Hidden,
    Read,
    Write,
    Manage,
}

/// What is tried, what it needs, and its status when allowed. `T` is the folder under test, and `H`
/// a folder that the user may write.
const METHODS: &[(&str, Has, u16)] = &[
    ("GET T/file", Has::Read, 200),
    ("HEAD T/file", Has::Read, 200),
    ("PROPFIND T", Has::Read, 207),
    ("PROPFIND T/file", Has::Read, 207),
    ("COPY T/file H/copy", Has::Read, 201),
    ("COPY T/folder H/tree", Has::Read, 201),
    ("PUT T/file", Has::Write, 204),
    ("PUT T/new", Has::Write, 201),
    ("MKCOL T/made", Has::Write, 201),
    ("PROPPATCH T/file", Has::Write, 207),
    ("COPY H/own T/copied", Has::Write, 201),
    ("MOVE H/own T/moved", Has::Write, 201),
    ("MOVE T/second H/taken", Has::Write, 201),
    ("DELETE T/folder", Has::Write, 204),
    ("LOCK T/file", Has::Write, 200),
    ("UNLOCK T/file", Has::Write, 204),
    ("DELETE T/file", Has::Write, 204),
];

fn fill(folder: &Path) {
    std::fs::create_dir_all(folder.join("folder")).unwrap();
    for name in ["file", "second", "folder/member"] {
        std::fs::write(folder.join(name), "original").unwrap();
    }
}

fn assert_untouched(folder: &Path) {
    assert_eq!(folder.read_dir().unwrap().count(), 3, "{folder:?}");
    for name in ["file", "second", "folder/member"] {
        assert_eq!(std::fs::read_to_string(folder.join(name)).unwrap(), "original");
    }
}

async fn attempt(client: &Client, line: &str, [target, home]: [&str; 2], lock_token: &str) -> Reply {
    let (method, paths) = line.split_once(' ').unwrap();
    let place = |path: &str| format!("{}{}", if path.starts_with('T') { target } else { home }, &path[1..]);
    let paths: Vec<_> = paths.split(' ').map(place).collect();
    let request = client.request(method, &paths[0]);
    match method {
        "COPY" | "MOVE" => client.transfer(method, &paths[0], &paths[1]),
        "PROPFIND" => request.header("depth", "1"),
        "PUT" => request.body("changed"),
        "PROPPATCH" => request.body(PATCH),
        "LOCK" => request.body(LOCK),
        "UNLOCK" => request.header("lock-token", lock_token),
        _ => request,
    }
    .reply()
    .await
}

/// Tries every method on `target`, which is `folder` on disk.
async fn check(client: &Client, target: &str, folder: &Path, has: Has) {
    let home = format!("/home/{}", crate::support::unique_name());
    crate::make(client, &[&format!("{home}/"), &format!("{home}/own")]).await;
    if has >= Has::Read {
        let reply =
            client.request("PROPFIND", target).header("depth", "0").body(PRIVILEGES).reply().await.text();
        let document = roxmltree::Document::parse(&reply).unwrap();
        let listed = |name| document.descendants().any(|node| node.has_tag_name(("DAV:", name)));
        let expected = [true, has >= Has::Write, has == Has::Manage];
        assert_eq!(["read", "write", "write-acl"].map(listed), expected, "{target}: {reply}");
    }
    let mut lock_token = "<urn:uuid:00000000-0000-4000-8000-000000000000>".to_owned();
    for &(line, needs, success) in METHODS {
        let reply = attempt(client, line, [target, &home], &lock_token).await;
        let refusal = if has == Has::Hidden { 404 } else { 403 };
        assert_eq!(
            reply.status,
            if has >= needs { success } else { refusal },
            "{line} on {target}: {}",
            reply.text()
        );
        if reply.headers.contains_key("lock-token") {
            lock_token = reply.header("lock-token").to_owned();
        }
    }
    if has < Has::Write {
        assert_untouched(folder);
    }
}

async fn start(mounts: &[(&str, &str)]) -> (Place, Node) {
    let place = Place::new(Kind::Local);
    let mut config = crate::homes_and_lab(&place);
    for (name, keys) in mounts {
        fill(&place.folder().join(name));
        config += &place.mount_with(&format!("/{name}"), &format!("/{name}"), keys);
    }
    let node = Node::start(&config).await;
    (place, node)
}

#[tokio::test]
async fn every_method_obeys_the_rules_of_a_mount() {
    let table = [
        ("no-rule", "", Has::Nothing),
        (
            "others",
            "write = ['bob@alpha.example', '@alpha.example', 'isMemberOf=admins', 'group:none']",
            Has::Nothing,
        ),
        ("other-domains-attribute", "write = ['@alpha.example:isMemberOf=physics']", Has::Nothing),
        ("anyone-reads", "read = ['*']", Has::Read),
        ("user-writes", "write = ['Bob@Beta.Example']", Has::Write),
        ("domain-reads", "read = ['@example']", Has::Read),
        ("attribute-writes", "write = ['@beta.example:isMemberOf=physics']", Has::Write),
        ("oid-reads", "read = ['urn:oid:1.3.6.1.4.1.5923.1.5.1.1=physics']", Has::Read),
        ("manages", "manage = ['bob@beta.example']", Has::Manage),
    ];
    let (place, node) = start(&table.map(|(name, keys, _)| (name, keys))).await;
    let bob = node.user(BOB);
    for (name, _, has) in table {
        check(&bob, &format!("/{name}"), &place.folder().join(name), has).await;
    }
}

#[tokio::test]
async fn every_method_obeys_grants_and_denials() {
    let (place, node) = start(&[("closed", &format!("manage = ['{ALICE}']"))]).await;
    let (alice, bob) = (Visitor::sign_in(&node, ALICE).await, node.user(BOB));
    alice.send("POST", "groups/team", json!({ "action": "create", "description": "" })).await.expect(200);
    alice
        .send("POST", "groups/team", json!({ "action": "add", "members": [BOB], "manager": false }))
        .await
        .expect(200);
    // Bob may write /lab, and nothing of /closed.
    let table = [
        ("closed/ungranted", None, None, Has::Nothing),
        ("closed/user", Some((BOB, "read")), None, Has::Read),
        ("closed/domain", Some(("@beta.example", "write")), None, Has::Write),
        ("closed/attribute", Some(("1.3.6.1.4.1.5923.1.5.1.1=physics", "read")), None, Has::Read),
        ("closed/group", Some(("group:team", "manage")), None, Has::Manage),
        ("closed/capped", Some((BOB, "manage")), Some(("*", "manage")), Has::Write),
        ("closed/outvoted", Some((BOB, "write")), Some(("group:team", "write")), Has::Read),
        ("lab/frozen", None, Some(("isMemberOf=physics", "write")), Has::Read),
        ("lab/hidden", Some((BOB, "manage")), Some(("@beta.example", "read")), Has::Hidden),
        ("lab/about-others", None, Some(("zoe@beta.example", "read")), Has::Write),
    ];
    for (name, allowed, denied, has) in table {
        let (path, folder) = (format!("/{name}"), place.folder().join(name).join("inner"));
        fill(&folder);
        if let Some((subject, right)) = allowed {
            alice.allow(&path, subject, right).await.expect(200);
        }
        if let Some((subject, right)) = denied {
            alice.deny(&path, subject, right).await.expect(200);
        }
        let seen = if has == Has::Nothing { path } else { path.replace("/closed", FROM_ALICE) };
        check(&bob, &format!("{seen}/inner"), &folder, has).await;
    }
}

#[tokio::test]
async fn every_method_obeys_the_limits_of_an_app_password() {
    let (place, node) = start(&[("whole", "manage = ['*']"), ("kept", "manage = ['*']")]).await;
    let bob = Visitor::sign_in(&node, BOB).await;
    let kept = place.folder().join("kept");
    let unlimited = mounted(&node, &bob.app_password(json!({ "name": "all" })).await);
    check(&unlimited, "/whole", &place.folder().join("whole"), Has::Write).await;
    let confined = mounted(&node, &bob.app_password(json!({ "name": "home", "folder": "/home" })).await);
    check(&confined, "/kept", &kept, Has::Nothing).await;

    let reader = mounted(&node, &bob.app_password(json!({ "name": "reader", "read_only": true })).await);
    bob.dav.put("/home/own", "own").await.expect(201);
    for &(line, needs, success) in METHODS {
        let expected = if needs == Has::Read && !line.starts_with("COPY") { success } else { 403 };
        assert_eq!(attempt(&reader, line, ["/kept", "/home"], "<urn:x>").await.status, expected, "{line}");
    }
    assert_untouched(&kept);
}
