//! Real clients.

mod davfs;
mod scripts;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::dav::{ALICE, Dav, start};
use crate::support::{Kind, assert_litmus_passes, rclone, rig, run};

async fn litmus(kind: Kind) {
    let (_node, alice, _place) = start(kind, "").await;
    assert_litmus_passes(&alice.url("/m/"), ALICE, &rig::password(ALICE)).await;
}

#[tokio::test]
async fn litmus_passes_on_a_local_folder() {
    litmus(Kind::Local).await;
}

#[tokio::test]
async fn litmus_passes_on_ceph() {
    litmus(Kind::S3).await;
}

#[tokio::test]
async fn litmus_passes_on_azurite() {
    litmus(Kind::Azure).await;
}

#[tokio::test]
async fn litmus_passes_on_the_gcs_stand_in() {
    litmus(Kind::Gcs).await;
}

/// Runs a command that must succeed with `input` typed in, and returns its standard output.
fn run_typing(command: &mut Command, input: &str) -> String {
    let mut typed = tempfile::tempfile().unwrap();
    typed.write_all(input.as_bytes()).unwrap();
    std::io::Seek::rewind(&mut typed).unwrap();
    run(command.stdin(Stdio::from(typed)))
}

/// A copy of part of fedav's own source, with odd names added.
fn source_tree(scratch: &Path) -> PathBuf {
    let tree = scratch.join("tree");
    run(Command::new("cp").arg("-r").arg(concat!(env!("CARGO_MANIFEST_DIR"), "/src/dav")).arg(&tree));
    let odd = tree.join("odd names & more");
    fs::create_dir_all(odd.join("empty folder")).unwrap();
    for name in [
        "100% #1?.txt",
        "a+b=c;d",
        "<\"it's\">",
        "back\\slash",
        "Größe €",
        "日本語 😀",
        "%20",
        "end.",
        "[x]{y}~",
    ] {
        fs::write(odd.join(name), name).unwrap();
    }
    fs::write(odd.join("empty"), "").unwrap();
    tree
}

#[tokio::test]
async fn cadaver_runs_a_whole_session() {
    let (_node, alice, _place) = start(Kind::S3, "").await;
    let home = tempfile::tempdir().unwrap();
    let netrc = format!("machine 127.0.0.1 login {ALICE} password {}\n", rig::password(ALICE));
    fs::write(home.path().join(".netrc"), netrc).unwrap();
    fs::write(home.path().join("up"), "content").unwrap();
    let script = "cd m\nmkcol d\nput up d/f\nlock d/f\nput up d/f\npropset d/f colour blue\nunlock d/f\n\
                  copy d e\nmove e/f e/g\nrmcol d\npropget e/g colour\nls e\nget e/g down\nquit\n";
    let mut cadaver = Command::new("cadaver");
    let said = run_typing(cadaver.arg(alice.url("/")).env("HOME", home.path()).current_dir(&home), script);
    assert!(!said.contains("failed") && said.contains("colour is: blue"), "{said}");
    assert_eq!(fs::read(home.path().join("down")).unwrap(), b"content");
    assert_eq!([alice.list("/m").await, alice.list("/m/e").await], [["e/"], ["g"]]);
}

#[tokio::test]
async fn rclone_syncs_a_source_tree_with_its_times_and_finds_no_difference() {
    let (_node, alice, _place) = start(Kind::S3, "").await;
    let scratch = tempfile::tempdir().unwrap();
    let tree = source_tree(scratch.path());
    run(Command::new("touch").args(["-d", "@1000000000"]).arg(tree.join("mod.rs")));
    let rclone = |arguments: &[&str]| run(rclone(&alice, ALICE).args(arguments).current_dir(&scratch));
    rclone(&["sync", "--create-empty-src-dirs", "tree", "dav:m/first"]);
    rclone(&["move", "dav:m/first", "dav:m/tree"]);
    rclone(&["check", "--download", "tree", "dav:m/tree"]);
    assert_eq!(alice.modified("/m/tree/mod.rs").await, "Sun, 09 Sep 2001 01:46:40 GMT");
    let plan = rclone(&["sync", "--combined=-", "tree", "dav:m/tree"]);
    assert!(plan.lines().count() > 20 && plan.lines().all(|line| line.starts_with("= ")), "{plan}");
}

#[tokio::test]
async fn gio_mounts_and_works_with_files() {
    let (node, alice, _place) = start(Kind::S3, "").await;
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("up"), "content").unwrap();
    let script = r#"set -e
        gio mount "$1/m"
        gio mkdir "$1/m/a b"
        gio copy up "$1/m/a b/f"
        gio copy up "$1/m/a b/gone"
        gio rename "$1/m/a b/f" größe
        gio remove "$1/m/a b/gone"
        gio list "$1/m/a b"
        gio cat "$1/m/a b/größe"
        gio mount -u "$1/m""#;
    let mut session = Command::new("dbus-run-session");
    session
        .args(["--", "sh", "-c", script, "sh", &format!("dav://127.0.0.1:{}", node.port)])
        .current_dir(&home);
    session.envs([("HOME", home.path()), ("XDG_RUNTIME_DIR", home.path())]);
    session.envs([("GVFS_DISABLE_FUSE", "1"), ("GIO_USE_VOLUME_MONITOR", "unix"), ("LC_ALL", "C.UTF-8")]);
    let said = run_typing(&mut session, &format!("{ALICE}\n{}\n", rig::password(ALICE)));
    assert!(said.contains("größe\ncontent"), "{said}");
    assert_eq!(alice.list("/m/a b").await, ["größe"]);
}

#[tokio::test]
async fn lftp_cannot_resume_an_upload_into_a_file_that_is_only_its_tail() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("file"), "abcdefg").unwrap();
    let lftp = |commands: &str| {
        let login = format!("{ALICE},{}", rig::password(ALICE));
        let script = format!("set net:max-retries 1; {commands}; quit");
        let mut lftp = Command::new("lftp");
        lftp.args(["-u", &login, "-e", &script, &alice.url("/m/")])
            .env("HOME", home.path())
            .current_dir(&home);
        lftp.stdin(Stdio::null()).output().unwrap()
    };
    alice.put("/m/file", "abc").await.expect(201);
    let resumed = lftp("put -c file");
    assert_eq!(alice.get("/m/file").await.text(), "abc");
    assert!(String::from_utf8_lossy(&resumed.stderr).contains("400"), "{resumed:?}");
    assert!(lftp("put file").status.success());
    assert_eq!(alice.get("/m/file").await.text(), "abcdefg");
}
