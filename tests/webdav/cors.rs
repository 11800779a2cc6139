//! Pages of other origins.

use crate::dav::{ALICE, Requesting, start};
use crate::support::{Kind, Place, Sending, Setup, mock, rig, run_in_chromium};
use crate::visitor::Visitor;

const LISTED: &str = "https://notebook.example";

#[tokio::test]
async fn only_listed_origins_are_let_in_and_never_with_the_cookie() {
    let (node, alice, _place) =
        start(Kind::Local, "webdav.cors_origins = ['https://Notebook.example:443/']").await;
    let visitor = Visitor::sign_in(&node, ALICE).await;
    let allows = |reply: &crate::support::Reply| reply.headers.contains_key("access-control-allow-origin");
    for (origin, path, is_let_in) in [
        (LISTED, "/m/", true),
        (LISTED, "/.fedav/uploads/", true),
        (LISTED, "/.fedav/api/session", false),
        ("https://notebook.example.org", "/m/", false),
        ("null", "/m/", false),
    ] {
        for method in ["OPTIONS", "GET"] {
            let reply = alice.request(method, path).header("Origin", origin).gives(200).await;
            assert!(
                allows(&reply) == is_let_in
                    && !reply.headers.contains_key("access-control-allow-credentials")
            );
        }
    }
    let with_cookie = || node.anonymous().request("GET", "/m/").header("Cookie", &visitor.cookie);
    with_cookie().gives(200).await;
    assert!(allows(&with_cookie().header("Origin", LISTED).reply().await.expect(401)));
    for origin in ["*", "https://*.example", "https://notebook.example/lab", "notebook.example"] {
        assert!(!node.reload(&format!("webdav.cors_origins = ['{origin}']")).await, "{origin}");
    }
}

#[tokio::test]
async fn a_listed_page_works_with_files_in_chromium() {
    let page = async || mock(async |_| http::Response::new("<title>page</title>".into())).await;
    let (listed, other, place) = (page().await, page().await, Place::new(Kind::Local));
    let node =
        Setup::new().start(&format!("webdav.cors_origins = ['{}']{}", listed.url, place.mount("/m"))).await;
    let login = format!("{ALICE}:{}", rig::password(ALICE));
    run_in_chromium("cors", &node, &[("LISTED", &listed.url), ("OTHER", &other.url), ("LOGIN", &login)])
        .await;
    assert_eq!(node.alice().list("/m").await, ["listed"]);
}
