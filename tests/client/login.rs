//! `fedav login`

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::{Node, SHARED_ORIGIN, Sending, Setup, free_port, mock, rig};
use crate::user::{Ended, User, answer, mounts};
use crate::wiretap::Wiretap;

/// The capture as it is, percent-decoded, and with each stretch of base64 decoded.
fn readings(capture: &[u8]) -> String {
    let plain = percent_encoding::percent_decode(capture).decode_utf8_lossy();
    let words = plain.split(|letter: char| !letter.is_ascii_alphanumeric() && !"+/".contains(letter));
    // Without padding at its end, a stretch runs into the next request.
    let whole_and_cut = |word: &str| {
        [
            format!("{word}{}", "=".repeat(word.len().wrapping_neg() % 4)),
            word[..word.len() / 4 * 4].to_owned(),
        ]
    };
    let decoded = words.flat_map(whole_and_cut).flat_map(|word| BASE64_STANDARD.decode(word));
    let decoded: String = decoded.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).collect();
    let form: String = url::form_urlencoded::parse(capture).map(|(name, value)| name + value).collect();
    format!("{}{plain}{form}{decoded}", String::from_utf8_lossy(capture))
}

#[tokio::test]
async fn it_works_at_all_four_idps_and_fedav_hears_no_password() {
    let store = tempfile::tempdir().unwrap();
    let node = Node::start(&mounts(&store)).await;
    let tap = Wiretap::before(node.port).await;
    for address in
        rig::IDPS.into_iter().flat_map(|idp| ["alice", "zoe"].map(|name| format!("{name}@{idp}.example")))
    {
        let user = User::new(&address);
        let printed = Ended::of(tap.route(&mut user.command(&["login", SHARED_ORIGIN]))).await.ok();
        let mount = node.client(&address, printed.strip_suffix('\n').unwrap());
        assert_eq!(mount.get("/.fedav/whoami").await.expect(200).json()["id"], address);
        mount.put("/home/a.txt", "a").await.expect(201);

        let (heard, password) = (readings(&tap.take()), rig::password(&address));
        assert!(heard.contains("POST /.fedav/saml/acs") && heard.contains("Assertion"), "{heard}");
        assert_eq!(heard.contains("S:Envelope"), address.ends_with("alpha.example"), "only alpha speaks ECP");
        assert!(!heard.contains(&password) && !heard.to_lowercase().contains("authorization:"), "{heard}");
        for file in std::fs::read_dir(user.file(".local/state/fedav")).unwrap() {
            let kept = std::fs::read_to_string(file.unwrap().path()).unwrap();
            assert!(kept.contains(printed.trim()) && !kept.contains(&password), "{kept}");
        }
        if address.starts_with("alice") {
            let mut wrong = user.command(&["login", SHARED_ORIGIN]);
            Ended::of(tap.route(&mut wrong).env("FEDAV_PASSWORD", "mistaken"))
                .await
                .fails(3, "wrong name or password");
            assert!(!readings(&tap.take()).contains("mistaken"));
        }
    }
    assert!(readings(b"Authorization: Basic YTpzZWNyZXQ=\r\n").contains("a:secret"), "a leak would show");
    User::alice().run(&["login", &node.url()]).await.fails(3, "takes logins for https://files.example");
}

#[tokio::test]
async fn options_shape_the_app_password_and_refusals_say_why() {
    let store = tempfile::tempdir().unwrap();
    let alpha = rig::entity_id("alpha");
    let trusted = format!(
        "[[federation.idp]]\nentity_id = '{alpha}'\ndomains = ['alpha.example', 'failover.example']\ntrust = 1.0\n"
    );
    let node = Setup::with_own_identity().start(&(trusted + &mounts(&store))).await;
    let (alice, url) = (User::alice(), node.url());

    let printed = alice.run(&["login", &url, "--read-only", "--days", "1", "--folder", "/home"]).await.ok();
    let mount = node.client("alice@alpha.example", printed.trim());
    assert_eq!(mount.list("/").await, ["home/"]);
    mount.put("/home/a.txt", "a").await.expect(403);
    alice.run(&["login", &url, "--days", "9999"]).await.fails(1, "lasts at most");

    // A pin needs no DNS: nothing answers at this server.
    let dead_dns = format!("127.0.0.1:{}", free_port());
    let metadata = rig::folder().join("idp/alpha/metadata.xml");
    alice
        .run(&[
            "login",
            &url,
            "--dns-server",
            &dead_dns,
            "--idp",
            &alpha,
            "--idp-metadata",
            metadata.to_str().unwrap(),
        ])
        .await
        .ok();
    alice.run(&["login", &url, "--user", "alice@failover.example"]).await.ok();

    User::new("alice@beta.example").run(&["login", &url]).await.fails(3, "403");
    User::new("alice@none.example").run(&["login", &url]).await.fails(3, "no identity provider is known");
    alice.run(&["login", &format!("http://127.0.0.1:{}", free_port())]).await.fails(6, "out of reach");
    alice.run(&["login", "http://files.example"]).await.fails(2, "must begin with https://");

    let entry = format!("{url}/.fedav/client/login?address=alice@alpha.example&idp={alpha}");
    let browser = node.anonymous().http;
    browser.get(&entry).reply().await.expect(303);
    browser.get(&entry).header("sec-fetch-mode", "navigate").reply().await.expect(403);
}

#[tokio::test]
async fn after_a_login_commands_need_no_name_or_password_until_the_logout() {
    let store = tempfile::tempdir().unwrap();
    let node = Setup::with_own_identity().start(&mounts(&store)).await;
    let (alice, url) = (User::alice(), node.url());
    let bare = async |arguments: &[&str]| {
        let mut command = alice.command(arguments);
        Ended::of(command.env_remove("FEDAV_PASSWORD").env_remove("FEDAV_USER")).await
    };
    alice.run(&["login", &url]).await.ok();
    alice.run(&["login", &url, "--read-only"]).await.ok();
    bare(&["mkdir", &format!("{url}/home/d")]).await.ok();
    bare(&["ls", &url, "--user", "bob@alpha.example"]).await.fails(3, "cannot ask for the password");

    node.sql("DELETE FROM app_passwords");
    crate::support::eventually("the revocation holds", async || !bare(&["ls", &url]).await.is_ok()).await;
    bare(&["ls", &url]).await.fails(3, "run fedav login again");
    assert_eq!(alice.run(&["ls", &format!("{url}/home")]).await.ok(), "d/\n");

    alice.run(&["login", &url]).await.ok();
    bare(&["logout"]).await.ok();
    bare(&["ls", &url]).await.fails(2, "--user");
    bare(&["ls", &url, "--user", "alice@alpha.example"]).await.fails(3, "cannot ask for the password");
}

#[tokio::test]
async fn an_app_password_is_used_at_its_server_and_goes_nowhere_else() {
    let store = tempfile::tempdir().unwrap();
    let node = Setup::with_own_identity().start(&mounts(&store)).await;
    let (alice, url) = (User::alice(), node.url());
    let password = alice.run(&["login", &url, "--no-session"]).await.ok();
    assert_eq!(std::fs::read_dir(alice.home.path()).unwrap().count(), 0, "nothing is kept");
    let heard = std::sync::Arc::new(std::sync::Mutex::new(String::new()));
    let record = heard.clone();
    let other = mock(move |request| {
        record.lock().unwrap().push_str(&format!("{request:?} {:?}", request.headers().get("authorization")));
        async { answer(404, &[], "") }
    })
    .await;
    let run = async |arguments: &[&str], password: &str| {
        Ended::of(alice.command(arguments).env("FEDAV_PASSWORD", password)).await
    };
    let dead_dns = format!("127.0.0.1:{}", free_port());
    assert_eq!(run(&["ls", &url, "--dns-server", &dead_dns], &password).await.ok(), "fixed/\nhome/\n");
    run(&["ls", &url, "--dns-server", &dead_dns], &password[..30]).await.fails(3, "401");
    run(&["login", &url], &password).await.fails(3, "needs your institute's password");
    run(&["ls", &url, &other.url], &password).await.fails(3, "needs your institute's password");
    let heard = heard.lock().unwrap();
    assert!(heard.ends_with("None") && !heard.contains("Some("), "{heard}");
}
