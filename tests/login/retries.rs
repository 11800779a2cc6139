//! What a client's retries cost the user at the IdP, and the IdP here.

use bytes::Bytes;
use http::Response;

use crate::WHOAMI;
use crate::answers::{Asked, USER, edit};
use crate::fake_idp::{FakeIdp, LOGIN_FORM, Seen, html, post_back, redirect, status};
use crate::support::{eventually, mock_tls, rig, run};

const SECOND_FACTOR: &str = r#"<form method="post"><input name="otp"></form>"#;
const CONSENT: &str = r#"<form method="post" action="/agreed"><button name="yes">Yes</button></form>"#;

fn after_password(then: impl Fn(&Asked) -> Response<Bytes>) -> impl Fn(&Seen, &Asked) -> Response<Bytes> {
    move |seen, asked| match (seen.field("password"), seen.path.as_str()) {
        (Some(_), _) => then(asked),
        (None, "/agreed") => post_back(&asked.good()),
        (None, _) => html(LOGIN_FORM),
    }
}

/// How many of 30 requests in a row were a login.
async fn logins(idp: &FakeIdp, name: &str, password: &str, status: u16) -> usize {
    for _ in 0..30 {
        idp.node.client(&format!("{name}@fake.example"), password).get(WHOAMI).await.expect(status);
    }
    idp.times_sent(password)
}

#[tokio::test]
async fn thirty_requests_at_a_page_for_a_person_are_one_login_until_a_reload() {
    let idp = FakeIdp::start(&["HTTP-Redirect"], "").await;
    for (name, page) in [("ann", SECOND_FACTOR), ("bob", CONSENT)] {
        idp.follow(after_password(move |_| html(page)));
        assert_eq!(logins(&idp, name, "secret", 403).await, 1);
    }
    let config = std::fs::read_to_string(idp.node.config_file()).unwrap();
    assert!(idp.node.reload(&(config + "[saml]\naccept_consent = true")).await);
    assert_eq!(logins(&idp, "bob", "secret", 200).await, 2);
}

#[tokio::test]
async fn an_unclear_answer_is_tried_three_times_and_every_password_counts_against_the_caps() {
    let idp = FakeIdp::start(&["HTTP-Redirect"], "sessions.attempts_per_name = 5").await;
    idp.follow(after_password(|_| status(502)));
    assert_eq!(logins(&idp, "ann", "first", 503).await, 3);
    idp.follow(after_password(|_| html(SECOND_FACTOR)));
    for (password, status, sent) in [("second", 403, 1), ("third", 403, 1), ("fourth", 429, 0)] {
        assert_eq!(logins(&idp, "ann", password, status).await, sent);
    }
    // An IdP that is away has seen no password.
    idp.follow(|_, _| status(502));
    assert_eq!(logins(&idp, "bob", "secret", 503).await, 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_password_that_is_left_unanswered_is_not_sent_again_at_once() {
    let idp = FakeIdp::start(&["HTTP-Redirect"], "saml.login_timeout = '3s'").await;
    idp.follow(after_password(|_| {
        std::thread::sleep(std::time::Duration::from_secs(4));
        status(502)
    }));
    assert_eq!(logins(&idp, "ann", "secret", 503).await, 1);
}

#[tokio::test]
async fn a_session_does_not_repeat_the_password_for_another_provider() {
    let idp = FakeIdp::start(&["HTTP-Redirect"], "").await;
    let sign_on = format!("{}/HTTP-Redirect?SAMLRequest=eHh4", idp.server.as_ref().unwrap().url);
    let provider = mock_tls(move |_| std::future::ready(redirect(302, &sign_on))).await;
    let mount = format!("[[mount]]\npath = '/far'\nurl = 'saml+{}/dav'\nread = ['*']\n", provider.url);
    let config = std::fs::read_to_string(idp.node.config_file()).unwrap();
    assert!(idp.node.reload(&(config + &mount)).await);
    let ann = idp.node.client(USER, "secret");
    idp.follow(after_password(|asked| post_back(&asked.good())));
    ann.get(WHOAMI).await.expect(200);

    idp.follow(after_password(|_| html(SECOND_FACTOR)));
    ann.get("/far/file").await.expect(403).says("second factor");
    for _ in 0..3 {
        ann.get("/far/file").await.says("did not finish the last login");
    }
    assert_eq!(idp.times_sent("secret"), 1);
}

#[tokio::test]
async fn a_suspended_user_gets_in_again_without_further_logins() {
    let idp = FakeIdp::start(&["HTTP-Redirect"], "").await;
    let ann = idp.node.client(USER, "secret");
    idp.follow(after_password(|asked| post_back(&asked.good())));
    ann.get(WHOAMI).await.expect(200);
    run(&mut idp.node.command(&["admin", "people", "suspend", USER]));
    eventually("the suspension holds", async || ann.get(WHOAMI).await.status == 403).await;
    assert_eq!(logins(&idp, "ann", "secret", 403).await, 4);
    run(&mut idp.node.command(&["admin", "people", "resume", USER]));
    eventually("she is let in", async || ann.get(WHOAMI).await.status == 200).await;
    assert_eq!(idp.times_sent("secret"), 4);
}

#[tokio::test]
async fn broken_signatures_lower_an_idp_on_every_node_but_shut_nobody_out() {
    let config =
        format!("server.database = '{}'\n[federation]\nfault_half_life = '1000d'", rig::empty_postgres());
    let idp = FakeIdp::start(&["HTTP-Redirect"], &config).await;
    let config = std::fs::read_to_string(idp.node.config_file()).unwrap();
    let shared: String =
        config.lines().filter(|line| !line.contains("listen")).map(|line| format!("{line}\n")).collect();
    let other = idp.node.sibling(&shared).await;
    let ann = other.client(USER, "secret");
    let await_value = async |value: f64| {
        let is_near = async || {
            (ann.get(WHOAMI).await.expect(200).json()["trust"].as_f64().unwrap() - value).abs() < 0.001
        };
        eventually(&format!("the value is {value}"), is_near).await;
    };
    idp.follow(after_password(|asked| post_back(&asked.good())));
    await_value(1.0).await;

    idp.follow(after_password(|asked| post_back(&edit(&asked.good(), USER, "bob@fake.example"))));
    assert_eq!(logins(&idp, "bob", "one name counts once", 403).await, 3);
    await_value(0.8).await;
    for name in ["c", "d", "e", "f"] {
        logins(&idp, name, "other", 403).await;
    }
    await_value(0.5).await;
    let explained =
        tokio::process::Command::from(other.command(&["trust", "explain", "fake.example"])).output().await;
    assert!(String::from_utf8_lossy(&explained.unwrap().stdout).contains("times 0.328 for its faults"));
    assert!(other.reload(&shared.replace("1000d", "1s")).await);
    await_value(1.0).await;

    assert!(other.reload(&shared).await);
    let forgive = ["trust", "forgive", &format!("{}/metadata", idp.server.as_ref().unwrap().url)];
    run(&mut other.command(&forgive));
    await_value(1.0).await;
    assert!(!other.command(&forgive).output().unwrap().status.success());
}
