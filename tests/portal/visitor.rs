//! A browser without a screen: signs in by Web SSO at the rig's SimpleSAMLphp, then calls the portal.
#![allow(dead_code, reason = "the access tests and the portal tests each use a part")]

use std::time::{Duration, Instant};

use http::HeaderMap;
use scraper::{Html, Selector};
use serde_json::{Value, json};

use crate::support::{Client, Node, Reply, Sending, rig, run};

#[derive(Clone)]
pub struct Visitor {
    /// Sends the cookie and the CSRF token.
    pub dav: Client,
    pub cookie: String,
    pub csrf_token: String,
}

/// A login whose answer is about to leave the IdP.
pub struct Answered {
    pub login_cookie: String,
    form: [(&'static str, String); 2],
}

impl Answered {
    pub async fn obtain(node: &Node, address: &str) -> Self {
        let wish = node.anonymous().request("POST", "/.fedav/api/login").json(&json!({ "address": address }));
        let begun = wish.reply().await.expect(200);
        let at_idp = Client::builder().cookie_store(true).redirect(Default::default()).build().unwrap();
        let page = at_idp.get(begun.json()["url"].as_str().unwrap()).send().await.unwrap();
        let action = page.url().clone();
        let (name, password) = (address.split('@').next().unwrap(), rig::password(address));
        let answer =
            at_idp.post(action).form(&[("username", name), ("password", &password)]).reply().await.text();
        let form = ["SAMLResponse", "RelayState"].map(|name| (name, input(&answer, name)));
        Self { login_cookie: cookie(&begun), form }
    }

    pub async fn deliver(&self, node: &Node) -> Reply {
        node.anonymous().request("POST", "/.fedav/saml/acs").form(&self.form).reply().await
    }
}

pub async fn follow(node: &Node, redirect: &Reply, cookie: &str) -> Reply {
    node.anonymous().http.get(node.url() + redirect.header("location")).header("cookie", cookie).reply().await
}

fn input(page: &str, name: &str) -> String {
    let selector = Selector::parse(&format!("input[name={name}]")).unwrap();
    let document = Html::parse_document(page);
    let found = document.select(&selector).next().unwrap_or_else(|| panic!("no {name} in {page}"));
    found.attr("value").unwrap().to_owned()
}

fn cookie(reply: &Reply) -> String {
    reply.header("set-cookie").split(';').next().unwrap().to_owned()
}

impl Visitor {
    pub async fn sign_in(node: &Node, address: &str) -> Self {
        let answered = Answered::obtain(node, address).await;
        let delivered = answered.deliver(node).await.expect(303);
        Self::arrive(node, &follow(node, &delivered, &answered.login_cookie).await.expect(303)).await
    }

    /// Takes up the session that a reply's cookie opens.
    pub async fn arrive(node: &Node, reply: &Reply) -> Self {
        let cookie = cookie(reply);
        let session =
            node.anonymous().request("GET", "/.fedav/api/session").header("cookie", &cookie).reply().await;
        let csrf_token = session.json()["user"]["csrf_token"].as_str().unwrap().to_owned();
        let mut headers = HeaderMap::new();
        headers.insert("cookie", cookie.parse().unwrap());
        headers.insert("x-fedav-csrf", csrf_token.parse().unwrap());
        let mut dav = node.anonymous();
        dav.http = Client::builder().default_headers(headers).build().unwrap();
        Self { dav, cookie, csrf_token }
    }

    /// The same browser, sent to another node.
    pub fn at(&self, node: &Node) -> Self {
        let mut moved = self.clone();
        moved.dav.origin = node.url();
        moved
    }

    pub async fn get(&self, call: &str) -> Reply {
        self.dav.get(&format!("/.fedav/api/{call}")).await
    }

    pub async fn send(&self, method: &str, call: &str, body: Value) -> Reply {
        self.dav.request(method, &format!("/.fedav/api/{call}")).json(&body).reply().await
    }

    pub async fn allow(&self, path: &str, subject: &str, right: &str) -> Reply {
        self.send("POST", &format!("rules{path}"), json!({ "subject": subject, "right": right })).await
    }

    pub async fn deny(&self, path: &str, subject: &str, right: &str) -> Reply {
        self.send(
            "POST",
            &format!("rules{path}"),
            json!({ "subject": subject, "right": right, "deny": true }),
        )
        .await
    }

    pub async fn revoke(&self, path: &str, subject: &str) -> Reply {
        self.send("DELETE", &format!("rules{path}"), json!({ "subject": subject })).await
    }

    pub async fn change_group(&self, name: &str, change: Value) -> Reply {
        self.send("POST", &format!("groups/{name}"), change).await
    }

    /// Creates a group with these members besides the visitor.
    pub async fn found(&self, name: &str, members: &[&str]) {
        self.change_group(name, json!({ "action": "create", "description": "" })).await.expect(200);
        self.change_group(name, json!({ "action": "add", "members": members, "manager": false }))
            .await
            .expect(200);
    }

    /// The new password's record, with the password.
    pub async fn app_password(&self, order: Value) -> Value {
        self.send("POST", "app-passwords", order).await.expect(200).json()
    }
}

/// A client that uses what `Visitor::app_password` gave.
pub fn mounted(node: &Node, issued: &Value) -> Client {
    node.client(issued["user"].as_str().unwrap(), issued["password"].as_str().unwrap())
}

/// `fedav admin WORDS --json`, which must succeed.
pub fn admin(node: &Node, words: &str) -> Value {
    let mut command = node.command(&["admin", "--json"]);
    serde_json::from_str(&run(command.args(words.split(' ')))).unwrap()
}

/// What `fedav WORDS` prints, which must fail.
pub fn failure(node: &Node, words: &str) -> String {
    let output = node.command(&words.split(' ').collect::<Vec<_>>()).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(!output.status.success(), "{said}");
    said
}

/// Asserts that a GET which starts no later than five seconds from now has this status.
pub async fn within_five_seconds(client: &Client, path: &str, status: u16) {
    let deadline = Instant::now() + Duration::from_secs(5);
    loop {
        let last = Instant::now() >= deadline;
        let found = client.get(path).await.status;
        if found == status {
            return;
        }
        assert!(!last, "{path} still gives {found}, not {status}");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
