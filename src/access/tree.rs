//! The folder tree that one user sees: mounts, and what others share.

use std::collections::{BTreeMap, BTreeSet};

use super::{AccessError, Result, Right, View, Visit};
use crate::base::path::TreePath;
use crate::namespace::Location;

pub(crate) enum Resolved {
    /// A read-only folder that no store holds, such as the root.
    Virtual(VirtualFolder),
    Stored(Location),
    /// In no mount.
    Nowhere,
}

/// Shares are many, so they are gone through only when `View::names_in` asks.
pub(crate) enum VirtualFolder {
    Of(Vec<String>),
    Sharers,
    SharesBy(String),
}

impl Visit {
    pub(crate) fn name(&self) -> &str {
        self.at.path().name().or(self.at.mount().config.path.name()).unwrap_or_default()
    }

    /// A link to a file is a folder that holds just that.
    fn resolve(&self, path: &TreePath) -> Result<Resolved> {
        Ok(match path.strip_prefix(&self.top) {
            Some(below) if self.link.is_folder => Resolved::Stored(self.at.join(&below)?),
            Some(below) if below.is_root() => Resolved::Virtual(VirtualFolder::Of(vec![self.name().into()])),
            Some(below) if Some(below.nfc().as_str()) == self.at.path().nfc().name() => {
                Resolved::Stored(self.at.clone())
            }
            _ => Resolved::Nowhere,
        })
    }
}

impl View {
    /// Says nothing about rights; ask `require`. It does keep an app password within its folder.
    pub(crate) fn resolve(&self, path: &TreePath) -> Result<Resolved> {
        let composed = path.nfc();
        if let Some(visit) = self.visit() {
            return visit.resolve(path);
        }
        let Some(limits) = &self.principal().account.restriction else { return self.find(path, &composed) };
        if composed.starts_with(&limits.folder) {
            return self.find(path, &composed);
        }
        match limits.folder.strip_prefix(&composed) {
            Some(way) => {
                Ok(Resolved::Virtual(VirtualFolder::Of(way.names().take(1).map(str::to_owned).collect())))
            }
            None => Err(AccessError::Denied(format!("this app password is limited to {}", limits.folder))),
        }
    }

    /// How many of the last names in `path`, which led to `at`, are the store's and not a mount's or a share's.
    pub(crate) fn names_in_store(&self, path: &TreePath, at: &Location) -> usize {
        match self.visit().is_some() || path.nfc().starts_with(&self.0.config.access.shared_folder) {
            true => path.names().skip(3).count(),
            false => at.path().names().count(),
        }
    }

    fn find(&self, path: &TreePath, composed: &TreePath) -> Result<Resolved> {
        let shared_folder = &self.0.config.access.shared_folder;
        if composed.starts_with(shared_folder) {
            return self.find_shared(path, composed);
        }
        if let Some(mount) = self.0.mounts.iter().find(|mount| composed.starts_with(&mount.config.path.nfc()))
        {
            let below = path.without_names(mount.config.path.names().count());
            return Ok(Resolved::Stored(mount.locate(&self.0.caller, &self.0.caller.user_id, &below)?));
        }
        let mut names = BTreeSet::new();
        for top in self.tops() {
            let way = top.mount().config.path.nfc().strip_prefix(composed);
            names.extend(way.iter().filter_map(|way| way.names().next()).map(str::to_owned));
        }
        if path.is_root() && self.has_listed_shares() {
            names.insert(shared_folder.as_str().to_owned());
        }
        // The front end lists what is in the Trash.
        let trash = self.trash_folder();
        names.extend(trash.filter(|_| path.is_root()).map(|trash| trash.as_str().to_owned()));
        Ok(match path.is_root() || !names.is_empty() || trash == Some(composed) {
            true => Resolved::Virtual(VirtualFolder::Of(names.into_iter().collect())),
            false => Resolved::Nowhere,
        })
    }

    /// The names that the user may see there.
    pub(crate) fn names_in(&self, folder: VirtualFolder) -> Vec<String> {
        match folder {
            VirtualFolder::Of(names) => names,
            VirtualFolder::Sharers => self.sharers(),
            VirtualFolder::SharesBy(sharer) => self.share_names(&sharer),
        }
    }

    fn find_shared(&self, path: &TreePath, composed: &TreePath) -> Result<Resolved> {
        let mut names = composed.names().skip(1);
        match (names.next(), names.next()) {
            (None, _) => Ok(Resolved::Virtual(VirtualFolder::Sharers)),
            (Some(sharer), None) if self.has_shares_by(sharer) => {
                Ok(Resolved::Virtual(VirtualFolder::SharesBy(sharer.to_owned())))
            }
            (Some(sharer), Some(name)) if let Some(top) = self.share(sharer, name) => {
                Ok(Resolved::Stored(top.join(&path.without_names(3))?))
            }
            _ => Ok(Resolved::Nowhere),
        }
    }

    /// The mounts and homes with a quota that the user can write to below a virtual folder, each once.
    pub(crate) fn quotas_below(&self, folder: &TreePath) -> Vec<&Location> {
        let only = self.principal().account.restriction.as_ref().map(|limits| &limits.folder);
        let counts = |top: &&Location| {
            let (mount, path) = (&top.mount().config, top.mount().config.path.nfc());
            mount.quota.is_some()
                && path.starts_with(&folder.nfc())
                && only.is_none_or(|only| only.starts_with(&path) || path.starts_with(only))
                && self.right(top) >= Some(Right::Write)
        };
        let by_id = self.tops().iter().filter(counts).map(|top| (top.id(), top));
        BTreeMap::from_iter(by_id).into_values().collect()
    }

    /// None unless the user has a mount or share that keeps deleted files. An app password for one folder has none.
    pub(crate) fn trash_folder(&self) -> Option<&TreePath> {
        let limits = self.principal().account.restriction.as_ref();
        let is_whole = self.visit().is_none() && limits.is_none_or(|limits| limits.folder.is_root());
        let keeps = || self.tops().iter().any(|top| top.keeps_for().is_some()) || self.has_listed_shares();
        (is_whole && self.0.mounts.iter().any(|mount| mount.config.keep_deleted.is_some()) && keeps())
            .then_some(&self.0.config.access.trash_folder)
    }

    /// The user's homes, and the mounts that they manage. An app password with limits has none.
    pub(crate) fn own_tops(&self) -> impl Iterator<Item = &Location> {
        let limits = self.principal().account.restriction.as_ref();
        let needed = |top: &Location| Some(if top.owner().is_some() { Right::Write } else { Right::Manage });
        self.tops()
            .iter()
            .filter(move |top| limits.is_none_or(|it| it.folder.is_root()) && self.right(top) >= needed(top))
    }

    /// The tops of the mounts and homes that the user may read.
    pub(super) fn tops(&self) -> &[Location] {
        self.0.tops.get_or_init(|| self.all_tops().filter(|top| self.right(top).is_some()).collect())
    }

    pub(super) fn all_tops(&self) -> impl Iterator<Item = Location> {
        let (caller, root) = (&self.0.caller, TreePath::root());
        self.0.mounts.iter().filter_map(move |mount| mount.locate(caller, &caller.user_id, &root).ok())
    }
}
