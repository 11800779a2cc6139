//! Per-user keys from moto's STS, through a proxy that notes who used which key.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use http::{Request, Response};
use parking_lot::Mutex;

use crate::support::{Client, Mock, Node, mock, rig, unique_name};
use crate::{count, random_bytes};

#[derive(Default)]
struct Ledger {
    /// Key ids, each with the name that STS gave its holder.
    issued: Mutex<Vec<(String, String)>>,
    /// Key ids, each with a request that it signed.
    used: Mutex<Vec<(String, String)>>,
    /// STS answers with this status instead, unless it is 0.
    failure: AtomicU16,
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}

async fn relay(ledger: Arc<Ledger>, http: reqwest::Client, request: Request<Bytes>) -> Response<Bytes> {
    let (head, body) = request.into_parts();
    let signature = head.headers.get("authorization").map(|value| value.to_str().unwrap().to_owned());
    let failure = ledger.failure.load(Ordering::SeqCst);
    if signature.is_none() && failure != 0 {
        return Response::builder()
            .status(failure)
            .body("<Error><Code>Refused</Code></Error>".into())
            .unwrap();
    }
    let url = format!("{}{}", rig::var("S3MOCK_ENDPOINT"), head.uri);
    let reply = http.request(head.method, url).headers(head.headers.clone()).body(body).send().await.unwrap();
    let mut response = Response::new(Bytes::new());
    (*response.status_mut(), *response.headers_mut()) = (reply.status(), reply.headers().clone());
    *response.body_mut() = reply.bytes().await.unwrap();
    if let Some(signature) = signature {
        assert!(head.headers.contains_key("x-amz-security-token"));
        ledger.used.lock().push((between(&signature, "Credential=", "/").into(), head.uri.to_string()));
    } else {
        let text = str::from_utf8(response.body()).unwrap();
        ledger
            .issued
            .lock()
            .push((between(text, "<AccessKeyId>", "<").into(), between(text, "<Arn>", "<").into()));
    }
    response
}

async fn cloud() -> (Node, Arc<Ledger>, Mock) {
    let (draft, known) = (rig::folder().join(unique_name()), "saml20-sp-remote.php");
    std::fs::copy(format!("{}/tests/rig/providers.d/{known}", env!("CARGO_MANIFEST_DIR")), &draft).unwrap();
    std::fs::rename(draft, rig::folder().join("idp/alpha").join(known)).unwrap();
    let (ledger, http) = (Arc::new(Ledger::default()), Client::builder().build().unwrap());
    let shared = ledger.clone();
    let proxy = mock(move |request| relay(shared.clone(), http.clone(), request)).await;
    let (url, prefix) = (&proxy.url, unique_name());
    let mount = format!(
        "transfers.part_size = '5 MiB'\n[[mount]]\npath = '/cloud'\nurl = 's3://one/{prefix}/{{user}}'\nwrite = ['*']\n\
         options = {{ endpoint = '{url}', allow_http = 'true' }}\n\
         sts = {{ endpoint = '{url}', audience = 'urn:example:cloud', recipient = 'https://cloud.example/saml' }}"
    );
    (Node::start(&mount).await, ledger, proxy)
}

#[tokio::test]
async fn each_user_signs_with_own_keys_which_are_renewed_during_an_upload() {
    let (node, ledger, _proxy) = cloud().await;
    let content = random_bytes(12 << 20);
    let upload = async |address: &str| {
        let halves = [(0, content[..6 << 20].to_vec()), (4, content[6 << 20..].to_vec())];
        let slowly = stream::iter(halves).then(async |(pause, half)| {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            std::io::Result::Ok(half)
        });
        let user = node.user(address);
        user.put("/cloud/file", reqwest::Body::wrap_stream(slowly)).await.expect(201);
        assert!(user.get("/cloud/file").await.expect(200).body == content);
        user.delete("/cloud/file").await.expect(204);
    };
    tokio::join!(upload("alice@alpha.example"), upload("bob@alpha.example"));

    let (issued, used) = (ledger.issued.lock(), ledger.used.lock());
    for name in ["alice", "bob"] {
        let holder = format!("assumed-role/researcher/{name}@alpha.example");
        let own: HashSet<_> =
            issued.iter().filter(|(_, arn)| arn.ends_with(&holder)).map(|(key, _)| key).collect();
        let requests = || used.iter().filter(|(_, request)| request.contains(name));
        assert!(requests().all(|(key, _)| own.contains(key)), "{issued:?} {used:?}");
        let in_upload: HashSet<_> =
            requests().filter(|(_, it)| it.contains("upload")).map(|(key, _)| key).collect();
        assert!(in_upload.len() >= 2, "{used:?}");
    }
    assert_eq!(count(&node.log(), &["logged in at the identity provider"]), 2);
}

#[tokio::test]
async fn a_refusal_and_an_outage_of_sts_are_told_apart() {
    let (node, ledger, _proxy) = cloud().await;
    ledger.failure.store(403, Ordering::SeqCst);
    assert!(node.alice().get("/cloud/file").await.expect(403).text().contains("gave you no keys"));
    ledger.failure.store(500, Ordering::SeqCst);
    node.alice().get("/cloud/file").await.expect(503);
    assert!(ledger.used.lock().is_empty());
    ledger.failure.store(0, Ordering::SeqCst);
    node.alice().get("/cloud/file").await.expect(404);
}
