//! A real davfs2 mount. It needs /dev/fuse, and root or sudo.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::{run_typing, source_tree};
use crate::dav::ALICE;
use crate::support::{Kind, Node, Place, next_second, rig, run};

const MEMORY_LIMIT_KIB: u64 = 150 << 10;

fn as_root(program: &str) -> Command {
    if rustix::process::getuid().is_root() {
        return Command::new(program);
    }
    let mut sudo = Command::new("sudo");
    sudo.args(["-n", program]);
    sudo
}

/// Starts with an empty cache, so what is read comes from fedav. Dropping it uploads what is left.
struct Mount {
    scratch: tempfile::TempDir,
}

impl Mount {
    fn new(node: &Node) -> Self {
        let mount = Self { scratch: tempfile::tempdir().unwrap() };
        let (cache, config) = (mount.scratch.path().join("cache"), mount.scratch.path().join("davfs2.conf"));
        // The daemon runs as the user davfs2.
        fs::set_permissions(&mount.scratch, fs::Permissions::from_mode(0o755)).unwrap();
        for folder in [&cache, &mount.path("")] {
            fs::create_dir(folder).unwrap();
        }
        fs::set_permissions(&cache, fs::Permissions::from_mode(0o777)).unwrap();
        let settings = "buf_size 64\nread_timeout 600\ndelay_upload 0";
        fs::write(&config, format!("{settings}\ncache_dir {}\n", cache.display())).unwrap();
        let options = format!("conf={},uid={}", config.display(), rustix::process::getuid().as_raw());
        let mut command = as_root("mount");
        // mount.davfs would send even loopback requests to a proxy.
        command.env_remove("http_proxy").env_remove("https_proxy").env_remove("all_proxy");
        command.args(["-t", "davfs", "-o", &options, &node.url()]).arg(mount.path(""));
        run_typing(&mut command, &format!("{ALICE}\n{}\n", rig::password(ALICE)));
        mount
    }

    fn path(&self, below: &str) -> PathBuf {
        self.scratch.path().join("mount").join(below)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        // A failure here shows as missing files in the next step.
        let _ = as_root("umount").arg(self.path("")).output();
        let _ = as_root("rm").arg("-rf").arg(self.scratch.path().join("cache")).output();
    }
}

fn checksums(tree: &Path) -> String {
    run(Command::new("sh").args(["-c", "find . -type f -exec sha256sum {} + | sort"]).current_dir(tree))
}

/// `FEDAV_FULL_SIZE=1` makes it 500 more files and 1 GiB.
#[tokio::test]
async fn a_tree_is_copied_in_moved_to_another_store_and_read_back() {
    let (files, large) =
        if std::env::var_os("FEDAV_FULL_SIZE").is_some() { (500, "1G") } else { (10, "12M") };
    let scratch = tempfile::tempdir().unwrap();
    let tree = source_tree(scratch.path());
    for number in 0..files {
        let folder = tree.join(format!("data/{}", number % 10));
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(number.to_string()), format!("{number}\n").repeat(number)).unwrap();
    }
    run(Command::new("sh").args(["-c", &format!("head -c {large} /dev/urandom > large")]).current_dir(&tree));

    let (bucket, disk) = (Place::new(Kind::S3), Place::new(Kind::Local));
    let node = Node::start(&(bucket.mount("/bucket") + &disk.mount("/disk"))).await;
    run(Command::new("cp").arg("-r").arg(&tree).arg(Mount::new(&node).path("bucket")));
    let mount = Mount::new(&node);
    fs::rename(mount.path("bucket/tree"), mount.path("disk/tree")).unwrap();
    run(Command::new("diff").arg("-r").arg(&tree).arg(mount.path("disk/tree")));
    drop(mount);

    let expected = checksums(&tree);
    assert_eq!(checksums(&disk.folder().join("tree")), expected);
    assert_eq!(node.alice().list("/bucket").await, [""; 0]);
    let peak = node.memory_kib("VmHWM");
    println!("{} files; fedav's peak memory was {} MiB", expected.lines().count(), peak >> 10);
    assert!(peak < MEMORY_LIMIT_KIB);
}

#[tokio::test]
async fn rm_r_and_an_overwrite_of_every_file_are_undone() {
    let scratch = tempfile::tempdir().unwrap();
    let tree = source_tree(scratch.path());
    // Azure cannot hold the first two, and the third is an editor's backup.
    for name in ["back\\slash", "end.", "[x]{y}~"] {
        fs::remove_file(tree.join("odd names & more").join(name)).unwrap();
    }
    let places = [Kind::S3, Kind::Azure, Kind::Local].map(Place::new);
    let mounts = (0..)
        .zip(&places)
        .map(|(index, place)| place.mount(&format!("/{index}")) + "keep_deleted = '30 days'\n");
    let node = Node::start(&mounts.collect::<String>()).await;
    let shell = |script: &str| {
        let mount = Mount::new(&node);
        run(Command::new("sh").args(["-ec", script]).arg(&tree).current_dir(mount.path("")))
    };
    let assert_whole = || {
        let mount = Mount::new(&node);
        for (index, place) in places.iter().enumerate() {
            assert_eq!(
                checksums(&mount.path(&format!("{index}/tree"))),
                checksums(&tree),
                "{:?}",
                place.kind
            );
            run(Command::new("diff").arg("-r").arg(&tree).arg(mount.path(&format!("{index}/tree"))));
        }
    };
    shell("for store in 0 1 2; do cp -r \"$0\" $store; done");

    for index in 0..places.len() {
        shell(&format!("rm -r {index}/tree"));
        assert_eq!(node.alice().list(&format!("/{index}")).await, [""; 0]);
        assert_eq!(node.alice().trashed_paths("1").await, [format!("/{index}/tree")]);
        shell(&format!("mv Trash/tree* {index}/tree"));
    }
    assert_whole();

    let time = next_second().await;
    shell("find 0 1 2 -type f -exec sh -c 'echo garbled > \"$0\"' {} \\;");
    for index in 0..places.len() {
        let folder = format!("/{index}/tree/");
        assert!(node.alice().unzip(&folder, "").await.values().all(|content| content == "garbled\n"));
        node.alice().ask("POST", &folder, &format!("as-of={time}")).await.expect(200).says("\"failures\":[]");
    }
    assert_whole();
}
