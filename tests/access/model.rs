//! Random grants, denials, group changes, renames, editors' saves and sign-ins, against a simple model of
//! who may read what: by its path, in an archive, a search, the Trash, as a version and by a link.
//! `FEDAV_SEED` picks another run.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use serde_json::json;

use crate::editors::{WAYS, save};
use crate::links::link;
use crate::people::{anew, opaque};
use crate::support::{Client, Kind, Node, Place, rig};
use crate::visitor::Visitor;
use crate::{ALICE, FROM_ALICE};

const GROUPS: [&str; 2] = ["red", "blue"];

struct Guest {
    /// The IdP releases the first `released` of the address, the subject-id and the pairwise-id.
    names: [String; 3],
    released: usize,
    role: &'static str,
    /// From their latest sign-in.
    client: Option<Client>,
    /// What each name in their shared folder has stood for.
    shares_seen: BTreeMap<String, usize>,
}

/// Paths of folders end in a slash.
#[derive(Default)]
struct Object {
    /// Stays with it through renames and saves.
    number: usize,
    /// Each a subject, and whether it is denied.
    rules: Rules,
    /// Of its content, if that is padded to a size of its own.
    size: Option<usize>,
    links: Vec<(String, String)>,
}

type Rules = BTreeSet<(String, bool)>;

/// A deleted file or an earlier version.
struct Kept {
    path: String,
    /// Those that bore on it then.
    rules: Rules,
    /// The path that a DELETE named.
    deleted: Option<String>,
}

struct World {
    random: StdRng,
    node: Node,
    owner: Visitor,
    guests: Vec<Guest>,
    objects: BTreeMap<String, Object>,
    members: BTreeSet<(&'static str, String)>,
    count: usize,
    /// By size.
    kept: BTreeMap<usize, Kept>,
    ended_links: Vec<String>,
}

impl World {
    /// All the names that are known to be the same person's.
    fn same(&self, name: &str) -> Vec<String> {
        let known = self.guests.iter().map(|guest| &guest.names[..guest.released]);
        known
            .into_iter()
            .find(|names| names.iter().any(|it| it == name))
            .map_or(vec![name.into()], <[_]>::to_vec)
    }

    fn names(&self, subject: &str, guest: &Guest) -> bool {
        let is_guest = |name: &str| guest.names[..guest.released].iter().any(|it| it == name);
        subject == "*"
            || subject == format!("isMemberOf={}", guest.role)
            || is_guest(subject)
            || self.members.iter().any(|(group, name)| subject == format!("group:{group}") && is_guest(name))
    }

    fn rules_over(&self, path: &str) -> Rules {
        let above =
            self.objects.iter().filter(|(at, _)| *at == path || (at.ends_with('/') && path.starts_with(*at)));
        above.flat_map(|(_, object)| object.rules.clone()).collect()
    }

    fn may_read(&self, guest: &Guest, path: &str) -> bool {
        self.allow(&self.rules_over(path), guest)
    }

    fn allow(&self, rules: &Rules, guest: &Guest) -> bool {
        let rules = rules.iter().filter(|(subject, _)| self.names(subject, guest));
        rules.map(|(_, deny)| *deny).collect::<BTreeSet<_>>() == BTreeSet::from([false])
    }

    fn pick(&mut self, wanted: impl Fn(&str) -> bool) -> Option<String> {
        self.objects.keys().filter(|path| wanted(path)).choose(&mut self.random).cloned()
    }

    fn pick_name(&mut self) -> String {
        self.guests.choose(&mut self.random).unwrap().names.choose(&mut self.random).unwrap().clone()
    }

    /// A name that nothing has had. Few last names are used, so that those of shares clash.
    fn fresh_path(&mut self, outside: &str, is_folder: bool) -> String {
        self.count += 1;
        let folder =
            self.pick(|path| path.ends_with('/') && !path.starts_with(outside)).unwrap_or("/lab/".into());
        match is_folder {
            true if !self.objects.contains_key(&format!("{folder}data/")) => format!("{folder}data/"),
            true => format!("{folder}d{}/", self.count),
            false => format!("{folder}f{}", self.count),
        }
    }

    async fn create(&mut self) {
        let is_folder = self.random.random_bool(0.4);
        let (path, dav) = (self.fresh_path("none", is_folder), &self.owner.dav);
        let size = (!is_folder).then_some(self.count + 10);
        match size {
            Some(size) => dav.put(&path, format!("{:0size$}", self.count)).await,
            None => dav.mkcol(&path).await,
        }
        .expect(201);
        self.objects.insert(path, Object { number: self.count, size, ..Object::default() });
    }

    fn keep(&mut self, path: &str, deleted: Option<&String>) {
        let kept = Kept { path: path.into(), rules: self.rules_over(path), deleted: deleted.cloned() };
        self.kept.extend(self.objects[path].size.map(|size| (size, kept)));
    }

    async fn overwrite(&mut self) {
        let Some(path) = self.pick(|path| !path.ends_with('/')) else { return };
        self.keep(&path, None);
        self.count += 1;
        let (object, size) = (self.objects.get_mut(&path).unwrap(), self.count + 10);
        self.owner.dav.put(&path, format!("{:0size$}", object.number)).await.expect(204);
        object.size = Some(size);
    }

    /// Makes one, or revokes one.
    async fn change_link(&mut self) {
        let Some(path) = self.pick(|_| true) else { return };
        let links = &mut self.objects.get_mut(&path).unwrap().links;
        match links.pop() {
            Some((url, id)) => {
                self.owner.send("DELETE", &format!("links/{id}"), json!(null)).await.expect(200);
                self.ended_links.push(url);
            }
            None => links.push(link(&self.owner, json!({ "path": path, "kind": "read" })).await),
        }
    }

    async fn change_rule(&mut self) {
        let Some(path) = self.pick(|_| true) else { return };
        let old = self.objects[&path]
            .rules
            .iter()
            .choose(&mut self.random)
            .cloned()
            .filter(|_| self.random.random_bool(0.5));
        let (subject, deny) = old.clone().unwrap_or_else(|| {
            let subject = match self.random.random_range(0..10) {
                0 => "*".into(),
                1 => "isMemberOf=staff".into(),
                2..5 => format!("group:{}", GROUPS.choose(&mut self.random).unwrap()),
                _ => self.pick_name(),
            };
            (subject, self.random.random_bool(0.25))
        });
        let (method, same) = (if old.is_some() { "DELETE" } else { "POST" }, self.same(&subject));
        let terms = json!({ "subject": subject, "right": "read", "deny": deny });
        self.owner.send(method, &format!("rules{path}"), terms).await.expect(200);
        let rules = &mut self.objects.get_mut(&path).unwrap().rules;
        rules.retain(|rule| rule.1 != deny || !same.contains(&rule.0));
        rules.extend(old.is_none().then_some((subject, deny)));
    }

    async fn change_group(&mut self) {
        let (group, name) = (*GROUPS.choose(&mut self.random).unwrap(), self.pick_name());
        let (same, before) = (self.same(&name), self.members.len());
        self.members.retain(|member| member.0 != group || !same.contains(&member.1));
        let change = match self.members.len() < before {
            true => json!({ "action": "remove", "member": name }),
            false => {
                self.members.insert((group, name.clone()));
                json!({ "action": "add", "members": [name], "manager": false })
            }
        };
        self.owner.change_group(group, change).await.expect(200);
    }

    /// Renames or deletes.
    async fn remove(&mut self) {
        let Some(from) = self.pick(|_| true) else { return };
        let is_folder = from.ends_with('/');
        let to = self.random.random_bool(0.8).then(|| self.fresh_path(&from, is_folder));
        match &to {
            Some(to) => self.owner.dav.rename(&from, to).await.expect(201),
            None => self.owner.dav.delete(&from).await.expect(204),
        };
        let is_inside =
            |path: &String, _: &mut Object| *path == from || (is_folder && path.starts_with(&from));
        let inside = Vec::from_iter(
            self.objects.keys().filter(|path| is_inside(path, &mut Object::default())).cloned(),
        );
        inside.iter().filter(|_| to.is_none()).for_each(|path| self.keep(path, Some(&from)));
        for (path, object) in self.objects.extract_if(.., is_inside).collect::<Vec<_>>() {
            self.ended_links.extend(object.links.iter().filter(|_| to.is_none()).map(|(url, _)| url.clone()));
            self.objects.extend(to.as_ref().map(|to| (path.replacen(&from, to, 1), object)));
        }
    }

    async fn save(&mut self) {
        let Some(path) = self.pick(|path| !path.ends_with('/')) else { return };
        let (way, content) = (WAYS.choose(&mut self.random).unwrap(), self.objects[&path].number.to_string());
        self.objects.get_mut(&path).unwrap().size = None;
        // Denials would wait at the name of an earlier backup, and the model has no clock.
        self.count += 1;
        if let Some(backup) = save(&self.owner.dav, way, &path, &format!("~{}", self.count), &content).await {
            // The backup keeps the denials, and loses the grants.
            let rules = self.objects[&path].rules.iter().filter(|(_, deny)| *deny).cloned().collect();
            self.objects.insert(
                backup.clone(),
                Object { number: self.objects[&path].number, rules, ..Object::default() },
            );
            self.compare_paths().await;
            self.owner.dav.rename(&backup, &format!("/attic/{}", opaque())).await.expect(201);
            self.objects.remove(&backup);
        }
    }

    async fn sign_in(&mut self) {
        let index = self.random.random_range(0..self.guests.len());
        let guest = &mut self.guests[index];
        guest.released = self.random.random_range(guest.released.max(1)..=3);
        guest.role = ["staff", "student"].choose(&mut self.random).unwrap();
        let mut attributes = json!({ "isMemberOf": guest.role });
        for (kind, name) in ["subject-id", "pairwise-id"].iter().zip(&guest.names[1..guest.released]) {
            attributes[kind] = name.as_str().into();
        }
        rig::enlist("beta", &guest.names[0], attributes);
        let client = match self.random.random_bool(0.5) {
            true => Visitor::sign_in(&self.node, &guest.names[0]).await.dav,
            false => anew(&self.node, &guest.names[0]),
        };
        client.get(crate::WHOAMI).await.expect(200);
        guest.client = Some(client);
    }

    async fn compare_paths(&self) {
        for (guest, client) in self.guests.iter().filter_map(|guest| Some((guest, guest.client.as_ref()?))) {
            for path in self.objects.keys().filter(|path| !path.ends_with('/')) {
                assert_eq!(
                    client.get(path).await.status == 200,
                    self.may_read(guest, path),
                    "{path} {:?}",
                    guest.names
                );
            }
        }
    }

    /// Everything that one guest finds in the shared folder, and that a file's share has stayed that file's.
    async fn compare_shares(&mut self) -> usize {
        let index = self.random.random_range(0..self.guests.len());
        let Some(client) = self.guests[index].client.clone() else { return 0 };
        let (mut found, mut listed, mut paths) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        if client.list("/").await.contains(&"Shared with me/".into()) {
            paths.push(format!("{FROM_ALICE}/"));
        }
        while let Some(path) = paths.pop() {
            if path.ends_with('/') {
                paths.extend(client.list(&path).await.iter().map(|name| format!("{path}{name}")));
                continue;
            }
            let number = client.get(&path).await.expect(200).text().parse().unwrap();
            listed.insert(path.clone());
            found.insert(number);
            assert_eq!(*self.guests[index].shares_seen.entry(path).or_insert(number), number);
        }
        let files = self
            .objects
            .iter()
            .filter(|(path, _)| !path.ends_with('/') && self.may_read(&self.guests[index], path));
        assert_eq!(found, files.map(|(_, object)| object.number).collect());
        assert_eq!(numbers_in_archive(&client, "/").await, found);
        assert_eq!(
            BTreeSet::from_iter(
                client.search("/", "f").await.into_iter().filter(|path| path
                    .rsplit('/')
                    .next()
                    .unwrap()
                    .starts_with('f'))
            ),
            listed
        );
        found.len()
    }

    /// One guest gets what they could read then and could now, and nothing else. Returns how much that is.
    async fn compare_kept(&mut self) -> usize {
        let guest = self.guests.choose(&mut self.random).unwrap();
        let Some(client) = &guest.client else { return 0 };
        let has_trash = client.list("/").await.contains(&"Trash/".into());
        let shown = if has_trash { client.trash("infinity").await } else { Vec::new() };
        let mut count = 0;
        for (size, kept) in self.kept.iter().choose_multiple(&mut self.random, 12) {
            let may = self.allow(&kept.rules, guest) && self.may_read(guest, &kept.path);
            let versions = client.ask("GET", &kept.path, "versions").await;
            let is_version = versions.status == 200
                && versions.json().as_array().unwrap().iter().any(|it| it["size"] == *size);
            let is_in_trash = shown.iter().any(|item| item.size == Some(*size));
            assert!(may || !(is_version || is_in_trash), "{} shows to {:?}", kept.path, guest.names);
            // Denials may wait at a name that a file has left, and the model has no clock.
            if may && (kept.deleted.as_ref() == Some(&kept.path) || self.objects.contains_key(&kept.path)) {
                assert!(
                    is_version && is_in_trash == kept.deleted.is_some(),
                    "{} is hidden from {:?}",
                    kept.path,
                    guest.names
                );
                count += 1;
            }
        }
        count
    }

    async fn compare_links(&mut self) -> usize {
        let anyone = self.node.anonymous();
        if let Some(url) = self.ended_links.choose(&mut self.random) {
            anyone.get(url).await.expect(404);
        }
        let links = self
            .objects
            .iter()
            .flat_map(|(path, object)| object.links.iter().map(move |(url, _)| (path, url)));
        let Some((top, url)) = links.choose(&mut self.random) else { return 0 };
        let is_inside = |path: &str| {
            !path.ends_with('/') && (path == top || (top.ends_with('/') && path.starts_with(top)))
        };
        let files = self.objects.iter().filter(|(path, _)| is_inside(path)).map(|(_, object)| object.number);
        assert_eq!(numbers_in_archive(&anyone, url).await, files.collect(), "{top}");
        1
    }
}

async fn numbers_in_archive(client: &Client, folder: &str) -> BTreeSet<usize> {
    client.unzip(folder, "").await.values().map(|content| content.parse().unwrap()).collect()
}

async fn agree(database: &str, seed: u64, steps: usize) {
    let (place, seed) =
        (Place::new(Kind::Local), std::env::var("FEDAV_SEED").map_or(seed, |it| it.parse().unwrap()));
    let mounts = ["lab", "attic"].map(|name| {
        std::fs::create_dir(place.folder().join(name)).unwrap();
        place.mount_with(
            &format!("/{name}"),
            &format!("/{name}"),
            &format!("manage = ['{ALICE}']\nkeep_deleted = '1 day'\nlinks = ['*']"),
        )
    });
    let node = Node::start(&(database.to_owned() + &mounts.concat())).await;
    let owner = Visitor::sign_in(&node, ALICE).await;
    for group in GROUPS {
        owner.found(group, &[]).await;
    }
    // The names must sort alike in every run, or the seed would not fix the choices among them.
    let guest = |number| Guest {
        names: [0, 1, 2].map(|kind| format!("g{number}{kind}{}", opaque())),
        released: 0,
        role: "",
        client: None,
        shares_seen: BTreeMap::new(),
    };
    let (random, guests) = (StdRng::seed_from_u64(seed), (0..4).map(guest).collect());
    let (objects, members, kept, ended_links) = Default::default();
    let mut world = World { random, node, owner, guests, objects, members, count: 0, kept, ended_links };
    let (mut files_shared, mut kept_seen, mut links_used) = (0, 0, 0);
    for step in 0..steps {
        let choice = world.random.random_range(0..26);
        println!("seed {seed}, step {step}: {choice}");
        match choice {
            _ if world.objects.len() < 12 => world.create().await,
            0..8 => world.change_rule().await,
            8..11 => world.change_group().await,
            11..14 => world.remove().await,
            14..17 => world.save().await,
            17..21 => world.overwrite().await,
            21..23 => world.change_link().await,
            _ => world.sign_in().await,
        }
        world.compare_paths().await;
        files_shared += world.compare_shares().await;
        kept_seen += world.compare_kept().await;
        links_used += world.compare_links().await;
    }
    assert!(
        kept_seen > steps / 40 && links_used > steps / 4,
        "only {kept_seen} kept files and {links_used} links were seen"
    );
    assert!(files_shared > steps / 4, "only {files_shared} files were found in shares");
}

#[tokio::test]
async fn the_node_and_the_model_agree_on_sqlite() {
    agree("", 1, 400).await;
}

#[tokio::test]
async fn the_node_and_the_model_agree_on_postgres() {
    agree(&format!("server.database = '{}'\n", rig::empty_postgres()), 2, 120).await;
}
