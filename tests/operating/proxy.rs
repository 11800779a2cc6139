//! Below a path, behind nginx with the settings in docs/operators/proxy.md.

use std::process::Command;

use crate::support::{
    Client, Kind, LOCK, Nginx, Node, Place, Sending, Setup, assert_litmus_passes, fedav, rig, run,
};
use crate::{assert_says, outcome, support};

const ALICE: &str = "alice@alpha.example";

/// The mount has the name of the path, so that taking the path off twice would show.
async fn behind_nginx(place: &Place) -> (Nginx, Node, String) {
    let setup = Setup::with_own_identity();
    let location = Nginx::documented_location(&format!("127.0.0.1:{}", setup.port));
    let nginx = Nginx::start("", &format!("location / {{ return 410; }} {location}")).await;
    let url = format!("http://127.0.0.1:{}/files", nginx.port);
    let homes = place.mount_with("/home", "/homes/{user}", "write = ['*']\nkeep_deleted = '1 day'");
    let toml = format!(
        "server.public_url = '{url}/'\nserver.trusted_proxies = ['127.0.0.1']\n{homes}{}",
        place.mount_with("/files", "/all", "write = ['*']")
    );
    (nginx, setup.start(&toml).await, url)
}

#[tokio::test]
async fn litmus_passes() {
    let place = Place::new(Kind::S3);
    let (_nginx, _node, url) = behind_nginx(&place).await;
    assert_litmus_passes(&format!("{url}/files/"), ALICE, "alice-alpha").await;
}

#[tokio::test]
async fn the_portal_signs_in_shares_and_makes_an_app_password() {
    let place = Place::new(Kind::S3);
    let (_nginx, node, url) = behind_nginx(&place).await;
    support::run_in_chromium("journey", &node, &[("FEDAV_URL", &url)]).await;
}

#[tokio::test]
async fn every_address_that_fedav_gives_or_takes_is_below_the_path() {
    let place = Place::new(Kind::S3);
    let (_nginx, node, url) = behind_nginx(&place).await;
    let alice = Client::new(&url, Some((ALICE, "alice-alpha")));
    alice
        .propfind("", "1")
        .await
        .expect(207)
        .says("<D:href>/files/</D:href>")
        .says("<D:href>/files/files/</D:href>");
    alice.get("/.fedav/saml/metadata").await.says(&format!("Location=\"{url}/.fedav/saml/acs\""));
    alice.put("/home/a", "a").await.expect(201);
    alice.get("/home/").await.says("href=\"/files/home/a\"");
    alice.request("COPY", "/home/a").header("Destination", "/files/files/a").reply().await.expect(201);
    for outside in ["/home/b", "/filesystem/b"] {
        alice.request("MOVE", "/home/a").header("Destination", outside).reply().await.expect(502);
    }
    let locked = alice.request("LOCK", "/home/a").body(LOCK).reply().await.says(">/files/home/a<");
    alice.propfind("/home/a", "0").await.says("<D:lockroot><D:href>/files/home/a<");
    let holding = format!("<{url}/home/a> ({})", locked.header("lock-token"));
    let deleted = alice.request("DELETE", "/home/a").header("If", holding).reply().await.expect(204);
    let trashed = deleted.header("x-fedav-trash");
    assert!(trashed.starts_with("/files/Trash/"));
    alice.propfind("/Trash", "1").await.says(trashed);
    let begin = alice.request("POST", "/home/").header("Tus-Resumable", "1.0.0").header("Upload-Length", 1);
    let begun = begin.header("Upload-Metadata", "filename Yg==").reply().await.expect(201);
    assert!(begun.header("location").starts_with(&format!("{url}/.fedav/uploads/")));
    node.await_log("path=\"/home/a\" to=\"/files/a\"").await;

    let direct = node.alice();
    direct.get("/home/").await.expect(404).says("a proxy must pass that path on unchanged");
    direct.request("OPTIONS", "/").reply().await.expect(200);
    for path in ["/.fedav/readyz", "/files/.fedav/readyz", "/.fedav/trust/v1/summary"] {
        direct.get(path).await.expect(200);
    }
    for url in [
        "https://a.example/a b",
        "https://a.example/.fedav",
        "https://a.example/a//b",
        "https://a.example/a?b",
    ] {
        node.write_config(&format!("server.public_url = '{url}'"));
        assert_says(&outcome(&node, &["metadata"]).await.1, "server.public_url: ");
    }
}

#[tokio::test]
async fn the_command_line_client_finds_the_path() {
    let (place, home) = (Place::new(Kind::S3), tempfile::tempdir().unwrap());
    let (_nginx, _node, url) = behind_nginx(&place).await;
    let client = |words: &str| {
        let mut command: Command = fedav();
        command
            .args(words.split(' ').map(|word| word.replace("URL", &url)))
            .current_dir(&home)
            .env("XDG_STATE_HOME", home.path());
        command
            .env("FEDAV_CA_FILE", rig::var("IDP_CA_FILE"))
            .env("FEDAV_DNS_SERVER", rig::var("IDP_DNS_SERVER"));
        command
    };
    let content = "x".repeat(70 << 20);
    std::fs::write(home.path().join("large"), &content).unwrap();
    run(client("login URL/home --user alice@alpha.example").env("FEDAV_PASSWORD", "alice-alpha"));
    for words in [
        "mkdir -p URL/home/a/b",
        "put large URL/home/a/b/",
        "mv URL/home/a URL/files/",
        "uploads URL",
        "get URL/files/a/b/large back",
    ] {
        run(&mut client(words));
    }
    assert!(std::fs::read_to_string(home.path().join("back")).unwrap() == content);
    assert_says(&run(&mut client("ls URL")), "home");
}
