//! One request with one kind of trouble, and then the client's repeat.

use std::time::Duration;

use bytes::Bytes;
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rustix::process::Signal;
use tokio::task::JoinHandle;

use super::change::{Change, Files, below, mount_of};
use super::owed::Owed;
use super::reading::read_one_of;
use super::world::{Trap, World};
use crate::common::{MIB, await_empty_journal, content, status_of};
use crate::proxy::Fault;
use crate::support::Client;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    /// Errors, lost replies and stalls, at a rate, and perhaps `kill -9` at a random time.
    Faults(f64, bool),
    /// The disk and the buckets fill up.
    Full,
    /// The buckets refuse deletes.
    Refusal,
    /// Another tool writes in the middle.
    Tool,
    /// `kill -9` at a request to a store. A tool writes while the node is down, and as it comes back.
    Crash,
    /// SIGSTOP at a request to a store, until the other node has taken over and users have written.
    Pause,
}

/// The reply's status, unless the connection broke.
type Pending = JoinHandle<Option<u16>>;

pub struct Round<'a> {
    pub world: &'a mut World,
    pub random: &'a mut StdRng,
    pub change: &'a Change,
    pub before: &'a Files,
    pub owed: Owed,
    /// All that was in the source at any time.
    pub moved: Vec<Bytes>,
    /// What happened besides the request, for the tally.
    pub events: Vec<&'static str>,
}

impl Round<'_> {
    pub async fn files(&self) -> Files {
        self.world.read(self.before, &self.change.paths()).await
    }

    pub async fn send(&mut self, trouble: Trouble) -> Result<Option<u16>, String> {
        let client = self.world.node.alice();
        let request = status_of(self.change.request(&client));
        let status = match trouble {
            Trouble::Faults(rate, kills) => {
                self.world.inject(rate, self.random);
                self.suffer_faults(tokio::spawn(request), client, rate, kills).await?
            }
            Trouble::Full | Trouble::Refusal => {
                let room = (trouble == Trouble::Full).then(|| self.random.random_range(0..4) * 4096);
                let _filler = room.map(|room| self.world.disk.fill(room));
                self.world.run_out(self.random.random_range(0..4), trouble == Trouble::Refusal);
                self.events.push(if room.is_some() { "full disks" } else { "refused deletes" });
                request.await
            }
            Trouble::Tool | Trouble::Crash | Trouble::Pause => {
                let members = below(self.before, self.change.paths()[0]).count() as i32;
                let requests = if matches!(self.change, Change::Transfer { .. }) {
                    2 * members + 1
                } else {
                    members / 2 + 1
                };
                let after = self.random.random_range(0..requests);
                let is_late = trouble != Trouble::Crash || self.random.random_bool(0.7);
                let mut trap = self.world.trap(after, if is_late { Fault::Late } else { Fault::Hold });
                let mut pending = tokio::spawn(request);
                tokio::select! {
                    status = &mut pending => {
                        self.world.release(&trap).await;
                        status.unwrap()
                    }
                    true = async { trap.is_sprung.wait_for(|is_sprung| *is_sprung).await.is_ok() } => {
                        self.interfere(trouble, &trap, pending).await?
                    }
                }
            }
        };
        self.world.calm_down().await;
        Ok(status)
    }

    async fn suffer_faults(
        &mut self,
        mut pending: Pending,
        client: Client,
        rate: f64,
        kills: bool,
    ) -> Result<Option<u16>, String> {
        let watched = self.change.paths().pop().unwrap().to_owned();
        let versions =
            [self.before, &self.change.applied_to(self.before)].map(|files| files.get(&watched).cloned());
        let reading = tokio::spawn(read_one_of(client, watched, versions));
        let wait = if kills { 10f64.powf(self.random.random_range(-2.7..-0.5)) } else { 600.0 };
        let early = tokio::time::timeout(Duration::from_secs_f64(wait), &mut pending).await;
        if kills {
            self.world.node.server.kill();
        }
        let status = if let Ok(status) = early { status } else { pending.await }.unwrap();
        let read = reading.await.unwrap();
        if kills {
            self.events.push("kills");
            self.world.settle().await;
            self.world.inject(rate / 2.0, self.random);
            self.world.node.restart().await;
        }
        read.map(|()| status)
    }

    async fn interfere(
        &mut self,
        trouble: Trouble,
        trap: &Trap,
        pending: Pending,
    ) -> Result<Option<u16>, String> {
        // The node runs on until all that it can send is held.
        tokio::time::sleep(Duration::from_millis(50)).await;
        self.world.settle().await;
        let mut outcome = Ok(());
        match trouble {
            Trouble::Crash => {
                self.world.node.server.kill();
                self.world.heal();
                self.world.release(trap).await;
                self.world.settle().await;
                self.events.push("kills");
                if self.world.other.is_none() {
                    self.write_directly().await;
                }
                self.world.node.restart().await;
                let path = self.new_name();
                self.write_directly_to(path).await;
            }
            Trouble::Pause => {
                self.world.node.server.signal(Signal::STOP);
                self.world.heal();
                if self.random.random() {
                    self.world.release(trap).await;
                }
                self.events.push("pauses");
                outcome = self.write_through_other_node().await;
                self.world.release(trap).await;
                self.world.node.server.signal(Signal::CONT);
            }
            _ => {
                self.write_directly().await;
                self.world.heal();
                self.world.release(trap).await;
            }
        }
        let status = pending.await.unwrap();
        outcome.map(|()| status)
    }

    /// Names that the change deals with, whether or not they are taken by now.
    fn contested(&mut self) -> Vec<String> {
        let (mut names, tops) = (vec![self.new_name()], self.change.paths());
        for (rest, _) in tops.iter().flat_map(|top| below(self.before, top)) {
            names.extend(tops.iter().map(|top| format!("{top}{rest}")));
        }
        names.sort();
        names.dedup();
        let count = self.random.random_range(1..4);
        names.into_iter().choose_multiple(self.random, count)
    }

    /// A free name that a careless step would take along or delete.
    fn new_name(&mut self) -> String {
        let tree = &self.change.paths().choose(self.random).unwrap()[..4];
        format!("{tree}/new-{}", self.random.random::<u32>())
    }

    async fn write_directly(&mut self) {
        let files = self.files().await;
        for path in self.contested() {
            self.owed.overwrite(self.change, &files, &path);
            self.write_directly_to(path).await;
        }
    }

    async fn write_directly_to(&mut self, path: String) {
        let version = content(self.random.random(), *[2000, 3000].choose(self.random).unwrap());
        // A plain PUT is meant to replace whatever is there when it ends.
        let is_replaced = matches!(self.change, Change::Put(target, _) if *target == path);
        if self.world.stores[mount_of(&path)].direct.try_put(&path[3..], version.clone()).await
            && !is_replaced
        {
            self.note(&path, version);
        }
        self.events.push("direct writes");
    }

    async fn write_through_other_node(&mut self) -> Result<(), String> {
        let other = self.world.other.as_ref().unwrap();
        await_empty_journal(other).await;
        let (client, files) = (other.alice(), self.files().await);
        for path in self.contested() {
            let version = content(self.random.random(), 2000);
            self.owed.overwrite(self.change, &files, &path);
            if super::store_file(&client, &path, &version).await {
                self.note(&path, version);
            } else {
                return Err(format!("{path} is still blocked after the takeover"));
            }
        }
        Ok(())
    }

    fn note(&mut self, path: &str, version: Bytes) {
        self.owed.add(path, &version);
        if matches!(self.change, Change::Transfer { from, .. } if path.starts_with(from)) {
            self.moved.push(version);
        }
    }

    /// Google takes no condition on completing a multipart upload, so others keep away from such a file.
    pub fn is_large(&self) -> bool {
        let after = self.change.applied_to(self.before);
        below(&after, self.change.paths().pop().unwrap()).any(|(_, file)| file.len() > 5 * MIB)
    }
}
