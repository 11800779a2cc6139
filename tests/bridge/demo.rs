//! `fedav demo`, used as its output says.

use std::path::{Path, PathBuf};
use std::process::Command;

use futures::{StreamExt, stream};
use rustix::process::Signal;

use crate::institute::{Browser, Form};
use crate::support::{Client, Kind, Place, Sending, Server, eventually, fedav, free_port, rig, run};

struct Demo {
    server: Server,
    printed: String,
}

impl Demo {
    /// Runs in `folder`, away from the checkout and with only a dead proxy in its environment.
    async fn start(folder: &Path, arguments: &[&str]) -> Self {
        Self::with_variables(folder, arguments, &[]).await
    }

    async fn with_variables(folder: &Path, arguments: &[&str], variables: &[(&str, String)]) -> Self {
        let log = folder.join(crate::support::unique_name());
        let mut server = Server::spawn(
            fedav()
                .arg("demo")
                .args(arguments)
                .env_clear()
                .envs(variables.iter().cloned())
                .env("ALL_PROXY", format!("http://127.0.0.1:{}", free_port()))
                .current_dir(folder),
            &log,
        );
        eventually("the demo is ready", async || {
            assert_eq!(server.exit_status(), None, "the demo ended");
            server.log().contains("Files and configuration are in")
        })
        .await;
        Self { printed: server.log(), server }
    }

    fn line(&self, words: &str) -> &str {
        self.printed
            .lines()
            .find(|line| line.contains(words))
            .unwrap_or_else(|| panic!("{}", self.printed))
            .trim()
    }

    fn after(&self, words: &str) -> &str {
        self.line(words).split_once(words).unwrap().1
    }

    fn origin(&self) -> &str {
        self.after("fedav is running at ").trim_end_matches('/')
    }

    fn user(&self, address: &str) -> Client {
        let password = self.line(&format!("  {address} ")).split_whitespace().nth(2).unwrap();
        Client::new(self.origin(), Some((address, password)))
    }

    /// Runs the printed line that holds `words`.
    fn run(&self, words: &str) -> String {
        run(Command::new("sh").arg("-c").arg(self.line(words)))
    }

    async fn stop(mut self) {
        self.server.signal(Signal::INT);
        eventually("the demo ends", async || self.server.exit_status().is_some()).await;
        assert!(self.server.exit_status().unwrap().success());
    }
}

/// What the portal knows of a user who has signed in as a browser does.
async fn portal_session(origin: &str, address: &str, password: &str) -> serde_json::Value {
    let http = reqwest::Client::builder().no_proxy().cookie_store(true).build().unwrap();
    assert!(
        http.get(origin).header("accept", "text/html").reply().await.expect(200).text().contains("<html")
    );
    let begin =
        http.post(format!("{origin}/.fedav/api/login")).json(&serde_json::json!({ "address": address }));
    let url = begin.reply().await.expect(200).json()["url"].as_str().unwrap().to_owned();
    let browser = Browser { http: http.clone(), origin: url.clone() };
    let answer = browser.log_in(http.get(url).reply().await, address, password).await;
    browser.submit(&Form::of(answer)).await;
    http.get(format!("{origin}/.fedav/api/session")).reply().await.json()["user"].take()
}

#[tokio::test]
async fn the_printed_commands_and_logins_work() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Demo::start(folder.path(), &["--listen", "127.0.0.1:0"]).await;
    demo.run("| curl ");
    assert_eq!(demo.run("  curl "), "Hello from fedav\n");
    let app_password = demo.run(" login http");
    let mount = Client::new(demo.origin(), Some(("alice@alpha.example", app_password.trim())));
    assert_eq!(mount.list("/home").await, ["hello.txt"]);

    let carol = demo.user("carol@beta.example");
    assert_eq!(carol.get("/.fedav/whoami").await.expect(200).json()["trust"], 0.9);
    let explanation = demo.run(" trust explain ");
    assert!(explanation.contains("0.9") && explanation.contains("http://127.0.0.1:"), "{explanation}");
    carol.put("/shared/plan.txt", "from beta").await.expect(201);
    let bob = demo.user("bob@alpha.example");
    assert_eq!(bob.get("/shared/plan.txt").await.expect(200).text(), "from beta");
    bob.put("/shared/plan.txt", "x").await.expect(403);
    Client::new(demo.origin(), Some(("alice@alpha.example", "wrong")))
        .get("/home/hello.txt")
        .await
        .expect(401);

    assert_eq!(portal_session(demo.origin(), "alice@alpha.example", "alice-demo").await["admin"], true);
    assert_eq!(portal_session(demo.origin(), "carol@beta.example", "carol-demo").await["admin"], false);

    let files = PathBuf::from(demo.after("Files and configuration are in "));
    assert!(files.join("stores/shared/plan.txt").exists());
    demo.stop().await;
    assert!(!files.exists());
}

#[tokio::test]
async fn a_data_folder_keeps_files_and_app_passwords() {
    let folder = tempfile::tempdir().unwrap();
    let arguments = ["--listen", &format!("127.0.0.1:{}", free_port()), "--data-dir", "it's \"mine\" 100%"];
    let demo = Demo::start(folder.path(), &arguments).await;
    demo.run("| curl ");
    let app_password = demo.run(" login http");
    let second = fedav().arg("demo").args(arguments).current_dir(folder.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("choose another address with --listen"));
    let mut third = fedav();
    third.args(["demo", "--listen", "127.0.0.1:0"]).args(&arguments[2..]).current_dir(folder.path());
    assert!(String::from_utf8_lossy(&third.output().unwrap().stderr).contains("another demo is running"));
    assert!(!demo.printed.contains("made a new key"), "{}", demo.printed);
    demo.stop().await;

    let demo = Demo::start(folder.path(), &arguments).await;
    let mount = Client::new(demo.origin(), Some(("alice@alpha.example", app_password.trim())));
    assert_eq!(mount.get("/home/hello.txt").await.expect(200).text(), "Hello from fedav\n");

    let foreign =
        fedav().args(["demo", "--listen", "127.0.0.1:0", "--data-dir"]).arg(folder.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&foreign.stderr).contains("not empty"));
}

#[tokio::test]
async fn an_interrupt_during_the_start_ends_all_of_it() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::spawn(fedav().args(["demo", "--listen", "127.0.0.1:0"]), &folder.path().join("log"));
    eventually("the first server listens", async || server.log().contains("listening")).await;
    Demo { server, printed: String::new() }.stop().await;
}

#[tokio::test]
async fn beyond_loopback_it_has_tls_and_passwords_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Demo::start(folder.path(), &["--listen", "0.0.0.0:0"]).await;
    assert!(demo.origin().starts_with("https://127.0.0.1:") && !demo.printed.contains("alice-demo"));
    demo.run("| curl ");
    assert_eq!(demo.run("  curl "), "Hello from fedav\n");
}

#[tokio::test]
async fn ones_own_folder_and_buckets_are_open_to_alice_alone() {
    let (folder, s3, azure) = (tempfile::tempdir().unwrap(), Place::new(Kind::S3), Place::new(Kind::Azure));
    let notes = folder.path().join("my notes 100%");
    std::fs::create_dir(&notes).unwrap();
    std::fs::write(notes.join("old"), "mine").unwrap();
    let variables = [
        ("AWS_ENDPOINT_URL", s3.endpoint.clone()),
        ("AWS_ACCESS_KEY_ID", rig::var("S3_ACCESS_KEY")),
        ("AWS_SECRET_ACCESS_KEY", rig::var("S3_SECRET_KEY")),
        ("AZURE_STORAGE_KEY", "c3RhbGU=".into()),
    ];
    let words = format!(
        "--listen 127.0.0.1:0 --mount /s3={} --mount /az={} --option /az:endpoint={} --option /az:account_name={} --option /az:account_key={}",
        s3.url(),
        azure.url(),
        azure.endpoint,
        rig::var("AZURE_ACCOUNT"),
        rig::var("AZURE_KEY")
    );
    let mut arguments: Vec<_> = words.split(' ').chain(["--mount", "/notes=my notes 100%"]).collect();
    let demo = Demo::with_variables(folder.path(), &arguments, &variables).await;
    let alice = demo.user("alice@alpha.example");
    assert_eq!(alice.get("/notes/old").await.text(), "mine");
    for mount in ["/s3", "/az", "/notes"] {
        alice.put(&format!("{mount}/new"), "new").await.expect(201);
        demo.user("bob@alpha.example").get(&format!("{mount}/new")).await.expect(403);
    }
    Client::new(demo.origin(), Some(("alice@alpha.example", "alice-demo")))
        .get("/notes/old")
        .await
        .expect(401);
    let config = Path::new(demo.after("Files and configuration are in ")).join("gateway/fedav.toml");
    assert!(!std::fs::read_to_string(config).unwrap().contains(&rig::var("S3_SECRET_KEY")));
    demo.stop().await;
    assert_eq!(std::fs::read_dir(&notes).unwrap().count(), 2);

    arguments.push("--read-only");
    let demo = Demo::with_variables(folder.path(), &arguments, &variables).await;
    assert_eq!(demo.user("alice@alpha.example").get("/s3/new").await.text(), "new");
    demo.user("alice@alpha.example").delete("/s3/new").await.expect(403);

    for (words, cause) in [
        (
            format!("/s3={} --option access_key_id=a --option secret_access_key=b", s3.url()),
            "/s3 cannot be listed",
        ),
        ("/a=missing".into(), "missing: No such file"),
        ("/a=/dev/null".into(), "is not a folder"),
        ("/home=.".into(), "choose a path such as /data"),
        ("/a=. --option /b:region=x".into(), "which no --mount has"),
    ] {
        let mut command = fedav();
        command.args(["demo", "--listen", "127.0.0.1:0", "--mount"]).args(words.split(' '));
        let output = command.env_clear().envs(variables.clone()).current_dir(&folder).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(cause), "{said}");
    }
}

#[tokio::test]
async fn no_other_runs_share_reaches_into_a_read_only_mount() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("notes")).unwrap();
    let arguments = ["--listen", "127.0.0.1:0", "--data-dir", "kept", "--mount", "/n=notes", "--read-only"];
    let demo = Demo::start(folder.path(), &arguments[..6]).await;
    let mut grant = fedav();
    grant.args("admin rules allow /n bob@alpha.example write --config kept/gateway/fedav.toml".split(' '));
    run(grant.current_dir(&folder));
    let bob = demo.user("bob@alpha.example");
    eventually("the share holds", async || bob.put("/n/a", "a").await.status == 201).await;
    demo.stop().await;
    let demo = Demo::start(folder.path(), &arguments).await;
    demo.user("bob@alpha.example").delete("/n/a").await.expect(403);
}

#[tokio::test]
async fn stopping_loses_no_moved_file_and_leaves_no_half_upload() {
    let folder = tempfile::tempdir().unwrap();
    let notes = folder.path().join("notes");
    std::fs::create_dir(&notes).unwrap();
    std::fs::write(notes.join("only"), "mine").unwrap();
    let variables = [("TMPDIR", folder.path().display().to_string())];
    let demo =
        Demo::with_variables(folder.path(), &["--listen", "127.0.0.1:0", "--mount", "/n=notes"], &variables)
            .await;
    let alice = demo.user("alice@alpha.example");
    alice.request("MOVE", "/n/only").header("Destination", "/home/only").reply().await.expect(201);
    let endless = stream::iter([std::io::Result::Ok(vec![0; 4 << 20])]).chain(stream::pending());
    tokio::spawn(alice.request("PUT", "/n/big").body(reqwest::Body::wrap_stream(endless)).send());
    eventually("the upload has begun", async || std::fs::read_dir(&notes).unwrap().count() == 1).await;
    let homes = Path::new(demo.after("Files and configuration are in ")).join("stores/homes");
    demo.stop().await;
    assert_eq!(std::fs::read_dir(&notes).unwrap().count(), 0);
    assert_eq!(std::fs::read_to_string(homes.join("alice@alpha.example/only")).unwrap(), "mine");
}
