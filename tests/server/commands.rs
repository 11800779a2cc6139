use std::time::{Duration, SystemTime};

use crate::node_with_files;
use crate::support::{Kind, LOCK, Place, Sending, Setup, fedav, free_port, mock, rig, run};

#[tokio::test]
async fn check_passes_on_every_kind_of_store() {
    let places = Kind::ALL.map(Place::new);
    let setup = Setup::with_own_identity().tls();
    let mounts: String = places.iter().map(|place| place.mount(&format!("/{:?}", place.kind))).collect();
    setup.write_config(&format!("server.database = '{}'\n{mounts}", rig::empty_postgres()));
    rig::register_provider(&run(&mut setup.command(&["metadata"])));
    let report = run(&mut setup.command(&["check", "alice@alpha.example"]));
    for subject in [
        "certificate",
        "database",
        "clock",
        "mount /Local",
        "mount /S3",
        "mount /Gcs",
        "mount /Azure",
        "alpha.example",
    ] {
        assert!(report.contains(&format!("ok     {subject}:")), "{subject}: {report}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn check_names_each_part_that_fails() {
    let late_store = mock(async |_| {
        let date = httpdate::fmt_http_date(SystemTime::now() - Duration::from_secs(600));
        http::Response::builder().status(403).header("date", date).body(Default::default()).unwrap()
    })
    .await;
    let mut place = Place::new(Kind::S3);
    place.endpoint = late_store.url.clone();
    let setup = Setup::new().tls();
    let database = format!("postgres://fedav:hidden-secret@127.0.0.1:{}/x", free_port());
    setup.write_config(&format!("server.database = '{database}'\n{}", place.mount("/a")));

    let output = setup.command(&["check", "alice@none.example"]).output().unwrap();
    let (report, summary) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.status.code(), Some(1));
    assert!(summary.contains("certificate, database, clock, mount /a, none.example"), "{report}{summary}");
    assert!(report.contains("does not name files.example") && report.contains("run NTP"), "{report}");
    assert!(!report.contains("hidden-secret"));
}

#[tokio::test]
async fn state_moves_to_postgres_and_comes_back_from_a_backup() {
    let (mut node, place) = node_with_files("").await;
    node.alice().put("/files/a", "a").await.expect(201);
    let colour = r#"<propertyupdate xmlns="DAV:"><set><prop><colour xmlns="urn:x">grün</colour></prop></set></propertyupdate>"#;
    node.alice().request("PROPPATCH", "/files/a").body(colour).reply().await.expect(207);
    node.alice().request("LOCK", "/files/a").body(LOCK).reply().await.expect(200);

    let on_postgres = format!("server.database = '{}'\n{}", rig::empty_postgres(), place.mount("/files"));
    let from_backup = format!("server.data_dir = 'backup'\n{}", place.mount("/files"));
    for toml in [&on_postgres, &from_backup] {
        if toml == &on_postgres {
            node.server.kill();
            node.write_config(toml);
            run(&mut node.command(&["state", "import"]));
        } else {
            run(node.command(&["state", "backup"]).arg(node.folder().join("backup")));
            node.write_config(toml);
        }
        node.restart().await;
        assert!(node.alice().propfind("/files/a", "0").await.text().contains("grün"));
        node.user("bob@beta.example").put("/files/a", "b").await.expect(423);
    }
}

#[tokio::test]
async fn a_database_from_a_newer_version_is_refused_untouched() {
    let (mut node, _place) = node_with_files("").await;
    node.server.kill();
    let file = node.folder().join("data/fedav.db");
    let mut db = <sqlx::SqliteConnection as sqlx::Connection>::connect(file.to_str().unwrap()).await.unwrap();
    sqlx::raw_sql("INSERT INTO schema_versions VALUES (9000)").execute(&mut db).await.unwrap();
    sqlx::Connection::close(db).await.unwrap();

    let before = std::fs::read(&file).unwrap();
    let output = node.command(&["serve"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("run a newer fedav"));
    assert!(std::fs::read(&file).unwrap() == before);
}

#[tokio::test]
async fn two_nodes_cannot_serve_from_one_sqlite_database() {
    let (first, _place) = node_with_files("").await;
    let second = Setup::new();
    second.write_config(&format!("server.data_dir = {:?}", first.folder().join("data")));
    let output = second.command(&["serve"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("another fedav is serving from it"));
}

#[test]
fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(run(fedav().args(["completions", shell])).contains("metadata"));
    }
}

#[tokio::test]
async fn a_closed_pipe_is_no_panic() {
    let (node, _place) = node_with_files("").await;
    for command in [&["metadata"][..], &["check"], &["trust", "key"], &["saml-key", "list"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = node.command(command).stdout(writer).output().unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{command:?}: {output:?}");
    }
}
