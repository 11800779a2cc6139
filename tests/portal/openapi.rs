//! The OpenAPI document, against what the calls really take and give.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{Kind, Node, Place, Sending, Setup};
use crate::visitor::Visitor;
use crate::{ALICE, BOB};

const DOCUMENT: &str = "http://fedav.example/openapi.json";

async fn start(projects: &Place) -> (Node, Value) {
    let mount = projects.mount_with("/projects", "", "manage = ['@alpha.example']\nlinks = ['*']");
    let node = Setup::with_own_identity().start(&format!("access.admins = ['{ALICE}']\n{mount}")).await;
    let document = node.anonymous().get("/.fedav/openapi.json").await.expect(200).json();
    (node, document)
}

/// `call` may have a query.
fn request(visitor: &Visitor, method: &str, call: &str) -> reqwest::RequestBuilder {
    visitor.dav.http.request(method.parse().unwrap(), format!("{}/.fedav/api/{call}", visitor.dav.origin))
}

/// Each as a method, and a path below `/.fedav/api/`.
fn operations(document: &Value) -> BTreeSet<(String, String)> {
    let mut all = BTreeSet::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        for method in item.as_object().unwrap().keys().filter(|key| *key != "parameters") {
            assert!(item[method]["summary"].is_string(), "{method} {path} has no summary");
            all.insert((method.to_uppercase(), path.strip_prefix("/.fedav/api/").unwrap().to_owned()));
        }
    }
    all
}

/// Makes calls, and checks their bodies and replies against the document.
struct Checker {
    visitor: Visitor,
    compiler: boon::Compiler,
    schemas: boon::Schemas,
    called: BTreeSet<(String, String)>,
}

impl Checker {
    /// `rest` takes the place of the path's parameter, or is its query.
    async fn call(&mut self, method: &str, path: &str, rest: &str, body: Value) -> Value {
        let url = format!("{}{rest}", path.split('{').next().unwrap());
        let reply = request(&self.visitor, method, &url).json(&body).reply().await.expect(200).json();
        let escaped = path.replace('/', "~1").replace('{', "%7B").replace('}', "%7D");
        let operation = format!("{DOCUMENT}#/paths/~1.fedav~1api~1{escaped}/{}", method.to_lowercase());
        let sent = (!body.is_null()).then_some(("requestBody", &body));
        for (part, value) in sent.into_iter().chain([("responses/200", &reply)]) {
            let schema = format!("{operation}/{part}/content/application~1json/schema");
            let schema = self.compiler.compile(&schema, &mut self.schemas).unwrap();
            self.schemas.validate(value, schema).unwrap_or_else(|error| panic!("{method} {url}: {error:#}"));
            assert!(self.schemas.validate(&json!("anything"), schema).is_err(), "{method} {url} has no type");
        }
        self.called.insert((method.into(), path.into()));
        reply
    }

    async fn get(&mut self, path: &str, rest: &str) -> Value {
        self.call("GET", path, rest, Value::Null).await
    }
}

#[tokio::test]
async fn every_call_is_as_the_document_says() {
    let projects = Place::new(Kind::Local);
    let (node, document) = start(&projects).await;
    let mut compiler = boon::Compiler::new();
    compiler.add_resource(DOCUMENT, document.clone()).unwrap();
    let visitor = Visitor::sign_in(&node, ALICE).await;
    let mut api = Checker { visitor, compiler, schemas: boon::Schemas::new(), called: BTreeSet::new() };
    let guest = Visitor::sign_in(&node, BOB).await;
    node.client(BOB, "bob-beta").get("/.fedav/whoami").await.expect(200);

    api.call("POST", "login", "", json!({ "address": ALICE })).await;
    api.get("session", "").await;
    assert_eq!(api.get("institutes", "?q=beta").await[0]["domains"], json!(["beta.example"]));
    api.get("people", &format!("?address={BOB}")).await;
    api.call("POST", "groups/{name}", "optics", json!({ "action": "create", "description": "" })).await;
    let members = json!({ "action": "add", "members": [BOB, "nobody@beta.example"], "manager": false });
    api.call("POST", "groups/{name}", "optics", members).await;
    assert_eq!(api.get("groups", "").await[0], api.get("groups/{name}", "optics").await);
    api.visitor.dav.request("MKCOL", "/projects/data").reply().await.expect(201);
    api.call("POST", "rules/{path}", "projects/data", json!({ "subject": BOB, "right": "read" })).await;
    assert_eq!(api.get("rules/{path}", "projects/data").await[0]["subject"], BOB);
    assert_eq!(api.get("shares", "").await[0]["path"], "/projects/data");
    assert_eq!(api.get("about/{path}", "projects/data").await["may_link"], true);
    assert_eq!(api.get("locate/{path}", "projects/data").await["folder"], true);
    let link = api.call("POST", "links", "", json!({ "path": "/projects/data", "kind": "drop" })).await;
    assert_eq!(api.get("links", "").await[0]["id"], link["id"]);
    api.call("DELETE", "links/{id}", link["id"].as_str().unwrap(), Value::Null).await;
    let issued = api.call("POST", "app-passwords", "", json!({ "name": "laptop" })).await;
    assert_eq!(api.get("app-passwords", "").await[0]["id"], issued["id"]);
    api.call("DELETE", "app-passwords/{id}", issued["id"].as_str().unwrap(), Value::Null).await;
    for topic in ["admin/trust", "admin/stores", "admin/sessions"] {
        api.get(topic, "").await;
    }

    let admin = std::mem::replace(&mut api.visitor, guest);
    assert_eq!(api.get("shared-with-me", "").await[0]["sharer"], ALICE);
    api.call("POST", "hidden/{share}", ALICE, Value::Null).await;
    assert_eq!(api.get("hidden", "").await, json!([ALICE]));
    api.call("DELETE", "hidden/{share}", ALICE, Value::Null).await;
    api.visitor = admin;
    api.call("DELETE", "rules/{path}", "projects/data", json!({ "subject": BOB })).await;
    api.call("DELETE", "admin/sessions", &format!("?user={BOB}"), Value::Null).await;
    api.visitor.send("DELETE", "session", Value::Null).await.expect(204);
    assert!(document["paths"]["/.fedav/api/session"]["delete"]["responses"]["204"].is_object());
    api.called.insert(("DELETE".into(), "session".into()));
    assert_eq!(api.called, operations(&document));
}

#[tokio::test]
async fn every_call_but_those_that_sign_in_needs_a_session_and_some_an_administrator() {
    let projects = Place::new(Kind::Local);
    let (node, document) = start(&projects).await;
    let bob = Visitor::sign_in(&node, BOB).await;
    for (method, path) in operations(&document)
        .iter()
        .filter(|(_, path)| !["login", "institutes", "session"].contains(&path.as_str()))
    {
        let url = format!("/.fedav/api/{path}");
        let reply = node.anonymous().request(method, &url).reply().await.expect(403);
        assert_eq!(reply.text(), "your session has ended; sign in again\n", "{method} {path}");
        if path.starts_with("admin/") {
            assert_eq!(
                bob.send(method, path, Value::Null).await.expect(403).text(),
                "this is for administrators\n"
            );
        }
    }
}

#[tokio::test]
async fn a_topic_may_end_in_a_slash_and_other_methods_find_nothing() {
    let projects = Place::new(Kind::Local);
    let (node, _) = start(&projects).await;
    let alice = Visitor::sign_in(&node, ALICE).await;
    node.anonymous().http.get(node.url() + "/.fedav//").reply().await.expect(200);
    assert_eq!(alice.get("groups/").await.expect(200).json(), json!([]));
    let first = request(&alice, "GET", "people/?address=a@b.example&address=c@d.example").reply().await;
    assert_eq!(first.json()["address"], "a@b.example");
    assert_eq!(alice.get("people").await.expect(400).text(), "address is missing\n");
    for (method, path) in [
        ("PUT", "api/groups"),
        ("HEAD", "api/groups"),
        ("HEAD", "login"),
        ("POST", "api/login/"),
        ("GET", "api/x"),
    ] {
        let reply = alice.dav.request(method, &format!("/.fedav/{path}")).reply().await.expect(404);
        assert!(!reply.headers.contains_key("allow"));
    }
}
