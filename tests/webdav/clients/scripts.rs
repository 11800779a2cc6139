//! The libraries and tools that people script with, and the recipes in docs/users/clients.md.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::dav::ALICE;
use crate::support::{Client, Kind, Node, Place, rig, run};
use crate::visitor::Visitor;

struct Scripter {
    node: Node,
    alice: Client,
    password: String,
    home: tempfile::TempDir,
    _place: Place,
}

impl Scripter {
    async fn on(kind: Kind) -> Self {
        let (place, home) = (Place::new(kind), tempfile::tempdir().unwrap());
        let node = Node::start(&place.mount_with("/home", "/{user}", "write = ['*']\nquota = '1 GB'")).await;
        let issued =
            Visitor::sign_in(&node, ALICE).await.app_password(serde_json::json!({ "name": "script" })).await;
        fs::create_dir(home.path().join("results")).unwrap();
        let content: Vec<u8> = (0..2_000_000).map(|index| (index % 251) as u8).collect();
        fs::write(home.path().join("results/run.dat"), content).unwrap();
        let password = issued["password"].as_str().unwrap().to_owned();
        Self { alice: node.alice(), node, password, home, _place: place }
    }

    fn run(&self, program: impl AsRef<Path>, arguments: &[&str]) -> String {
        let mut command = Command::new(program.as_ref());
        command.args(arguments).current_dir(&self.home).env("HOME", self.home.path());
        command.envs([("FEDAV_URL", self.node.url()), ("FEDAV_PASSWORD", self.password.clone())]);
        run(command.envs([
            ("FEDAV_USER", ALICE),
            ("GFAL_PYTHONBIN", "/usr/bin/python3"),
            ("LC_ALL", "C.UTF-8"),
        ]))
    }

    fn python(&self, arguments: &[&str]) -> String {
        self.run(Path::new(&rig::var("STORES_BIN")).join("python"), arguments)
    }

    fn shell(&self, script: &str) -> String {
        self.run("sh", &["-ec", &self.addressed(script)])
    }

    /// The node has no TLS.
    fn addressed(&self, text: &str) -> String {
        text.replace("s://", "://").replace("files.example", &format!("127.0.0.1:{}", self.node.port))
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.home.path().join(name)).unwrap()
    }
}

/// The indented lines below a heading.
fn recipe(heading: &str) -> String {
    let section =
        include_str!("../../../docs/users/clients.md").split_once(&format!("\n### {heading}\n")).unwrap().1;
    let lines = section.lines().take_while(|line| !line.starts_with('#'));
    lines.filter_map(|line| line.strip_prefix("    ")).flat_map(|line| [line, "\n"]).collect()
}

fn script(name: &str) -> String {
    format!("{}/tests/webdav/clients/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[tokio::test]
async fn webdav4_webdavclient3_and_npm_webdav_do_their_work() {
    for kind in [Kind::S3, Kind::Local] {
        let user = Scripter::on(kind).await;
        user.python(&[&script("libraries.py")]);
        user.run("node", &[&script("library.mjs")]);
        assert!(user.alice.list("/home").await.is_empty());
        assert_eq!(
            user.python(&["-c", &user.addressed(&recipe("Python"))]),
            "home/results/run.dat 2000000\n"
        );
        assert!(user.alice.get("/home/results/run.dat").await.body == user.read("results/run.dat"));
    }
}

/// davix-mv ends with 255 whatever the server says.
#[tokio::test]
async fn davix_works_with_files_and_has_the_server_copy() {
    for kind in [Kind::S3, Kind::Local] {
        let user = Scripter::on(kind).await;
        let said = user.shell(
            r#"d() { tool=$1; shift; "davix-$tool" -H "Authorization: Bearer $FEDAV_PASSWORD" "$@"; }
            U=davs://files.example/home
            d mkdir $U/d; d put results/run.dat $U/d/f; d mv $U/d/f $U/d/g || true; d ls $U/d
            d get $U/d/g whole
            d cp --copy-mode push $U/d/g $U/copy >/dev/null; d rm $U/d"#,
        );
        let content = user.read("results/run.dat");
        assert!(said.starts_with("g\n") && user.read("whole") == content, "{said}");
        assert_eq!(user.alice.list("/home").await, ["copy"]);
    }
}

#[tokio::test]
async fn gfal2_follows_its_recipe_and_has_the_server_copy() {
    for kind in [Kind::S3, Kind::Local] {
        let user = Scripter::on(kind).await;
        let more = "U=davs://files.example/home; gfal-copy -K ADLER32 $U/results/run.dat $U/copy\n\
                    gfal-rename $U/copy $U/moved; gfal-stat $U/moved; gfal-rm -r $U/results";
        let said = user.shell(&(recipe("gfal2") + more));
        assert!(said.contains("2000000") && user.read("back.dat") == user.read("results/run.dat"), "{said}");
        assert!(user.alice.get("/home/moved").await.body == user.read("back.dat"));
        let log = user.node.await_log("DELETE").await;
        assert_eq!((log.matches("\"COPY\"").count(), log.matches("\"PUT\"").count()), (1, 1), "{log}");
    }
}

#[tokio::test]
async fn duplicity_follows_its_recipe() {
    let user = Scripter::on(Kind::S3).await;
    user.shell(&format!("export PASSPHRASE=secret\n{}gpgconf --kill all", recipe("Backups with duplicity")));
    assert!(user.read("restored/run.dat") == user.read("results/run.dat"));
    assert_eq!(user.alice.list("/home/backup").await.len(), 3);
}
