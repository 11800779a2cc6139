//! What release 350ff1c stored opens whole.
//!
//! `format-1` holds dumps of the databases that it wrote in `record`, and the files that were then in
//! its bucket. With `FEDAV_RELEASE` naming that release's binary, they are first recorded anew.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{MIB, Watched, await_empty_journal, content, journal_rows, open_upload, status_of};
use crate::proxy::{Fault, Seen};
use crate::support::{Kind, LOCK, Sending, Setup, eventually, rig, run};
use crate::visitor::{Visitor, admin, mounted};

const ALICE: &str = "alice@alpha.example";
const DANA: &str = "dana.d@beta.example";
const PROPERTY: &str =
    r#"<propertyupdate xmlns="DAV:"><set><prop><c xmlns="urn:t">grün</c></prop></set></propertyupdate>"#;
const SQLITE_DUMP: &str = "import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).iterdump(), sep='\\n')";

struct Installation {
    store: Watched,
    postgres: Option<String>,
}

fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/stores/format-1", name].iter().collect()
}

impl Installation {
    async fn new(engine: &str) -> Self {
        Self {
            store: Watched::new(Kind::S3).await,
            postgres: (engine == "postgres").then(rig::empty_postgres),
        }
    }

    fn config(&self) -> String {
        let database = self.postgres.iter().map(|url| format!("database = '{url}'\n")).collect::<String>();
        let mount = |path, below, keys| {
            self.store.place.mount_with(path, below, &format!("store_id = 'bucket'\n{keys}"))
        };
        std::fs::read_to_string(fixture("fedav.toml"))
            .unwrap()
            .replace("[server]\n", &format!("[server]\n{database}"))
            + &mount("/home", "/homes/{user}", "write = ['*']\nquota = '1 GiB'")
            + &mount("/lab", "/lab", "write = ['@alpha.example']\nmanage = ['alice@alpha.example']")
    }

    /// What differs from run to run, and what stands for it in a dump.
    fn placeholders(&self) -> Vec<(String, &'static str)> {
        let schema =
            self.postgres.iter().map(|url| (url.rsplit("%3D").next().unwrap().to_owned(), "@SCHEMA@"));
        schema
            .chain([(self.store.place.prefix.clone(), "@PREFIX@"), (rig::entity_id("alpha"), "@ALPHA@")])
            .collect()
    }
}

async fn record(engine: &str, release: std::ffi::OsString) {
    let installation = Installation::new(engine).await;
    let (store, mut node) =
        (&installation.store, Setup::new().binary(release).start(&installation.config()).await);
    let alice = Visitor::sign_in(&node, ALICE).await;
    let (client, issued) = (node.alice(), alice.app_password(json!({ "name": "laptop" })).await);
    let files = [
        "hr/pay",
        "locked",
        "copying/a",
        "copying/b",
        "removing/a",
        "removing/b",
        "deleting/a",
        "deleting/b",
    ];
    store.direct.fill(files.map(|key| format!("lab/{key}"))).await;
    client.mkcol("/home/shared").await.expect(201);
    client
        .request("PUT", "/home/shared/größe")
        .header("X-OC-Mtime", "1000000000")
        .body("12345")
        .reply()
        .await
        .expect(201);
    client.put("/home/.DS_Store", "litter").await.expect(201);
    for path in ["/home/shared/größe", "/lab/copying/b"] {
        client.request("PROPPATCH", path).body(PROPERTY).reply().await.expect(207);
    }
    let token =
        client.request("LOCK", "/lab/locked").body(LOCK).reply().await.header("lock-token").to_owned();
    for words in [
        "groups create optics",
        "groups add optics bob@beta.example",
        "rules allow /home/shared group:optics read --owner alice@alpha.example",
        "rules deny /lab/hr bob@alpha.example read",
    ] {
        admin(&node, words);
    }
    rig::enlist("beta", DANA, json!({ "subject-id": "d8@beta.example" }));
    let dana = Visitor::sign_in(&node, DANA).await;
    dana.dav.put("/home/thesis", "dana's").await.expect(201);
    for year in ["/home/2025", "/home/2026"] {
        client.mkcol(year).await.expect(201);
        client.put(&format!("{year}/data"), "").await.expect(201);
        alice.allow(&format!("{year}/data"), "bob@beta.example", "write").await.expect(200);
    }
    alice.allow("/home/shared", DANA, "read").await.expect(200);
    // That release took this, and could read no rule from then on.
    alice.allow("/home/2025", "Group:optics@alpha.example", "read").await.expect(200);

    let is_stalled = |seen: &Seen| seen.is_delete() || seen.is_part() || seen.target.ends_with("/copied/b");
    store.proxy.fail(is_stalled, Fault::Stall);
    let (body, _status) = open_upload(client.request("PUT", "/lab/upload"));
    body.send(Ok(content(1, 6 * MIB))).await.unwrap();
    tokio::spawn(status_of(client.transfer("MOVE", "/lab/copying", "/lab/copied")));
    tokio::spawn(status_of(client.transfer("MOVE", "/lab/removing", "/lab/removed")));
    tokio::spawn(status_of(client.request("DELETE", "/lab/deleting")));
    let mut stalled = 0;
    eventually("all four are under way", async || {
        stalled += store.proxy.take().into_iter().filter(is_stalled).count();
        stalled == 4 && journal_rows(&node).await == 4
    })
    .await;
    node.server.kill();

    let dump = match &installation.postgres {
        Some(url) => {
            let schema = &installation.placeholders()[0].0;
            let dump =
                run(Command::new("pg_dump").args([url, "--inserts", "--no-owner", "--schema", schema]));
            let is_kept = |line: &&str| {
                !["--", "\\", "SET ", "SELECT ", "CREATE SCHEMA"].iter().any(|start| line.starts_with(start))
            };
            dump.lines()
                .filter(|line| !line.is_empty())
                .filter(is_kept)
                .map(|line| format!("{line}\n"))
                .collect()
        }
        None => {
            run(Command::new("python3").args(["-c", SQLITE_DUMP]).arg(node.folder().join("data/fedav.db")))
        }
    };
    let dump = installation.placeholders().iter().fold(dump, |dump, (value, name)| dump.replace(value, name));
    let mut files = BTreeMap::new();
    for key in store.direct.keys().await {
        files.insert(key.clone(), String::from_utf8(store.direct.get(&key).await.into()).unwrap());
    }
    let issued = json!({ "user": issued["user"], "password": issued["password"] });
    let notes = json!({ "files": files, "app_password": issued, "lock_token": token, "recorded": now() });
    std::fs::write(fixture(&format!("{engine}.sql")), dump).unwrap();
    std::fs::write(fixture(&format!("{engine}.json")), format!("{notes:#}\n")).unwrap();
}

fn now() -> i64 {
    chrono::Utc::now().timestamp()
}

/// Loads a dump as if it had been made a minute ago.
async fn restore(installation: &Installation, engine: &str, notes: &Value) -> Setup {
    let (setup, age) = (Setup::new(), now() - 60 - notes["recorded"].as_i64().unwrap());
    let dump = std::fs::read_to_string(fixture(&format!("{engine}.sql"))).unwrap();
    let dump = installation.placeholders().iter().fold(dump, |dump, (value, name)| dump.replace(name, value));
    let later = format!(
        "UPDATE locks SET expires = expires + CAST({age} AS BIGINT) * 1000; UPDATE app_passwords SET ends = ends + {age};
         UPDATE profiles SET signed_in = signed_in + {age}; UPDATE journal SET expires = expires + {age};"
    );
    setup.write_config(&installation.config());
    setup.sql(&(dump + &later));
    for (key, text) in notes["files"].as_object().unwrap() {
        installation.store.direct.put(key, text.as_str().unwrap().to_owned()).await;
    }
    setup
}

async fn opens_whole(engine: &str) {
    if let Some(release) = std::env::var_os("FEDAV_RELEASE") {
        record(engine, release).await;
    }
    let notes: Value =
        serde_json::from_slice(&std::fs::read(fixture(&format!("{engine}.json"))).unwrap()).unwrap();
    let installation = Installation::new(engine).await;
    let (store, setup) = (&installation.store, restore(&installation, engine, &notes).await);
    store.direct.put("lab/deleting/new", "written since").await;
    let node = setup.start(&installation.config()).await;
    await_empty_journal(&node).await;

    let laptop = mounted(&node, &notes["app_password"]);
    let described = laptop.propfind("/home/shared/größe", "0").await.expect(207).text();
    assert!(described.contains("grün") && described.contains("09 Sep 2001"), "{described}");
    assert_eq!(laptop.get("/home/.DS_Store").await.text(), "litter");
    assert_eq!(admin(&node, &format!("quota /home --owner {ALICE}"))["used"], 5);
    assert_eq!(node.user("bob@beta.example").get("/Shared/operator/shared/größe").await.text(), "12345");
    assert_eq!(admin(&node, "groups list")[0]["members"][0]["id"], "bob@beta.example");
    node.user("bob@alpha.example").get("/lab/hr/pay").await.expect(404);
    let bob = node.user("bob@beta.example");
    assert_eq!(bob.list(&format!("/Shared/{ALICE}")).await, ["data", "data (2)"]);
    bob.put(&format!("/Shared/{ALICE}/data (2)"), "2026").await.expect(204);
    assert_eq!(laptop.get("/home/2026/data").await.text(), "2026");
    let rules = admin(&node, "rules list");
    let unreadable: Vec<_> =
        rules.as_array().unwrap().iter().filter(|rule| rule["unreadable"].is_string()).collect();
    assert!(unreadable.len() == 1 && unreadable[0]["subject"] == "group:optics@alpha.example", "{rules}");
    node.await_log("an unreadable rule is set aside").await;
    assert_eq!(admin(&node, &format!("people show {DANA}"))["id"], "d8@beta.example");
    rig::enlist("beta", DANA, json!({ "subject-id": "d8@beta.example" }));
    assert_eq!(node.user(DANA).get("/home/thesis").await.text(), "dana's");
    assert_eq!(node.user(DANA).list(&format!("/Shared/{ALICE}")).await, ["shared/"]);
    laptop.put("/lab/locked", "").await.expect(423);
    let holding = format!("({})", notes["lock_token"].as_str().unwrap());
    laptop.request("PUT", "/lab/locked").header("If", holding).body("").reply().await.expect(204);

    // Both moves are finished. The DELETE recorded no versions, so it takes nothing more.
    assert_eq!(laptop.list("/lab").await, ["copied/", "deleting/", "hr/", "locked", "removed/"]);
    for (from, to) in [("copying/a", "copied/a"), ("copying/b", "copied/b"), ("removing/b", "removed/b")] {
        assert_eq!(store.direct.get(&format!("lab/{to}")).await, format!("lab/{from}"));
    }
    assert!(laptop.propfind("/lab/copied/b", "0").await.text().contains("grün"));
    assert_eq!(laptop.list("/lab/deleting").await, ["a", "b", "new"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn format_1_opens_whole_on_sqlite() {
    opens_whole("sqlite").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn format_1_opens_whole_on_postgres() {
    opens_whole("postgres").await;
}
