//! `fedav mkdir`, `mv` and `cp`

use crate::support::Setup;
use crate::user::{User, mounts};

#[tokio::test]
async fn they_work_as_in_a_shell_and_never_replace_a_folder() {
    let store = tempfile::tempdir().unwrap();
    let node = Setup::with_own_identity().start(&mounts(&store)).await;
    let (alice, mount) = (User::alice(), node.alice());
    let run = async |line: &str| {
        let line = line.replace('~', &format!("{}/home", node.url()));
        alice.run(&line.split(' ').collect::<Vec<_>>()).await
    };
    run("mkdir ~/a/b").await.fails(7, "does not exist");
    for _ in 0..2 {
        run("mkdir -p ~/a/b ~/x/a").await.ok();
    }
    run("mkdir ~/a").await.fails(7, "exists");
    for (path, content) in [("a/f", "first"), ("a/b/f", "second"), ("x/a/kept", "kept")] {
        mount.put(&format!("/home/{path}"), content).await.expect(201);
    }
    run("cp ~/a ~/c").await.fails(7, "--recursive");
    run("cp -r ~/a ~/c").await.ok();
    run("mv ~/a ~/x").await.fails(7, "exists");
    run("cp -r ~/a ~/x/a/kept").await.fails(7, "exists");
    run("mv ~/a/f ~/missing/").await.fails(7, "is no folder");
    run("mv ~/a/f ~/a/b/f ~/x").await.fails(7, "exists");
    run("mv -n ~/a/b/f ~/x").await.fails(7, "exists");
    assert_eq!(mount.get("/home/x/f").await.text(), "first");
    run("mv ~/a/b/f ~/x").await.ok();
    run("mv ~/c ~/größe").await.ok();
    run("mv ~/nothing ~/x").await.fails(5, "does not exist");
    run("mv ~/x/f https://other.example/f").await.fails(2, "another server");
    for (path, content) in [("x/f", "second"), ("größe/b/f", "second"), ("x/a/kept", "kept")] {
        assert_eq!(mount.get(&format!("/home/{path}")).await.text(), content);
    }
    assert_eq!(mount.list("/home").await, ["a/", "größe/", "x/"]);
}
