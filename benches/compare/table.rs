//! The comparison on Ceph, near or far.

use std::path::Path;

use http::Method;

use crate::bucket::Bucket;
use crate::contender::Contender;
use crate::figures::Row;
use crate::replays::{EXPLORER, FINDER, Replay};
use crate::support::{Kind, Place, unique_name};
use crate::tools::{cpu_seconds, curl, random_file, timed, wrk};

const ROUNDS: usize = 3;
/// A large upload's speed varies by half from one round to the next.
const UPLOAD_ROUNDS: usize = 9;
const SMALL_FILES: usize = 1000;
const LARGE_BYTES: u64 = 1 << 30;

struct Table {
    contenders: [Contender; 3],
    /// Always near, for preparing and verifying.
    bucket: Bucket,
    rows: Vec<Row>,
}

pub async fn measure(far: bool) -> Vec<Row> {
    let mut place = Place::new(Kind::S3);
    let bucket = Bucket::new(&place);
    if far {
        place.endpoint = crate::distance::start(&place.endpoint).await;
    }
    let contenders = [
        Contender::Direct(Bucket::new(&place)),
        Contender::rclone(&place, far).await,
        Contender::fedav(&place).await,
    ];
    let mut table = Table { contenders, bucket, rows: Vec::new() };
    let filter = std::env::var("FEDAV_BENCH_ROWS").unwrap_or_default();
    let wanted = |words: &str| words.contains(&filter);
    println!("\n{}", Row::HEAD);

    if wanted("4 KiB") {
        table.small("GET 4 KiB, 16 connections", Method::GET).await;
        table.small("PUT 4 KiB, 16 connections", Method::PUT).await;
    }
    if wanted("1 GiB") {
        let file = random_file(1024);
        curl(&table.bucket.signed_url(Method::PUT, "large").await, Some(file.path()), false).await;
        table.large("GET 1 GiB", None).await;
        table.large("PUT 1 GiB, until stored", Some(file.path())).await;
        table.bucket.remove("large").await;
    }
    if wanted("PROPFIND") {
        table.listing().await;
    }
    if wanted("MOVE") {
        table.rename().await;
    }
    if far && wanted("replay") {
        table.replay("Explorer replay, 200 files", &EXPLORER).await;
        table.replay("Finder replay, 200 files", &FINDER).await;
    }
    table.memory();
    table.rows
}

impl Table {
    /// Each round begins with another contender, so that none always follows the same one.
    fn turns(&self, rounds: usize) -> impl Iterator<Item = (usize, &Contender)> {
        (0..rounds).flat_map(|round| (round..round + 3).map(|turn| (turn % 3, &self.contenders[turn % 3])))
    }

    fn add(&mut self, row: Row) {
        println!("{row}");
        self.rows.push(row);
    }

    async fn small(&mut self, title: &'static str, method: Method) {
        let mut row = Row::new(title, "requests/s");
        let folder = unique_name();
        self.bucket.fill(&folder, SMALL_FILES, 4096).await;
        self.contenders[1].cool_down().await;
        for (index, contender) in self.turns(ROUNDS) {
            let mut urls = Vec::new();
            for number in 0..SMALL_FILES {
                urls.push(contender.url(method.clone(), &format!("{folder}/{number:06}")).await);
            }
            // A client opens a folder before it works in it.
            contender.list(&folder, SMALL_FILES).await;
            row.samples[index].0.push(wrk(method.as_str(), &urls, contender.needs_login()));
        }
        self.add(row);
    }

    async fn large(&mut self, title: &'static str, upload: Option<&Path>) {
        let (mut speed, mut cpu) = (Row::new(title, "MB/s"), Row::new(title, "CPU s"));
        self.contenders[1].cool_down().await;
        for (index, contender) in self.turns(if upload.is_some() { UPLOAD_ROUNDS } else { ROUNDS }) {
            let (method, name) =
                if upload.is_some() { (Method::PUT, unique_name()) } else { (Method::GET, "large".into()) };
            let used = || contender.server().map(|server| cpu_seconds(server.id()));
            let before = used();
            let (bytes, seconds) =
                curl(&contender.url(method, &name).await, upload, contender.needs_login()).await;
            cpu.samples[index].0.extend(used().zip(before).map(|(after, before)| after - before));
            speed.samples[index].0.push(bytes as f64 / 1e6 / seconds);
            assert_eq!((bytes, self.bucket.size(&name).await), (LARGE_BYTES, LARGE_BYTES));
            if upload.is_some() {
                self.bucket.remove(&name).await;
                // The store is in memory, and frees space this long after a deletion.
                tokio::time::sleep(std::time::Duration::from_secs_f64((8.0 - seconds).max(0.0))).await;
            }
        }
        self.add(speed);
        self.add(cpu);
    }

    async fn listing(&mut self) {
        let mut row = Row::new("Cold PROPFIND, 10,000 files", "s");
        self.bucket.fill("many", 10_000, 1).await;
        for (index, contender) in self.turns(ROUNDS) {
            contender.cool_down().await;
            row.samples[index].0.push(contender.list("many", 10_000).await);
        }
        self.add(row);
    }

    async fn rename(&mut self) {
        let mut row = Row::new("MOVE of 1,000 files", "s");
        let folders: Vec<_> = self.turns(ROUNDS).map(|_| unique_name()).collect();
        for folder in &folders {
            self.bucket.fill(folder, SMALL_FILES, 4096).await;
        }
        // rclone would not know of the new folders yet.
        self.contenders[1].cool_down().await;
        for ((index, contender), from) in self.turns(ROUNDS).zip(folders) {
            let to = unique_name();
            row.samples[index].0.push(timed(contender.rename(&from, &to)).await.1);
            assert_eq!(
                (self.bucket.list(&from).await.len(), self.bucket.list(&to).await.len()),
                (0, SMALL_FILES)
            );
        }
        self.add(row);
    }

    /// One round, side by side: it is 200 repeats of the same waits, and takes hardly any CPU.
    async fn replay(&mut self, title: &'static str, replay: &Replay) {
        let mut row = Row::new(title, "s");
        let copies = row.samples.iter_mut().zip(&self.contenders).map(async |(samples, contender)| {
            if let Some(client) = contender.client() {
                samples.0.push(timed(replay.copy_into(client, &format!("/files/{}", unique_name()))).await.1);
            }
        });
        futures::future::join_all(copies).await;
        self.add(row);
    }

    fn memory(&mut self) {
        let mut row = Row::new("Peak memory", "MiB");
        for (samples, contender) in row.samples.iter_mut().zip(&self.contenders) {
            samples.0.extend(contender.server().map(|server| server.memory_kib("VmHWM") as f64 / 1024.0));
        }
        self.add(row);
    }
}
