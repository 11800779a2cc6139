//! One person under several identifiers, and one identifier for several people.

use serde_json::{Value, json};

use crate::support::{Kind, Node, Place, Sending, eventually, free_port, rig, run, unique_name};
use crate::visitor::{Answered, Visitor, admin, failure, mounted, within_five_seconds};
use crate::{ALICE, FROM_ALICE, WHOAMI, homes_and_lab, make, on_both, shared, start};

pub fn opaque() -> String {
    format!("{}@beta.example", unique_name())
}

/// A login that no session answers. The rig's DNS leads from every sub-domain to its parent's IdP.
pub fn anew(node: &Node, address: &str) -> crate::support::Client {
    node.client(&address.replace('@', &format!("@{}.", unique_name())), &rig::password(address))
}

pub async fn id_of(node: &Node, address: &str) -> Value {
    anew(node, address).get(WHOAMI).await.expect(200).json()["id"].clone()
}

#[tokio::test]
async fn everything_that_names_an_address_reaches_a_person_with_an_opaque_id() {
    let (place, node) = start().await;
    let (alice, id, pairwise) = (Visitor::sign_in(&node, ALICE).await, opaque(), opaque());
    let address = rig::newcomer(json!({ "subject-id": id, "pairwise-id": pairwise }));
    make(&alice.dav, &["/home/a", "/home/b", "/lab/secret"]).await;
    alice.allow("/home/a", &address, "read").await.expect(200);
    alice.deny("/lab/secret", &address, "read").await.expect(200);
    alice.found("team", &[&pairwise]).await;
    alice.allow("/home/b", "group:team", "read").await.expect(200);

    let (browser, client) = (Visitor::sign_in(&node, &address).await, node.user(&address));
    assert_eq!(client.get(WHOAMI).await.json()["id"], id);
    assert_eq!(client.list(FROM_ALICE).await, ["a", "b"]);
    client.get("/lab/secret").await.expect(404);
    alice.revoke("/home/a", &id).await.expect(200);
    alice.change_group("team", json!({ "action": "remove", "member": address })).await.expect(200);
    assert_eq!(client.list("/").await, ["home/", "lab/"]);

    let issued = browser.app_password(json!({ "name": "laptop" })).await;
    assert_eq!(issued["address"], address);
    assert!(node.reload(&format!("access.admins = ['{address}']\n{}", homes_and_lab(&place))).await);
    browser.get("admin/stores").await.expect(200);
    assert_eq!(admin(&node, &format!("app-passwords list {address}"))[0]["id"], issued["id"]);
    let ended = admin(&node, &format!("sessions end {address}"));
    assert_eq!(ended, json!({ "ended": id, "browser_sessions": 1, "password_sessions": 1 }));
    browser.dav.get(WHOAMI).await.expect(403);

    assert!(node.reload(&format!("federation.block.users = ['{address}']")).await);
    mounted(&node, &issued).get(WHOAMI).await.expect(403);
    anew(&node, &address).get(WHOAMI).await.expect(403);
}

#[tokio::test]
async fn people_keep_their_homes_when_their_idp_begins_to_release_a_subject_id() {
    let (place, node) = start().await;
    let (address, earlier, id) = (rig::newcomer(json!({})), opaque(), opaque());
    make(&node.user(&address), &["/home/thesis"]).await;
    rig::enlist("beta", &address, json!({ "subject-id": id }));
    assert_eq!(anew(&node, &address).list("/home").await, ["thesis"]);
    let shown = admin(&node, &format!("people show {id}"));
    assert_eq!((&shown["id"], &shown["also"]), (&json!(address), &json!([id])));

    // This one last came before there were records.
    let home = place.folder().join("homes").join(&earlier);
    std::fs::create_dir(&home).unwrap();
    std::fs::write(home.join("notes"), "").unwrap();
    rig::enlist("beta", &earlier, json!({ "subject-id": opaque() }));
    assert_eq!(node.user(&earlier).list("/home").await, ["notes"]);
}

#[tokio::test]
async fn a_reassigned_address_is_refused_until_the_operator_retires_its_last_holder() {
    for (_place, node) in on_both().await {
        let address = rig::newcomer(json!({ "pairwise-id": opaque() }));
        let leaver = Visitor::sign_in(&node, &address).await;
        make(&leaver.dav, &["/home/diary"]).await;
        let laptop = mounted(&node, &leaver.app_password(json!({ "name": "laptop" })).await);

        rig::enlist("beta", &address, json!({ "pairwise-id": opaque(), "isMemberOf": "new" }));
        node.user(&address).get("/home/diary").await.expect(403).says("its pairwise-id is not");
        Answered::obtain(&node, &address).await.deliver(&node).await.expect(403).says("link or retire");
        assert!(laptop.get(WHOAMI).await.expect(200).json()["attributes"]["isMemberOf"].is_null());
        assert_eq!(admin(&node, "people list --held")[0]["id"], address);

        admin(&node, &format!("people retire {address}"));
        let newcomer = anew(&node, &address);
        assert!(newcomer.list("/home").await.is_empty());
        make(&newcomer, &["/home/mine"]).await;
        within_five_seconds(&laptop, "/home/mine", 401).await;
        let id = address.replace('@', "~2@");
        for repeat in [address.clone(), format!("{address} --home-to {id}")] {
            assert!(
                failure(&node, &format!("admin people retire {repeat}")).contains(&format!("now is {id}"))
            );
        }
        assert_eq!(newcomer.get(WHOAMI).await.json()["id"], id);
    }
}

#[tokio::test]
async fn a_changed_name_is_linked_and_its_next_holder_inherits_nothing() {
    for (_place, node) in on_both().await {
        let (alice, address, married) =
            (Visitor::sign_in(&node, ALICE).await, rig::newcomer(json!({})), opaque());
        let (pairwise, successor) = (opaque(), opaque());
        rig::enlist("beta", &address, json!({ "pairwise-id": pairwise }));
        make(&node.user(&address), &["/home/thesis"]).await;
        make(&alice.dav, &["/home/a", "/home/b"]).await;
        alice.allow("/home/a", &address, "read").await.expect(200);

        rig::enlist("beta", &address, json!({ "pairwise-id": pairwise, "eppn": married }));
        anew(&node, &address).get(WHOAMI).await.expect(403).says("its eduPersonPrincipalName is not");
        let shown = run(&mut node.command(&["admin", "people", "show", &address]));
        assert!(shown.contains("state: held") && shown.contains(&format!("value: {married}")), "{shown}");
        let linked = admin(&node, &format!("people link {address}"));
        assert_eq!((&linked["added"], &linked["removed"]), (&json!([married]), &json!([address])));
        assert!(failure(&node, &format!("admin people link {married}")).contains("no login"));
        assert_eq!(anew(&node, &address).list("/home").await, ["thesis"]);

        rig::enlist("beta", &successor, json!({ "pairwise-id": opaque(), "eppn": address }));
        let successor = node.user(&successor);
        assert!(successor.list("/home").await.is_empty());
        successor.get(&shared("a")).await.expect(404);
        anew(&node, &address).get(&shared("a")).await.expect(200);
        alice.allow("/home/b", &address, "read").await.expect(409).says("~2@");
        assert!(failure(&node, &format!("admin people retire {address}")).contains("write user:"));
        assert_eq!(admin(&node, &format!("people retire user:{address}"))["rules"], 1);
        successor.get(WHOAMI).await.expect(200);
    }
}

#[tokio::test]
async fn two_records_of_one_person_are_joined() {
    for (_place, node) in on_both().await {
        let (alice, old, new) =
            (Visitor::sign_in(&node, ALICE).await, rig::newcomer(json!({})), rig::newcomer(json!({})));
        make(&node.user(&old), &["/home/thesis"]).await;
        make(&node.user(&new), &["/home/recent"]).await;
        make(&alice.dav, &["/home/a"]).await;
        alice.allow("/home/a", &new, "read").await.expect(200);
        admin(&node, &format!("people link {old} {new}"));
        let client = anew(&node, &new);
        within_five_seconds(&client, &format!("/Shared with me/operator/{new}/recent"), 200).await;
        assert_eq!(client.list("/home").await, ["thesis"]);
        client.get(&shared("a")).await.expect(200);
        assert!(failure(&node, &format!("admin people link {old} {new}")).contains("one person already"));
    }
}

#[tokio::test]
async fn new_pairwise_ids_for_everyone_take_one_command() {
    for (_place, node) in on_both().await {
        let people = [0, 1].map(|_| rig::newcomer(json!({ "pairwise-id": opaque() })));
        for address in &people {
            id_of(&node, address).await;
            rig::enlist("beta", address, json!({ "pairwise-id": opaque() }));
        }
        anew(&node, &people[0]).get(WHOAMI).await.expect(403);
        assert!(failure(&node, "admin people relink https://idp.example --new-ids").contains("nobody"));
        let relinked = admin(&node, &format!("people relink {} --new-ids", rig::entity_id("beta")));
        assert_eq!((&relinked["people"], &relinked["forgotten_ids"]), (&json!(2), &json!(2)));
        for address in &people {
            assert_eq!(id_of(&node, address).await, *address);
        }
    }
}

#[tokio::test]
async fn first_logins_at_once_on_two_nodes_make_one_record() {
    let (_place, one, config) = crate::start_shared().await;
    let (two, address) = (one.sibling(&config).await, rig::newcomer(json!({ "subject-id": opaque() })));
    let ids = futures::future::join_all([&one, &two, &one, &two].map(|node| id_of(node, &address))).await;
    assert!(ids.iter().all(|id| *id == ids[0]), "{ids:?}");
    assert_eq!(admin(&one, "people list").as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_clients_retries_after_a_refusal_are_not_each_a_login() {
    let (_place, node) = start().await;
    let address = rig::newcomer(json!({}));
    let client = node.user(&address);
    client.get(WHOAMI).await.expect(200);
    admin(&node, &format!("people suspend {address}"));
    within_five_seconds(&client, WHOAMI, 403).await;
    for _ in 0..30 {
        client.request("PROPFIND", "/").reply().await.expect(403).says("suspended");
    }
    eventually("the refusals are logged", async || node.log().matches("PROPFIND").count() >= 30).await;
    assert!(node.log().matches("logged in at the identity provider").count() < 15);
}

#[tokio::test]
async fn the_operator_links_the_held_login_that_they_saw_and_saying_less_does_not_help() {
    let (place, node) = start().await;
    let (id, renamed, successor) = (opaque(), opaque(), opaque());
    let address = rig::newcomer(json!({ "subject-id": id }));
    make(&node.user(&address), &["/home/diary"]).await;
    rig::enlist("beta", &address, json!({ "subject-id": id, "eppn": renamed }));
    anew(&node, &address).get(WHOAMI).await.expect(403);
    for attributes in [json!({ "eppn": address, "subject-id": opaque() }), json!({ "eppn": address })] {
        rig::enlist("beta", &successor, attributes);
        anew(&node, &successor).get("/home/diary").await.expect(403);
    }
    assert!(failure(&node, &format!("admin people link {id}")).contains("3 logins"));
    assert_eq!(admin(&node, &format!("people dismiss {id}"))["dismissed"], 3);
    anew(&node, &address).get(WHOAMI).await.expect(403);

    node.write_config(&format!("federation.block.users = ['{address}']\n{}", homes_and_lab(&place)));
    assert!(failure(&node, &format!("admin people link {id}")).contains(&format!("write {id} there first")));
    node.write_config(&format!("access.admins = ['{address}']\n{}", homes_and_lab(&place)));
    assert_eq!(
        admin(&node, &format!("people link {id} --login 1"))["still_in_configuration"],
        json!([address])
    );
    anew(&node, &address).get("/home/diary").await.expect(200);
    anew(&node, &successor).get("/home/diary").await.expect(404);
}

#[tokio::test]
async fn a_home_from_before_there_were_records_stays_with_its_user_alone() {
    let (place, mut node) = start().await;
    let home = |id: &str, file: &str| {
        std::fs::create_dir_all(place.folder().join("homes").join(id).join(file)).unwrap();
    };
    let [(stale, stale_id), (paused, paused_id)] = [0, 1].map(|_| {
        let id = opaque();
        home(&id, "current");
        (rig::newcomer(json!({ "subject-id": id })), id)
    });
    // This one's last browser login was before their IdP released a subject-id.
    home(&stale, "old");
    let attributes = json!({ "eduPersonPrincipalName": [stale] });
    node.sql(&format!(
        "INSERT INTO profiles VALUES ('{stale}', '{}', '{attributes}', 1)",
        rig::entity_id("beta")
    ));
    node.restart().await;
    assert_eq!(node.user(&stale).list("/home").await, ["current/"]);
    assert_eq!(admin(&node, &format!("people show user:{stale}"))["state"], "superseded");
    admin(&node, &format!("people link {stale_id} user:{stale}"));
    eventually("the old home is a share", async || node.user(&stale).list("/").await.len() == 3).await;

    home(&paused, "old");
    admin(&node, &format!("people suspend {paused}"));
    node.user(&paused).get(WHOAMI).await.expect(403).says("suspended");
    admin(&node, &format!("people resume {paused}"));
    within_five_seconds(&node.user(&paused), "/home/current", 200).await;
    assert_eq!(
        admin(&node, &format!("rules allow /home/old {ALICE} read --owner {paused}"))[0]["owner"],
        paused
    );
    assert_eq!(admin(&node, &format!("people retire {paused_id}"))["homes"].as_array().unwrap().len(), 2);
    assert_eq!(admin(&node, "rules list").as_array().unwrap().len(), 1);
    rig::enlist("beta", &paused, json!({ "subject-id": opaque() }));
    assert!(anew(&node, &paused).list("/home").await.is_empty());
    assert!(failure(&node, &format!("admin people retire {paused}")).contains("retired already"));
}

#[tokio::test]
async fn a_dead_store_of_homes_stops_only_a_first_login_whose_id_it_could_decide() {
    let (place, mut dead) = (Place::new(Kind::Local), Place::new(Kind::S3));
    dead.endpoint = format!("http://127.0.0.1:{}", free_port());
    let node =
        Node::start(&(homes_and_lab(&place) + &dead.mount_with("/far", "/{user}", "write = ['*']"))).await;
    let id = opaque();
    assert_eq!(id_of(&node, &rig::newcomer(json!({ "subject-id": id }))).await, id);
    let earlier = rig::newcomer(json!({ "subject-id": opaque() }));
    std::fs::create_dir_all(place.folder().join("homes").join(&earlier).join("work")).unwrap();
    node.user(&earlier).get(WHOAMI).await.expect(503).says("the homes in /far");
    assert!(node.reload(&homes_and_lab(&place)).await);
    assert_eq!(id_of(&node, &earlier).await, earlier);
}

#[tokio::test]
async fn shares_of_one_name_to_two_addresses_of_one_person_both_show() {
    let (_place, node) = start().await;
    let (alice, [address, subject_id]) = (Visitor::sign_in(&node, ALICE).await, [opaque(), opaque()]);
    make(&alice.dav, &["/home/data/", "/home/data/a", "/home/x/", "/home/x/data/", "/home/x/data/b"]).await;
    alice.allow("/home/data", &address, "read").await.expect(200);
    alice.allow("/home/x/data", &subject_id, "read").await.expect(200);
    rig::enlist("beta", &address, json!({ "subject-id": subject_id }));
    let found = anew(&node, &address).unzip(FROM_ALICE, "").await;
    let mut names = Vec::from_iter(found.keys().map(|path| path.split_once('/').unwrap().1));
    names.sort();
    assert_eq!(names, ["a", "b"]);
}
