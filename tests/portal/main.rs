//! Browser login, app passwords and the portal's pages, through the real binary.

mod administration;
mod app_passwords;
mod chromium;
mod login;
mod openapi;
#[path = "../support/mod.rs"]
mod support;
mod visitor;

use support::{Node, rig};

const ALICE: &str = "alice@alpha.example";
const BOB: &str = "bob@beta.example";
const WHOAMI: &str = "/.fedav/whoami";

/// Two nodes on one PostgreSQL.
async fn pair(config: &str) -> (Node, Node) {
    let config = format!("server.database = '{}'\n{config}", rig::empty_postgres());
    let one = Node::start(&config).await;
    let two = one.sibling(&config).await;
    (one, two)
}
