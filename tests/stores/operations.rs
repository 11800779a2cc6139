//! `fedav admin operations`

use crate::common::{QUICK_TAKEOVER, Watched};
use crate::proxy::{Fault, Seen};
use crate::support::{Kind, Node, Sending, eventually, rig};
use crate::visitor::admin;

#[tokio::test]
async fn a_stuck_move_is_shown_and_ended_and_can_then_be_repeated() {
    for database in [String::new(), format!("server.database = '{}'\n", rig::empty_postgres())] {
        let store = Watched::new(Kind::Gcs).await;
        let node =
            Node::start(&format!("{database}[transfers]\n{QUICK_TAKEOVER}{}", store.place.mount("/m"))).await;
        let client = node.alice();
        store.direct.fill(["from/a", "from/b"]).await;
        let is_stuck = |seen: &Seen| seen.is_delete() && seen.target.ends_with("/b");
        store.proxy.fail(is_stuck, Fault::Error(401, "Unauthorized"));
        client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(503);

        let shown = || admin(&node, "operations list")[0].clone();
        eventually("its problem is shown", async || shown()["problem"].is_string()).await;
        let row = shown();
        assert_eq!([&row["action"], &row["step"], &row["user"]], ["move", "removing", "alice@alpha.example"]);
        assert!(
            row["source"].as_str().unwrap().ends_with("/from") && row["problem"].to_string().contains("401")
        );

        let id = row["id"].as_str().unwrap();
        let end =
            |id| tokio::process::Command::from(node.command(&["admin", "operations", "end", id])).output();
        assert!(end(id).await.unwrap().status.success() && shown().is_null());
        assert!(String::from_utf8(end(id).await.unwrap().stderr).unwrap().contains("no operation"));
        client.put("/m/from/c", "free again").await.expect(201);
        store.proxy.heal();
        client.transfer("MOVE", "/m/from", "/m/to").reply().await.expect(204);
        assert_eq!(store.direct.keys().await, ["to/", "to/a", "to/b", "to/c"]);
    }
}
