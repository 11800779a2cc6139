//! Making, removing and showing rules. The caller has checked that the actor may manage the object.

use http::StatusCode;
use serde_json::{Value, json};

use super::rulebook::Rule;
use super::tree::locate_rule;
use super::{Access, Right, View};
use crate::base::time::now;
use crate::base::web::Refusal;
use crate::config::subject::Subject;
use crate::federation::saml::attribute_name;
use crate::namespace::{Caller, Location};
use crate::state::access::rules::{self, StoredRule};
use crate::state::access::{begin_change, groups};

const MAX_RULES_PER_SCOPE: i64 = 10_000;

#[derive(serde::Deserialize)]
pub(crate) struct Grant {
    pub(crate) subject: Subject,
    pub(crate) right: Right,
    #[serde(default)]
    pub(crate) deny: bool,
    pub(crate) ends: Option<i64>,
}

impl Access {
    pub(crate) async fn grant(&self, actor: &str, at: &Location, grant: Grant) -> Result<(), Refusal> {
        if grant.ends.is_some_and(|ends| ends <= now()) {
            return Err(Refusal::bad_request("the end date has passed"));
        }
        if !at.path().is_root() && at.stat().await?.is_none() {
            return Err(Refusal::not_found());
        }
        let rule = StoredRule {
            object: at.id().to_owned(),
            subject: spelling(&grant.subject)?,
            deny: grant.deny,
            level: grant.right.name().to_owned(),
            scope: at.top().id().to_owned(),
            owner: at.owner().unwrap_or_default().to_owned(),
            granted_by: actor.to_owned(),
            created: now(),
            ends: grant.ends,
        };
        let mut change = begin_change(&self.db).await?;
        if let Subject::Group(name) = &grant.subject
            && groups::find(&mut change, name).await?.is_none()
        {
            return Err(Refusal::bad_request(format!("there is no group {name}")));
        }
        rules::put(&mut change, &rule).await?;
        if rules::count_live(&mut change, &rule.scope).await? > MAX_RULES_PER_SCOPE {
            let reason = format!("a mount or home has at most {MAX_RULES_PER_SCOPE} rules; use groups");
            return Err(Refusal::new(StatusCode::CONFLICT, reason));
        }
        self.publish(change).await?;
        let event = if rule.deny { "deny" } else { "grant" };
        let (subject, right) = (rule.subject.as_str(), grant.right.name());
        tracing::info!(target: "audit", event, user = actor, object = at.id(), subject, right);
        Ok(())
    }

    pub(crate) async fn revoke(
        &self,
        actor: &str,
        at: &Location,
        subject: &Subject,
        deny: bool,
    ) -> Result<(), Refusal> {
        let subject = spelling(subject)?;
        let mut change = begin_change(&self.db).await?;
        if !rules::remove(&mut change, at.id(), &subject, deny).await? {
            let kind = if deny { "denial" } else { "grant" };
            return Err(Refusal::new(
                StatusCode::NOT_FOUND,
                format!("there is no {kind} for {subject} here"),
            ));
        }
        self.publish(change).await?;
        let event = if deny { "lift_denial" } else { "revoke" };
        tracing::info!(target: "audit", event, user = actor, object = at.id(), subject = subject.as_str());
        Ok(())
    }

    /// Every rule, for the operator. One whose mount is gone shows its object's id as the path.
    pub(crate) fn all_rules(&self, caller: &Caller) -> Vec<Value> {
        let mounts = self.namespace.mounts();
        let path = |rule: &Rule| {
            let at = locate_rule(&mounts, caller, rule)?;
            Some(at.mount().config.path.join(at.path()).ok()?.to_string())
        };
        let describe = |rule: &Rule| {
            let mut shown = describe(rule);
            shown["path"] = path(rule).unwrap_or_else(|| rule.stored.object.clone()).into();
            shown["owner"] = Some(rule.stored.owner.as_str()).filter(|owner| !owner.is_empty()).into();
            shown
        };
        self.rulebook.load().all().map(describe).collect()
    }
}

impl View {
    /// The rules that bear on an object or lie in it. `inside` is the way from the object to a
    /// rule's own, and is null for an inherited rule, whose folder the user may not know.
    pub(crate) fn rules_around(&self, at: &Location) -> Vec<Value> {
        let rulebook = &self.0.rulebook;
        let inherited = rulebook.over(at.id()).filter(|rule| rule.stored.object != at.id());
        let mut shown: Vec<_> = inherited.map(describe).collect();
        for rule in rulebook.within(at.id()) {
            let inside = rule.stored.object.strip_prefix(at.id()).unwrap_or_default().trim_start_matches('/');
            let mut names = inside.split('/').filter(|name| !name.is_empty());
            let member = names.try_fold(at.clone(), |folder, name| folder.child(name));
            if member.is_ok_and(|member| self.right(&member) == Some(Right::Manage)) {
                let mut rule = describe(rule);
                rule["inside"] = inside.into();
                shown.push(rule);
            }
        }
        shown
    }
}

fn describe(rule: &Rule) -> Value {
    let StoredRule { subject, deny, level, granted_by, ends, .. } = &rule.stored;
    json!({ "subject": subject, "right": level, "deny": deny, "granted_by": granted_by, "ends": ends })
}

/// An attribute's OID and its friendly name make the same rule.
fn spelling(subject: &Subject) -> Result<String, Refusal> {
    let mut subject = subject.clone();
    if let Subject::Attribute { name, .. } = &mut subject {
        *name = attribute_name(name).to_owned();
    }
    subject.spelling().map_err(Refusal::bad_request)
}
