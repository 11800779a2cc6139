//! Measures fedav, its peers and the store itself, in turns. `make bench` runs it, and
//! docs/performance.md has the method.
//!
//! Arguments name the parts to run: near, far, disk, protocols, cluster, login, sessions, crowd, growth, people.
//! `FEDAV_BENCH_ROWS` keeps only the rows of the first five whose title holds that text.

mod bucket;
mod ceph;
mod chart;
mod cluster;
mod contender;
mod disk;
mod distance;
mod figures;
mod growth;
mod login;
mod people;
mod protocols;
mod replays;
#[path = "../../tests/support/mod.rs"]
mod support;
mod tools;
#[path = "../../tests/portal/visitor.rs"]
mod visitor;
mod web_servers;

#[tokio::main]
async fn main() {
    let asked: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let wanted = |part: &str| asked.is_empty() || asked.iter().any(|name| name == part);
    println!("{}", tools::hardware());
    let mut tables = Vec::new();
    if wanted("near") {
        tables.push(("Ceph on the same machine, against rclone", ceph::measure(false).await));
    }
    if wanted("far") {
        tables.push(("Ceph 30 ms away, against rclone", ceph::measure(true).await));
    }
    if wanted("disk") {
        tables.push(("A local disk, against Apache", disk::measure().await));
    }
    if !tables.is_empty() {
        let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
        std::fs::write(file, chart::draw(&tables)).unwrap();
        println!("\nThe chart is {file}");
    }
    if wanted("protocols") {
        protocols::measure().await;
    }
    if wanted("cluster") {
        cluster::compare().await;
        cluster::costs().await;
    }
    if wanted("login") {
        login::measure().await;
    }
    if wanted("sessions") {
        login::measure_sessions().await;
    }
    if wanted("crowd") {
        growth::crowd().await;
    }
    if wanted("growth") {
        growth::measure().await;
    }
    if wanted("people") {
        people::measure().await;
    }
}
