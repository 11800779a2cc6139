//! `ls`, `get`, `put` and `rm` against fedav, Shibboleth and mod_auth_mellon.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::{Apache, Setup, eventually, rig};
use crate::user::{Ended, User, mounts};

const ODD_NAME: &str = "ä #?%&'<x>.txt";

/// Takes a tree there and back. `folder` ends in a slash.
async fn round_trip(user: &User, folder: &str) {
    let big: Vec<u8> = (0..700_000_u32).map(|index| (index % 251) as u8).collect();
    user.write("tree/sub/big.bin", &big);
    user.write(&format!("tree/{ODD_NAME}"), "odd");
    user.write("tree/empty", "");
    let tree = format!("{folder}tree");

    user.run(&["put", "tree", folder]).await.fails(7, "use --recursive");
    user.run(&["put", "-r", "tree", folder]).await.ok();
    assert_eq!(user.run(&["ls", &tree]).await.ok(), format!("empty\nsub/\n{ODD_NAME}\n"));
    let long = user.run(&["ls", "-l", &format!("{tree}/sub/big.bin")]).await.ok();
    assert!(long.trim_start().starts_with("700000 20") && long.ends_with("Z big.bin\n"), "{long}");
    user.run(&["get", "-r", &tree, "back"]).await.ok();
    assert!(user.read("back/sub/big.bin") == big && user.read(&format!("back/{ODD_NAME}")) == b"odd");
    assert_eq!(fs::read_dir(user.file("back")).unwrap().count(), 3);

    user.run(&["rm", &tree]).await.fails(7, "use --recursive");
    user.run(&["rm", &format!("{tree}/missing"), &format!("{tree}/empty")]).await.fails(5, "does not exist");
    user.run(&["get", &format!("{tree}/empty")]).await.fails(5, "does not exist");
    user.run(&["rm", "-r", &tree]).await.ok();
    user.run(&["ls", &tree]).await.fails(5, "does not exist");
    fs::remove_dir_all(user.file("back")).unwrap();
}

#[tokio::test]
async fn files_go_to_fedav_and_back_and_failures_have_their_codes() {
    let store = tempfile::tempdir().unwrap();
    let mut node = Setup::with_own_identity().start(&mounts(&store)).await;
    let (alice, url) = (User::alice(), node.url());
    let (home, note) = (format!("{url}/home/"), format!("{url}/home/note"));
    round_trip(&alice, &home).await;
    assert_eq!(alice.run(&["ls", &url]).await.ok(), "fixed/\nhome/\n");

    alice.write("note", "first");
    Ended::of(alice.command(&["put", "-", &note]).stdin(fs::File::open(alice.file("note")).unwrap()))
        .await
        .ok();
    alice.write("note", "second");
    alice.run(&["put", "-n", "note", &home]).await.fails(7, "exists");
    alice.run(&["get", "-n", &note]).await.fails(7, "exists");
    assert_eq!(
        (alice.run(&["get", &note, "-"]).await.ok(), alice.read("note")),
        ("first".into(), b"second".into())
    );
    alice.run(&["put", "note", &format!("{url}/fixed/")]).await.fails(4, "403");
    alice.run(&["put", "absent", &home]).await.fails(5, "absent");
    alice.write("huge", vec![0; 9 << 20]);
    alice.run(&["put", "huge", &home]).await.fails(8, "507");

    let log = node.await_log("507").await;
    assert_eq!(log.matches("way=\"client\"").count(), 1, "{log}");
    node.server.kill();
    alice.run(&["ls", &home]).await.fails(6, "out of reach");
}

#[tokio::test]
async fn one_login_opens_fedav_and_two_other_providers() {
    let store = tempfile::tempdir().unwrap();
    let node = Setup::with_own_identity().start(&mounts(&store)).await;
    let (shibboleth, mellon) = tokio::join!(Apache::start("shibboleth"), Apache::start("mellon"));
    let mut providers = [shibboleth, mellon];
    for address in ["bob@alpha.example", "bob@beta.example"] {
        let bob = User::new(address);
        bob.write("note", address);
        bob.run(&["put", "note", &format!("{}/home/", node.url())]).await.ok();

        // From here on the password is wrong, so any use of it would show.
        let without_password =
            async |arguments: &[&str]| Ended::of(bob.command(arguments).env("FEDAV_PASSWORD", "x")).await;
        for provider in &providers {
            without_password(&["put", "note", &format!("{}/dav/{address}", provider.url())]).await.ok();
            assert_eq!(fs::read_to_string(provider.file(address)).unwrap(), address);
            eventually("Apache logs the user", async || provider.log().contains(&format!("{address} PUT")))
                .await;
        }
        let [first, second] =
            providers.each_ref().map(|provider| format!("{}/dav/{address}", provider.url()));
        let all =
            without_password(&["get", &first, &second, &format!("{}/home/note", node.url()), "-"]).await;
        assert_eq!(all.ok(), address.repeat(3));
        without_password(&["get", &first, &second]).await.fails(7, "just fetched");
        without_password(&["ls", &format!("{}/dav/alice-only/", providers[0].url())]).await.fails(4, "");

        let state = fs::read_dir(bob.file(".local/state/fedav")).unwrap().next().unwrap().unwrap().path();
        assert_eq!(fs::metadata(&state).unwrap().permissions().mode() & 0o777, 0o600);
        assert!(!fs::read_to_string(state).unwrap().contains(&rig::password(address)));
        bob.run(&["logout"]).await.ok();
        without_password(&["ls", &first]).await.fails(3, "wrong name or password");
    }
    let alice = User::alice();
    for provider in &providers {
        round_trip(&alice, &format!("{}/dav/", provider.url())).await;
    }
    providers[1].restart().await;
    let listing =
        Ended::of(alice.command(&["ls", &format!("{}/dav", providers[1].url())]).env("FEDAV_PASSWORD", "x"))
            .await;
    assert!(listing.ok().contains("alice-only/"));
}
