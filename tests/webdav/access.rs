//! What a refusal gives away. tests/access has the table of methods against rights.

use crate::dav::{BOB, Dav, Requesting, multistatus};
use crate::support::{Kind, Node, Place, Sending, eventually, run};

/// Bob may write in /m except for /m/d/secret, read /r, and not see /hidden.
async fn start() -> (Node, [Place; 3]) {
    let places = [(); 3].map(|()| Place::new(Kind::Local));
    let alice_only = "manage = ['alice@alpha.example']";
    let mounts = [
        places[0].mount("/m"),
        places[1].mount_with("/r", "", &format!("read = ['*']\n{alice_only}")),
        places[2].mount_with("/hidden", "", alice_only),
    ];
    let node = Node::start(&mounts.concat()).await;
    let (alice, bob) = (node.alice(), node.user(BOB));
    for folder in ["/m/d", "/m/d/secret"] {
        alice.mkcol(folder).await.expect(201);
    }
    for file in ["/m/f", "/m/d/open", "/m/d/secret/f", "/r/f", "/hidden/f"] {
        alice.put(file, file).await.expect(201);
    }
    run(&mut node.command(&["admin", "rules", "deny", "/m/d/secret", BOB, "read"]));
    eventually("the rule holds", async || bob.get("/m/d/secret/f").await.status != 200).await;
    (node, places)
}

#[tokio::test]
async fn no_reply_tells_an_unreadable_file_from_a_missing_one() {
    let (node, _places) = start().await;
    let bob = node.user(BOB);
    assert_eq!(bob.list("/").await, ["m/", "r/"]);
    assert_eq!(bob.list("/m/d").await, ["open"]);
    assert!(!bob.get("/m/d").await.text().contains("secret"));
    for (present, missing) in [("/m/d/secret/f", "/m/d/secret/g"), ("/hidden/f", "/hidden/g")] {
        let requests = |path| {
            let plain = ["GET", "HEAD", "PUT", "DELETE", "MKCOL", "PROPFIND", "UNLOCK"];
            let mut requests = Vec::from(plain.map(|method| bob.request(method, path)));
            requests.extend([bob.setting(path, "<X:a/>"), bob.locking(path, "shared")]);
            for method in ["COPY", "MOVE"] {
                requests.push(bob.transfer(method, path, "/m/new"));
                requests.push(bob.transfer(method, "/m/f", path).header("Overwrite", "F"));
            }
            requests
        };
        for (first, second) in requests(present).into_iter().zip(requests(missing)) {
            let (first, second) = (first.reply().await, second.reply().await);
            assert!(matches!(first.status, 403 | 404), "{first:?}");
            assert_eq!((first.status, first.body), (second.status, second.body));
        }
        let known = node.alice().get(present).await;
        let condition = format!("<{present}> ([{}])", known.header("etag"));
        node.alice().request("GET", "/m/f").header("If", &condition).gives(200).await;
        bob.request("GET", "/m/f").header("If", &condition).gives(412).await;
    }
}

#[tokio::test]
async fn a_tree_needs_the_right_on_all_of_it_and_a_transfer_at_both_ends() {
    let (node, _places) = start().await;
    let bob = node.user(BOB);
    for request in [
        bob.request("DELETE", "/m/d"),
        bob.transfer("COPY", "/m/d", "/m/e"),
        bob.transfer("MOVE", "/m/d", "/m/e"),
        bob.transfer("COPY", "/m/f", "/m/d"),
        bob.locking("/m/d", "exclusive"),
        bob.transfer("MOVE", "/r/f", "/m/g"),
        bob.transfer("COPY", "/m/f", "/r/g"),
        bob.locking("/r/f", "shared"),
    ] {
        assert!(!request.gives(403).await.text().contains("secret"));
    }
    bob.transfer("COPY", "/r/f", "/m/g").gives(201).await;
    bob.transfer("COPY", "/m/d", "/m/e").header("Depth", "0").gives(201).await;
    assert_eq!(node.alice().list("/m/e").await, [""; 0]);
    assert_eq!(node.alice().list("/m/d").await, ["open", "secret/"]);
}

#[tokio::test]
async fn the_privilege_set_is_the_users_right() {
    let (node, _places) = start().await;
    for (client, folder, expected) in [
        (node.user(BOB), "/", [true, false, false]),
        (node.user(BOB), "/r/", [true, false, false]),
        (node.user(BOB), "/m/", [true, true, false]),
        (node.alice(), "/r/", [true, true, true]),
    ] {
        let root = multistatus(client.asking("/", "1", "D:current-user-privilege-set").reply().await);
        let privileges = root[folder].value("current-user-privilege-set");
        assert_eq!(
            ["<D:read/>", "<D:write/>", "<D:write-acl/>"].map(|name| privileges.contains(name)),
            expected
        );
    }
}
