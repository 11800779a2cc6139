//! A node that was installed from source becomes the package's, by the steps in docs/operators/upgrading.md.
//!
//! `FEDAV_RELEASE` names the binary with which it and its peer begin. By default that is the one under test.

use std::process::Command;

use crate::assert_says;
use crate::machine::Machine;
use crate::support::{Client, Kind, LOCK, Place, Sending, Setup, eventually, fedav, manual, rig, run};

const ALICE: &str = "alice@alpha.example";
const BOB: &str = "bob@beta.example";
const PROPERTY: &str =
    r#"<propertyupdate xmlns="DAV:"><set><prop><c xmlns="urn:t">grün</c></prop></set></propertyupdate>"#;

/// The node lists one institute itself, and has the other from its peer.
fn trusting(own: &str, url: &str, key: &str, other: &str) -> String {
    let (idp, key) = (rig::entity_id(own), key.trim());
    format!(
        "[[federation.idp]]\nentity_id = '{idp}'\ndomains = ['{own}.example']\ntrust = 1.0\n\
         [[federation.peer]]\nurl = '{url}'\nkey = '{key}'\ndomains = ['{other}.example']\ntrust = 0.9\n"
    )
}

async fn await_login(client: &Client) {
    let whoami = || client.request("GET", "/.fedav/whoami").send();
    eventually("the login works", async || whoami().await.is_ok_and(|reply| reply.status() == 200)).await;
}

#[tokio::test]
async fn an_upgrade_beside_a_running_peer_loses_nothing() {
    let release = std::env::var_os("FEDAV_RELEASE").unwrap_or(fedav().get_program().into());
    let (machine, place) = (Machine::boot().await, Place::new(Kind::S3));
    let (node, peer) = (Setup::with_own_identity(), Setup::new().binary(release.clone()));
    let configure = |toml: &str| {
        node.write_config(&format!(
            "server.data_dir = '/var/lib/fedav'\nfederation.ca_file = '/etc/ssl/certs/rig.pem'\n{toml}"
        ));
        machine.copy_in(node.config_file(), "fedav.toml");
        machine.run("install -D -m 640 -g fedav fedav.toml /etc/fedav/fedav.toml");
    };
    machine.copy_in(&release, "fedav");
    machine.copy_in(manual::root().join("packaging/fedav.service"), "fedav.service");
    machine.run(
        "install fedav /usr/local/bin; install -m 644 fedav.service /etc/systemd/system
         useradd --system --no-create-home fedav; install -d -o fedav -m 700 /var/lib/fedav",
    );
    configure("");
    let command = |words: &str| {
        machine.run(&format!("sudo -u fedav fedav {words} --config /etc/fedav/fedav.toml 2>/dev/null"))
    };
    let (metadata, key) = (command("metadata"), command("trust key"));
    rig::register_provider(&metadata);
    let peer = peer.start(&trusting("beta", &node.url(), &key, "alpha")).await;
    configure(
        &(trusting("alpha", &peer.url(), &run(&mut peer.command(&["trust", "key"])), "beta")
            + &place.mount_with("/home", "/homes/{user}", "write = ['*']\nquota = '1 GiB'")
            + &place.mount_with("/lab", "/lab", "write = ['*']")),
    );
    machine.run("systemctl enable --now fedav");

    let [alice, bob] = [ALICE, BOB].map(|user| Client::new(&node.url(), Some((user, &rig::password(user)))));
    for client in [&alice, &bob, &peer.alice()] {
        await_login(client).await;
    }
    alice.mkcol("/home/papers").await.expect(201);
    alice.mkcol("/lab/hr").await.expect(201);
    let files: Vec<_> =
        (0..30).map(|number| (format!("/home/papers/größe {number}"), "x".repeat(number << 14))).collect();
    for (path, content) in &files {
        alice
            .request("PUT", path)
            .header("X-OC-Mtime", "1000000000")
            .body(content.clone())
            .reply()
            .await
            .expect(201);
    }
    alice.request("PROPPATCH", &files[1].0).body(PROPERTY).reply().await.expect(207);
    bob.put("/home/thesis", "bob's").await.expect(201);
    bob.put("/lab/locked", "held").await.expect(201);
    let token = bob.request("LOCK", "/lab/locked").body(LOCK).reply().await.header("lock-token").to_owned();
    for words in [
        "groups create optics",
        "groups add optics bob@beta.example",
        "rules allow /home/papers group:optics read --owner alice@alpha.example",
        "rules deny /lab/hr bob@beta.example read",
    ] {
        command(&format!("admin {words}"));
    }
    let mut login = Command::new(&release);
    login.args(["login", &node.url(), "--no-session", "--user", ALICE, "--idp", &rig::entity_id("alpha")]);
    login.env("FEDAV_CA_FILE", rig::var("IDP_CA_FILE")).env("FEDAV_DNS_SERVER", rig::var("IDP_DNS_SERVER"));
    let laptop = Client::new(
        &node.url(),
        Some((ALICE, run(login.env("FEDAV_PASSWORD", rig::password(ALICE))).trim())),
    );
    let keys = machine.run("sha256sum /var/lib/fedav/keys/* | tee keys.sum");

    machine.deliver_package(1);
    let steps = manual::blocks("operators/upgrading.md", Some("From a source install to the package"));
    assert_says(&machine.run(&steps[0].1), &format!("{} knows this gateway", rig::entity_id("alpha")));
    assert_eq!(machine.run("readlink /proc/$(cat /run/fedav.pid)/exe"), "/usr/bin/fedav\n");

    await_login(&laptop).await;
    machine.run("sha256sum --check keys.sum; cmp fedav.toml /etc/fedav/fedav.toml");
    assert!(keys.contains("saml.pem") && command("trust key") == key);
    for (path, content) in &files {
        assert!(laptop.get(path).await.expect(200).text() == *content, "{path}");
    }
    alice.propfind(&files[1].0, "0").await.says("grün").says("09 Sep 2001");
    let used: usize = files.iter().map(|(_, content)| content.len()).sum();
    assert_says(&command("admin --json quota /home --owner alice@alpha.example"), &used.to_string());
    assert_eq!(bob.get("/.fedav/whoami").await.expect(200).json()["trust"], 0.9);
    assert_eq!(bob.get("/home/thesis").await.text(), "bob's");
    assert_eq!(bob.list("/Shared with me/operator/papers").await.len(), files.len());
    assert_eq!(bob.list("/lab").await, ["locked"]);
    alice.put("/lab/locked", "").await.expect(423);
    bob.request("PUT", "/lab/locked")
        .header("If", format!("({token})"))
        .body("new")
        .reply()
        .await
        .expect(204);

    // The peer has run all along, and still takes the node's word: also a new one.
    peer.user("bob@alpha.example").get("/.fedav/whoami").await.expect(200);
    machine.run("sed -i '0,/^trust = 1.0/s//trust = 0.8/' /etc/fedav/fedav.toml; systemctl reload fedav");
    eventually("the peer hears of the new value", async || {
        peer.alice().get("/.fedav/whoami").await.json()["trust"] == 0.72
    })
    .await;
}
