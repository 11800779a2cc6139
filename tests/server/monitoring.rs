use serde_json::Value;

use crate::node_with_files;
use crate::support::{Kind, Node, Place, Sending, eventually, free_port, rig};

#[tokio::test]
async fn probes_are_public_and_metrics_are_not() {
    let mut dead = Place::new(Kind::S3);
    dead.endpoint = format!("http://127.0.0.1:{}", free_port());
    let (node, _place) = node_with_files(&dead.mount("/dead")).await;
    for probe in ["/.fedav/healthz", "/.fedav/readyz"] {
        node.anonymous().get(probe).await.expect(200);
    }
    node.anonymous().get("/metrics").await.expect(401);
    node.alice().put("/files/a", "a").await.expect(201);
    node.alice().request("MADEUP", "/files/a").reply().await;

    assert_eq!(node.metric(r#"fedav_requests_total{method="PUT",status="201"}"#).await, 1.0);
    assert_eq!(node.metric(r#"fedav_requests_total{method="other""#).await, 1.0);
    assert_eq!(node.metric("fedav_sessions").await, 1.0);
    eventually("the stores have answered", async || {
        node.metric(r#"fedav_store_up{mount="/files"}"#).await == 1.0
    })
    .await;
    assert_eq!(node.metric("fedav_store_up").await, 1.0);
}

#[tokio::test]
async fn the_audit_log_names_logins_changes_and_refusals_and_no_secret() {
    let place = Place::new(Kind::S3);
    let toml = "[server]\naudit_log = 'audit.log'\nlog_format = 'json'\n".to_owned()
        + &place.mount_with("/files", "", "write = ['alice@alpha.example']");
    let node = Node::start(&toml).await;
    let put = node.alice().put("/files/a \"b", "a").await.expect(201);
    node.alice().transfer("MOVE", "/files/a \"b", "/files/c").reply().await.expect(201);
    node.client("alice@alpha.example", "mistyped-secret").get("/files/c").await.expect(401);
    node.client("typed-secret", "alice").get("/files/c").await.expect(401);
    node.user("bob@alpha.example").delete("/files/c").await.expect(403);

    let file = node.folder().join("audit.log");
    let read = || std::fs::read_to_string(&file).unwrap();
    eventually("the refusal is written", async || read().contains("DELETE")).await;
    let lines: Vec<Value> = read().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let events: Vec<_> = lines.iter().map(|line| line["event"].as_str().unwrap()).collect();
    assert_eq!(events, ["login", "change", "change", "login refused", "login", "refusal"]);
    assert_eq!(lines[1]["span"]["id"], put.header("x-request-id"));
    assert_eq!((&lines[2]["user"], &lines[2]["to"]), (&"alice@alpha.example".into(), &"/files/c".into()));

    let log = node.await_log("DELETE").await;
    assert!(log.lines().all(|line| serde_json::from_str::<Value>(line).is_ok()));
    for secret in ["alice-alpha", "typed-secret", &rig::var("S3_SECRET_KEY")] {
        assert!(!log.contains(secret) && !read().contains(secret), "{secret}");
    }

    std::fs::rename(&file, node.folder().join("audit.log.1")).unwrap();
    assert!(node.reload(&toml).await);
    node.alice().delete("/files/c").await.expect(204);
    eventually("the new file is written", async || read().contains("DELETE")).await;
}
