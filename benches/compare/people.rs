//! A node with many people, rules and groups, in turns with one that has a hundredth of each.
//! The rows are written straight into the databases.

use std::cell::Cell;
use std::fmt::Write;
use std::time::Duration;

use futures::{StreamExt, stream};
use serde_json::json;

use crate::figures::Samples;
use crate::support::{Client, Kind, Node, Place, Sending, rig};
use crate::tools::timed;
use crate::visitor::Visitor;

const OWNER: &str = "alice@alpha.example";
const GUEST: &str = "bob@beta.example";
const PEOPLE: usize = 100_000;
const GROUP_SIZE: usize = 100;
const ROUNDS: usize = 500;
const WORK: [&str; 4] = ["GET in a share", "One grant", "One new member of a group", "PROPFIND of `/`"];

struct Site {
    node: Node,
    owner: Visitor,
    guest: Client,
    _place: Place,
}

fn person(number: usize) -> String {
    if number == 0 { GUEST.into() } else { format!("p{number}@beta.example") }
}

fn insert(sql: &mut String, table: &str, rows: impl Iterator<Item = String>) {
    for some in rows.collect::<Vec<_>>().chunks(500) {
        writeln!(sql, "INSERT INTO {table} VALUES ({});", some.join("), (")).unwrap();
    }
}

/// As many rules as people, and a tenth as many groups. Everyone is in ten groups, and has a browser session.
/// Of the rules, 9 in 100 are the owner's, all named `data` and for the guest, and 1 in 100 is for everyone.
fn rows(people: usize, homes: &str) -> String {
    let (mut sql, groups, idp, everyone) =
        ("BEGIN;".to_owned(), people / 10, rig::entity_id("beta"), || 0..people);
    insert(
        &mut sql,
        "people",
        everyone().map(|n| format!("'{}', 'beta.example', 'Person {n}', 0, NULL", person(n))),
    );
    for (kind, value) in [
        ("eduPersonPrincipalName", person as fn(_) -> _),
        ("pairwise-id", |n| format!("{n:032}@beta.example")),
    ] {
        insert(
            &mut sql,
            "identifiers",
            everyone().map(|n| format!("'{}', '{kind}', '{idp}', '{}'", value(n), person(n))),
        );
    }
    insert(&mut sql, "mail_addresses", everyone().map(|n| format!("'m{n}@mail.example', '{}'", person(n))));
    insert(&mut sql, "logins", everyone().map(|n| format!("'{}', '{idp}', '{{}}', 0", person(n))));
    let session = |n: usize| {
        let hash = hex::encode(openssl::sha::sha256(n.to_string().as_bytes()));
        format!("'{hash}', '{}', '', '', 0, {}, '{idp}', 0", person(n), i64::MAX)
    };
    insert(&mut sql, "browser_sessions", everyone().map(session));
    insert(&mut sql, "project_groups", (0..groups).map(|n| format!("'g{n}', '', 'operator', NULL, NULL")));
    let member = |n: usize| format!("'g{}', '{}', 0, 0", n / GROUP_SIZE, person(n % people));
    insert(&mut sql, "project_members", (0..groups * GROUP_SIZE).map(member));
    let rule = |n: usize| {
        let (owner, subject, deny) = match n % 100 {
            0..9 => (OWNER.into(), GUEST.into(), 0),
            9 => (person(n), "*".into(), 0),
            10..20 => (person(n), person((n + 1) % people), 1),
            20..60 => (person(n), format!("group:g{}", n % groups), 0),
            _ => (person(n), person((n + 1) % people), 0),
        };
        let (scope, name) = (
            format!("{homes}/{owner}"),
            if deny == 1 { String::new() } else { format!("data ({})", n / 100 * 9 + n % 100 + 2) },
        );
        format!(
            "'{scope}/projects/{n}/data', '{subject}', {deny}, 'read', '{scope}', '{owner}', '{owner}', {n}, NULL, '/home', '', '{name}', NULL, '', ''"
        )
    };
    insert(&mut sql, "access_rules", everyone().map(rule));
    sql + "COMMIT; ANALYZE;"
}

impl Site {
    async fn new(people: usize, database: &str) -> Self {
        let place = Place::new(Kind::Local);
        let mut node =
            Node::start(&(database.to_owned() + &place.mount_with("/home", "/{user}", "write = ['*']")))
                .await;
        let owner = Visitor::sign_in(&node, OWNER).await;
        for folder in (0..ROUNDS).map(|round| round.to_string()).chain(["data".into(), "projects".into()]) {
            let data = place.folder().join(OWNER).join(folder).join("data");
            std::fs::create_dir_all(&data).unwrap();
            std::fs::write(data.join("file"), [0; 4096]).unwrap();
        }
        owner.allow("/home/data/data", GUEST, "read").await.expect(200);
        owner.found("team", &[]).await;
        let scope = node.sql("SELECT scope FROM access_rules");
        node.server.kill();
        node.sql(&rows(people, scope.rsplit_once('/').unwrap().0));
        node.restart().await;
        Self { guest: node.user(GUEST), owner, node, _place: place }
    }

    async fn milliseconds(&self, work: usize, round: usize) -> f64 {
        let request = async {
            match work {
                0 => self.guest.get(&format!("/Shared with me/{OWNER}/data/file")).await.expect(200),
                1 => self.owner.allow(&format!("/home/{round}/data"), GUEST, "read").await.expect(200),
                2 => {
                    let change = json!({ "action": "add", "members": [person(round)], "manager": false });
                    self.owner.change_group("team", change).await.expect(200)
                }
                _ => self.guest.propfind("/", "1").await.expect(207),
            }
        };
        timed(request).await.1 * 1000.0
    }

    /// The slowest GET and grant of another user, while the owner renames the folder with all their rules.
    async fn beside_renames(&self) -> [f64; 2] {
        let (other, done) = (Visitor::sign_in(&self.node, "bob@alpha.example").await, Cell::new(false));
        other.dav.put("/home/file", "").await.expect(201);
        let renames = async {
            for (from, to) in [("/home/projects", "/home/old"), ("/home/old", "/home/projects")].repeat(3) {
                self.owner.dav.rename(from, to).await.expect(201);
            }
            done.set(true);
        };
        let slowest = async |grants: bool| {
            let mut slowest = 0.0_f64;
            while !done.get() {
                let request = async {
                    if grants {
                        other.allow("/home/file", GUEST, "read").await
                    } else {
                        other.dav.get("/home/file").await
                    }
                };
                slowest = slowest.max(timed(async { request.await.expect(200) }).await.1 * 1000.0);
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            slowest
        };
        let ((), get, grant) = tokio::join!(renames, slowest(false), slowest(true));
        [get, grant]
    }

    async fn everyone_comes(&self) {
        let client = self.node.anonymous();
        let visit = async |n: usize| {
            let request = client.request("GET", "/.fedav/whoami");
            request.header("cookie", format!("__Host-fedav-session={n}")).reply().await.expect(200);
        };
        stream::iter(0..PEOPLE).for_each_concurrent(4, visit).await;
    }
}

pub async fn measure() {
    for engine in ["SQLite", "PostgreSQL"] {
        let database = || match engine {
            "SQLite" => String::new(),
            _ => format!("server.database = '{}'\n", rig::empty_postgres()),
        };
        let sites = [Site::new(PEOPLE / 100, &database()).await, Site::new(PEOPLE, &database()).await];
        println!(
            "\n| On {engine} | 1,000 people, ms | 100,000 people, ms | Ratio |\n| --- | --- | --- | --- |"
        );
        for (work, title) in WORK.iter().enumerate() {
            let mut samples: [Samples; 2] = Default::default();
            for round in 0..ROUNDS {
                for (site, samples) in sites.iter().zip(&mut samples) {
                    samples.0.push(site.milliseconds(work, round).await);
                }
            }
            let [small, large] = samples.map(|samples| samples.median());
            println!("| {title} | {small:.2} | {large:.2} | {:.2} |", large / small);
        }
        let peak = |site: &Site| site.node.memory_kib("VmHWM") / 1024;
        println!("| Peak memory, MiB | {} | {} | |", peak(&sites[0]), peak(&sites[1]));
        sites[1].everyone_comes().await;
        println!("| The same, once all 100,000 have made a request | | {} | |", peak(&sites[1]));
        let [small, large] = [sites[0].beside_renames().await, sites[1].beside_renames().await];
        for (index, work) in ["GET", "grant"].iter().enumerate() {
            println!(
                "| Slowest {work} beside another user's renames | {:.0} | {:.0} | |",
                small[index], large[index]
            );
        }
        println!("| Peak memory after those, MiB | {} | {} | |", peak(&sites[0]), peak(&sites[1]));
    }
}
