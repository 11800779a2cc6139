//! Questions and progress bars, on the pseudo-terminal of script(1).

use std::process::Stdio;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use crate::support::{Setup, fedav, rig};
use crate::user::{User, mounts};

/// Types each answer once its question shows. Returns the exit code and the screen.
async fn converse(user: &User, arguments: &str, answers: &[(&str, &str)]) -> (i32, String) {
    let mut script = user.prepare(Command::new("script"));
    let line = format!("stty cols 100 rows 24; {} {arguments}", fedav().get_program().display());
    script.args(["-qec", &line, "/dev/null"]).env("TERM", "xterm").env_remove("FEDAV_PASSWORD");
    let mut child = script.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut keys, mut output, mut screen) =
        (child.stdin.take().unwrap(), child.stdout.take().unwrap(), Vec::new());
    let talk = async {
        for (question, answer) in answers {
            while !String::from_utf8_lossy(&screen).contains(question) {
                screen.push(output.read_u8().await?);
            }
            keys.write_all(format!("{answer}\n").as_bytes()).await?;
        }
        output.read_to_end(&mut screen).await
    };
    let ended = tokio::time::timeout(std::time::Duration::from_secs(60), talk).await;
    let screen = String::from_utf8_lossy(&screen).into_owned();
    assert!(matches!(ended, Ok(Ok(_))), "{screen}");
    (child.wait().await.unwrap().code().unwrap(), screen)
}

#[tokio::test]
async fn without_dnssec_it_asks_once_and_a_transfer_shows_progress() {
    let store = tempfile::tempdir().unwrap();
    let node = Setup::with_own_identity().start(&mounts(&store)).await;
    let (alice, url, anchor) = (User::alice(), node.url(), rig::var("IDP_DNSSEC_ANCHOR_FILE"));
    alice.run(&["login", &url, "--no-session", "--dnssec-anchor", &anchor]).await.ok();

    // The zone's key with one letter changed vouches for nothing.
    let key = std::fs::read_to_string(anchor).unwrap();
    let at = key.trim_end().len() - 10;
    alice.write(
        "other-anchor",
        format!("{}{}{}", &key[..at], if &key[at..=at] == "A" { "B" } else { "A" }, &key[at + 1..]),
    );
    alice.run(&["login", &url, "--dnssec-anchor", "other-anchor"]).await.fails(3, "name it with --idp");

    alice.write("big.bin", vec![7; 1 << 20]);
    let put = format!("put big.bin {url}/home/ --dnssec-anchor other-anchor");
    let (code, screen) = converse(&alice, &put, &[("[y/N]", "n")]).await;
    assert!(
        code == 3 && screen.contains(&rig::entity_id("alpha")) && !screen.contains("Password"),
        "{screen}"
    );
    let (code, screen) = converse(&alice, &put, &[("[y/N]", "y"), ("Password of", "alice-alpha")]).await;
    assert!(code == 0 && screen.contains("1.00 MiB/1.00 MiB"), "{screen}");
    let get = format!("get {url}/home/big.bin copy --dnssec-anchor other-anchor");
    let (code, screen) = converse(&alice, &get, &[]).await;
    assert!(code == 0 && screen.contains("1.00 MiB/1.00 MiB"), "{screen}");

    // With both sessions gone, the password is asked for again, and the IdP is not.
    let state = std::fs::read_dir(alice.file(".local/state/fedav")).unwrap().next().unwrap().unwrap().path();
    let mut kept: serde_json::Value = serde_json::from_slice(&std::fs::read(&state).unwrap()).unwrap();
    kept["cookies"]
        .as_object_mut()
        .unwrap()
        .values_mut()
        .for_each(|cookies| *cookies = serde_json::json!([]));
    std::fs::write(state, kept.to_string()).unwrap();
    assert_eq!(converse(&alice, &get, &[("Password of", "alice-alpha")]).await.0, 0);
}
