//! Seeded random operations, against fedav and against a map in memory.

use std::collections::BTreeMap;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use unicode_normalization::UnicodeNormalization;

use crate::common::{Watched, content, setting};
use crate::support::{Client, Kind, Node, Place, Reply, Sending, rig};

/// Several sort between `a` and `a/`.
const NAMES: [&str; 7] = ["a", "a.txt", "a b#1", "a0", "café", "100%+[x]&<y>", "한글"];

/// Paths in NFC. A folder has no content.
#[derive(Default)]
struct Model(BTreeMap<String, Option<Bytes>>);

fn parent(path: &str) -> &str {
    path.rsplit_once('/').unwrap().0
}

fn is_within(path: &str, top: &str) -> bool {
    path == top || path.starts_with(&format!("{top}/"))
}

impl Model {
    fn is_folder(&self, path: &str) -> bool {
        self.0.get(path) == Some(&None)
    }

    fn remove(&mut self, top: &str) {
        self.0.retain(|path, _| !is_within(path, top));
    }

    fn members(&self, folder: &str) -> Vec<String> {
        let members = self.0.iter().filter(|(path, _)| parent(path) == folder);
        let mut names: Vec<_> = members
            .map(|(path, file)| {
                format!("{}{}", &path[folder.len() + 1..], if file.is_some() { "" } else { "/" })
            })
            .collect();
        names.sort();
        names
    }
}

struct Run {
    model: Model,
    random: StdRng,
    clients: Vec<Client>,
    history: Vec<String>,
}

impl Run {
    fn client(&mut self) -> Client {
        self.clients.choose(&mut self.random).unwrap().clone()
    }

    /// Something that exists, with this probability; else a name that is mostly in a folder that exists.
    fn path(&mut self, existing: f64) -> String {
        let known = self.model.0.keys().filter(|path| !parent(path).is_empty()).choose(&mut self.random);
        if let Some(known) = known.filter(|_| self.random.random_bool(existing)) {
            return known.clone();
        }
        let anywhere = self.random.random_bool(0.1);
        let parents = self
            .model
            .0
            .iter()
            .filter(|(path, file)| (anywhere || file.is_none()) && path.matches('/').count() < 4);
        let parent = parents.choose(&mut self.random).unwrap().0;
        let depth = if anywhere { self.random.random_range(1..3) } else { 1 };
        (0..depth)
            .fold(parent.clone(), |path, _| format!("{path}/{}", NAMES.choose(&mut self.random).unwrap()))
    }

    fn spell(&mut self, path: &str) -> String {
        let names = path
            .split('/')
            .map(|name| if self.random.random() { name.nfd().collect() } else { name.to_owned() });
        names.collect::<Vec<String>>().join("/")
    }

    /// Where several refusals apply, any will do. Returns whether the operation was to succeed.
    fn expect(&mut self, what: String, reply: &Reply, refusals: &[(bool, u16)], success: u16) -> bool {
        self.history.push(format!("{what} -> {}", reply.status));
        let refusals: Vec<_> =
            refusals.iter().filter(|(applies, _)| *applies).map(|(_, status)| *status).collect();
        let allowed = if refusals.is_empty() { &[success][..] } else { &refusals };
        assert!(allowed.contains(&reply.status), "not {allowed:?}: {:.300}\n{}", reply.text(), self.story());
        refusals.is_empty()
    }

    fn story(&self) -> String {
        self.history[self.history.len().saturating_sub(15)..].join("\n")
    }

    async fn put(&mut self) {
        let path = self.path(0.3);
        let (url, old) = (self.spell(&path), self.model.0.get(&path).cloned());
        let body =
            content(self.random.random(), *[0, 1, 300, 5000, 200_000].choose(&mut self.random).unwrap());
        let request = self.client().request("PUT", &url).body(body.clone());
        let (request, fails) = match (self.random.random_range(0..6), &old) {
            (0, _) => (request.header("If-None-Match", "*"), old.is_some()),
            (1, _) => (request.header("If-Match", "\"another\""), true),
            (2, Some(Some(_))) => (
                request.header("If-Match", self.client().request("HEAD", &url).reply().await.header("etag")),
                false,
            ),
            _ => (request, false),
        };
        let refusals = [(fails, 412), (old == Some(None), 405), (!self.model.is_folder(parent(&path)), 409)];
        if self.expect(
            format!("PUT {url}"),
            &request.reply().await,
            &refusals,
            if old.is_some() { 204 } else { 201 },
        ) {
            self.model.0.insert(path, Some(body));
        }
    }

    async fn mkcol(&mut self) {
        let path = self.path(0.1);
        let (url, client) = (self.spell(&path), self.client());
        let refusals = [(self.model.0.contains_key(&path), 405), (!self.model.is_folder(parent(&path)), 409)];
        if self.expect(format!("MKCOL {url}"), &client.mkcol(&url).await, &refusals, 201) {
            self.model.0.insert(path, None);
        }
    }

    async fn delete(&mut self) {
        let path = self.path(0.8);
        let (url, client, missing) = (self.spell(&path), self.client(), !self.model.0.contains_key(&path));
        self.expect(format!("DELETE {url}"), &client.delete(&url).await, &[(missing, 404)], 204);
        self.model.remove(&path);
    }

    async fn transfer(&mut self, method: &str) {
        let (from, to) = (self.path(0.9), self.path(0.35));
        let (from_url, to_url) = (self.spell(&from), self.spell(&to));
        let (overwrite, deep) =
            (self.random.random_bool(0.8), method == "MOVE" || self.random.random_bool(0.85));
        let request = self.client().transfer(method, &from_url, &to_url);
        let request = request
            .header("Overwrite", if overwrite { "T" } else { "F" })
            .header("Depth", if deep { "infinity" } else { "0" });
        let exists = self.model.0.contains_key(&to);
        let refusals = [
            (!self.model.0.contains_key(&from), 404),
            (is_within(&from, &to) || is_within(&to, &from), 403),
            (exists && !overwrite, 412),
            (!self.model.is_folder(parent(&to)), 409),
        ];
        let what = format!("{method} {from_url} to {to_url}, deep: {deep}");
        if self.expect(what, &request.reply().await, &refusals, if exists { 204 } else { 201 }) {
            let tree =
                self.model.0.iter().filter(|(path, _)| **path == from || (deep && is_within(path, &from)));
            let tree: Vec<_> =
                tree.map(|(path, file)| (format!("{to}{}", &path[from.len()..]), file.clone())).collect();
            self.model.remove(&to);
            self.model.0.extend(tree);
            if method == "MOVE" {
                self.model.remove(&from);
            }
        }
    }

    async fn look(&mut self, path: &str) {
        let (url, client) = (self.spell(path), self.client());
        match self.model.0.get(path).cloned() {
            None => drop(self.expect(format!("PROPFIND {url}"), &client.propfind(&url, "0").await, &[], 404)),
            Some(None) => {
                let mut names: Vec<String> =
                    client.list(&url).await.iter().map(|name| name.nfc().collect()).collect();
                names.sort();
                assert_eq!(names, self.model.members(path), "in {url}\n{}", self.story());
            }
            Some(Some(file)) => {
                let first = self.random.random_range(0..=file.len());
                let (range, wanted) = match self.random.random_range(0..4) {
                    0 => (format!("{first}-"), first..file.len()),
                    1 => (format!("{first}-{}", first + 99), first..file.len().min(first + 100)),
                    2 if !file.is_empty() => {
                        (format!("-{}", first + 1), file.len().saturating_sub(first + 1)..file.len())
                    }
                    _ => {
                        return assert!(
                            client.get(&url).await.expect(200).body == file,
                            "{url}\n{}",
                            self.story()
                        );
                    }
                };
                let reply =
                    client.request("GET", &url).header("Range", format!("bytes={range}")).reply().await;
                let is_partial =
                    self.expect(format!("GET {url} {range}"), &reply, &[(wanted.is_empty(), 416)], 206);
                assert!(!is_partial || reply.body == file.slice(wanted), "{}", self.story());
            }
        }
    }
}

/// `/m` is of `kind`, with listings in small pages; `/other` is another store.
async fn agree(kind: Kind, other: Kind, nodes: usize) {
    let (store, other) = (Watched::new(kind).await, Place::new(other));
    store.proxy.limit_pages(3);
    let database =
        if nodes > 1 { format!("server.database = '{}'", rig::empty_postgres()) } else { String::new() };
    let config = format!("{database}{}{}", store.place.mount("/m"), other.mount("/other"));
    let mut running = vec![Node::start(&config).await];
    if nodes > 1 {
        running.push(running[0].sibling(&config).await);
    }
    let mut run = Run {
        model: Model([("/m".into(), None), ("/other".into(), None)].into()),
        random: StdRng::seed_from_u64(setting("FEDAV_SEED", 1) * 100 + kind as u64 + 10 * nodes as u64),
        clients: running.iter().map(Node::alice).collect(),
        history: Vec::new(),
    };
    for _ in 0..setting("FEDAV_MODEL_STEPS", 250) {
        match run.random.random_range(0..20) {
            _ if run.model.0.len() > 60 => run.delete().await,
            0..5 => run.put().await,
            5..8 => run.mkcol().await,
            8 => run.delete().await,
            9..12 => run.transfer("COPY").await,
            12..15 => run.transfer("MOVE").await,
            _ => {
                let path = run.path(0.8);
                run.look(&path).await;
            }
        }
    }
    for path in run.model.0.keys().cloned().collect::<Vec<_>>() {
        run.look(&path).await;
    }
    let stored =
        store.direct.files().await.into_iter().map(|(key, file)| (format!("/m/{}", key.nfc()), file));
    let modelled = run
        .model
        .0
        .into_iter()
        .filter(|(path, _)| is_within(path, "/m"))
        .filter_map(|(path, file)| Some((path, file?)));
    assert!(
        stored.collect::<BTreeMap<_, _>>() == modelled.collect(),
        "the store holds other objects than the model"
    );
}

#[tokio::test]
async fn a_local_folder_agrees_with_the_model() {
    agree(Kind::Local, Kind::Local, 1).await;
}

#[tokio::test]
async fn s3_agrees_with_the_model() {
    agree(Kind::S3, Kind::Local, 1).await;
}

#[tokio::test]
async fn google_agrees_with_the_model() {
    agree(Kind::Gcs, Kind::S3, 1).await;
}

#[tokio::test]
async fn azure_agrees_with_the_model() {
    agree(Kind::Azure, Kind::Local, 1).await;
}

#[tokio::test]
async fn two_nodes_agree_with_the_model() {
    agree(Kind::S3, Kind::Local, 2).await;
}
