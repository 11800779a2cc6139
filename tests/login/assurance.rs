//! REFEDS MFA, for the whole node and for one mount.

use serde_json::{Value, json};

use crate::WHOAMI;
use crate::answers::{Asked, USER, edit, sign};
use crate::fake_idp::{FakeIdp, authn_request};
use crate::support::{Client, Kind, Place, Sending, eventually, run};

const MFA: &str = "https://refeds.org/profile/mfa";

fn by(context: &'static str) -> impl Fn(&Asked) -> String {
    move |asked| {
        let class = format!("<saml:AuthnContextClassRef>{context}</saml:AuthnContextClassRef>");
        let end = format!(
            "><saml:AuthnContext>{class}</saml:AuthnContext></saml:AuthnStatement><saml:AttributeStatement>"
        );
        asked.response(&sign(&edit(&asked.assertion(), "/>\n<saml:AttributeStatement>", &end)))
    }
}

async fn begin(idp: &FakeIdp, mfa: bool) -> (String, String) {
    let request = idp.node.anonymous().request("POST", "/.fedav/api/login");
    let begun = request.json(&json!({ "address": USER, "mfa": mfa })).reply().await.expect(200);
    (
        begun.json()["url"].as_str().unwrap().into(),
        begun.header("set-cookie").split(';').next().unwrap().into(),
    )
}

/// Signs in with a browser, and makes an app password there.
async fn app_password(idp: &FakeIdp, context: &'static str) -> Client {
    let ((url, cookie), browser) = (begin(idp, context == MFA).await, idp.node.anonymous());
    let (seen, reply) = idp.in_browser(&url, by(context)).await;
    assert_eq!(authn_request(&seen).contains(MFA), context == MFA);
    let done =
        browser.http.get(idp.node.url() + reply.header("location")).header("cookie", cookie).reply().await;
    let call = |method, name: &str| {
        browser.request(method, &format!("/.fedav/api/{name}")).header("cookie", done.header("set-cookie"))
    };
    let session: Value = call("GET", "session").reply().await.json();
    let order =
        call("POST", "app-passwords").header("x-fedav-csrf", session["user"]["csrf_token"].as_str().unwrap());
    let issued = order.json(&json!({ "name": "laptop" })).reply().await.expect(200).json();
    idp.node.client(USER, issued["password"].as_str().unwrap())
}

#[tokio::test]
async fn a_node_that_requires_a_second_factor_asks_for_it_and_checks_the_answer() {
    let idp = FakeIdp::start(&["HTTP-Redirect"], "saml.require_mfa = true").await;
    let attempt = idp.answering(by(MFA)).await.admitted();
    assert!(
        authn_request(&attempt.seen[0])
            .contains(&format!("Comparison=\"exact\"><saml:AuthnContextClassRef>{MFA}<"))
    );
    assert_eq!(attempt.reply.json()["mfa"], true);
    idp.answering(by("https://refeds.org/profile/sfa")).await.refused(403, "second factor");
    let (seen, reply) = idp.in_browser(&begin(&idp, false).await.0, Asked::good).await;
    assert!(authn_request(&seen).contains(MFA));
    reply.expect(403).says("did not confirm one");

    let own = "saml = { require_mfa = true, idp = [{ entity_id = 'ENTITY', mfa_context = 'urn:two' }] }";
    let idp = FakeIdp::start(&["HTTP-Redirect"], own).await;
    assert!(authn_request(&idp.answering(by("urn:two")).await.admitted().seen[0]).contains(">urn:two<"));
}

#[tokio::test]
async fn each_credential_carries_the_assurance_of_its_own_login() {
    let place = Place::new(Kind::Local);
    let mounts = place.mount_with("/secret", "", "write = ['*']\nrequire_mfa = true")
        + &place.mount_with("/same", "", "");
    let idp = FakeIdp::start(&["HTTP-Redirect"], &mounts).await;
    let earlier = app_password(&idp, "urn:password").await;
    let strong = app_password(&idp, MFA).await;
    let later = app_password(&idp, "urn:password").await;
    strong.put("/secret/plan", "x").await.expect(201);
    // A grant that is made in the mount does not lead round its demand.
    strong.put("/secret/menu", "x").await.expect(201);
    for path in ["/secret/plan", "/same/menu"] {
        run(&mut idp.node.command(&["admin", "rules", "allow", path, USER, "read"]));
    }
    let config = std::fs::read_to_string(idp.node.config_file()).unwrap();
    eventually("both grants are read", async || later.get("/same/menu").await.status == 200).await;
    for weak in [&earlier, &later] {
        weak.get("/secret/plan").await.expect(403).says("needs a second factor");
        weak.get("/same/plan").await.expect(403);
        assert!(!weak.list("/").await.contains(&"secret/".into()));
    }

    let (_, reply) = idp.in_browser(&begin(&idp, true).await.0, Asked::good).await;
    reply.expect(403).says("did not confirm one");
    assert!(idp.node.reload(&(config + "[saml]\nrequire_mfa = true")).await);
    later.get(WHOAMI).await.expect(403).says("make a new app password");
    strong.get("/secret/plan").await.expect(200);
}
