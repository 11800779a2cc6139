//! The one decision on what a user may do with an object.

use std::sync::{Arc, OnceLock};

use super::rule::Rule;
use super::{Access, AccessError, Actor, Principal, Result, Right, Usage};
use crate::base::path::TreePath;
use crate::config::Config;
use crate::config::subject::Subject;
use crate::namespace::{AtLimit, Caller, Location, Mount, NamespaceError};
use crate::state::links::StoredLink;

/// One user's rights during one request.
#[derive(Clone)]
pub(crate) struct View(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub(super) access: Arc<Access>,
    pub(super) config: Arc<Config>,
    pub(super) mounts: Arc<Vec<Arc<Mount>>>,
    pub(super) caller: Caller,
    pub(super) tops: OnceLock<Vec<Location>>,
    keys: OnceLock<Vec<String>>,
    principal: Principal,
    pub(super) visit: Option<Visit>,
}

/// A link in use. Its visitor's view is its maker's, narrowed to one place.
pub(crate) struct Visit {
    pub(crate) link: StoredLink,
    /// The path under which the link's content shows.
    pub(crate) top: TreePath,
    pub(crate) at: Location,
}

/// What is given, and the most that denials leave.
struct Decision {
    allowed: Option<Right>,
    ceiling: Option<Right>,
}

impl Access {
    /// The tree as one user sees it. Every request calls this, so it only reads memory.
    pub(crate) fn view(self: &Arc<Self>, principal: &Principal) -> View {
        self.view_with(principal, AtLimit::Evict, None)
    }

    pub(super) fn view_with(
        self: &Arc<Self>,
        principal: &Principal,
        at_limit: AtLimit,
        visit: Option<Visit>,
    ) -> View {
        View(Arc::new(Inner {
            visit,
            access: self.clone(),
            config: self.config.load_full(),
            mounts: self.namespace.mounts(),
            caller: Caller {
                user_id: principal.account.id.clone(),
                idp_session: principal.idp_session.clone(),
                at_limit: if principal.account.restriction.is_some() { AtLimit::Refuse } else { at_limit },
            },
            tops: OnceLock::new(),
            keys: OnceLock::new(),
            principal: principal.clone(),
        }))
    }
}

impl View {
    pub(crate) fn actor(&self) -> Actor {
        let (id, addresses) = (self.0.caller.user_id.to_string(), self.0.principal.addresses());
        Actor { id, is_admin: self.is_admin(), addresses }
    }

    pub(crate) fn principal(&self) -> &Principal {
        &self.0.principal
    }

    pub(crate) fn visit(&self) -> Option<&Visit> {
        self.0.visit.as_ref()
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.is_among(&self.0.config.access.admins)
    }

    pub(crate) fn may_create_groups(&self) -> bool {
        self.is_admin() || self.is_among(&self.0.config.access.group_creators)
    }

    /// The highest right on this object. Cheap enough for each entry of a listing.
    pub(crate) fn right(&self, at: &Location) -> Option<Right> {
        let decision = self.decide(at);
        decision.allowed.min(decision.ceiling)
    }

    /// The refusal is the same whether or not the object exists.
    pub(crate) fn require(&self, right: Right, at: &Location) -> Result<()> {
        let decision = self.decide(at);
        if decision.allowed < Some(right) {
            Err(self.refusal(right, at))
        } else if decision.ceiling.is_none() {
            Err(AccessError::Hidden)
        } else if decision.ceiling < Some(right) {
            Err(self.refusal(right, at))
        } else {
            Ok(())
        }
    }

    /// As `require`, for the object and everything below it.
    pub(crate) fn require_tree(&self, right: Right, at: &Location) -> Result<()> {
        self.require(right, at)?;
        let bars =
            |rule: &Arc<Rule>| rule.stored.deny && rule.right <= right && rule.binds() && self.is_named(rule);
        if self.mount_right(at) < Some(Right::Manage)
            && self.0.access.rulebook.read().within(at.id()).any(bars)
        {
            let reason = format!("this folder holds something that you may not {}", right.name());
            return Err(AccessError::Denied(reason));
        }
        Ok(())
    }

    /// For what a DELETE or MOVE takes away. That changes its folder too, so a share can be
    /// worked in but not removed by those it is shared with.
    pub(crate) fn require_removal(&self, at: &Location) -> Result<()> {
        self.require_tree(Right::Write, at)?;
        if !self.may_remove(at) {
            return Err(AccessError::Denied(
                "this is shared with you; only its owner may move or delete it".into(),
            ));
        }
        Ok(())
    }

    pub(crate) fn may_remove(&self, at: &Location) -> bool {
        at.parent().is_none_or(|folder| self.right(&folder) >= Some(Right::Write))
    }

    /// When the right to manage an object runs out, as far as that is known today.
    pub(super) fn manages_until(&self, at: &Location) -> i64 {
        if at.owner().is_some() && self.mount_right(at) == Some(Right::Manage) {
            return i64::MAX;
        }
        let end_as = |subject: &Subject| self.0.principal.end_as(subject).unwrap_or(i64::MAX);
        let managers = self.0.config.access.mount_rules(&at.mount().config).filter(|_| at.owner().is_none());
        let managers = managers.iter().flat_map(|rules| &rules.manage);
        let by_mount = managers.filter(|subject| self.0.principal.is(subject, false)).map(end_as).max();
        let mut by_rule = None;
        self.each_rule_over(at, |rule| {
            if !rule.stored.deny && rule.right == Right::Manage {
                by_rule = by_rule.max(Some(end_as(&rule.subject).min(rule.stored.ends.unwrap_or(i64::MAX))));
            }
        });
        by_mount.max(by_rule).unwrap_or(0)
    }

    /// None on a mount without a quota.
    pub(crate) async fn usage(&self, at: &Location) -> Result<Option<Usage>, NamespaceError> {
        if self.visit().is_some() { Ok(None) } else { self.0.access.quotas.usage(at).await }
    }

    fn decide(&self, at: &Location) -> Decision {
        let mut decision = Decision { allowed: None, ceiling: Some(Right::Manage) };
        if self.lacking_trust(at).is_some() || self.lacks_mfa(at) {
            return decision;
        }
        decision.allowed = self.mount_right(at);
        // No rule binds a mount's manager or a home's owner, who could then not take it back.
        if decision.allowed < Some(Right::Manage) {
            self.each_rule_over(at, |rule| {
                if rule.stored.deny {
                    decision.ceiling = decision.ceiling.min(rule.right.below());
                } else {
                    decision.allowed = decision.allowed.max(Some(rule.right));
                }
            });
        }
        if let Some(restriction) = &self.0.principal.account.restriction {
            let most = if restriction.read_only { Right::Read } else { Right::Write };
            decision.allowed = decision.allowed.min(Some(most));
        }
        decision
    }

    /// Visits the rules that bear on the user here. `visit` must not ask for a right.
    fn each_rule_over(&self, at: &Location, visit: impl FnMut(&Arc<Rule>)) {
        let rulebook = self.0.access.rulebook.read();
        let rules = rulebook.over(at.id(), || self.keys()).filter(|rule| self.is_named(rule));
        rules.filter(|rule| rule.stored.deny || self.holds_through(rule, at.mount())).for_each(visit);
    }

    /// Several mounts may lead to one object. A grant does not lead round its own mount's limits.
    pub(super) fn holds_through(&self, grant: &Rule, mount: &Arc<Mount>) -> bool {
        grant.is_made_in(mount)
            || grant.locate(&self.0.mounts, &self.0.caller).is_none_or(|at| {
                let (own, other) = (&at.mount().config, &mount.config);
                let is_as_strict = own.min_trust <= other.min_trust && own.require_mfa <= other.require_mfa;
                own.path == other.path || (own.quota.is_none() && is_as_strict)
            })
    }

    /// What the configuration gives. On a per-user mount that is for one's own home alone.
    pub(super) fn mount_right(&self, at: &Location) -> Option<Right> {
        let rules = self.0.config.access.mount_rules(&at.mount().config)?;
        if at.owner().is_some_and(|owner| owner != &*self.0.caller.user_id) {
            None
        } else if self.is_among(&rules.manage) {
            Some(Right::Manage)
        } else if self.is_among(&rules.write) {
            Some(if at.owner().is_some() { Right::Manage } else { Right::Write })
        } else {
            self.is_among(&rules.read).then_some(Right::Read)
        }
    }

    /// The mount's `min_trust`, if the user is below it.
    fn lacking_trust(&self, at: &Location) -> Option<f64> {
        at.mount().config.min_trust.filter(|&least| self.0.principal.trust < least)
    }

    fn lacks_mfa(&self, at: &Location) -> bool {
        at.mount().config.require_mfa && !self.0.principal.account.mfa
    }

    fn refusal(&self, right: Right, at: &Location) -> AccessError {
        let principal = &self.0.principal;
        let read_only = principal.account.restriction.as_ref().is_some_and(|limits| limits.read_only);
        AccessError::Denied(match self.lacking_trust(at) {
            Some(least) => {
                format!("this needs a trust value of {least}, and yours is {:.2}", principal.trust)
            }
            None if self.lacks_mfa(at) => format!(
                "this needs a second factor; sign in with one at {}, and mount with an app password made then",
                self.0.config.server.public_url()
            ),
            None if read_only && right > Right::Read => "this app password is read-only".into(),
            None => format!("you may not {} here", right.name()),
        })
    }

    pub(super) fn keys(&self) -> &[String] {
        self.0.keys.get_or_init(|| self.0.principal.keys())
    }

    pub(super) fn is_named(&self, rule: &Rule) -> bool {
        self.0.principal.is(&rule.subject, rule.stored.deny)
    }

    pub(super) fn is_among(&self, subjects: &[Subject]) -> bool {
        subjects.iter().any(|subject| self.0.principal.is(subject, false))
    }
}
