use crate::support::{Kind, Node, Place, Setup, fedav, rig, run};

fn complaint(setup: &Setup) -> String {
    let output = setup.command(&["serve"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_bad_file_stops_the_start_with_file_key_and_cause() {
    let setup = Setup::new();
    for (toml, expected) in [
        ("server.lisen = 'x'", "server.lisen: unknown field"),
        ("server.listen = '0.0.0.0:1'", "server.listen: passwords would cross the network in plain HTTP"),
        ("server.public_url = 'http://files.example'", "server.public_url: must begin with https://"),
        ("server.database = { env = 'FEDAV_UNSET' }", "server.database: "),
        ("server.tls = { cert = 'none.pem', key = 'none.pem' }", "server.tls.cert: "),
        ("sessions.idle = 5", "sessions.idle: 5 is not a duration"),
        ("federation.min_trust = 2", "federation.min_trust: "),
        ("[[mount]]\npath = '/a'\nurl = 'ftp://a/b'", "mount[0].url: "),
    ] {
        setup.write_config(toml);
        let message = complaint(&setup);
        assert!(message.contains(&format!("fedav.toml: {expected}")), "{message}");
    }
}

#[test]
fn a_syntax_error_gives_its_line_and_not_its_text() {
    let setup = Setup::new();
    std::fs::write(setup.config_file(), "[server]\r\ndatabase = \"postgres://a:hidden@b\r\n").unwrap();
    let message = complaint(&setup);
    assert!(message.contains("line 2") && !message.contains("hidden"), "{message}");
}

#[tokio::test]
async fn secrets_come_from_the_environment_or_a_file() {
    let (place, folder) = (Place::new(Kind::S3), tempfile::tempdir().unwrap());
    let (secret, file) = (rig::var("S3_SECRET_KEY"), folder.path().join("secret"));
    std::fs::write(&file, format!("\u{FEFF}{secret}\r\n")).unwrap();
    let mount = place
        .mount("/files")
        .replace(&format!("'{secret}'"), &format!("{{ file = {file:?} }}"))
        .replace(&format!("'{}'", rig::var("S3_ACCESS_KEY")), "{ env = 'S3_ACCESS_KEY' }");
    Node::start(&mount).await.alice().put("/files/a", "a").await.expect(201);
}

#[test]
fn the_example_loads_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("fedav.toml");
    std::fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/config.example.toml"), &file).unwrap();
    assert!(run(fedav().arg("metadata").arg("--config").arg(file)).contains("/.fedav/saml/acs"));
}
