//! `fedav check` passes only what will work, and the example grants what it says.

use serde_json::json;

use crate::support::{Kind, Node, Place, Setup, manual, rig, run};
use crate::{assert_says, outcome};

#[tokio::test]
async fn each_idp_is_asked_whether_it_knows_the_gateway() {
    let (place, known, unknown) = (Place::new(Kind::Local), Setup::new(), Setup::with_own_identity());
    known.write_config(&place.mount("/m"));
    let (has_passed, report) = outcome(&known, &["check"]).await;
    assert!(has_passed, "{report}");
    // A name of its own, since an earlier test may have had this port registered.
    unknown.write_config(&format!(
        "server.public_url = 'https://{}.example'\n{}",
        place.prefix,
        place.mount("/m")
    ));
    let (has_passed, refusals) = outcome(&unknown, &["check"]).await;
    assert!(!has_passed, "{refusals}");
    // LemonLDAP::NG asks for the password first, so it can be neither passed nor failed.
    assert!(!refusals.contains("metadata knows this gateway"), "{refusals}");
    for domain in ["gamma.example", "delta.example"] {
        assert_says(&refusals, &format!("warn   {domain}: it may ask that for any service"));
    }
    for idp in ["alpha", "beta"].map(rig::entity_id) {
        assert_says(&report, &format!("{idp} knows this gateway"));
        assert_says(&refusals, &format!("{idp} seems not to know"));
    }
    let (has_passed, report) = outcome(&unknown, &["check", "bob@beta.example"]).await;
    assert!(!has_passed && !report.contains("alpha.example"), "{report}");

    rig::register_provider(&run(&mut unknown.command(&["metadata"])));
    assert!(outcome(&unknown, &["check", "bob@beta.example"]).await.0);
}

#[tokio::test]
async fn what_lets_nobody_in_fails_and_what_is_doubtful_warns() {
    let (place, setup) = (Place::new(Kind::Local), Setup::new());
    let mount = |keys: &str| place.mount_with("/m", "", keys);
    let weak = format!(
        "[[federation.idp]]\nentity_id = '{}'\ndomains = ['alpha.example']\ntrust = 0.7",
        rig::entity_id("alpha")
    );
    for (toml, passes, words) in [
        (mount(""), false, "FAILED mount /m: no rule lets anyone in"),
        (mount("write = ['@alpah.example']"), false, "no trusted identity provider speaks for alpah.example"),
        (
            mount("read = ['*']\nwrite = ['@alpah.example']"),
            true,
            "warn   mount /m: write has \"@alpah.example\"",
        ),
        (mount("write = ['*', 'zoe@bta.example']"), true, "\"zoe@bta.example\", which matches nobody"),
        (mount("write = ['*', 'group:optcs']"), true, "group:optcs matches nobody"),
        (mount("write = ['isMemberOf=physics']"), true, "any trusted institute can assert"),
        (
            format!("access.admins = ['alice@alpah.example']{}", mount("write = ['*']")),
            true,
            "warn   access: admins has",
        ),
        (format!("federation.idp = []{}", mount("write = ['*']")), false, "nobody can sign in"),
        (weak + &mount("write = ['*']\nmin_trust = 0.8"), false, "no identity provider has more than 0.7"),
        (
            mount("write = ['@alpha.example:eduPersonAfiliation=staff']"),
            true,
            "unusual attribute eduPersonAfiliation",
        ),
        (
            mount("write = ['eduPersonScopedAffiliation=staff@alhpa.example']"),
            false,
            "speaks for alhpa.example",
        ),
        ("server.audit_log = '.'".into(), false, "is a folder"),
        (
            "server.listen = '127.0.0.1:9'\nserver.metrics_listen = '0.0.0.0:9'".into(),
            false,
            "the same port as server.listen",
        ),
        ("server.audit_log = 'none/audit.log'".into(), false, "FAILED server: server.audit_log"),
    ] {
        setup.write_config(&toml);
        let (has_passed, report) = outcome(&setup, &["check"]).await;
        assert_eq!(has_passed, passes, "{report}");
        assert_says(&report, words);
    }
    setup.write_config(&mount(
        "write = ['@physics.alpha.example', 'bob@beta.example', '@beta.example:isMemberOf=x',
                  'eduPersonScopedAffiliation=staff@alpha.example']",
    ));
    let report = outcome(&setup, &["check"]).await.1;
    assert!(!report.contains("warn   mount"), "{report}");
    setup.write_config(&mount(""));
    run(&mut setup.command(&["admin", "rules", "allow", "/m", "bob@beta.example", "read"]));
    assert!(outcome(&setup, &["check"]).await.0);
}

#[tokio::test]
async fn the_example_gives_another_institutes_group_nothing() {
    let example: toml::Table =
        std::fs::read_to_string(manual::root().join("config.example.toml")).unwrap().parse().unwrap();
    let place = Place::new(Kind::Local);
    let mounts = example["mount"].as_array().unwrap().iter().map(|mount| {
        let keys =
            ["read", "write"].into_iter().filter_map(|key| Some(format!("{key} = {}\n", mount.get(key)?)));
        place.mount_with(mount["path"].as_str().unwrap(), "", &keys.collect::<String>())
    });
    let node = Node::start(&mounts.collect::<String>()).await;
    let (own, physics) = (format!("{}@alpha.example", place.prefix), json!({ "isMemberOf": "physics" }));
    rig::enlist("alpha", &own, physics.clone());
    node.user(&own).put("/projects/a", "a").await.expect(201);
    node.alice().get("/projects/a").await.expect(200);
    let stranger = node.user(&rig::newcomer(physics));
    assert!(stranger.list("/").await.iter().all(|name| name.starts_with("Shared")));
    assert!(stranger.put("/projects/a", "b").await.status >= 400);
}
