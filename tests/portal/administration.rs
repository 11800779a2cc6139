//! What administrators see and do, in the portal and on the command line.

use serde_json::Value;

use crate::support::{Kind, Node, Place, eventually, free_port, run};
use crate::visitor::{Visitor, admin};
use crate::{ALICE, BOB, WHOAMI, pair};

const ADMINS: &str = "access.admins = ['@alpha.example:isMemberOf=admins']\n";

fn who(sessions: &Value) -> Vec<String> {
    let line = |session: &Value| {
        format!("{} {}", session["id"].as_str().unwrap(), session["kind"].as_str().unwrap())
    };
    let mut lines: Vec<_> = sessions.as_array().unwrap().iter().map(line).collect();
    lines.sort();
    lines
}

#[tokio::test]
async fn sessions_of_all_nodes_are_listed_and_ended() {
    let (one, two) = pair(ADMINS).await;
    let (alice, bob) = (Visitor::sign_in(&one, ALICE).await, Visitor::sign_in(&two, BOB).await);
    two.user(BOB).get(WHOAMI).await.expect(200);
    let all = [format!("{ALICE} browser"), format!("{BOB} browser"), format!("{BOB} password")];
    eventually("both nodes answer", async || who(&alice.get("admin/sessions").await.json()) == all).await;

    admin(&one, &format!("sessions end {BOB}"));
    bob.dav.get(WHOAMI).await.expect(403);
    eventually("only alice is left", async || who(&admin(&one, "sessions list")) == all[..1]).await;
}

#[tokio::test]
async fn the_administration_is_closed_to_others() {
    let node = Node::start(ADMINS).await;
    // Her institute says that she is in its own group of administrators.
    let outsider = Visitor::sign_in(&node, "alice@beta.example").await;
    for call in ["admin/trust", "admin/sessions", "admin/stores"] {
        outsider.get(call).await.expect(403);
        node.anonymous().get(&format!("/.fedav/api/{call}")).await.expect(403);
    }
}

#[tokio::test]
async fn the_command_line_reports_stores_prints_tables_and_is_audited() {
    let (good, mut dead) = (Place::new(Kind::Local), Place::new(Kind::S3));
    dead.endpoint = format!("http://127.0.0.1:{}", free_port());
    let node = Node::start(&format!(
        "server.audit_log = 'audit.log'\n{}{}",
        good.mount("/good"),
        dead.mount("/dead")
    ))
    .await;
    let output = node.command(&["admin", "stores", "--json"]).output().unwrap();
    let stores: Value = serde_json::from_slice(&output.stdout).unwrap();
    let failing: Vec<_> =
        stores.as_array().unwrap().iter().filter(|store| store["error"].is_string()).collect();
    assert!(
        output.status.code() == Some(1) && failing.len() == 1 && failing[0]["path"] == "/dead",
        "{stores}"
    );

    admin(&node, "groups create optics --ends 2100-01-01");
    let table = run(&mut node.command(&["admin", "groups", "add", "optics", BOB, "--manager"]));
    assert!(table.contains("optics  2100-01-01 23:59:59 UTC  bob@beta.example (manager)"), "{table}");
    assert!(std::fs::read_to_string(node.folder().join("audit.log")).unwrap().contains("group_add_manager"));
}
