//! The one decision on what a user may do with an object.

use std::sync::{Arc, OnceLock};

use super::rulebook::{Rule, Rulebook, User};
use super::tree::Shares;
use super::{Access, POLL, Principal, Right, Usage};
use crate::base::web::Refusal;
use crate::config::Config;
use crate::config::subject::Subject;
use crate::namespace::{Caller, Location, Mount};
use crate::state::access::{begin_change, rules};

/// One user's rights, fixed for one request.
#[derive(Clone)]
pub(crate) struct View(pub(super) Arc<Standing>);

pub(super) struct Standing {
    pub(super) access: Arc<Access>,
    pub(super) config: Arc<Config>,
    pub(super) mounts: Arc<Vec<Arc<Mount>>>,
    pub(super) rulebook: Arc<Rulebook>,
    pub(super) user: User,
    pub(super) caller: Caller,
    pub(super) shares: OnceLock<Shares>,
    principal: Principal,
}

/// What is given, and the most that denials leave.
struct Decision {
    allowed: Option<Right>,
    ceiling: Option<Right>,
}

impl View {
    pub(super) fn new(access: &Arc<Access>, principal: &Principal) -> Result<Self, Refusal> {
        let account = &principal.account;
        Ok(Self(Arc::new(Standing {
            access: access.clone(),
            config: access.config.load_full(),
            mounts: access.namespace.mounts(),
            rulebook: access.rulebook.load_full(),
            user: User::new(account).map_err(Refusal::forbidden)?,
            caller: Caller { user_id: account.id.clone(), idp_session: principal.idp_session.clone() },
            shares: OnceLock::new(),
            principal: principal.clone(),
        })))
    }

    pub(crate) fn principal(&self) -> &Principal {
        &self.0.principal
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

    /// The refusal is the same whether or not the object exists. A name that a rule hides gets
    /// 404, as its missing neighbours do.
    pub(crate) fn require(&self, right: Right, at: &Location) -> Result<(), Refusal> {
        let decision = self.decide(at);
        if decision.allowed < Some(right) {
            Err(self.refusal(right, at))
        } else if decision.ceiling.is_none() {
            Err(Refusal::not_found())
        } else if decision.ceiling < Some(right) {
            Err(self.refusal(right, at))
        } else {
            Ok(())
        }
    }

    /// As `require`, for the object and everything below it.
    pub(crate) fn require_tree(&self, right: Right, at: &Location) -> Result<(), Refusal> {
        self.require(right, at)?;
        let bars = |rule: &Rule| rule.stored.deny && rule.right <= right && self.is_named(rule);
        if self.mount_right(at) < Some(Right::Manage) && self.0.rulebook.within(at.id()).any(bars) {
            let reason = format!("this folder holds something that you may not {}", right.name());
            return Err(Refusal::forbidden(reason));
        }
        Ok(())
    }

    /// For what a DELETE or MOVE takes away. That changes its folder too, so a share can be
    /// worked in but not removed by those it is shared with.
    pub(crate) fn require_removal(&self, at: &Location) -> Result<(), Refusal> {
        self.require_tree(Right::Write, at)?;
        if at.parent().is_some_and(|folder| self.right(&folder) < Some(Right::Write)) {
            return Err(Refusal::forbidden("this is shared with you; only its owner may move or delete it"));
        }
        Ok(())
    }

    /// Sends a tree's denials ahead of it, so that nothing shows at `to` while the move runs.
    /// They stay if it fails, since part of the tree may have arrived.
    pub(crate) async fn before_move(&self, from: &Location, to: &Location) -> Result<(), Refusal> {
        let denials = self.0.rulebook.within(from.id()).filter(|rule| rule.stored.deny);
        let ahead: Vec<_> = denials.filter_map(|rule| rule.stored.followed(from.id(), to.id())).collect();
        if ahead.is_empty() {
            return Ok(());
        }
        let access = &self.0.access;
        let mut change = begin_change(&access.db).await?;
        for rule in ahead {
            rules::merge(&mut change, &rule).await?;
        }
        access.publish(change).await?;
        if access.db.is_shared() {
            tokio::time::sleep(2 * POLL).await;
        }
        Ok(())
    }

    /// Takes up at once the rules that a DELETE or MOVE of `at` dropped or moved.
    pub(crate) async fn after_removal(&self, at: &Location) {
        if self.0.rulebook.within(at.id()).next().is_some() {
            self.0.access.refresh().await;
        }
    }

    /// None on a mount without a quota.
    pub(crate) async fn usage(&self, at: &Location) -> Result<Option<Usage>, Refusal> {
        self.0.access.quotas.usage(at).await
    }

    fn decide(&self, at: &Location) -> Decision {
        let mut decision = Decision { allowed: None, ceiling: Some(Right::Manage) };
        if self.lacking_trust(at).is_some() {
            return decision;
        }
        decision.allowed = self.mount_right(at);
        // No rule binds a mount's manager or a home's owner, who could then not take it back.
        if decision.allowed < Some(Right::Manage) {
            for rule in self.0.rulebook.over(at.id()).filter(|rule| self.is_named(rule)) {
                if rule.stored.deny {
                    decision.ceiling = decision.ceiling.min(rule.right.below());
                } else {
                    decision.allowed = decision.allowed.max(Some(rule.right));
                }
            }
        }
        if let Some(restriction) = &self.0.principal.account.restriction {
            let most = if restriction.read_only { Right::Read } else { Right::Write };
            decision.allowed = decision.allowed.min(Some(most));
        }
        decision
    }

    /// What the configuration gives. On a per-user mount that is for one's own home alone.
    fn mount_right(&self, at: &Location) -> Option<Right> {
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

    fn refusal(&self, right: Right, at: &Location) -> Refusal {
        let principal = &self.0.principal;
        let read_only = principal.account.restriction.as_ref().is_some_and(|limits| limits.read_only);
        Refusal::forbidden(match self.lacking_trust(at) {
            Some(least) => {
                format!("this needs a trust value of {least}, and yours is {:.2}", principal.trust)
            }
            None if read_only && right > Right::Read => "this app password is read-only".into(),
            None => format!("you may not {} here", right.name()),
        })
    }

    fn is_named(&self, rule: &Rule) -> bool {
        self.0.rulebook.names(&rule.subject, &self.0.user)
    }

    fn is_among(&self, subjects: &[Subject]) -> bool {
        subjects.iter().any(|subject| self.0.rulebook.names(subject, &self.0.user))
    }
}
