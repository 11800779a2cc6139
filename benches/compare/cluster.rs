//! What PostgreSQL and a quota cost a node, and what a node costs PostgreSQL.

use std::time::Duration;

use http::Method;

use crate::bucket::Bucket;
use crate::contender::Contender;
use crate::figures::{Table, is_wanted};
use crate::support::methods::{STEPS, perform};
use crate::support::{Kind, Place, Setup, rig, unique_name};
use crate::tools::{cpu_seconds, wrk};

const SMALL_FILES: usize = 1000;
/// More than three seconds can make.
const NEW_FILES: usize = 10_000;
const REQUESTS: usize = 200;
const IDLE: Duration = Duration::from_secs(20);

async fn on_postgres(place: &Place) -> Contender {
    let settings = format!("server.database = '{}'", rig::empty_postgres());
    Contender::fedav_with(Setup::new(), &settings, place, "quota = '100 GB'").await
}

pub async fn compare() {
    let places = [Place::new(Kind::S3), Place::new(Kind::S3)];
    let contenders = [Contender::fedav(&places[0]).await, on_postgres(&places[1]).await];
    let mut table = Table::new(&["Default", "PostgreSQL and a quota"]);
    for (title, existing, names) in [
        ("PUT 4 KiB, 16 connections", SMALL_FILES, SMALL_FILES),
        ("PUT 4 KiB to new names, 16 connections", 1, NEW_FILES),
    ] {
        let requests = async |column: usize| {
            let (fedav, folder) = (&contenders[column], unique_name());
            Bucket::new(&places[column]).fill(&folder, existing, 4096).await;
            let urls = fedav.numbered_urls(&Method::PUT, &folder, names).await;
            fedav.list(&folder, existing).await;
            wrk("PUT", &urls, true)
        };
        table.measure(title, "requests/s", 5, requests).await;
    }
}

pub async fn costs() {
    if !is_wanted("PostgreSQL's CPU") {
        return;
    }
    let place = Place::new(Kind::S3);
    let fedav = on_postgres(&place).await;
    let started = std::fs::read_to_string(rig::folder().join("postgres/data/postmaster.pid")).unwrap();
    let postgres = started.lines().next().unwrap().parse().unwrap();
    let used = async || {
        (cpu_seconds(postgres) * 1000.0, fedav.node().metric("fedav_database_statements_total").await)
    };
    let print = |title: &str, before: (f64, f64), after: (f64, f64), count: f64| {
        println!("| {title} | {:.1} | {:.2} |", (after.1 - before.1) / count, (after.0 - before.0) / count);
    };
    println!("\n| Request | Statements | PostgreSQL's CPU, ms |\n| --- | --- | --- |");
    let mut tokens = vec![String::new(); REQUESTS];
    for step in STEPS {
        let before = used().await;
        // One at a time, so that none shares a transaction, as those of different users would not.
        for (number, token) in tokens.iter_mut().enumerate() {
            perform(fedav.client().unwrap(), step, &format!("/files/{number}"), token).await;
        }
        print(step, before, used().await, REQUESTS as f64);
    }
    let before = used().await;
    tokio::time::sleep(IDLE).await;
    print("One second of an idle node", before, used().await, IDLE.as_secs_f64());
}
