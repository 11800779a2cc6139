//! Which requests are answered, and the single sign-on session.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::institute::{
    CONSUMER, Form, Institute, PROVIDER, attributes, provider_metadata, request, set_user,
};
use crate::support::{Sending, eventually, fedav, mock_tls, run};

#[tokio::test]
async fn one_password_serves_until_logout_or_the_user_goes() {
    let bridge = Institute::with_users("").await;
    let (browser, plain) = (bridge.browser(), request(PROVIDER, "", ""));
    let passive = request(PROVIDER, "IsPassive='true'", "");
    assert!(Form::of(browser.ask(&passive).await).response().contains("status:NoPassive"));

    let again = browser.log_in(browser.ask(&plain).await, "\"><script>", "wrong").await;
    assert!(again.text().contains("Wrong name or password") && !again.text().contains("<script>"));
    let answer = browser.log_in(again, "ada", "ada-secret").await;
    let cookie = answer.header("set-cookie");
    assert!(
        cookie.starts_with("__Host-") && cookie.contains("HttpOnly") && cookie.contains("Secure"),
        "{cookie}"
    );
    let session = cookie.split(';').next().unwrap().to_owned();
    assert_eq!(Form::of(answer).action, CONSUMER);

    assert!(set_user(&bridge.users(), &["ada", "--keep-password", "--groups", "new"], "x").status.success());
    assert_eq!(attributes(&Form::of(browser.ask(&passive).await).response())["isMemberOf"], ["new"]);
    assert!(Form::of(browser.ask(&request(PROVIDER, "ForceAuthn='1'", "")).await).asks_for_password());
    let by_ecp = || bridge.soap(&plain).header("cookie", &session);
    by_ecp().reply().await.expect(200);
    by_ecp().basic_auth("zoe", Some("wrong")).reply().await.expect(401);

    browser.submit(&Form::of(browser.http.get(&bridge.url).reply().await)).await.expect(303);
    by_ecp().reply().await.expect(401);
    browser.log_in(browser.ask(&plain).await, "ada", "ada-secret").await.expect(200);
    run(fedav().args(["bridge", "remove-user", "ada", "--users"]).arg(bridge.users()));
    assert!(Form::of(browser.ask(&plain).await).asks_for_password());
}

#[tokio::test]
async fn a_session_expires_and_a_foreign_form_starts_none() {
    let bridge = Institute::with_users("session_lifetime = '1s'").await;
    let (browser, other, plain) = (bridge.browser(), bridge.browser(), request(PROVIDER, "", ""));
    other.ask(&plain).await.expect(200);
    other.log_in(browser.ask(&plain).await, "ada", "ada-secret").await.expect(403);
    assert!(
        !Form::of(browser.log_in(browser.ask(&plain).await, "ada", "ada-secret").await).asks_for_password()
    );
    eventually("the session ends", async || Form::of(browser.ask(&plain).await).asks_for_password()).await;
}

#[tokio::test]
async fn a_request_that_cannot_be_met_gets_no_assertion() {
    let bridge = Institute::with_users("").await;
    let own = |attributes: &str, children: &str| request(PROVIDER, attributes, children);
    let context = "<RequestedAuthnContext><a:AuthnContextClassRef>https://refeds.org/profile/mfa\
                   </a:AuthnContextClassRef></RequestedAuthnContext>";
    for (asked, status, words) in [
        (request("https://stranger.example/sp", "", ""), 403, "is not known here"),
        (own("AssertionConsumerServiceURL='https://thief.example/'", ""), 400, "endpoint for"),
        (own("AssertionConsumerServiceIndex='9'", ""), 400, "endpoint for"),
        (own("Destination='https://other.example/ecp'", ""), 400, "addressed to"),
        (own("", &"<x>".repeat(100)), 400, "nested"),
        (own("", &" ".repeat(40_000)), 400, "over 32768 bytes"),
        (own("", "<NameIDPolicy Format='urn:x'/>"), 200, "status:InvalidNameIDPolicy"),
        (own("", "<a:Subject/>"), 200, "status:RequestUnsupported"),
        (own("", context), 200, "status:NoAuthnContext"),
    ] {
        let reply =
            bridge.soap(&asked).basic_auth("ada", Some("ada-secret")).reply().await.expect(status).text();
        assert!(reply.contains(words) && !reply.contains("Assertion "), "{reply}");
    }
    let page = bridge.browser().ask(&format!("<!DOCTYPE x>{}", own("", ""))).await.expect(400);
    assert!(
        page.text().contains("DOCTYPE")
            && page.header("content-security-policy").contains("frame-ancestors 'none'")
    );
}

#[tokio::test]
async fn a_provider_under_an_admitted_domain_gets_assertions_at_its_own_origin_only() {
    let fetches = Arc::new(AtomicUsize::new(0));
    let counter = fetches.clone();
    let provider = mock_tls(move |request| {
        counter.fetch_add(1, Ordering::SeqCst);
        let origin = format!("https://{}", request.headers()["host"].to_str().unwrap());
        let consumer = if request.uri() == "/own" { format!("{origin}/acs") } else { CONSUMER.into() };
        let metadata = provider_metadata(&format!("{origin}{}", request.uri()), &consumer);
        async { http::Response::new(metadata.into()) }
    })
    .await;
    let bridge = Institute::with_users("service_provider_domains = ['localhost']").await;
    let ask = async |entity_id: String| {
        bridge.soap(&request(&entity_id, "", "")).basic_auth("ada", Some("ada-secret")).reply().await.status
    };
    assert_eq!(ask(format!("{}/own", provider.url)).await, 403);
    assert_eq!(fetches.load(Ordering::SeqCst), 0);
    for (path, status) in [("own", 200), ("own", 200), ("elsewhere", 400)] {
        assert_eq!(ask(format!("https://localhost:{}/{path}", provider.port)).await, status);
    }
    assert_eq!(fetches.load(Ordering::SeqCst), 2);
}
