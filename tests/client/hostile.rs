//! Mock servers that want what is not theirs.

use std::sync::{Arc, Mutex};

use crate::support::{Client, Mock, Setup, mock, mock_tls, rig};
use crate::user::{User, answer, multistatus};

type Heard = Arc<Mutex<String>>;

/// Passes off the requests of the provider at `entry` as its own. It speaks ECP or not, and may
/// name itself as the place for the answer.
async fn impostor(entry: String, by_ecp: bool, names_itself: bool, heard: Heard) -> Mock {
    mock_tls(move |request| {
        let (entry, heard) = (entry.clone(), heard.clone());
        async move {
            *heard.lock().unwrap() += &format!("{request:?}");
            let mut asking = Client::builder().build().unwrap().get(entry);
            if by_ecp && request.headers().contains_key("paos") {
                asking = asking.header("paos", "1");
            }
            let theirs = asking.send().await.unwrap();
            if let Some(location) = theirs.headers().get("location") {
                return answer(302, &[("location", location.to_str().unwrap())], "");
            }
            let mut envelope = theirs.text().await.unwrap();
            if names_itself {
                let own = format!(
                    "responseConsumerURL=\"https://{}/acs\" was=",
                    request.headers()["host"].to_str().unwrap()
                );
                envelope = envelope.replace("responseConsumerURL=", &own);
            }
            answer(200, &[("content-type", "application/vnd.paos+xml")], envelope)
        }
    })
    .await
}

#[tokio::test]
async fn another_providers_request_yields_its_assertion_to_nobody() {
    let victim = Setup::with_own_identity().start("").await;
    let entry = format!(
        "{}/.fedav/client/login?address=alice@alpha.example&idp={}",
        victim.url(),
        rig::entity_id("alpha")
    );
    for (by_ecp, names_itself, words) in
        [(false, false, "to be sent to"), (true, false, "to be sent to"), (true, true, "meant for another")]
    {
        let heard = Heard::default();
        let server = impostor(entry.clone(), by_ecp, names_itself, heard.clone()).await;
        User::alice().run(&["ls", &server.url]).await.fails(3, words);
        let heard = heard.lock().unwrap();
        assert!(
            !heard.contains("POST") && !heard.contains("authorization") && !heard.contains("cookie"),
            "{heard}"
        );
    }
    assert!(!victim.log().contains("way=\"client\""));
}

#[tokio::test]
async fn a_login_page_of_the_servers_choice_is_never_visited() {
    let heard = Heard::default();
    let record = heard.clone();
    let page = mock_tls(move |request| {
        *record.lock().unwrap() += &format!("{request:?}");
        async {
            answer(200, &[], "<form method=post><input name=user><input type=password name=password></form>")
        }
    })
    .await;
    let location = format!("{}/sso?SAMLRequest=x", page.url);
    let server = mock_tls(move |_| std::future::ready(answer(302, &[("location", &location)], ""))).await;
    User::alice().run(&["ls", &server.url]).await.fails(3, "sends its users to a login page at");
    assert_eq!(*heard.lock().unwrap(), "");
}

#[tokio::test]
async fn names_in_a_listing_neither_leave_the_folder_nor_steer_the_terminal() {
    let server = mock(async |request| match request.method().as_str() {
        "PROPFIND" => {
            answer(207, &[], multistatus(&["/d/", "/d/x%2F..", "/d/..%2F..%2Fup", "/d/%1B[2J", "/d/ok"]))
        }
        _ => answer(200, &[], "x"),
    })
    .await;
    let (alice, url) = (User::alice(), format!("{}/d/", server.url));
    assert!(!alice.run(&["ls", &url]).await.ok().contains('\u{1B}'));
    alice.write("a/b/keep", "");
    alice.run(&["get", "-r", &url, "a/b"]).await.fails(1, "a name in the path");
    assert_eq!(alice.read("a/b/d/ok"), b"x");
    let count = |folder| std::fs::read_dir(alice.file(folder)).unwrap().count();
    assert_eq!((count("a"), count("a/b")), (1, 2));
}
