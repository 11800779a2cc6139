//! Seeded rounds of changes, with a faulty store and `kill -9`.
//!
//! After each round the stores are read directly, and compared with what the reply promised.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use percent_encoding::percent_decode_str;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};

use crate::common::{MIB, SMALL_PARTS, Watched, await_empty_journal, content, setting, status_of};
use crate::proxy::Fault;
use crate::support::{Client, Kind, Node};

type Files = BTreeMap<String, Bytes>;
type Tally = BTreeMap<&'static str, u32>;

/// A round mostly waits, so several nodes run them side by side.
const LANES: u64 = 4;
const TREES: [&str; 2] = ["x", "y"];

enum Change {
    Put(String, Bytes),
    Delete(String),
    Transfer { method: &'static str, from: String, to: String },
}

fn below<'a>(files: &'a Files, top: &'a str) -> impl Iterator<Item = (&'a str, &'a Bytes)> {
    let inside = |rest: &&str| rest.is_empty() || rest.starts_with('/');
    files.iter().filter_map(move |(path, file)| Some((path.strip_prefix(top).filter(inside)?, file)))
}

/// Mounts are named by their index.
fn mount_of(path: &str) -> usize {
    path[1..2].parse().unwrap()
}

impl Change {
    fn paths(&self) -> Vec<&str> {
        match self {
            Self::Put(path, _) | Self::Delete(path) => vec![path],
            Self::Transfer { from, to, .. } => vec![from, to],
        }
    }

    fn request(&self, client: &Client) -> reqwest::RequestBuilder {
        match self {
            Self::Put(path, body) => client.request("PUT", path).body(body.clone()),
            Self::Delete(path) => client.request("DELETE", path),
            Self::Transfer { method, from, to } => client.transfer(method, from, to),
        }
    }

    fn applied_to(&self, before: &Files) -> Files {
        let mut after = before.clone();
        let mut remove =
            |top: &str| below(before, top).for_each(|(rest, _)| drop(after.remove(&format!("{top}{rest}"))));
        match self {
            Self::Put(path, body) => drop(after.insert(path.clone(), body.clone())),
            Self::Delete(path) => remove(path),
            Self::Transfer { method, from, to } => {
                remove(to);
                if *method == "MOVE" {
                    remove(from);
                }
                after.extend(below(before, from).map(|(rest, file)| (format!("{to}{rest}"), file.clone())));
            }
        }
        after
    }

    /// What must hold however the change ended.
    fn check_nothing_is_lost(&self, before: &Files, after: &Files, found: &Files) -> Result<(), String> {
        for path in before.keys().chain(found.keys()) {
            if found.get(path) != before.get(path) && found.get(path) != after.get(path) {
                return Err(format!("{path} is neither what it was nor what it was to become"));
            }
        }
        if let Self::Transfer { from, to, .. } = self {
            let has_arrived = |(rest, file)| found.get(&format!("{to}{rest}")) == Some(file);
            if let Some((rest, _)) = below(before, from)
                .find(|member| !has_arrived(*member) && !found.contains_key(&format!("{from}{}", member.0)))
            {
                return Err(format!("{from}{rest} is at neither end"));
            }
            let is_pruned = below(before, to).any(|(rest, _)| !found.contains_key(&format!("{to}{rest}")));
            if is_pruned && !below(before, from).all(has_arrived) {
                return Err(format!("{to} lost files before its replacement was whole"));
            }
        }
        Ok(())
    }
}

struct Rounds {
    stores: Vec<Watched>,
    node: Node,
    random: StdRng,
    files: Files,
    tally: Tally,
}

impl Rounds {
    fn tree(&mut self, mount: Option<usize>) -> String {
        let mount = mount.unwrap_or_else(|| self.random.random_range(0..self.stores.len()));
        format!("/{mount}/{}", TREES.choose(&mut self.random).unwrap())
    }

    /// Gives a tree some files, with the stores healthy.
    async fn stock(&mut self, tree: &str) {
        if below(&self.files, tree).count() >= 3 {
            return;
        }
        let client = self.node.alice();
        for folder in ["", "/sub"] {
            assert!([201, 405].contains(&client.mkcol(&format!("{tree}{folder}")).await.status));
        }
        for name in
            ["a", "b", "c", "d", "sub/e", "sub/f", "sub/g"].into_iter().choose_multiple(&mut self.random, 5)
        {
            let (path, body) = (format!("{tree}/{name}"), content(self.random.random(), 2000));
            assert!(client.put(&path, body.clone()).await.status < 300);
            self.files.insert(path, body);
        }
    }

    async fn choose(&mut self) -> Change {
        let tree = self.tree(None);
        self.stock(&tree).await;
        let file = format!("{tree}{}", below(&self.files, &tree).choose(&mut self.random).unwrap().0);
        let near = Some(mount_of(&tree)).filter(|_| self.random.random());
        let other = std::iter::repeat_with(|| self.tree(near)).find(|other| *other != tree).unwrap();
        let method = *["MOVE", "MOVE", "COPY"].choose(&mut self.random).unwrap();
        match self.random.random_range(0..12) {
            0..3 => Change::Put(file, content(self.random.random(), self.random.random_range(0..300_000))),
            3 => Change::Put(file, content(self.random.random(), 5 * MIB + 1000)),
            4 => Change::Delete(file),
            5 => Change::Delete(tree),
            6..8 => {
                self.stock(&other).await;
                Change::Transfer { method, from: file, to: format!("{other}/a") }
            }
            _ => Change::Transfer { method, from: tree, to: other },
        }
    }

    fn inject(&mut self, rate: f64) {
        for store in &self.stores {
            let mut random = StdRng::seed_from_u64(self.random.random());
            // An outage begins after some requests, so that later steps meet it too.
            let (mut calm, fails_later_pages) =
                (random.random_range(0..12), rate > 0.0 && random.random_bool(0.1));
            store.proxy.inject(move |seen| {
                calm -= 1;
                match random.random_range(0..25) {
                    _ if fails_later_pages && seen.is_later_page() => Fault::Error(500, "InternalError"),
                    _ if calm >= 0 || !random.random_bool(rate) => Fault::None,
                    0..5 => Fault::Error(500, "InternalError"),
                    5..10 => Fault::Error(503, "SlowDown"),
                    10..14 => Fault::Reset,
                    14..19 => Fault::LostReply,
                    19..24 => Fault::CutBody,
                    _ => Fault::Stall,
                }
            });
        }
    }

    async fn calm_down(&self) {
        for store in &self.stores {
            store.proxy.heal();
        }
        await_empty_journal(&self.node).await;
        for store in &self.stores {
            store.proxy.settle().await;
            store.proxy.take();
        }
    }

    /// `self.files`, with these mounts read anew from their stores.
    async fn read_stores(&self, mounts: &BTreeSet<usize>) -> Files {
        let mut found = self.files.clone();
        found.retain(|path, _| !mounts.contains(&mount_of(path)));
        for &mount in mounts {
            let files = self.stores[mount].direct.files().await.into_iter();
            // A small local upload has no row in the journal; its hidden draft is removed an hour later.
            let files = files.filter(|(key, _)| !key.contains(".fedav-draft-upload-"));
            found.extend(files.map(|(key, file)| (format!("/{mount}/{key}"), file)));
        }
        found
    }

    async fn round(&mut self, number: u64) {
        let change = self.choose().await;
        let (client, after) = (self.node.alice(), change.applied_to(&self.files));
        client.propfind("/", "0").await.expect(207);
        let rate = *[0.0, 0.2, 0.5, 0.9].choose(&mut self.random).unwrap();
        let kill_after = (rate == 0.0 || self.random.random_bool(0.2))
            .then(|| 10f64.powf(self.random.random_range(-2.7..-0.5)));
        self.inject(rate);

        let mut changing = tokio::spawn(status_of(change.request(&client)));
        let watched = change.paths().pop().unwrap().to_owned();
        let versions = [&self.files, &after].map(|files| files.get(&watched).cloned());
        let reading = tokio::spawn(read_one_of(client.clone(), watched, versions));
        let early =
            tokio::time::timeout(Duration::from_secs_f64(kill_after.unwrap_or(600.0)), &mut changing).await;
        if kill_after.is_some() {
            self.node.server.kill();
        }
        let status = if let Ok(status) = early { status } else { changing.await }.unwrap();
        let read = reading.await.unwrap();
        if kill_after.is_some() {
            for store in &self.stores {
                store.proxy.settle().await;
            }
            self.inject(rate / 2.0);
            self.node.restart().await;
        }
        self.calm_down().await;

        let context = format!(
            "round {number}: {:?}, status {status:?}, fault rate {rate}, killed after {kill_after:?}",
            change.paths()
        );
        let found = self.read_stores(&change.paths().into_iter().map(mount_of).collect()).await;
        let outcome = match status {
            Some(201 | 204) => "acknowledged",
            Some(207 | 503) => "refused or partial",
            None if kill_after.is_some() => "killed before the reply",
            _ => panic!("{context}: an unexpected reply"),
        };
        *self.tally.entry(outcome).or_default() += 1;
        *self.tally.entry("kills").or_default() += u32::from(kill_after.is_some());
        assert_eq!(read.and(change.check_nothing_is_lost(&self.files, &after, &found)), Ok(()), "{context}");
        assert!(outcome != "acknowledged" || found == after, "{context}: acknowledged, but not done");
        assert!(
            rate > 0.0 || found == after || found == self.files,
            "{context}: neither finished nor undone"
        );
        self.files = found;
        self.check_listing(&change, rate, &context).await;
    }

    /// With faults, a listing may fail, but one that ends must be true.
    async fn check_listing(&mut self, change: &Change, rate: f64, context: &str) {
        let tree = &change.paths().pop().unwrap()[..4];
        self.inject(rate.min(0.5));
        let reply = self.node.alice().request("PROPFIND", tree).header("Depth", "1").send().await;
        let expected: BTreeSet<_> = below(&self.files, tree)
            .map(|(rest, _)| format!("{tree}{rest}"))
            .filter(|path| !path.contains("/sub/"))
            .collect();
        let whole = async { reply.ok().map(|reply| (reply.status().as_u16(), reply.text())) };
        let outcome = match whole.await {
            Some((207, text)) => text.await.ok().map(|text| listed_files(&text)),
            Some((404, _)) => Some(BTreeSet::new()),
            Some((503, _)) | None => None,
            Some((status, _)) => panic!("{context}: a listing gave {status}"),
        };
        *self
            .tally
            .entry(if outcome.is_some() { "true listings" } else { "failed listings" })
            .or_default() += 1;
        assert!(
            outcome.as_ref().is_none_or(|listed| *listed == expected),
            "{context}: {outcome:?} is not {expected:?}"
        );
        self.calm_down().await;
    }
}

fn listed_files(listing: &str) -> BTreeSet<String> {
    let document = roxmltree::Document::parse(listing).unwrap();
    let hrefs = document
        .descendants()
        .filter(|node| node.has_tag_name(("DAV:", "href")))
        .filter_map(|node| node.text());
    hrefs
        .filter(|href| !href.ends_with('/'))
        .map(|href| percent_decode_str(href).decode_utf8().unwrap().into())
        .collect()
}

/// A reader during the change gets one of the versions, or an error.
async fn read_one_of(client: Client, path: String, versions: [Option<Bytes>; 2]) -> Result<(), String> {
    if versions == [None, None] {
        return Ok(());
    }
    let Ok(reply) = client.request("GET", &path).send().await else { return Ok(()) };
    let seen = match (reply.status().as_u16(), reply.bytes().await) {
        (200, Ok(body)) => Some(body),
        (404, _) => None,
        (200 | 503, _) => return Ok(()),
        (status, _) => return Err(format!("a reader got {status}")),
    };
    if versions.contains(&seen) {
        Ok(())
    } else {
        Err(format!("a reader got {:?} bytes of no version", seen.map(|body| body.len())))
    }
}

async fn lane(seed: u64, count: u64) -> Tally {
    let stores = futures::future::join_all(Kind::ALL.map(Watched::new)).await;
    stores.iter().for_each(|store| store.proxy.limit_pages(3));
    let mounts: String =
        stores.iter().enumerate().map(|(index, store)| store.place.mount(&format!("/{index}"))).collect();
    let node = Node::start(&format!("{SMALL_PARTS}store_timeout = '2s'\nparallel_files = 3\n{mounts}")).await;
    let random = StdRng::seed_from_u64(seed);
    let mut rounds = Rounds { stores, node, random, files: Files::new(), tally: BTreeMap::new() };
    for number in 0..count {
        rounds.round(number).await;
    }
    assert!(rounds.read_stores(&(0..rounds.stores.len()).collect()).await == rounds.files);

    for store in &rounds.stores {
        store.direct.clear().await;
    }
    rounds.tally
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn faults_and_crashes_lose_nothing() {
    let (seed, rounds) =
        (setting("FEDAV_SEED", 1) * LANES, setting("FEDAV_FAULT_ROUNDS", 32).div_ceil(LANES));
    let mut total = Tally::new();
    for tally in futures::future::join_all((0..LANES).map(|index| lane(seed + index, rounds))).await {
        tally.into_iter().for_each(|(outcome, count)| *total.entry(outcome).or_default() += count);
    }
    println!("{} rounds: {total:?}", rounds * LANES);
}
