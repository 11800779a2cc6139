//! Making, removing and showing rules.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::addressees::{Addressees, Reached, subjects_of};
use super::rule::{Rule, spelling};
use super::share_names::{FirstChoice, free_name, plain_name};
use super::{Access, AccessError, Result, Right, View};
use crate::base::path::TreePath;
use crate::base::time::{self, now};
use crate::config::subject::Subject;
use crate::namespace::{Caller, Location};
use crate::saml::attribute_uri;
use crate::state::Tx;
use crate::state::access::groups;
use crate::state::access::rules::{self, StoredRule};
use crate::state::kept::denials;
use crate::state::objects::lineage;
use crate::state::people::OPERATOR;

/// Of one person's making in one mount or home, so that no manager can use up another's.
pub(super) const MAX_RULES: usize = 10_000;

pub(crate) struct Grant {
    pub(crate) subject: Subject,
    pub(crate) right: Right,
    pub(crate) deny: bool,
    pub(crate) ends: Option<i64>,
}

#[derive(Default, Serialize, JsonSchema)]
pub(crate) struct RuleInfo {
    subject: String,
    right: String,
    deny: bool,
    granted_by: String,
    ends: Option<i64>,
    /// Why the stored rule cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    unreadable: Option<Box<str>>,
    /// The way from the path that was asked about to the rule's own. An inherited rule has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    inside: Option<String>,
    /// It names an attribute that fedav does not know.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    unknown_attribute: bool,
    #[serde(flatten)]
    reached: Reached,
}

/// Someone who may manage an object.
#[derive(Clone, Copy)]
pub(super) struct Manager<'a> {
    id: &'a str,
    until: i64,
}

impl Manager<'_> {
    pub(super) const OPERATOR: Manager<'static> = Manager { id: OPERATOR, until: i64::MAX };

    /// Nobody gives or takes for longer than they hold.
    fn require_covering(self, ends: Option<i64>, consequence: &str) -> Result<()> {
        if ends.unwrap_or(i64::MAX) > self.until {
            let until = time::readable(self.until);
            return Err(AccessError::Denied(format!("you manage this until {until}, so {consequence}")));
        }
        Ok(())
    }
}

impl Access {
    pub(crate) async fn grant_as_operator(&self, at: &Location, grant: Grant) -> Result<()> {
        self.grant(Manager::OPERATOR, at, grant, &plain_name(at)).await
    }

    pub(crate) async fn revoke_as_operator(&self, at: &Location, subject: &str, deny: bool) -> Result<()> {
        self.revoke(Manager::OPERATOR, at, subject, deny).await
    }

    pub(super) async fn grant(&self, by: Manager<'_>, at: &Location, grant: Grant, name: &str) -> Result<()> {
        let Grant { subject, right, deny, ends } = grant;
        if ends.is_some_and(|ends| ends <= now()) {
            return Err(AccessError::Invalid("the end date has passed".into()));
        }
        by.require_covering(ends, "a rule of yours must end by then")?;
        if !at.path().is_root() && at.stat().await?.is_none() {
            return Err(AccessError::Hidden);
        }
        let text = spelling(&subject).map_err(AccessError::Invalid)?;
        let mut rule = StoredRule { deny, ends, ..new_grant(at, &text, right, by.id) };
        let names = if deny { at.names().await? } else { Vec::new() };
        let mut change = self.begin_change().await?;
        if let Subject::Group(name) = &subject
            && groups::find(&mut change, name).await?.is_none()
        {
            return Err(AccessError::Invalid(format!("there is no group {name}")));
        }
        let guests = subjects_of(&mut change, &subject).await?;
        let replaced = self.take_back(&mut change, by, at, &text, &guests, deny).await?;
        if let Some(old) = replaced.iter().find(|old| old.stored.stands()) {
            let StoredRule { granted_by, created, share_name, .. } = old.stored.clone();
            rule = StoredRule { granted_by, created, share_name, ..rule };
        } else {
            self.make_room(&mut change, &rule).await?;
            // An ended share of this very object gets its name back.
            let rows = self.rulebook.read().on(at.id(), &text);
            let is_ended =
                |old: &&StoredRule| !deny && !old.deny && old.vacated.is_none() && old.granted_by == by.id;
            rule.share_name
                .extend(rows.iter().map(|old| &old.stored).find(is_ended).map(|old| old.share_name.as_str()));
        }
        if !deny && rule.share_name.is_empty() {
            rule.share_name = free_name(&[&self.rulebook.read()], &rule, &guests, name, FirstChoice::Plain);
        }
        denials::note(&mut change, at.top().id(), &rule, &names).await?;
        rules::put(&mut change, vec![rule]).await?;
        self.publish(change).await?;
        let event = if deny { "deny" } else { "grant" };
        tracing::info!(target: "audit", event, user = by.id, object = at.id(), subject = text.as_str(), right = right.name());
        Ok(())
    }

    /// `text` may be that of an unreadable rule.
    async fn revoke(&self, by: Manager<'_>, at: &Location, text: &str, deny: bool) -> Result<()> {
        let names = if deny { at.names().await? } else { Vec::new() };
        let mut change = self.begin_change().await?;
        let subject = Subject::parse(text);
        let guests = match &subject {
            Ok(subject) => subjects_of(&mut change, subject).await?,
            Err(_) => Vec::new(),
        };
        let mut ended = self.take_back(&mut change, by, at, text, &guests, deny).await?;
        for rule in &ended {
            denials::note(
                &mut change,
                at.top().id(),
                &StoredRule { ends: Some(now()), ..rule.stored.clone() },
                &names,
            )
            .await?;
        }
        let Some(old) = ended.pop() else {
            let (subject, kind) =
                (subject.map_err(AccessError::Invalid)?, if deny { "denial" } else { "grant" });
            return Err(AccessError::Unknown(format!("there is no {kind} for {subject} here")));
        };
        self.publish(change).await?;
        let event = if deny { "lift_denial" } else { "revoke" };
        tracing::info!(target: "audit", event, user = by.id, object = at.id(), subject = old.stored.subject.as_str());
        Ok(())
    }

    /// Ends and returns an object's rules for one subject, by whichever of its names they were made. Those
    /// that only wait there are among them.
    async fn take_back(
        &self,
        change: &mut Tx,
        by: Manager<'_>,
        at: &Location,
        text: &str,
        guests: &[Subject],
        deny: bool,
    ) -> Result<Vec<Arc<Rule>>> {
        let texts = guests.iter().filter_map(|guest| spelling(guest).ok()).chain([text.to_owned()]);
        let mut old: Vec<_> = texts.flat_map(|text| self.rulebook.read().on(at.id(), &text)).collect();
        old.retain(|rule| rule.stored.deny == deny && !rule.stored.has_ended());
        old.sort_by(|a, b| (a.stored.created, &a.stored.subject).cmp(&(b.stored.created, &b.stored.subject)));
        old.dedup_by(|a, b| Arc::ptr_eq(a, b));
        for rule in &old {
            if rule.stored.granted_by != by.id {
                by.require_covering(rule.stored.ends, "you cannot change a rule that lasts longer")?;
            }
            rules::revoke(change, &rule.stored).await?;
        }
        Ok(old)
    }

    pub(super) async fn make_room(&self, change: &mut Tx, rule: &StoredRule) -> Result<()> {
        let count = self.rulebook.read().count(&rule.scope, &rule.granted_by);
        if count >= MAX_RULES
            && count >= MAX_RULES + rules::drop_ended(change, &rule.scope, &rule.granted_by).await?
        {
            let reason = format!("one person makes at most {MAX_RULES} rules in a mount or home; use groups");
            return Err(AccessError::Conflict(reason));
        }
        Ok(())
    }

    /// For the operator: every rule, or those on one object. One whose mount is gone shows its object's
    /// id as the path.
    pub(crate) fn rules(&self, on: Option<&Location>) -> Vec<Value> {
        let (rulebook, mounts, caller) = (self.rulebook.read(), self.namespace.mounts(), Caller::operator());
        let path = |rule: &Rule| {
            let at = rule.locate(&mounts, &caller)?;
            Some(at.mount().config.path.join(&at.path().nfc()).ok()?.to_string())
        };
        let describe = |rule: &Arc<Rule>| {
            let mut shown = json!(describe(rule));
            shown["path"] = path(rule).unwrap_or_else(|| rule.stored.object.clone()).into();
            shown["owner"] = Some(rule.stored.owner.as_str()).filter(|owner| !owner.is_empty()).into();
            shown
        };
        let rules: Vec<_> =
            on.map_or_else(|| rulebook.all().collect(), |at| rulebook.of(at.id()).iter().collect());
        rules.into_iter().filter(|rule| rule.stored.stands() && rule.link().is_none()).map(describe).collect()
    }

    /// Whether a stored rule gives anyone anything in the mount at this path.
    pub(crate) fn has_grants_in(&self, path: &TreePath) -> bool {
        let mounts = Vec::from_iter(
            self.namespace.mounts().iter().filter(|mount| mount.config.path == *path).cloned(),
        );
        let gives = |rule: &&Arc<Rule>| rule.stored.stands() && !rule.stored.deny && rule.problem.is_none();
        self.rulebook
            .read()
            .all()
            .filter(gives)
            .any(|rule| rule.locate(&mounts, &Caller::operator()).is_some())
    }

    pub(super) fn unreadable_rules(&self) -> Vec<String> {
        let (rulebook, mounts, caller) = (self.rulebook.read(), self.namespace.mounts(), Caller::operator());
        let report = |rule: &Arc<Rule>| {
            let (cause, StoredRule { subject, object, owner, .. }) = (rule.problem.as_ref()?, &rule.stored);
            let at = rule.locate(&mounts, &caller).and_then(|at| at.mount().config.path.join(at.path()).ok());
            let path = at.map_or_else(|| object.clone(), |path| path.to_string());
            let home = if owner.is_empty() { String::new() } else { format!(" in the home of {owner}") };
            let (kind, effect) = match rule.stored.deny {
                true => ("denial", "hides that from all but its managers"),
                false => ("grant", "gives nothing"),
            };
            Some(format!(
                "the {kind} for {subject:?} on {path}{home} is unreadable, and {effect}: {cause}; \
                 remove it with `fedav admin rules remove`"
            ))
        };
        rulebook.all().filter(|rule| rule.stored.stands()).filter_map(report).collect()
    }
}

/// The caller has checked that the user may manage the object.
impl View {
    pub(crate) async fn grant(&self, at: &Location, grant: Grant) -> Result<()> {
        if !grant.deny {
            // Nobody gives more than they hold.
            self.require_tree(grant.right, at)?;
        }
        self.0.access.grant(self.manager(at), at, grant, &plain_name(at)).await
    }

    pub(crate) async fn revoke(&self, at: &Location, subject: &str, deny: bool) -> Result<()> {
        self.0.access.revoke(self.manager(at), at, subject, deny).await
    }

    fn manager(&self, at: &Location) -> Manager<'_> {
        Manager { id: &self.0.caller.user_id, until: self.manages_until(at) }
    }

    /// The rules that bear on an object or lie in it. The user may not know the folder of an inherited one.
    pub(crate) async fn rules_around(&self, at: &Location) -> Result<Vec<RuleInfo>> {
        let rules: Vec<_> = {
            let rulebook = self.0.access.rulebook.read();
            let inherited = lineage(at.id()).skip(1).flat_map(|folder| rulebook.of(folder));
            // A denial that waits shows only on what it hides.
            let shows = |rule: &&Arc<Rule>| {
                rule.link().is_none()
                    && (rule.stored.stands() || (rule.binds() && rule.stored.object.len() <= at.id().len()))
            };
            inherited.chain(rulebook.within(at.id())).filter(shows).cloned().collect()
        };
        let address = |rule: &Rule| {
            if let Subject::User(address) = &rule.subject { Some(address.clone()) } else { None }
        };
        let addresses: Vec<_> = rules.iter().filter_map(|rule| address(rule)).collect();
        let addressees = Addressees::of(&mut self.0.access.db.snapshot().await?, &addresses).await?;
        let show = |rule: &Arc<Rule>| {
            let mut shown = describe(rule);
            if let Some(inside) =
                rule.stored.object.strip_prefix(at.id()).map(|it| it.trim_start_matches('/'))
            {
                at.reach(&rule.stored.object).filter(|member| self.right(member) == Some(Right::Manage))?;
                shown.inside = Some(inside.into());
            }
            shown.reached = address(rule).map(|address| addressees.reached(&address)).unwrap_or_default();
            shown.unknown_attribute =
                matches!(&rule.subject, Subject::Attribute { name, .. } if attribute_uri(name).is_none());
            Some(shown)
        };
        Ok(rules.iter().filter_map(show).collect())
    }
}

pub(super) fn new_grant(at: &Location, subject: &str, right: Right, by: &str) -> StoredRule {
    let rule = StoredRule {
        object: at.id().to_owned(),
        subject: subject.to_owned(),
        level: right.name().to_owned(),
        scope: at.top().id().to_owned(),
        owner: at.owner().unwrap_or_default().to_owned(),
        granted_by: by.to_owned(),
        created: now(),
        mount: at.mount().config.path.to_string(),
        ..StoredRule::default()
    };
    rule.spelled(at.path().as_str())
}

fn describe(rule: &Rule) -> RuleInfo {
    let StoredRule { subject, deny, level, granted_by, ends, .. } = &rule.stored;
    let [subject, right, granted_by] = [subject, level, granted_by].map(String::clone);
    let unreadable = rule.problem.clone();
    RuleInfo { subject, right, deny: *deny, granted_by, ends: *ends, unreadable, ..RuleInfo::default() }
}
