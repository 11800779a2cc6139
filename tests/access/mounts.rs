//! Which mounts a user sees.

use crate::support::{Kind, Node, Place, Setup, rig};
use crate::{ALICE, BOB};

#[tokio::test]
async fn users_see_only_mounts_that_they_may_read() {
    let place = Place::new(Kind::Local);
    let mounts = |rule: &str| {
        place.mount_with("/open", "", "read = ['*']")
            + &place.mount_with("/projects/both", "", "read = ['*']")
            + &place.mount_with("/projects/alpha", "", rule)
            + &place.mount_with("/private/alpha", "", rule)
    };
    let node = Node::start(&mounts("write = ['@alpha.example']")).await;
    let (alice, bob) = (node.alice(), node.user(BOB));
    assert_eq!(alice.list("/").await, ["open/", "private/", "projects/"]);
    assert_eq!(alice.list("/projects").await, ["alpha/", "both/"]);
    assert_eq!(bob.list("/").await, ["open/", "projects/"]);
    assert_eq!(bob.list("/projects").await, ["both/"]);
    bob.propfind("/private", "0").await.expect(404);

    assert!(node.reload(&mounts("write = ['@beta.example']")).await);
    assert_eq!(alice.list("/projects").await, ["both/"]);
    assert_eq!(bob.list("/projects").await, ["alpha/", "both/"]);
}

#[tokio::test]
async fn a_home_appears_on_first_use_and_is_private() {
    for kind in Kind::ALL {
        let place = Place::new(kind);
        let node = Node::start(&crate::homes_and_lab(&place)).await;
        let (alice, bob) = (node.alice(), node.user(BOB));
        assert!(alice.list("/home").await.is_empty());
        alice.put("/home/diary", "mine").await.expect(201);
        assert!(bob.list("/home").await.is_empty());
        bob.get("/home/diary").await.expect(404);
        bob.get(&format!("{}/home/diary", crate::FROM_ALICE)).await.expect(404);
    }
}

#[tokio::test]
async fn a_mount_closes_to_users_below_its_min_trust_even_for_shares() {
    let place = Place::new(Kind::Local);
    let idp = |name, trust| {
        let entity_id = rig::entity_id(name);
        format!(
            "[[federation.idp]]\nentity_id = '{entity_id}'\ndomains = ['{name}.example']\ntrust = {trust}\n"
        )
    };
    let mount = place.mount_with("/strict", "", "manage = ['*']\nmin_trust = 0.8");
    let node = Node::start(&(idp("alpha", 0.9) + &idp("beta", 0.6) + &mount)).await;
    let alice = crate::visitor::Visitor::sign_in(&node, ALICE).await;
    alice.dav.put("/strict/file", "content").await.expect(201);
    alice.allow("/strict/file", BOB, "read").await.expect(200);
    let bob = node.user(BOB);
    assert!(bob.list("/").await.is_empty());
    assert!(bob.get("/strict/file").await.expect(403).text().contains("trust value of 0.8"));
}

#[test]
fn a_bad_rule_stops_start_up_and_names_its_key() {
    let (place, setup) = (Place::new(Kind::Local), Setup::new());
    for (config, complaint) in [
        (place.mount_with("/a", "", "read = ['bob']"), "mount[0].read: \"bob\" is not one of"),
        (place.mount("/Shared with me"), "mount[0].path: is where shares appear"),
        ("access.admins = ['*@alpha.example']".into(), "access.admins[0]"),
        ("portal.app_passwords_only = ['alpha.example']".into(), "portal.app_passwords_only"),
    ] {
        setup.write_config(&config);
        let output = setup.command(&["serve"]).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(complaint), "{said}");
    }
}
