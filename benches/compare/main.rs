//! Measures fedav, `rclone serve webdav` and the store itself, in turns. `make bench` runs it, and
//! docs/performance.md has the method.
//!
//! Arguments name the parts to run: near, far, login, sessions, crowd, growth, people. `FEDAV_BENCH_ROWS` keeps only the rows
//! of near and far whose title holds that text.

mod bucket;
mod chart;
mod contender;
mod distance;
mod figures;
mod growth;
mod login;
mod people;
mod replays;
#[path = "../../tests/support/mod.rs"]
mod support;
mod table;
mod tools;
#[path = "../../tests/portal/visitor.rs"]
mod visitor;

#[tokio::main]
async fn main() {
    let asked: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let wanted = |part: &str| asked.is_empty() || asked.iter().any(|name| name == part);
    println!("{}", tools::hardware());
    let mut tables = Vec::new();
    if wanted("near") {
        tables.push(("Store on the same machine", table::measure(false).await));
    }
    if wanted("far") {
        tables.push(("Store 30 ms away", table::measure(true).await));
    }
    if !tables.is_empty() {
        let file = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
        std::fs::write(file, chart::draw(&tables)).unwrap();
        println!("\nThe chart is {file}");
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
