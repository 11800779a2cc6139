//! One client's mixed work, and what it may expect to find afterwards.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use reqwest::RequestBuilder;
use tokio::time::sleep;

use crate::support::{Client, LOCK, Reply, eventually};

pub const COUNTER: &str = "/files/counter";
const LOCK_SECONDS: u64 = 10;
const MEMBERS: [&str; 3] = ["x", "y", "z"];

/// What all clients add to.
#[derive(Debug, Default)]
pub struct Tally {
    pub answered: AtomicU64,
    pub unanswered: AtomicU64,
    pub writes: AtomicU64,
    pub locks: AtomicU64,
    pub increments: AtomicU64,
    pub unsure_increments: AtomicU64,
    /// Until when each granted lock certainly holds.
    held: Mutex<HashMap<String, Instant>>,
}

pub struct Worker<'a> {
    client: Client,
    tally: &'a Tally,
    random: StdRng,
    home: String,
    version: u64,
    /// The document's last acknowledged version, and later ones that got no answer.
    possible: BTreeSet<u64>,
    /// Folders that were filled and then moved, and whether the move was acknowledged.
    moved: Vec<(String, bool)>,
}

impl<'a> Worker<'a> {
    pub async fn new(client: Client, tally: &'a Tally, number: u64) -> Self {
        let (home, random) = (format!("/files/{number}"), StdRng::seed_from_u64(number));
        client.mkcol(&home).await.expect(201);
        client.put(&format!("{home}/document"), content(0)).await.expect(201);
        Self { client, tally, random, home, version: 0, possible: [0].into(), moved: Vec::new() }
    }

    pub async fn work_until(&mut self, end: Instant) {
        while Instant::now() < end {
            sleep(Duration::from_millis(self.random.random_range(0..1500))).await;
            match self.random.random_range(0..20) {
                0..4 => self.overwrite().await,
                4..6 => self.save_through_a_draft().await,
                6..11 => drop(self.read().await),
                11..14 => self.list().await,
                14..17 => self.hold_a_lock().await,
                17..19 => self.increment().await,
                _ => self.move_a_folder().await,
            }
        }
    }

    /// An acknowledged move is complete. Any other leaves each file at one end or both.
    pub async fn verify(&self) {
        eventually("the document is readable", async || self.read().await).await;
        for (folder, acknowledged) in &self.moved {
            for name in MEMBERS {
                let source = self.client.get(&format!("{folder}/{name}")).await;
                let target = self.client.get(&format!("{folder}-moved/{name}")).await;
                assert!(
                    target.text() == name || (!acknowledged && source.text() == name),
                    "{folder}/{name} is lost"
                );
            }
        }
    }

    /// None if a fault got in the way.
    async fn ask(&self, request: RequestBuilder) -> Option<Reply> {
        let reply = async {
            let reply =
                request.send().await.ok().filter(|reply| !matches!(reply.status().as_u16(), 502..=504))?;
            Some(Reply {
                status: reply.status().as_u16(),
                headers: reply.headers().clone(),
                body: reply.bytes().await.ok()?,
            })
        }
        .await;
        if reply.is_some() { &self.tally.answered } else { &self.tally.unanswered }.fetch_add(1, Relaxed);
        reply
    }

    async fn succeeds(&self, request: RequestBuilder) -> bool {
        let succeeded = self.ask(request).await.is_some_and(|reply| matches!(reply.status, 201 | 204));
        self.tally.writes.fetch_add(succeeded.into(), Relaxed);
        succeeded
    }

    fn document(&self) -> String {
        format!("{}/document", self.home)
    }

    async fn replace_document(&mut self, request: RequestBuilder) {
        if self.succeeds(request).await {
            self.possible.clear();
        }
        self.possible.insert(self.version);
    }

    async fn overwrite(&mut self) {
        self.version += 1;
        self.replace_document(self.client.request("PUT", &self.document()).body(content(self.version))).await;
    }

    async fn save_through_a_draft(&mut self) {
        self.version += 1;
        let draft = format!("{}/draft{}", self.home, self.version);
        if self.succeeds(self.client.request("PUT", &draft).body(content(self.version))).await {
            self.replace_document(self.client.transfer("MOVE", &draft, &self.document())).await;
        }
    }

    async fn read(&self) -> bool {
        let Some(reply) = self.ask(self.client.request("GET", &self.document())).await else { return false };
        let text = reply.expect(200).text();
        assert!(
            self.possible.iter().any(|version| text == content(*version)),
            "{}: {text:.20} is not among {:?}",
            self.home,
            self.possible
        );
        true
    }

    async fn list(&self) {
        if let Some(reply) = self.ask(self.client.request("PROPFIND", &self.home).header("Depth", "1")).await
        {
            assert!(reply.expect(207).text().contains(&self.document()));
        }
    }

    async fn hold_a_lock(&mut self) {
        let path = format!("/files/locked{}", self.random.random_range(0..10));
        let holds_until = Instant::now() + Duration::from_secs(LOCK_SECONDS - 1);
        let request =
            self.client.request("LOCK", &path).header("Timeout", format!("Second-{LOCK_SECONDS}")).body(LOCK);
        let Some(grant) = self.ask(request).await.filter(|reply| reply.status != 423) else { return };
        assert!(matches!(grant.status, 200 | 201), "{grant:?}");
        if Instant::now() < holds_until {
            let other = self.tally.held.lock().insert(path.clone(), holds_until);
            assert!(other.is_none_or(|until| until < Instant::now()), "{path} was granted twice");
        }
        self.tally.locks.fetch_add(1, Relaxed);
        sleep(Duration::from_millis(300)).await;
        self.tally.held.lock().retain(|held, until| (held, *until) != (&path, holds_until));
        self.ask(self.client.request("UNLOCK", &path).header("Lock-Token", grant.header("lock-token"))).await;
    }

    async fn increment(&self) {
        let Some(seen) = self.ask(self.client.request("GET", COUNTER)).await else { return };
        let next = seen.text().parse::<u64>().unwrap() + 1;
        let request = self
            .client
            .request("PUT", COUNTER)
            .header("If-Match", seen.header("etag"))
            .body(next.to_string());
        // nginx sends a request again if its node dies, and then the first try may have been made.
        let is_sure = |reply: &Reply| reply.status != 412 || !reply.header("x-nodes-tried").contains(',');
        match self.ask(request).await.filter(is_sure).map(|reply| reply.status) {
            Some(204) => drop(self.tally.increments.fetch_add(1, Relaxed)),
            Some(status) => assert_eq!(status, 412),
            None => drop(self.tally.unsure_increments.fetch_add(1, Relaxed)),
        }
    }

    async fn move_a_folder(&mut self) {
        self.version += 1;
        let folder = format!("{}/folder{}", self.home, self.version);
        let mut filled = self.succeeds(self.client.request("MKCOL", &folder)).await;
        for name in MEMBERS {
            filled = filled
                && self.succeeds(self.client.request("PUT", &format!("{folder}/{name}")).body(name)).await;
        }
        if filled {
            let acknowledged =
                self.succeeds(self.client.transfer("MOVE", &folder, &format!("{folder}-moved"))).await;
            self.moved.push((folder, acknowledged));
        }
    }
}

fn content(version: u64) -> String {
    format!("{version} ").repeat(2000)
}
