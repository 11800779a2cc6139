//! Who may see, restore and purge deleted files and earlier versions.

use std::collections::HashMap;

use super::rule::Rule;
use super::{AccessError, Resolved, Result, Right, View};

use crate::namespace::{AtLimit, Kept, Location};

use crate::state::access::rules::StoredRule;
use crate::state::kept::{denials, rules};
use crate::state::objects::covers;

impl View {
    /// Those that the user could read when they were kept, and could read there now.
    pub(crate) async fn visible(&self, mut files: Vec<Kept>) -> Result<Vec<Kept>> {
        files.retain(|kept| self.visit().is_none() && self.right(&kept.at).is_some());
        // A file's history may lead out of an app password's folder.
        if let Some(limits) =
            self.principal().account.restriction.as_ref().filter(|limits| !limits.folder.is_root())
        {
            let places = self.places();
            files.retain(|kept| match self.resolve(&limits.folder) {
                Ok(Resolved::Stored(folder)) => covers(folder.id(), kept.at.id()),
                _ => places.path_to(&kept.at).is_some_and(|path| path.nfc().starts_with(&limits.folder)),
            });
        }
        let is_bound = |kept: &Kept| self.mount_right(&kept.at) < Some(Right::Manage);
        let snapshots = rules::load(
            &self.0.access.db,
            files.iter().filter(|kept| is_bound(kept)).map(|kept| &kept.file.rules).collect(),
        )
        .await?;
        // A denial that came later has gone along with its folder, or ended with it.
        let scopes = files.iter().filter(|kept| is_bound(kept)).map(|kept| kept.file.scope.clone()).collect();
        let later = denials::in_scopes(&self.0.access.db, scopes)
            .await?
            .into_iter()
            .map(|it| (Rule::read(it.rule), it.until));
        let later = Vec::from_iter(
            later.filter(|(rule, _)| rule.right == Right::Read && rule.binds() && self.is_named(rule)),
        );
        files.retain(|kept| {
            !is_bound(kept)
                || !later.iter().any(|(rule, until)| {
                    kept.file.ended < *until && covers(&rule.stored.object, kept.at.id())
                })
        });
        let own = |rules: Vec<StoredRule>| {
            Vec::from_iter(rules.into_iter().map(Rule::read).filter(|rule| self.is_named(rule)))
        };
        let snapshots: HashMap<_, _> = snapshots.into_iter().map(|(id, rules)| (id, own(rules))).collect();
        files.retain(|kept @ Kept { file, at }| {
            let Some(rules) = snapshots.get(&file.rules).filter(|_| is_bound(kept)) else {
                return !is_bound(kept) || (file.rules.is_empty() && self.mount_right(at).is_some());
            };
            let over = || rules.iter().filter(|rule| covers(&rule.stored.object, at.id()));
            let grants = |rule: &Rule| {
                !rule.stored.deny && rule.problem.is_none() && self.holds_through(rule, at.mount())
            };
            (self.mount_right(at).is_some() || over().any(grants))
                && !over().any(|rule| rule.stored.deny && rule.right == Right::Read)
        });
        Ok(files)
    }

    /// A guest could otherwise destroy an owner's files for good.
    pub(crate) fn require_purge(&self, at: &Location) -> Result<()> {
        if self.principal().account.restriction.is_some() {
            return Err(AccessError::Denied(
                "an app password cannot delete anything for good; use the portal".into(),
            ));
        }
        self.require(Right::Write, at)?;
        if self.is_guest(at) {
            return Err(AccessError::Denied(
                "this was shared with you; only its owner may delete it for good".into(),
            ));
        }
        Ok(())
    }

    fn is_guest(&self, at: &Location) -> bool {
        self.mount_right(at) < Some(Right::Write) && self.right(at) < Some(Right::Manage)
    }

    /// The same place, for a change. Who may not purge kept files may not push them out either.
    pub(crate) fn for_change(&self, at: Location) -> Location {
        if at.keeps_for().is_some() && self.is_guest(&at) { at.with(AtLimit::Refuse) } else { at }
    }

    /// Whether a MOVE takes files to where the user could destroy them, which they cannot where they are.
    pub(crate) fn moves_out_of_keeping(&self, from: &Location, to: &Location) -> bool {
        let is_app = self.principal().account.restriction.is_some();
        (self.is_guest(from) && from.top().id() != to.top().id()) || (is_app && to.keeps_for().is_none())
    }

    /// Whether the user could destroy for good a kept file that they moved out of the Trash, and cannot where it is.
    pub(crate) fn restores_out_of_keeping(&self, kept: &Kept, to: &Location) -> bool {
        self.moves_out_of_keeping(&kept.at, to)
            || (self.require_purge(&kept.at).is_err() && !to.would_keep(kept.file.is_folder))
    }

    /// The same view, for restoring many files. What that replaces must not push out what is still to come.
    pub(crate) fn restoring(&self) -> Self {
        self.0.access.view_with(self.principal(), AtLimit::Exceed, None)
    }
}
