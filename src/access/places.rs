//! From an object back to the path by which a user reaches it, and overviews of their shares.

use std::collections::HashMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::rule::Rule;
use super::shares::sharer;
use super::{Right, View};
use crate::base::path::TreePath;
use crate::namespace::Location;
use crate::state::objects::lineage;

/// The mounts, homes and shares that a user may read, each with its path, by id.
pub(crate) struct Places(HashMap<String, (TreePath, Location)>);

#[derive(Serialize, JsonSchema)]
pub(crate) struct OwnShare {
    path: String,
    subject: String,
    right: String,
    ends: Option<i64>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct ReceivedShare {
    path: String,
    sharer: String,
    created: i64,
}

impl Places {
    /// Those that lie in no other of the same mount or home.
    pub(crate) fn outermost(&self) -> Vec<Location> {
        let is_inside = |at: &Location| {
            lineage(at.id())
                .skip(1)
                .filter_map(|id| self.0.get(id))
                .any(|(_, above)| above.top().id() == at.top().id())
        };
        self.0.values().map(|(_, at)| at).filter(|at| !is_inside(at)).cloned().collect()
    }

    /// The user's path to an object, through its own mount or home if they have that.
    pub(crate) fn path_to(&self, at: &Location) -> Option<TreePath> {
        let ways = || lineage(at.id()).zip(0..).filter_map(|(id, depth)| Some((self.0.get(id)?, depth)));
        let ((path, _), depth) = ways()
            .filter(|((_, above), _)| above.top().id() == at.top().id())
            .last()
            .or_else(|| ways().next())?;
        path.join(&at.path().without_names(at.path().names().count().checked_sub(depth)?)).ok()
    }
}

impl View {
    pub(crate) fn places(&self) -> Places {
        let mut places = HashMap::new();
        let mut tops = self.tops().to_vec();
        tops.sort_by_key(|top| std::cmp::Reverse((top.keeps_for().is_some(), self.right(top))));
        let mut grants = self.grants(None, usize::MAX);
        grants.sort_by_key(|rule| rule.stored.created);
        let shared = grants.iter().filter_map(|rule| Some((self.share_path(rule)?, self.shared_by(rule)?)));
        for (path, at) in tops.into_iter().map(|top| (top.mount().config.path.clone(), top)).chain(shared) {
            places.entry(at.id().to_owned()).or_insert((path, at));
        }
        Places(places)
    }

    fn share_path(&self, rule: &Rule) -> Option<TreePath> {
        self.0.config.access.shared_folder.join(&TreePath::parse(&self.share_of(rule)).ok()?).ok()
    }

    /// Whose tree a path is in, where the same path leads others elsewhere.
    pub(crate) fn owner_in<'a>(&self, path: &TreePath, at: &'a Location) -> Option<&'a str> {
        at.owner().filter(|_| !path.nfc().starts_with(&self.0.config.access.shared_folder))
    }

    /// The user's own path to what another has at `path`, if they may read it. See `owner_in`.
    pub(crate) fn translate(&self, path: &TreePath, owner: Option<&str>) -> Option<TreePath> {
        let (composed, mounts, caller) = (path.nfc(), &self.0.mounts, &self.0.caller);
        let candidates: Vec<Location> = match composed.strip_prefix(&self.0.config.access.shared_folder) {
            Some(share) => {
                let name = Vec::from_iter(share.names().take(2)).join("/");
                let grants = self.0.access.rulebook.read().holding(&name).to_vec();
                let standing = grants.iter().filter(|rule| rule.stored.stands() && rule.link().is_none());
                standing
                    .filter_map(|rule| rule.locate(mounts, caller)?.join(&path.without_names(3)).ok())
                    .collect()
            }
            None => {
                let mount = mounts.iter().find(|mount| composed.starts_with(&mount.config.path))?;
                let below = path.without_names(mount.config.path.names().count());
                Vec::from_iter(mount.locate(caller, owner.unwrap_or(&caller.user_id), &below))
            }
        };
        let places = self.places();
        candidates.iter().filter(|at| self.right(at).is_some()).find_map(|at| places.path_to(at))
    }

    /// The rules in force that `is_wanted` picks, each with its place and the user's path there.
    pub(super) fn placed_rules(
        &self,
        is_wanted: impl Fn(&Rule) -> bool,
    ) -> Vec<(Arc<Rule>, Location, Option<TreePath>)> {
        let rules: Vec<_> = self
            .0
            .access
            .rulebook
            .read()
            .all()
            .filter(|rule| is_wanted(rule) && rule.stored.stands())
            .cloned()
            .collect();
        let places = self.places();
        let place = |rule: Arc<Rule>| {
            let at = rule.locate(&self.0.mounts, &self.0.caller)?;
            let path = places.path_to(&at).filter(|_| self.right(&at).is_some());
            Some((rule, at, path))
        };
        rules.into_iter().filter_map(place).collect()
    }

    /// The grants that the user has made, or that lie in their homes.
    pub(crate) fn own_shares(&self) -> Vec<OwnShare> {
        let id = &*self.0.caller.user_id;
        let rules = self.placed_rules(|rule| {
            !rule.stored.deny
                && rule.link().is_none()
                && (rule.stored.granted_by == id || rule.stored.owner == id)
        });
        let describe = |(rule, at, path): (Arc<Rule>, Location, Option<TreePath>)| {
            let path = path.filter(|_| self.right(&at) == Some(Right::Manage))?.to_string();
            Some(OwnShare {
                path,
                subject: rule.stored.subject.clone(),
                right: rule.right.name().into(),
                ends: rule.stored.ends,
            })
        };
        rules.into_iter().filter_map(describe).collect()
    }

    /// What the shared folder lists.
    pub(crate) fn received_shares(&self) -> Vec<ReceivedShare> {
        let mut grants = self.grants(None, usize::MAX);
        grants.retain(|rule| self.is_listed(rule));
        grants.sort_by(|a, b| {
            (sharer(a), &a.stored.object, a.stored.created).cmp(&(
                sharer(b),
                &b.stored.object,
                b.stored.created,
            ))
        });
        grants.dedup_by(|a, b| (sharer(a), &a.stored.object) == (sharer(b), &b.stored.object));
        let describe = |rule: &Arc<Rule>| {
            Some(ReceivedShare {
                path: self.share_path(rule)?.to_string(),
                sharer: sharer(rule).into(),
                created: rule.stored.created,
            })
        };
        grants.iter().filter_map(describe).collect()
    }
}
