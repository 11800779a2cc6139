//! Seeded rounds of changes, with faulty and full stores, crashes, pauses, other writers and repeats.
//!
//! After each round the stores are read directly, and compared with what was written and what the reply promised.

mod change;
mod owed;
mod reading;
mod round;
mod world;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::AssertUnwindSafe;

use bytes::Bytes;
use futures::FutureExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};

use self::change::{Change, Files, below, mount_of};
use self::owed::Owed;
use self::round::{Round, Trouble};
use self::world::World;
use crate::common::{MIB, content, listed_checksums, md5, setting, status_of};
use crate::support::Client;

/// A round mostly waits, so several run side by side. Every second lane has two nodes on PostgreSQL.
/// Every second pair of lanes keeps deleted files.
const LANES: u64 = 4;
const TREES: [&str; 2] = ["x", "y"];

#[derive(Default)]
struct Report {
    tally: BTreeMap<&'static str, u32>,
    findings: Vec<String>,
}

struct Lane {
    world: World,
    random: StdRng,
    files: Files,
    /// The ends of each folder MOVE that was never acknowledged. Sent again, it removes nothing from its target.
    unanswered: BTreeSet<Vec<String>>,
    report: Report,
}

/// Makes its folders too. On a loaded machine a node may miss its lease, and the client then tries again.
async fn store_file(client: &Client, path: &str, version: &Bytes) -> bool {
    for _ in 0..3 {
        match client.put(path, version.clone()).await.status {
            201 | 204 => return true,
            409 => {
                for (end, _) in path.match_indices('/').skip(2) {
                    client.mkcol(&path[..end]).await;
                }
            }
            _ => {}
        }
    }
    false
}

impl Lane {
    fn count(&mut self, event: &'static str) {
        *self.report.tally.entry(event).or_default() += 1;
    }

    fn tree(&mut self, mount: Option<usize>) -> String {
        let mount = mount.unwrap_or_else(|| self.random.random_range(0..self.world.stores.len()));
        format!("/{mount}/{}", TREES.choose(&mut self.random).unwrap())
    }

    /// Gives a tree some files, through fedav and past it, with the stores healthy.
    async fn stock(&mut self, tree: &str) {
        if below(&self.files, tree).count() >= 3 {
            return;
        }
        let client = self.world.node.alice();
        for name in
            ["a", "b", "c", "d", "sub/e", "sub/f", "sub/g"].into_iter().choose_multiple(&mut self.random, 5)
        {
            let (path, version) = (format!("{tree}/{name}"), content(self.random.random(), 2000));
            if self.random.random_bool(0.3) {
                self.world.stores[mount_of(tree)].direct.put(&path[3..], version.clone()).await;
            } else {
                assert!(store_file(&client, &path, &version).await, "{path} cannot be stored");
            }
            self.files.insert(path, version);
        }
        self.look_at(tree).await;
    }

    /// As a client does before it acts, which also shows fedav what other tools wrote.
    async fn look_at(&self, tree: &str) {
        for folder in [&tree[..2], tree, &format!("{tree}/sub")] {
            self.world.node.alice().propfind(&format!("{folder}/"), "1").await;
        }
    }

    async fn choose(&mut self) -> Change {
        let tree = self.tree(None);
        self.stock(&tree).await;
        let file = format!("{tree}{}", below(&self.files, &tree).choose(&mut self.random).unwrap().0);
        let near = Some(mount_of(&tree)).filter(|_| self.random.random());
        let other = std::iter::repeat_with(|| self.tree(near)).find(|other| *other != tree).unwrap();
        let method = *["MOVE", "MOVE", "COPY"].choose(&mut self.random).unwrap();
        match self.random.random_range(0..24) {
            0..4 => Change::Put(file, content(self.random.random(), self.random.random_range(8..300_000))),
            4 => Change::Put(file, content(self.random.random(), 5 * MIB + 1000)),
            5 | 6 => Change::Delete(file),
            7..10 => Change::Delete(tree),
            10..14 => {
                self.stock(&other).await;
                Change::Transfer { method, from: file, to: format!("{other}/a") }
            }
            _ => Change::Transfer { method, from: tree, to: other },
        }
    }

    fn trouble(&mut self) -> Trouble {
        let (rate, has_two_nodes) =
            (*[0.2, 0.5, 0.9].choose(&mut self.random).unwrap(), self.world.other.is_some());
        match self.random.random_range(0..20) {
            0..4 => Trouble::Faults(rate, false),
            4 => Trouble::Faults(rate, true),
            5 => Trouble::Faults(0.0, true),
            6..9 => Trouble::Full,
            9 | 10 => Trouble::Refusal,
            11..14 => Trouble::Tool,
            14 => Trouble::Crash,
            _ if has_two_nodes => Trouble::Pause,
            15 | 16 => Trouble::Faults(0.0, true),
            _ => Trouble::Crash,
        }
    }

    async fn round(&mut self, name: &str) {
        let (change, mut trouble, before) = (self.choose().await, self.trouble(), self.files.clone());
        self.world.node.alice().propfind("/", "0").await.expect(207);
        let moved = match &change {
            Change::Transfer { from, .. } => {
                below(&before, from).map(|(_, version)| version.clone()).collect()
            }
            _ => Vec::new(),
        };
        let mut owed = Owed::all(&before);
        owed.request(&change, &before, &[]);
        let (world, random, events) = (&mut self.world, &mut self.random, Vec::new());
        let mut round = Round { world, random, change: &change, before: &before, owed, moved, events };
        if round.is_large() && matches!(trouble, Trouble::Tool | Trouble::Crash | Trouble::Pause) {
            trouble = Trouble::Faults(0.0, true);
        }
        let sent = round.send(trouble).await;
        let (status, found) = (sent.clone().unwrap_or(None), round.files().await);
        let Round { mut owed, moved, events, .. } = round;
        let is_alone = !events.iter().any(|event| ["direct writes", "pauses"].contains(event));
        events.into_iter().for_each(|event| self.count(event));

        let promise =
            if is_alone { self.check_promise(&change, trouble, status, &before, &found) } else { Ok(()) };
        let mut verdict = sent.and(owed.check(&found)).and(promise);
        self.files = found;
        for path in change.paths() {
            self.look_at(&path[..4]).await;
        }
        let mut last = status;
        if verdict.is_ok() && !matches!(status, Some(201 | 204)) && self.random.random_bool(0.8) {
            owed.request(&change, &self.files, &moved);
            last = status_of(change.request(&self.world.node.alice())).await;
            self.count("repeats");
            self.world.calm_down().await;
            self.files = self.world.read(&before, &change.paths()).await;
            let promise = if is_alone {
                self.check_promise(&change, trouble, last, &before, &self.files)
            } else {
                Ok(())
            };
            verdict = owed
                .check(&self.files)
                .and(promise)
                .map_err(|finding| format!("after the repeat, {finding}"));
        }
        if let Change::Transfer { method: "MOVE", from, to } = &change {
            // fedav's memory of an unanswered MOVE follows its ends when they are renamed.
            let follow = |ends: &Vec<String>| {
                ends.iter().map(|end| if end == from { to } else { end }.clone()).collect()
            };
            self.unanswered.extend(Vec::from_iter(self.unanswered.iter().map(follow)));
        }
        let ends = change.paths().into_iter().map(String::from).collect();
        match last {
            Some(201 | 204) => self.count("acknowledged"),
            _ => drop(self.unanswered.insert(ends)),
        }
        let verdict = verdict.and(self.check_checksums(&change).await);
        let verdict = verdict.and(self.check_kept(&before, is_alone).await);
        if let Err(finding) = verdict.and(self.check_listing(&change, trouble).await) {
            let method = change.request(&self.world.node.alice()).build().unwrap().method().clone();
            let context =
                format!("{name}, {trouble:?}, {method} {:?} with {status:?} and {last:?}", change.paths());
            self.report.findings.push(format!("{context}: {finding}"));
        }
    }

    /// With no other writer, a success means all of it, and a plain refusal that nothing changed.
    fn check_promise(
        &self,
        change: &Change,
        trouble: Trouble,
        status: Option<u16>,
        before: &Files,
        found: &Files,
    ) -> Result<(), String> {
        let after = change.applied_to(before);
        change.check_nothing_is_lost(before, &after, found)?;
        let may_merge = self.unanswered.iter().any(|ends| *ends == change.paths());
        let is_done =
            *found == after || (may_merge && after.iter().all(|(path, file)| found.get(path) == Some(file)));
        let frees_space =
            trouble == Trouble::Full && !self.world.keeps && matches!(change, Change::Delete(_));
        let holds = match status {
            Some(201 | 204 | 404) => is_done,
            _ if frees_space => false,
            Some(403 | 507) => found == before,
            Some(207 | 503) => true,
            None => {
                matches!(trouble, Trouble::Faults(1e-9.., true))
                    || is_done
                    || found == before
                    || trouble == Trouble::Full
            }
            Some(_) => false,
        };
        if holds {
            return Ok(());
        }
        let differs = |path: &&String| found.get(*path) != after.get(*path);
        let differing = BTreeSet::from_iter(found.keys().chain(after.keys()).filter(differs));
        let merges = self.world.node.log().matches("a target keeps its members").count();
        Err(format!("{differing:?} are not as the reply says, after {merges} merges"))
    }

    /// Whatever happened, each version that fedav has destroyed can be read where it was.
    async fn check_kept(&mut self, before: &Files, is_alone: bool) -> Result<(), String> {
        let client = self.world.node.alice();
        let is_gone = |version: &Bytes| {
            self.world.keeps && is_alone && !self.files.values().any(|file| file == version)
        };
        for (path, version) in Vec::from_iter(before.iter().filter(|(_, version)| is_gone(version))) {
            let (listed, mut is_kept) = (client.ask("GET", path, "versions").await.expect(200).json(), false);
            for id in listed
                .as_array()
                .unwrap()
                .iter()
                .filter(|it| it["size"] == version.len())
                .map(|it| it["id"].as_str().unwrap())
            {
                is_kept = is_kept || client.ask("GET", path, &format!("version={id}")).await.body == version;
            }
            if !is_kept {
                return Err(format!("{path} was destroyed, and not kept"));
            }
            self.count("kept versions");
        }
        Ok(())
    }

    /// Whatever happened, a checksum that is shown is that of the file.
    async fn check_checksums(&mut self, change: &Change) -> Result<(), String> {
        let client = self.world.node.alice();
        for folder in
            change.paths().into_iter().flat_map(|path| ["/", "/sub/"].map(|rest| [&path[..4], rest].concat()))
        {
            for (path, shown) in listed_checksums(&client, &folder, "1").await {
                self.count("checksums");
                if !self.files.get(&path).is_some_and(|file| shown.contains(&hex::encode(md5(file)))) {
                    return Err(format!("{path} shows the checksums of another version"));
                }
            }
        }
        Ok(())
    }

    async fn check_listing(&mut self, change: &Change, trouble: Trouble) -> Result<(), String> {
        let Trouble::Faults(rate, _) = trouble else { return Ok(()) };
        self.world.inject(rate.min(0.5), &mut self.random);
        let listed =
            reading::list(self.world.node.alice(), &change.paths().pop().unwrap()[..4], &self.files).await;
        self.world.calm_down().await;
        self.count(if listed? { "true listings" } else { "failed listings" });
        Ok(())
    }
}

async fn lane(seed: u64, rounds: u64) -> Report {
    let (world, random) = (World::new(seed % 2 == 1, seed / 2 % 2 == 1).await, StdRng::seed_from_u64(seed));
    let mut lane =
        Lane { world, random, files: Files::new(), unanswered: BTreeSet::new(), report: Report::default() };
    for number in 0..rounds {
        let name = format!("lane {seed}, round {number}");
        // A panic must not hide what this lane and the others have found.
        if AssertUnwindSafe(lane.round(&name)).catch_unwind().await.is_err() {
            lane.report.findings.push(format!("{name} panicked, and ended its lane"));
            return lane.report;
        }
        lane.world.drop_kept_files().await;
    }
    if lane.world.read(&lane.files, &["/0", "/1", "/2", "/3"]).await != lane.files {
        lane.report.findings.push(format!("lane {seed}: a store changed after its round"));
    }
    for store in &lane.world.stores {
        store.direct.clear().await;
    }
    lane.report.tally.insert("flipped bits", lane.world.flips.load(std::sync::atomic::Ordering::SeqCst));
    lane.report
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn faults_and_crashes_lose_nothing() {
    let lanes = setting("FEDAV_FAULT_LANES", LANES);
    let (seed, rounds) =
        (setting("FEDAV_SEED", 1) * lanes, setting("FEDAV_FAULT_ROUNDS", 48).div_ceil(lanes));
    let mut total = Report::default();
    let start = |index| {
        let runtime = tokio::runtime::Handle::current();
        tokio::task::spawn_blocking(move || runtime.block_on(lane(seed + index, rounds)))
    };
    for report in futures::future::join_all((0..lanes).map(start)).await {
        let failed = |error| Report { findings: vec![format!("a lane: {error}")], ..Report::default() };
        let Report { tally, findings } = report.unwrap_or_else(failed);
        tally.into_iter().for_each(|(event, count)| *total.tally.entry(event).or_default() += count);
        total.findings.extend(findings);
    }
    println!("{} rounds: {:?}", rounds * lanes, total.tally);
    assert!(total.findings.is_empty(), "{} findings:\n{}", total.findings.len(), total.findings.join("\n"));
}
