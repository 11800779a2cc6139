//! Mocks of the page sequences of Shibboleth 5, Keycloak and ADFS, and of IdPs that misbehave.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use http::Response;

use crate::answers::Asked;
use crate::fake_idp::{
    FakeIdp, LOGIN_FORM, Seen, authn_request, html, post_back, redirect, soap, status, with_header,
};
use crate::support::{Mock, Node, mock_tls};

const REDIRECT: &[&str] = &["HTTP-Redirect"];

const SHIBBOLETH_STORAGE: &str = r#"<form name="form1" action="/sso?execution=e1s1" method="post">
  <input type="hidden" name="csrf_token" value="_one"/><input name="shib_idp_ls_exception.shib_idp_session_ss" type="hidden"/>
  <input name="shib_idp_ls_success.shib_idp_session_ss" type="hidden" value="false"/><input name="shib_idp_ls_supported" type="hidden"/>
  <noscript><input type="submit" name="_eventId_proceed" value="Continue"/></noscript></form>"#;
const SHIBBOLETH_LOGIN: &str = r#"<form action="/sso?execution=e1s2" method="post">
  <input type="hidden" name="csrf_token" value="_two"/><input name="j_username" type="text"/><input name="j_password" type="password"/>
  <input type="checkbox" name="donotcache" value="1"/><input type="checkbox" name="_shib_idp_revokeConsent" value="true"/>
  <button type="submit" name="_eventId_authn/SPNEGO">Windows</button><button type="submit" name="_eventId_proceed">Login</button></form>"#;
const SHIBBOLETH_CONSENT: &str = r#"<form action="/sso?execution=e1s3" method="post">
  <input type="hidden" name="_shib_idp_consentIds" value="eduPersonPrincipalName"/>
  <input type="radio" name="_shib_idp_consentOptions" value="_shib_idp_doNotRememberConsent"/>
  <input type="radio" name="_shib_idp_consentOptions" value="_shib_idp_rememberConsent" checked/>
  <input type="submit" name="_eventId_AttributeReleaseRejected" value="Reject"/><input type="submit" name="_eventId_proceed" value="Accept"/></form>"#;
const KEYCLOAK_LOGIN: &str = r#"<form id="kc-form-login" action="/authenticate?session_code=a&amp;tab_id=b" method="post">
  <input id="username" name="username" type="text"/><input id="password" name="password" type="password"/>
  <button type="button" data-password-toggle></button><input type="hidden" name="credentialId"/>
  <input name="login" id="kc-login" type="submit" value="Sign In"/></form>"#;
const ADFS_LOGIN: &str = r#"<form method="post" id="loginForm" action="/adfs/ls/?client-request-id=1">
  <input id="userNameInput" name="UserName" type="email"/><input id="passwordInput" name="Password" type="password"/>
  <input type="checkbox" name="Kmsi" value="true"/><span id="submitButton" role="button">Sign in</span>
  <input type="hidden" name="AuthMethod" value="FormsAuthentication"/></form>
  <form id="options" method="post" action="/adfs/options"><input id="optionSelection" type="hidden" name="AuthMethod"/></form>"#;

/// `after_password` is the page at step three; none goes straight to the answer.
fn shibboleth(after_password: Option<&'static str>) -> impl Fn(&Seen, &Asked) -> Response<Bytes> {
    move |seen, asked| {
        if seen.path == "/HTTP-Redirect" {
            return with_header(
                redirect(302, "/sso?execution=e1s1"),
                "set-cookie",
                "__Host-JSESSIONID=1; Path=/; Secure",
            );
        }
        let proceeds = seen.field("_eventId_proceed").is_some();
        match (seen.header("cookie"), seen.field("execution").unwrap(), proceeds, seen.field("csrf_token")) {
            ("", ..) => status(400),
            (_, "e1s1", false, None) => html(SHIBBOLETH_STORAGE),
            (_, "e1s1", true, Some("_one")) if seen.field("shib_idp_ls_supported") == Some("") => {
                redirect(302, "?execution=e1s2")
            }
            (_, "e1s2", false, None) => html(SHIBBOLETH_LOGIN),
            (_, "e1s2", true, Some("_two")) if after_password.is_some() => redirect(302, "?execution=e1s3"),
            (_, "e1s3", false, None) => html(after_password.unwrap()),
            (_, "e1s2", true, Some("_two")) | (_, "e1s3", true, _) => post_back(&asked.response(
                &asked.encrypt(&crate::answers::sign(&asked.assertion()), "aes128-gcm", "rsa-oaep-mgf1p"),
            )),
            _ => status(400),
        }
    }
}

/// Shows `first`, and after any POST what `then` gives.
fn two_steps(
    first: &'static str,
    then: impl Fn(&Asked) -> Response<Bytes>,
) -> impl Fn(&Seen, &Asked) -> Response<Bytes> {
    move |seen, asked| if seen.field("SAMLRequest").is_some() { html(first) } else { then(asked) }
}

fn answer(asked: &Asked) -> Response<Bytes> {
    post_back(&asked.good())
}

async fn counting_server() -> (Mock, Arc<AtomicUsize>) {
    let visits = Arc::new(AtomicUsize::new(0));
    let counter = visits.clone();
    let server = mock_tls(move |_| {
        counter.fetch_add(1, Ordering::SeqCst);
        std::future::ready(html(LOGIN_FORM))
    });
    (server.await, visits)
}

fn basic_challenge() -> Response<Bytes> {
    with_header(status(401), "www-authenticate", r#"Negotiate, Basic realm="idp""#)
}

#[tokio::test]
async fn shibboleth_is_taken_past_its_storage_page_but_not_past_consent() {
    let idp = FakeIdp::start(REDIRECT, "").await;
    let attempt = idp.log_in(shibboleth(None)).await.admitted();
    assert_eq!(attempt.login().field("j_username"), Some(attempt.name.as_str()));
    assert_eq!(attempt.login().field("donotcache"), None);
    assert_eq!(attempt.seen[0].header("cookie"), "");

    let attempt = idp.log_in(shibboleth(Some(SHIBBOLETH_LOGIN))).await.refused(401, "wrong").password_sent(1);
    assert_eq!(attempt.seen[0].header("cookie"), "", "a login starts with an empty jar");

    let attempt = idp.log_in(shibboleth(Some(SHIBBOLETH_CONSENT))).await;
    let attempt = attempt.refused(403, "consent page").refused(403, "app password");
    assert!(attempt.seen.iter().all(|seen| seen.field("_shib_idp_consentIds").is_none()));
}

#[tokio::test]
async fn consent_is_given_for_one_login_where_the_operator_allows_it() {
    let idp = FakeIdp::start(
        REDIRECT,
        "[[saml.idp]]\nentity_id = 'ENTITY'\naccept_consent = true\nuser_name = 'address'",
    )
    .await;
    let attempt = idp.log_in(shibboleth(Some(SHIBBOLETH_CONSENT))).await.admitted();
    assert_eq!(attempt.login().fields["j_username"], format!("{}@fake.example", attempt.name));
    let consent = attempt.seen.last().unwrap();
    assert_eq!(consent.field("_shib_idp_consentOptions"), Some("_shib_idp_doNotRememberConsent"));
    assert_eq!(consent.field("_eventId_AttributeReleaseRejected"), None);
}

#[tokio::test]
async fn keycloak_gets_the_password_by_ecp_only_where_that_is_enabled() {
    let idp = FakeIdp::start(&["HTTP-Redirect", "SOAP"], "").await;
    let by_form = two_steps(KEYCLOAK_LOGIN, answer);
    let attempt = idp.log_in(move |seen, asked| match seen.path.as_str() {
        "/SOAP" => {
            let mut fault = soap("<e:Fault><faultstring>ECP is off for this client</faultstring></e:Fault>");
            *fault.status_mut() = http::StatusCode::INTERNAL_SERVER_ERROR;
            fault
        }
        _ => by_form(seen, asked),
    });
    let attempt = attempt.await.admitted();
    assert_eq!(
        (attempt.login().field("tab_id"), attempt.login().field("credentialId")),
        (Some("b"), Some(""))
    );

    let by_ecp = |seen: &Seen, asked: &Asked| match seen.header("authorization") {
        "" => basic_challenge(),
        _ => soap(&asked.good()),
    };
    assert_eq!(idp.log_in(by_ecp).await.admitted().seen.len(), 2);
    assert_eq!(idp.log_in(by_ecp).await.admitted().seen.len(), 1, "that ECP works is remembered");
    idp.log_in(|_, _| basic_challenge()).await.refused(401, "wrong").password_sent(1);
    idp.log_in(|_, _| html("Unknown service")).await.refused(503, "no SAML response").password_sent(1);
}

fn failed_ecp(asked: &Asked) -> Response<Bytes> {
    let failed = r#"Responder"><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:AuthnFailed"/></samlp:StatusCode>"#;
    soap(&asked.response("").replace(r#"Success"/>"#, failed))
}

/// Shibboleth with an external login: ECP fails for every password, and `web` is the rest.
fn external(web: impl Fn(&Seen, &Asked) -> Response<Bytes>) -> impl Fn(&Seen, &Asked) -> Response<Bytes> {
    move |seen, asked| if seen.path == "/SOAP" { failed_ecp(asked) } else { web(seen, asked) }
}

#[tokio::test]
async fn where_ecp_cannot_work_the_form_is_used_and_remembered() {
    let idp = FakeIdp::start(&["HTTP-Redirect", "SOAP"], "").await;
    let wrong = || external(two_steps(LOGIN_FORM, |_| html(LOGIN_FORM)));
    idp.log_in(wrong()).await.refused(401, "wrong").password_sent(2);
    let no_form = external(|_, _| html("Use your card"));
    idp.log_in(no_form)
        .await
        .refused(401, "or the identity provider takes passwords only in a browser")
        .password_sent(1);
    idp.log_in(external(two_steps(LOGIN_FORM, answer))).await.password_sent(2).reply.expect(200);
    let attempt = idp.log_in(external(two_steps(LOGIN_FORM, answer))).await.admitted();
    assert!(attempt.seen.iter().all(|seen| seen.path != "/SOAP"));
    idp.log_in(wrong()).await.refused(401, "wrong").password_sent(1);
}

#[tokio::test]
async fn where_ecp_has_worked_its_refusal_is_final() {
    let idp = FakeIdp::start(&["HTTP-Redirect", "SOAP"], "").await;
    let works = |seen: &Seen, asked: &Asked| match seen.header("authorization") {
        "" => failed_ecp(asked),
        _ => soap(&asked.good()),
    };
    idp.log_in(works).await.admitted();
    idp.log_in(external(two_steps(LOGIN_FORM, answer))).await.refused(401, "wrong").password_sent(1);
}

#[tokio::test]
async fn a_notice_that_goes_on_by_itself_is_followed_but_not_for_ever() {
    let idp = FakeIdp::start(REDIRECT, "").await;
    let notice = |content: &'static str| {
        move |seen: &Seen, asked: &Asked| match (seen.field("SAMLRequest"), seen.field("_eventId_proceed")) {
            (Some(_), _) => html(LOGIN_FORM),
            (_, Some("1")) => answer(asked),
            _ => html(&format!(
                r#"<meta http-equiv="Refresh" content="{content}"><p>Your password expires soon."#
            )),
        }
    };
    for content in ["20;url=/sso?execution=e1s3&amp;_eventId_proceed=1", "0; URL = '?_eventId_proceed=1'"] {
        idp.log_in(notice(content)).await.admitted();
    }
    for content in ["5", "1;url=wait/"] {
        assert!(idp.log_in(notice(content)).await.refused(403, "only a person").seen.len() <= 5);
    }
}

#[tokio::test]
async fn a_field_that_offers_a_passkey_still_takes_the_name_and_password() {
    let idp = FakeIdp::start(REDIRECT, "").await;
    let passkey = r#"<form method="post"><input type="hidden" name="clientDataJSON"></form>"#;
    let name =
        r#"<input name="user" autocomplete="username webauthn"><button name="forgotPassword" type="reset">"#;
    let password = r#"<input type="password" name="secret" autocomplete="current-password webauthn">"#;
    for first in [format!("{name}{password}"), name.to_owned()] {
        let attempt = idp.log_in(move |seen, asked| match (seen.field("user"), seen.field("secret")) {
            (None, None) => html(&format!("<form method='post' action='/a'>{first}</form>{passkey}")),
            (_, None) => html(&format!("<form method='post' action='/b'>{password}</form>")),
            _ => answer(asked),
        });
        attempt.await.admitted();
    }
}

#[tokio::test]
async fn adfs_gets_the_whole_address_and_a_signed_request_by_post() {
    let idp = FakeIdp::start(&["HTTP-POST"], "").await;
    let attempt = idp.log_in(two_steps(ADFS_LOGIN, answer)).await.admitted();
    assert!(authn_request(&attempt.seen[0]).contains("SignatureValue>"));
    assert_eq!(attempt.login().path, "/adfs/ls/");
    assert_eq!(attempt.login().fields["UserName"], format!("{}@fake.example", attempt.name));
    assert_eq!(attempt.login().field("AuthMethod"), Some("FormsAuthentication"));
    idp.log_in(two_steps(ADFS_LOGIN, |_| html(ADFS_LOGIN))).await.refused(401, "wrong").password_sent(1);
}

#[tokio::test]
async fn the_name_and_the_password_may_be_asked_on_separate_pages() {
    let attempt = FakeIdp::start(REDIRECT, "").await.log_in(|seen, asked| match (seen.field("login"), seen.field("secret")) {
        (None, None) => html(r##"<form action="/search"><input name="q"></form><form method="POST" action="#"><input name="login"></form>"##),
        (Some(_), _) => html(r#"<form method="post" action="?"><input type="PASSWORD" name="secret"><input type="submit"></form>"#),
        (None, Some(_)) => answer(asked),
    }).await;
    assert_eq!(attempt.admitted().seen.len(), 3);
}

#[tokio::test]
async fn pages_for_a_person_are_named_and_never_submitted() {
    let idp = FakeIdp::start(REDIRECT, "").await;
    for (words, controls) in [
        (
            "second factor",
            r#"<input name="otp" autocomplete="one-time-code"><input type="submit" name="login">"#,
        ),
        (
            "second factor",
            r#"<input type="password" name="j_tokenNumber"><button name="_eventId_proceed">Go</button>"#,
        ),
        (
            "second factor",
            r#"<input type="hidden" name="clientDataJSON"><input type="hidden" name="signature">"#,
        ),
        ("second factor", r#"<input type="hidden" name="AuthMethod" value="AzureMfaAuthentication">"#),
        (
            "consent page",
            r#"<input type="hidden" name="code" value="1"><input type="submit" name="accept"><input type="submit" name="cancel">"#,
        ),
        (
            "consent page",
            r#"<input type="hidden" name="StateId" value="1"><button name="yes">Yes, continue</button>"#,
        ),
        (
            "new password",
            r#"<input type="password" name="password-new"><input type="password" name="password-confirm">"#,
        ),
        ("further question", r#"<input name="email"><input type="submit">"#),
        ("only a person", r#"<input name="email"><input name="firstName"><input type="submit">"#),
        (
            "only a person",
            r#"<input type="hidden" name="terms" value="3"><input type="submit" value="I agree">"#,
        ),
    ] {
        let page = format!(r#"<form method="post" action="/next">{controls}</form>"#);
        let attempt = idp.log_in(two_steps(KEYCLOAK_LOGIN, move |_| html(&page))).await;
        assert_eq!(attempt.refused(403, words).refused(403, "app password").seen.len(), 2, "{controls}");
    }
}

#[tokio::test]
async fn the_password_stays_with_the_idps_own_origin() {
    let (other, visits) = counting_server().await;
    let idp = FakeIdp::start(REDIRECT, "").await;
    let elsewhere: &'static str = other.url.clone().leak();
    let foreign = "not an HTTPS origin in its metadata";
    idp.log_in(move |_, _| redirect(302, elsewhere)).await.refused(403, foreign);
    idp.log_in(move |_, _| html(&LOGIN_FORM.replace("/login", elsewhere))).await.refused(403, foreign);
    idp.log_in(move |_, _| html(&format!("<base href='{elsewhere}'>{LOGIN_FORM}")))
        .await
        .refused(403, foreign);
    idp.log_in(|seen, _| html(&LOGIN_FORM.replace("/login", &format!("http://{}/", seen.header("host")))))
        .await
        .refused(403, foreign);
    idp.log_in(two_steps(LOGIN_FORM, move |_| redirect(307, elsewhere)))
        .await
        .refused(403, foreign)
        .password_sent(1);
    idp.log_in(|_, _| html(&LOGIN_FORM.replace("post", "get")))
        .await
        .refused(403, "in a URL")
        .password_sent(0);
    assert_eq!(visits.load(Ordering::SeqCst), 0);

    let moved = |seen: &Seen, asked: &Asked| match (seen.path.as_str(), seen.header("authorization")) {
        ("/done", _) => answer(asked),
        (_, "") => basic_challenge(),
        _ => redirect(307, "/done"),
    };
    idp.log_in(moved).await.admitted();
}

#[tokio::test]
async fn an_idp_that_never_asks_for_the_password_admits_nobody() {
    let idp = FakeIdp::start(REDIRECT, "").await;
    idp.log_in(|_, asked| answer(asked)).await.refused(403, "without asking for the password");
}

#[tokio::test]
async fn an_idp_that_fails_or_is_down_gives_503() {
    let mut idp = FakeIdp::start(REDIRECT, "").await;
    idp.log_in(two_steps(LOGIN_FORM, |_| status(502))).await.refused(503, "502").password_sent(1);
    idp.log_in(|_, _| redirect(302, "/again")).await.refused(503, "within 20 pages");
    idp.log_in(|_, _| html(&"x".repeat(2 << 20))).await.refused(503, "is over");
    idp.log_in(|_, _| html(&"<div>".repeat(100_000))).await.refused(503, "tags");
    idp.server = None;
    let attempt = idp.log_in(|_, asked| answer(asked)).await.refused(503, "out of reach");
    attempt.reply.header("retry-after");
}

#[tokio::test]
async fn an_untrusted_idp_receives_no_request() {
    let (idp, visits) = counting_server().await;
    let node =
        Node::start(&format!("[[federation.pin]]\ndomain = 'fake.example'\nentity_id = '{}'", idp.url)).await;
    node.client("ann@fake.example", "secret").get(crate::WHOAMI).await.expect(403);
    assert_eq!(visits.load(Ordering::SeqCst), 0);
}
