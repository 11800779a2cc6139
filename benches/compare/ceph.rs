//! The comparison on Ceph, near or far.

use std::path::Path;

use http::Method;

use crate::bucket::Bucket;
use crate::contender::Contender;
use crate::figures::{Row, Table, is_wanted};
use crate::replays::{self, EXPLORER, FINDER, Replay};
use crate::support::{Kind, Place, Setup, unique_name};
use crate::tools::{cpu_seconds, curl, curl_with, random_file, timed, wrk};

const ROUNDS: usize = 3;
/// A large upload's speed varies by half from one round to the next.
const UPLOAD_ROUNDS: usize = 9;
const SMALL_FILES: usize = 1000;
const LARGE_BYTES: u64 = 1 << 30;

struct Comparison {
    contenders: [Contender; 3],
    /// Always near, for preparing and verifying.
    bucket: Bucket,
    table: Table,
}

pub async fn measure(far: bool) -> Vec<Row> {
    let mut place = Place::new(Kind::S3);
    let bucket = Bucket::new(&place);
    if far {
        place.endpoint = crate::distance::start(&place.endpoint, 50e6).await;
    }
    // A store on fedav's own host would get no redirects.
    place.endpoint = place.endpoint.replace("127.0.0.1", "localhost");
    let contenders = [
        Contender::Direct(Bucket::new(&place)),
        Contender::rclone(&place, far).await,
        Contender::fedav_with(Setup::new(), "", &place, "redirect_above = '32 MiB'").await,
    ];
    let mut comparison = Comparison { contenders, bucket, table: Table::new(&["direct", "rclone", "fedav"]) };

    if is_wanted("4 KiB") {
        comparison.small("GET 4 KiB, 16 connections", Method::GET).await;
        comparison.small("PUT 4 KiB, 16 connections", Method::PUT).await;
    }
    if is_wanted("1 GiB") {
        let file = random_file(1024);
        curl(&comparison.bucket.signed_url(Method::PUT, "large").await, Some(file.path()), false).await;
        comparison.large("GET 1 GiB", None, &[]).await;
        if !far {
            comparison.large("GET 1 GiB, by redirect", None, &["-L", "-H", "Prefer: redirect"]).await;
        }
        comparison.large("PUT 1 GiB, until stored", Some(file.path()), &[]).await;
        comparison.bucket.remove("large").await;
    }
    if is_wanted("PROPFIND") {
        comparison.listing().await;
    }
    if is_wanted("MOVE") {
        comparison.rename().await;
    }
    if far && is_wanted("replay") {
        comparison.replay("Explorer replay, 200 files", &EXPLORER).await;
        comparison.replay("Finder replay, 200 files", &FINDER).await;
    }
    comparison.memory();
    comparison.table.rows
}

impl Comparison {
    fn turns(&self, rounds: usize) -> impl Iterator<Item = (usize, &Contender)> {
        self.table.turns(rounds).map(|column| (column, &self.contenders[column]))
    }

    async fn small(&mut self, title: &'static str, method: Method) {
        let mut row = self.table.row(title, "requests/s");
        let folder = unique_name();
        self.bucket.fill(&folder, SMALL_FILES, 4096).await;
        self.contenders[1].cool_down().await;
        for (index, contender) in self.turns(ROUNDS) {
            let urls = contender.numbered_urls(&method, &folder, SMALL_FILES).await;
            // A client opens a folder before it works in it.
            contender.list(&folder, SMALL_FILES).await;
            row.samples[index].0.push(wrk(method.as_str(), &urls, contender.needs_login()));
        }
        self.table.add(row);
    }

    async fn large(&mut self, title: &'static str, upload: Option<&Path>, flags: &[&str]) {
        let (mut speed, mut cpu) = (self.table.row(title, "MB/s"), self.table.row(title, "CPU s"));
        self.contenders[1].cool_down().await;
        for (index, contender) in self.turns(if upload.is_some() { UPLOAD_ROUNDS } else { ROUNDS }) {
            let (method, name) =
                if upload.is_some() { (Method::PUT, unique_name()) } else { (Method::GET, "large".into()) };
            let used = || contender.server().map(|server| cpu_seconds(server.id()));
            let before = used();
            let (bytes, seconds) =
                curl_with(&contender.url(method, &name).await, upload, contender.needs_login(), flags).await;
            cpu.samples[index].0.extend(used().zip(before).map(|(after, before)| after - before));
            speed.samples[index].0.push(bytes as f64 / 1e6 / seconds);
            assert_eq!((bytes, self.bucket.size(&name).await), (LARGE_BYTES, LARGE_BYTES));
            if upload.is_some() {
                self.bucket.remove(&name).await;
                // The store is in memory, and frees space this long after a deletion.
                tokio::time::sleep(std::time::Duration::from_secs_f64((8.0 - seconds).max(0.0))).await;
            }
        }
        self.table.add(speed);
        self.table.add(cpu);
    }

    async fn listing(&mut self) {
        let mut row = self.table.row("Cold PROPFIND, 10,000 files", "s");
        self.bucket.fill("many", 10_000, 1).await;
        for (index, contender) in self.turns(ROUNDS) {
            contender.cool_down().await;
            row.samples[index].0.push(contender.list("many", 10_000).await);
        }
        self.table.add(row);
    }

    async fn rename(&mut self) {
        let mut row = self.table.row("MOVE of 1,000 files", "s");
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
        self.table.add(row);
    }

    /// One round, side by side: it is 200 repeats of the same waits, and takes hardly any CPU.
    async fn replay(&mut self, title: &'static str, replay: &Replay) {
        let mut row = self.table.row(title, "s");
        let copies = row.samples.iter_mut().zip(&self.contenders).map(async |(samples, contender)| {
            let folder = unique_name();
            samples.0.push(match contender {
                Contender::Direct(bucket) => timed(replays::store_directly(bucket, &folder)).await.1,
                Contender::Dav { client, .. } | Contender::Fedav { client, .. } => {
                    timed(replay.copy_into(client, &format!("/files/{folder}"))).await.1
                }
            });
        });
        futures::future::join_all(copies).await;
        self.table.add(row);
    }

    fn memory(&mut self) {
        let mut row = self.table.row("Peak memory", "MiB");
        for (samples, contender) in row.samples.iter_mut().zip(&self.contenders) {
            samples.0.extend(contender.server().map(|server| server.memory_kib("VmHWM") as f64 / 1024.0));
        }
        self.table.add(row);
    }
}
