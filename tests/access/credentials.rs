//! App passwords and browser sessions belong to the IdP that proved them.

use serde_json::json;

use crate::WHOAMI;
use crate::people::{anew, opaque};
use crate::support::{Node, rig};
use crate::visitor::{Visitor, admin, mounted, within_five_seconds};

/// `idps` may all speak for beta.example, and logins go to the last.
fn trusting(idps: &[&str]) -> String {
    let entry = |idp: &&str| {
        format!("[[federation.idp]]\nentity_id = '{}'\ndomains = ['beta.example']\n", rig::entity_id(idp))
    };
    let pin = format!(
        "[[federation.pin]]\ndomain = 'beta.example'\nentity_id = '{}'\n",
        rig::entity_id(idps[idps.len() - 1])
    );
    idps.iter().map(entry).collect::<String>() + &pin
}

#[tokio::test]
async fn those_of_a_blocked_idp_stay_dead_when_the_real_user_signs_in() {
    let node = Node::start(&trusting(&["beta", "alpha"])).await;
    let address = rig::newcomer(json!({ "pairwise-id": opaque() }));
    rig::enlist("alpha", &address, json!({}));
    let impostor = Visitor::sign_in(&node, &address).await;
    let stolen = mounted(&node, &impostor.app_password(json!({ "name": "a" })).await);

    let block = format!("federation.block.idps = ['{}']\n", rig::entity_id("alpha"));
    assert!(node.reload(&(block + &trusting(&["alpha", "beta"]))).await);
    let user = Visitor::sign_in(&node, &address).await;
    let own = mounted(&node, &user.app_password(json!({ "name": "b" })).await);
    own.get(WHOAMI).await.expect(200);
    stolen.get(WHOAMI).await.expect(403);
    impostor.dav.get(WHOAMI).await.expect(403);
}

#[tokio::test]
async fn they_take_no_attributes_from_another_idp() {
    let node = Node::start(&trusting(&["alpha", "beta"])).await;
    let address = rig::newcomer(json!({ "isMemberOf": "guests", "pairwise-id": opaque() }));
    rig::enlist("alpha", &address, json!({ "isMemberOf": "admins", "pairwise-id": opaque() }));
    let browser = Visitor::sign_in(&node, &address).await;
    let issued = browser.app_password(json!({ "name": "a" })).await;
    assert!(node.reload(&trusting(&["beta", "alpha"])).await);
    Visitor::sign_in(&node, &address).await;
    for client in [mounted(&node, &issued), browser.dav] {
        assert_eq!(client.get(WHOAMI).await.json()["attributes"]["isMemberOf"], json!(["guests"]));
    }
}

#[tokio::test]
async fn they_follow_an_idp_to_its_new_entity_id_by_one_command() {
    for database in [String::new(), format!("server.database = '{}'\n", rig::empty_postgres())] {
        let node = Node::start(&(database.clone() + &trusting(&["beta"]))).await;
        let address = rig::newcomer(json!({ "pairwise-id": opaque() }));
        let laptop = mounted(
            &node,
            &Visitor::sign_in(&node, &address).await.app_password(json!({ "name": "a" })).await,
        );
        rig::enlist("alpha", &address, json!({ "pairwise-id": opaque() }));
        assert!(node.reload(&(database + &trusting(&["alpha"]))).await);
        laptop.get(WHOAMI).await.expect(403);
        anew(&node, &address).get(WHOAMI).await.expect(403).says("pairwise-id");

        let relinked = admin(
            &node,
            &format!("people relink {} {} --new-ids", rig::entity_id("beta"), rig::entity_id("alpha")),
        );
        assert_eq!(
            relinked,
            json!({ "people": 1, "app_passwords": 1, "browser_sessions": 1, "forgotten_ids": 1, "no_longer_held": [address] })
        );
        within_five_seconds(&laptop, WHOAMI, 200).await;
        assert_eq!(anew(&node, &address).get(WHOAMI).await.json()["id"], address);
    }
}

#[tokio::test]
async fn an_identifier_counts_only_while_its_idp_may_speak_for_its_domain() {
    let config = |domains: &str| {
        let entry =
            format!("[[federation.idp]]\nentity_id = '{}'\ndomains = [{domains}]\n", rig::entity_id("beta"));
        format!("access.admins = ['boss@uni.example']\n{entry}")
    };
    let node = Node::start(&config("'beta.example', 'uni.example'")).await;
    let planter =
        Visitor::sign_in(&node, &rig::newcomer(json!({ "eduPersonUniqueId": "boss@uni.example" }))).await;
    planter.get("admin/stores").await.expect(200);
    assert!(node.reload(&config("'beta.example'")).await);
    planter.get("admin/stores").await.expect(403).says("for administrators");
}
