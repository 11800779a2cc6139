//! 100 clients at work while nodes are killed and PostgreSQL crashes.
//! `FEDAV_SOAK_SECONDS` sets the length; `make soak` runs ten minutes.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use crate::servers::{Balancer, Postgres};
use crate::support::{Kind, Node, Place};
use crate::workload::{COUNTER, Tally, Worker};

const CLIENTS: u64 = 100;
const USERS: [&str; 4] =
    ["alice@alpha.example", "bob@alpha.example", "alice@beta.example", "zoe@beta.example"];

#[tokio::test(flavor = "multi_thread")]
async fn nothing_is_lost_or_granted_twice_while_nodes_and_the_database_fail() {
    let seconds = std::env::var("FEDAV_SOAK_SECONDS").map_or(20, |text| text.parse().unwrap());
    let (postgres, place) = (Postgres::up(), Place::new(Kind::S3));
    let toml = format!("server.database = '{}'\n{}", postgres.url(), place.mount("/files"));
    // One node is never killed, so that a leak would show in it.
    let steady = Node::start(&toml).await;
    let mut victims = [steady.sibling(&toml).await, steady.sibling(&toml).await];
    let balancer = Balancer::over(&[&steady, &victims[0], &victims[1]]).await;
    let users = USERS.map(|address| balancer.user(address));
    users[0].put(COUNTER, "0").await.expect(201);

    let tally = Tally::default();
    let mut workers = Vec::new();
    for (number, user) in (0..CLIENTS).zip(users.iter().cycle()) {
        workers.push(Worker::new(user.clone(), &tally, number).await);
    }
    let end = Instant::now() + Duration::from_secs(seconds);
    let faults = async move || {
        let (mut kills, mut crashes) = (0, 0);
        while Instant::now() + Duration::from_secs(5) < end {
            sleep(Duration::from_millis(rand::random_range(2000..4000))).await;
            victims[kills % 2].server.kill();
            sleep(Duration::from_secs(1)).await;
            victims[kills % 2].restart().await;
            kills += 1;
            if kills % 8 == 1 {
                postgres.control("crash");
                postgres.control("start");
                crashes += 1;
            }
        }
        println!("{kills} nodes killed, {crashes} crashes of PostgreSQL");
        (victims, postgres)
    };
    let faults = spawn_blocking(move || Handle::current().block_on(faults()));
    tokio::join!(
        join_all(workers.iter_mut().map(|worker| worker.work_until(end))),
        print_use(&steady, seconds)
    );
    let _servers = faults.await.unwrap();

    join_all(workers.iter().map(Worker::verify)).await;
    let counted: u64 = users[0].get(COUNTER).await.text().parse().unwrap();
    let (sure, unsure) = (tally.increments.load(Relaxed), tally.unsure_increments.load(Relaxed));
    println!("{tally:?}");
    assert!((sure..=sure + unsure).contains(&counted), "the counter is {counted}");
    assert!(sure > 0 && tally.locks.load(Relaxed) > 0 && tally.writes.load(Relaxed) > 0);
}

async fn print_use(node: &Node, seconds: u64) {
    for tenth in 1..=10 {
        sleep(Duration::from_millis(seconds * 100)).await;
        let files = std::fs::read_dir(format!("/proc/{}/fd", node.server.id())).unwrap().count();
        println!(
            "after {:3} s: {} MiB, {files} open files",
            tenth * seconds / 10,
            node.memory_kib("VmRSS") / 1024
        );
    }
}
