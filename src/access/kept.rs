//! Who may see, restore and purge deleted files and earlier versions.

use std::collections::{BTreeMap, HashMap};

use super::rule::Rule;
use super::{AccessError, Result, Right, View};
use crate::namespace::{AtLimit, Kept, Location};
use crate::state::access::following;
use crate::state::access::rules::StoredRule;
use crate::state::kept::rules;
use crate::state::objects::is_below;

fn covers(rule: &StoredRule, object: &str) -> bool {
    rule.object == object || is_below(object, &rule.object)
}

impl View {
    /// Those that the user could read when they were kept, and could read there now.
    pub(crate) async fn visible(&self, mut files: Vec<Kept>) -> Result<Vec<Kept>> {
        files.retain(|kept| self.visit().is_none() && self.right(&kept.at).is_some());
        let is_bound = |kept: &Kept| self.mount_right(&kept.at) < Some(Right::Manage);
        let snapshots = rules::load(
            &self.0.access.db,
            files.iter().filter(|kept| is_bound(kept)).map(|kept| &kept.file.rules).collect(),
        )
        .await?;
        let own = |rules: Vec<StoredRule>| {
            Vec::from_iter(rules.into_iter().map(Rule::read).filter(|rule| self.is_named(rule)))
        };
        let snapshots: HashMap<_, _> = snapshots.into_iter().map(|(id, rules)| (id, own(rules))).collect();
        files.retain(|kept @ Kept { file, at }| {
            let Some(rules) = snapshots.get(&file.rules).filter(|_| is_bound(kept)) else {
                return !is_bound(kept) || (file.rules.is_empty() && self.mount_right(at).is_some());
            };
            let over = || rules.iter().filter(|rule| covers(&rule.stored, at.id()));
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
        if self.mount_right(at) < Some(Right::Write) && self.right(at) < Some(Right::Manage) {
            return Err(AccessError::Denied(
                "this was shared with you; only its owner may delete it for good".into(),
            ));
        }
        Ok(())
    }

    /// The same view, for restoring many files. What that replaces must not push out what is still to come.
    pub(crate) fn restoring(&self) -> Self {
        self.0.access.view_with(self.principal(), AtLimit::Exceed, None)
    }

    /// Brings back the denials that ended when `files` were deleted, before each is restored to the place beside it.
    pub(crate) async fn before_restoring(&self, files: &[(&Kept, &Location)]) -> Result<()> {
        let access = &self.0.access;
        let snapshots =
            rules::load(&access.db, files.iter().map(|(kept, _)| &kept.file.rules).collect()).await?;
        let denials: HashMap<_, Vec<_>> = snapshots
            .iter()
            .map(|(id, rules)| (id, rules.iter().filter(|rule| rule.deny && !rule.has_ended()).collect()))
            .collect();
        let mut owed = BTreeMap::new();
        for (kept, to) in files {
            for rule in
                denials.get(&kept.file.rules).into_iter().flatten().filter(|rule| covers(rule, kept.at.id()))
            {
                // A folder's denial matters only if the folder is made anew on the way there.
                let place = if rule.object == kept.at.id() {
                    Some((*to).clone())
                } else {
                    to.top().reach(&rule.object).filter(|_| covers(rule, to.id()))
                };
                if let Some((rule, place)) = place
                    .and_then(|place| Some((rule.followed(&rule.object, &place.as_destination())?, place)))
                {
                    owed.entry(rule.object.clone())
                        .or_insert((place, BTreeMap::new()))
                        .1
                        .insert(rule.subject.clone(), rule);
                }
            }
        }
        let mut has_changed = false;
        for (place, rules) in owed.into_values() {
            if place.stat().await?.is_none() {
                let standing = rules.into_values().map(|rule| StoredRule {
                    vacated: None,
                    vacated_by: String::new(),
                    moved_to: String::new(),
                    ..rule
                });
                let mut change = access.begin_change().await?;
                following::arrive(&mut change, standing.collect(), place.id()).await?;
                access.publish(change).await?;
                has_changed = true;
            }
        }
        if has_changed {
            access.outwait_other_nodes().await;
        }
        Ok(())
    }
}
