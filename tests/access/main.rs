//! People, rules, groups and quotas, through the real binary.

mod credentials;
mod delegation;
mod editors;
mod groups;
mod growth;
mod kept;
mod leaving;
mod links;
mod locks;
mod methods;
mod model;
mod mounts;
mod people;
mod quotas;
mod shares;
mod subjects;
#[path = "../support/mod.rs"]
mod support;
#[path = "../portal/visitor.rs"]
mod visitor;

use support::{Kind, Node, Place};

const ALICE: &str = "alice@alpha.example";
const BOB: &str = "bob@beta.example";
const ZOE: &str = "zoe@beta.example";
const WHOAMI: &str = "/.fedav/whoami";
const FROM_ALICE: &str = "/Shared with me/alice@alpha.example";

/// Homes for everyone at /home, and /lab, which alice manages and users of beta may write.
fn homes_and_lab(place: &Place) -> String {
    for folder in ["homes", "lab"] {
        std::fs::create_dir_all(place.folder().join(folder)).unwrap();
    }
    place.mount_with("/home", "/homes/{user}", "write = ['*']")
        + &place.mount_with("/lab", "/lab", &format!("manage = ['{ALICE}']\nwrite = ['@beta.example']"))
}

async fn start() -> (Place, Node) {
    let place = Place::new(Kind::Local);
    let node = Node::start(&homes_and_lab(&place)).await;
    (place, node)
}

/// As `start`, on PostgreSQL.
async fn start_shared() -> (Place, Node, String) {
    let place = Place::new(Kind::Local);
    let config = format!("server.database = '{}'\n{}", support::rig::empty_postgres(), homes_and_lab(&place));
    (place, Node::start(&config).await, config)
}

/// A node on each database.
async fn on_both() -> [(Place, Node); 2] {
    let (place, node, _) = start_shared().await;
    [start().await, (place, node)]
}

fn shared(path: &str) -> String {
    format!("{FROM_ALICE}/{path}")
}

/// Makes folders, whose names end in a slash, and files.
async fn make(client: &support::Client, paths: &[&str]) {
    for path in paths {
        if path.ends_with('/') { client.mkcol(path).await } else { client.put(path, "content").await }
            .expect(201);
    }
}
