//! The bridge against pysaml2, which checks its signatures and its schema.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};

use crate::institute::{Form, Institute, ZOE_PASSWORD, request};
use crate::support::{Sending, rig};

const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";

struct Pysaml2(Child);

impl Pysaml2 {
    fn start() -> Self {
        let (certificate, key) = rig::tls_files();
        let mut python = Command::new("/usr/bin/python3");
        python.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bridge/provider.py")).args([certificate, key]);
        Self(python.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap())
    }

    async fn call(&mut self, command: Value) -> Value {
        self.0.stdin.as_mut().unwrap().write_all(format!("{command}\n").as_bytes()).await.unwrap();
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().unwrap()).read_line(&mut line).await.unwrap();
        serde_json::from_str(&line).expect("pysaml2 answers")
    }

    async fn text(&mut self, command: Value) -> String {
        let answer = self.call(command).await;
        answer.as_str().unwrap_or_else(|| panic!("{answer}")).to_owned()
    }
}

#[tokio::test]
async fn pysaml2_signs_users_in_by_every_binding() {
    let mut provider = Pysaml2::start();
    let metadata = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&metadata, provider.text(json!(["metadata"])).await).unwrap();
    let bridge = Institute::with_users(&format!(
        "[[bridge.service_provider]]\nentity_id = 'urn:example:pysaml2'\nmetadata = {:?}\n\
         attributes = ['eduPersonPrincipalName', 'displayName']",
        metadata.path()
    ))
    .await;
    let browser = bridge.browser();
    let own_metadata = browser.http.get(bridge.entity_id()).reply().await.text();
    assert_eq!(provider.call(json!(["trust", [own_metadata]])).await, Value::Null);
    let ada = json!({ "eduPersonPrincipalName": ["ada@inst.example"], "displayName": ["Ada <b>&\"L\""] });

    let url = provider.text(json!(["redirect", "/a?b=\"ä\" &c", PERSISTENT])).await;
    let answer = Form::of(browser.log_in(browser.http.get(&url).reply().await, "ada", "ada-secret").await);
    assert_eq!(
        (&*answer.action, &*answer.fields["RelayState"]),
        ("https://pysaml2.example/acs", "/a?b=\"ä\" &c")
    );
    let first = provider.call(json!(["verify", answer.response()])).await;
    assert_eq!(first["attributes"], ada, "{first}");
    let forged = provider.call(json!(["verify", answer.response().replace("ada@", "zoe@")])).await;
    assert!(forged["error"].as_str().unwrap().contains("Signature"), "{forged}");

    let again = provider.text(json!(["redirect", "", PERSISTENT])).await;
    let answer = Form::of(browser.http.get(again).reply().await);
    assert_eq!(provider.call(json!(["verify", answer.response()])).await, first);

    let signed = provider.text(json!(["signed_request", false])).await;
    let by_post = provider.call(json!(["verify", Form::of(browser.ask(&signed).await).response()])).await;
    assert_eq!(by_post["attributes"], ada, "{by_post}");
    assert_ne!(by_post["name_id"], first["name_id"]);

    let for_ecp = provider.text(json!(["signed_request", true])).await;
    let envelope =
        bridge.soap(&for_ecp).basic_auth("zoe", Some(ZOE_PASSWORD)).reply().await.expect(200).text();
    let response = envelope.split_once("<S:Body>").unwrap().1.split_once("</S:Body>").unwrap().0;
    let by_ecp = provider.call(json!(["verify", response])).await;
    assert_eq!(by_ecp["attributes"], json!({ "eduPersonPrincipalName": ["zoe@inst.example"] }), "{by_ecp}");

    // Its metadata says that it signs, so nothing else passes under its name.
    browser.http.get(url.replace("RelayState=", "RelayState=x")).reply().await.expect(403);
    browser.http.get(url.replace("Signature=", "Other=")).reply().await.expect(403);
    browser.ask(&signed.replace("Version=", "ForceAuthn='true' Version=")).await.expect(403);
    browser.ask(&request("urn:example:pysaml2", "", "")).await.expect(403);
}
