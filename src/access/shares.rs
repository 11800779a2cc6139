//! What rules let a user read, and no mount of theirs shows.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::rule::Rule;
use super::rulebook::FEW;
use super::{AccessError, View};
use crate::base::path::TreePath;
use crate::base::secret::fingerprint;
use crate::namespace::Location;
use crate::state::people::hidden;

const MAX_HIDDEN: usize = 1000;

pub(super) fn sharer(rule: &Rule) -> &str {
    rule.share.split('/').next().unwrap_or_default()
}

fn marked(rule: &Rule) -> String {
    format!("{} ({:.6})", rule.share, fingerprint(&rule.stored.subject))
}

impl View {
    /// Costs the same however many shares there are. A hidden one is still at its address.
    pub(super) fn share(&self, sharer: &str, name: &str) -> Option<Location> {
        let first = |share: &str, is_meant: &dyn Fn(&Rule) -> bool| {
            self.named(share).iter().filter(|rule| is_meant(rule)).find_map(|rule| self.shared_by(rule))
        };
        let share = format!("{sharer}/{name}");
        first(&share, &|_| true).or_else(|| first(share.rsplit_once(" (")?.0, &|rule| marked(rule) == share))
    }

    /// The grants with this `SHARER/NAME` that may reach the user, oldest first.
    fn named(&self, share: &str) -> Vec<Arc<Rule>> {
        let mut grants = self.0.access.rulebook.read().shared_as(share, || self.keys());
        grants.sort_by(|a, b| {
            (a.stored.created, &a.stored.subject).cmp(&(b.stored.created, &b.stored.subject))
        });
        grants
    }

    /// The `SHARER/NAME` by which the user reaches a grant. Two have one name if they were made to two addresses
    /// that proved to be one person's only later, and then the newer is marked.
    pub(super) fn share_of(&self, rule: &Rule) -> String {
        let grants = self.named(&rule.share);
        let is_another = |other: &&Arc<Rule>| other.stored.object != rule.stored.object;
        let is_behind = grants.iter().take_while(is_another).any(|other| self.shared_by(other).is_some());
        if is_behind { marked(rule) } else { rule.share.to_string() }
    }

    pub(super) fn has_listed_shares(&self) -> bool {
        self.any_grant(None, |rule| self.is_listed(rule))
    }

    pub(super) fn has_shares_by(&self, sharer: &str) -> bool {
        self.any_grant(Some(sharer), |rule| self.shared_by(rule).is_some())
    }

    pub(super) fn sharers(&self) -> Vec<String> {
        let mut sharers = BTreeSet::new();
        for rule in self.grants(None, usize::MAX) {
            if !sharers.contains(sharer(&rule)) && self.is_listed(&rule) {
                sharers.insert(sharer(&rule).to_owned());
            }
        }
        sharers.into_iter().collect()
    }

    /// Each object once, under the name of its oldest grant.
    pub(super) fn share_names(&self, sharer: &str) -> Vec<String> {
        let (mut grants, mut seen) = (self.grants(Some(sharer), usize::MAX), HashSet::new());
        grants.sort_by_key(|rule| rule.stored.created);
        let firsts =
            grants.iter().filter(|rule| self.shared_by(rule).is_some() && seen.insert(&rule.stored.object));
        let names = firsts
            .filter(|rule| !self.is_hidden(rule))
            .map(|rule| self.share_of(rule).split_off(sharer.len() + 1));
        names.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Paths below the shared folder.
    pub(crate) fn hidden_shares(&self) -> &BTreeSet<String> {
        &self.principal().person.hidden
    }

    /// Takes a share, or all of one sharer's, out of the user's listings, or puts it back.
    pub(crate) async fn hide(&self, share: &TreePath, is_hidden: bool) -> Result<(), AccessError> {
        let (share, access) = (share.nfc(), &self.0.access);
        let is_known = self.hidden_shares().contains(share.as_str())
            || match share.names().collect::<Vec<_>>()[..] {
                [sharer] => self.has_shares_by(sharer),
                [sharer, name] => self.share(sharer, name).is_some(),
                _ => false,
            };
        if !is_known {
            return Err(AccessError::Unknown("nothing is shared with you under this name".into()));
        }
        let (mut change, id) = (access.begin_change().await?, &self.0.caller.user_id);
        hidden::set(&mut change, id, share.as_str(), is_hidden).await?;
        if hidden::of(&mut change, id).await?.len() > MAX_HIDDEN {
            let reason =
                format!("you can hide at most {MAX_HIDDEN} things; hide a sharer's whole folder instead");
            return Err(AccessError::Conflict(reason));
        }
        Ok(access.publish(change).await?)
    }

    /// A copy, so that no change waits while they are looked at.
    pub(super) fn grants(&self, sharer: Option<&str>, most: usize) -> Vec<Arc<Rule>> {
        let start = sharer.map(|sharer| format!("{sharer}/")).unwrap_or_default();
        self.0.access.rulebook.read().shares(self.keys(), &start, most)
    }

    /// One of the first few nearly always answers.
    fn any_grant(&self, sharer: Option<&str>, is_it: impl Fn(&Arc<Rule>) -> bool) -> bool {
        [FEW, usize::MAX].into_iter().any(|most| self.grants(sharer, most).iter().any(&is_it))
    }

    fn is_hidden(&self, rule: &Rule) -> bool {
        let hidden = self.hidden_shares();
        !hidden.is_empty() && (hidden.contains(sharer(rule)) || hidden.contains(&self.share_of(rule)))
    }

    pub(super) fn is_listed(&self, rule: &Rule) -> bool {
        !self.is_hidden(rule) && self.shared_by(rule).is_some()
    }

    pub(super) fn shared_by(&self, rule: &Rule) -> Option<Location> {
        let shows = |top: &Location, is_its_mount: bool| is_its_mount && top.id() == rule.stored.scope;
        if !rule.binds()
            || !self.is_named(rule)
            || self.tops().iter().any(|top| shows(top, rule.is_made_in(top.mount())))
        {
            return None;
        }
        let at = rule.locate(&self.0.mounts, &self.0.caller)?;
        let is_in_own_tree = self.tops().iter().any(|top| shows(top, Arc::ptr_eq(top.mount(), at.mount())));
        (!is_in_own_tree && self.right(&at).is_some()).then_some(at)
    }
}
