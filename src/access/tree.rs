//! The folder tree that one user sees: mounts, and what others share.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use super::View;
use super::rulebook::Rule;
use crate::base::path::TreePath;
use crate::base::web::Refusal;
use crate::namespace::{Caller, Location, Mount};

pub(crate) enum Target {
    /// A read-only folder that no store holds, such as the root, with the names that the user may see.
    Virtual(Vec<String>),
    Stored(Location),
    /// In no mount.
    Nowhere,
}

/// Shared objects by who shared them, then by name.
pub(super) type Shares = BTreeMap<String, BTreeMap<String, Location>>;

impl View {
    /// Says nothing about rights; ask `require`. It does keep an app password within its folder.
    pub(crate) fn resolve(&self, path: &TreePath) -> Result<Target, Refusal> {
        let composed = path.nfc();
        let Some(limits) = &self.principal().account.restriction else { return self.find(path, &composed) };
        if composed.starts_with(&limits.folder) {
            return self.find(path, &composed);
        }
        match limits.folder.strip_prefix(&composed) {
            Some(way) => Ok(Target::Virtual(way.names().take(1).map(str::to_owned).collect())),
            None => Err(Refusal::forbidden(format!("this app password is limited to {}", limits.folder))),
        }
    }

    /// How many of the last names in `path`, which led to `at`, are the store's and not a mount's or a share's.
    pub(crate) fn names_in_store(&self, path: &TreePath, at: &Location) -> usize {
        match path.nfc().starts_with(&self.0.config.access.shared_folder) {
            true => path.names().skip(3).count(),
            false => at.path().names().count(),
        }
    }

    fn find(&self, path: &TreePath, composed: &TreePath) -> Result<Target, Refusal> {
        let shared_folder = &self.0.config.access.shared_folder;
        if composed.starts_with(shared_folder) {
            return self.find_shared(path, composed);
        }
        if let Some(mount) = self.0.mounts.iter().find(|mount| composed.starts_with(&mount.config.path.nfc()))
        {
            let below = without_names(path, mount.config.path.names().count())?;
            return mount.locate(&self.0.caller, &self.0.caller.user_id, &below).map(Target::Stored);
        }
        let mut names = BTreeSet::new();
        for mount in self.0.mounts.iter() {
            if let Some(way) = mount.config.path.nfc().strip_prefix(composed)
                && self.readable_top(mount).is_some()
            {
                names.extend(way.names().next().map(str::to_owned));
            }
        }
        if path.is_root() && !self.shares().is_empty() {
            names.insert(shared_folder.as_str().to_owned());
        }
        let exists = path.is_root() || !names.is_empty();
        Ok(if exists { Target::Virtual(names.into_iter().collect()) } else { Target::Nowhere })
    }

    fn find_shared(&self, path: &TreePath, composed: &TreePath) -> Result<Target, Refusal> {
        let shares = self.shares();
        let mut names = composed.names().skip(1);
        let Some(sharer) = names.next() else { return Ok(Target::Virtual(shares.keys().cloned().collect())) };
        let Some(shared) = shares.get(sharer) else { return Ok(Target::Nowhere) };
        let Some(name) = names.next() else { return Ok(Target::Virtual(shared.keys().cloned().collect())) };
        let Some(top) = shared.get(name) else { return Ok(Target::Nowhere) };
        path.names().skip(3).try_fold(top.clone(), |folder, name| folder.child(name)).map(Target::Stored)
    }

    fn readable_top(&self, mount: &Arc<Mount>) -> Option<Location> {
        let top = mount.locate(&self.0.caller, &self.0.caller.user_id, &TreePath::root()).ok()?;
        self.right(&top).map(|_| top)
    }

    /// What rules let the user read, and no mount of theirs shows.
    fn shares(&self) -> &Shares {
        self.0.shares.get_or_init(|| {
            let mut grants: Vec<_> = self.0.rulebook.grants_to(&self.0.user).collect();
            // The older of two shares keeps the plain name.
            grants.sort_by_key(|rule| (rule.stored.created, &rule.stored.object));
            let mut seen = HashSet::new();
            let mut shares = Shares::new();
            for rule in grants.into_iter().filter(|rule| seen.insert(&rule.stored.object)) {
                let Some(at) = locate_rule(&self.0.mounts, &self.0.caller, rule) else { continue };
                let in_own_tree =
                    self.readable_top(at.mount()).is_some_and(|top| top.id() == rule.stored.scope);
                if !in_own_tree && self.right(&at).is_some() {
                    let shared = shares.entry(folder_name(&rule.stored.granted_by)).or_default();
                    shared.insert(free_name(shared, &at), at);
                }
            }
            shares
        })
    }
}

/// Where a rule's object is, unless its mount has left the configuration.
pub(super) fn locate_rule(mounts: &[Arc<Mount>], caller: &Caller, rule: &Rule) -> Option<Location> {
    let rule = &rule.stored;
    let below = TreePath::parse(rule.object.strip_prefix(&rule.scope)?).ok()?;
    mounts
        .iter()
        .filter(|mount| mount.is_per_user() != rule.owner.is_empty())
        .filter_map(|mount| mount.locate(caller, &rule.owner, &below).ok())
        .find(|at| at.id() == rule.object)
}

/// Keeps the client's own spelling of the rest.
fn without_names(path: &TreePath, count: usize) -> Result<TreePath, Refusal> {
    let rest = path.as_str().splitn(count + 1, '/').nth(count).unwrap_or_default();
    TreePath::parse(rest).map_err(|error| Refusal::bad_request(error.to_string()))
}

fn folder_name(user_id: &str) -> String {
    unicode_normalization::UnicodeNormalization::nfc(user_id)
        .map(|c| if c == '/' { '_' } else { c })
        .collect()
}

/// The object's name, numbered ahead of its extension if that is taken.
fn free_name(taken: &BTreeMap<String, Location>, at: &Location) -> String {
    let mount = at.mount().config.path.nfc();
    let name = at.path().name().or(mount.name()).unwrap_or("files");
    let (stem, extension) = name.split_at(name.rfind('.').filter(|&dot| dot > 0).unwrap_or(name.len()));
    let numbered = (2..).map(|number| format!("{stem} ({number}){extension}"));
    std::iter::once(name.to_owned())
        .chain(numbered)
        .find(|name| !taken.contains_key(name))
        .unwrap_or_default()
}
