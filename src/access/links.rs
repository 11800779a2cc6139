//! Links for people without an account.
//!
//! Each is a row with its secret's hash, and a grant to the subject `link:ID`. So it follows its file
//! through renames and an editor's save, and ends with it, as every grant does.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use regex::Regex;
use schemars::JsonSchema;
use serde::Serialize;

use super::grants::new_grant;
use super::rule::Rule;
use super::{Access, AccessError, Account, Principal, Restriction, Result, Right, View, Visit};
use crate::base::path::TreePath;
use crate::base::secret::{fingerprint, random_bytes, random_token};
use crate::base::time::{now, seconds};
use crate::config::subject::Subject;
use crate::federation::Federation;
use crate::namespace::{AtLimit, Caller, Location};
use crate::state::access::rules::{self, StoredRule};
use crate::state::links::{self, StoredLink};
use crate::state::people::logins;

/// Marks a secret, so that it can be kept out of logs wherever in a path it stands.
const SECRET_PREFIX: &str = "link-";
const DAY: i64 = 86_400;
const DEFAULT_DAYS: i64 = 30;
const MOST_DAYS: i64 = 365;

pub(crate) struct NewLink {
    pub(crate) ends: Option<i64>,
    /// A hash, or empty.
    pub(crate) password: String,
    /// None for a link to read.
    pub(crate) max_bytes: Option<i64>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct LinkInfo {
    id: String,
    /// Empty if the user can no longer reach it.
    path: String,
    /// Whose home it is in.
    owner: Option<String>,
    /// `read` or `drop`.
    kind: &'static str,
    pub(crate) maker: String,
    created: i64,
    ends: i64,
    has_password: bool,
    max_bytes: Option<i64>,
    dropped_bytes: i64,
    dropped_files: i64,
    last_used: Option<i64>,
}

impl StoredLink {
    pub(crate) fn kind(&self) -> &'static str {
        if self.max_bytes.is_some() { "drop" } else { "read" }
    }

    fn describe(self, at: &Location, path: Option<&TreePath>) -> LinkInfo {
        let (kind, has_password) = (self.kind(), !self.password.is_empty());
        let Self {
            id,
            user_id: maker,
            created,
            ends,
            max_bytes,
            dropped_bytes,
            dropped_files,
            last_used,
            ..
        } = self;
        let (path, owner) =
            (path.map(TreePath::to_string).unwrap_or_default(), at.owner().map(str::to_owned));
        LinkInfo {
            id,
            path,
            owner,
            kind,
            maker,
            created,
            ends,
            has_password,
            max_bytes,
            dropped_bytes,
            dropped_files,
            last_used,
        }
    }
}

/// For a log. A secret that was cut short may still be most of one.
pub(crate) fn without_secrets(text: &str) -> Cow<'_, str> {
    static SECRET: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(&format!("(?i){SECRET_PREFIX}[0-9a-f]{{24,}}")).ok());
    SECRET.as_ref().map_or(Cow::Borrowed(""), |secret| secret.replace_all(text, "SECRET"))
}

/// The same whatever the cause, which is not a visitor's business.
fn ended() -> AccessError {
    AccessError::Unknown("this link has ended, or its address is not whole".into())
}

impl Access {
    fn rule_of_link(&self, id: &str) -> Option<Arc<Rule>> {
        let rules = self.rulebook.read().shares(&[Subject::Link(id.into()).to_string()], "", usize::MAX);
        rules.into_iter().find(|rule| rule.stored.stands())
    }

    /// The view of whoever has `top`, which ends with a link's secret. Its password is the caller's to check.
    pub(crate) async fn open_link(self: &Arc<Self>, federation: &Federation, top: TreePath) -> Result<View> {
        let link =
            links::find(&self.db, &fingerprint(top.name().unwrap_or_default())).await?.ok_or_else(ended)?;
        // Another node may have made it, or moved its file, a moment ago.
        if self.db.is_shared() {
            self.refresh_if_behind().await?;
        }
        let rule = self.rule_of_link(&link.id).ok_or_else(ended)?;
        let max_age = seconds(self.config.load().portal.attribute_max_age.0);
        let login = logins::at(&self.db, &link.user_id, &link.idp)
            .await?
            .filter(|login| login.signed_in + max_age > now());
        let mut account = Account::after(login.ok_or_else(ended)?, link.mfa);
        account.restriction =
            Some(Restriction { read_only: link.max_bytes.is_none(), ..Restriction::default() });
        let visitor = match self.principal(federation, Arc::new(account)).await {
            Err(AccessError::Denied(_)) => return Err(ended()),
            other => other?,
        };
        let maker = self.view(&visitor.unrestricted());
        let at = rule
            .locate(&maker.0.mounts, &maker.0.caller)
            .filter(|at| maker.may_link(at))
            .ok_or_else(ended)?;
        Ok(self.view_with(&visitor, AtLimit::Refuse, Some(Visit { link, top, at })))
    }

    async fn describe_links(
        &self,
        placed: Vec<(Arc<Rule>, Location, Option<TreePath>)>,
    ) -> Result<Vec<LinkInfo>> {
        let placed: HashMap<_, _> = placed
            .iter()
            .filter_map(|(rule, at, path)| Some((rule.link()?.to_owned(), (at, path))))
            .collect();
        let mut found = links::with_ids(&self.db, &Vec::from_iter(placed.keys().cloned())).await?;
        found.sort_by(|a, b| (b.created, &b.id).cmp(&(a.created, &a.id)));
        let describe =
            |link: StoredLink| placed.get(&link.id).map(|(at, path)| link.describe(at, path.as_ref()));
        Ok(found.into_iter().filter_map(describe).collect())
    }

    /// For the operator.
    pub(crate) async fn links(&self) -> Result<Vec<LinkInfo>> {
        let (mounts, caller) = (self.namespace.mounts(), Caller::operator());
        let place = |rule: &Arc<Rule>| {
            let at = rule.locate(&mounts, &caller)?;
            let path = at.mount().config.path.join(at.path()).ok();
            Some((rule.clone(), at, path))
        };
        let placed = self
            .rulebook
            .read()
            .all()
            .filter(|rule| rule.link().is_some() && rule.stored.stands())
            .filter_map(place)
            .collect();
        self.describe_links(placed).await
    }

    pub(crate) async fn revoke_link(&self, by: &str, id: &str) -> Result<()> {
        let mut change = self.begin_change().await?;
        if !links::remove(&mut change, id).await? {
            return Err(no_such_link());
        }
        rules::end_for(&mut change, &Subject::Link(id.into()).to_string()).await?;
        self.publish(change).await?;
        tracing::info!(target: "audit", event = "link_revoke", user = by, link = id);
        Ok(())
    }
}

fn no_such_link() -> AccessError {
    AccessError::Unknown("there is no such link".into())
}

impl View {
    pub(crate) fn may_link(&self, at: &Location) -> bool {
        let makers = self.0.config.access.mount_rules(&at.mount().config).map(|rules| &rules.links);
        makers.is_some_and(|makers| self.is_among(makers)) && self.right(at) == Some(Right::Manage)
    }

    pub(crate) fn require_linking(&self, at: &Location) -> Result<()> {
        self.require(Right::Manage, at)?;
        match self.may_link(at) {
            true => Ok(()),
            false => Err(AccessError::Denied("the operator does not let you make links here".into())),
        }
    }

    /// Returns its secret too, which is known only this once.
    pub(crate) async fn make_link(
        &self,
        path: &TreePath,
        at: &Location,
        new: NewLink,
    ) -> Result<(String, LinkInfo)> {
        self.require_linking(at)?;
        let (NewLink { ends, password, max_bytes }, access) = (new, &self.0.access);
        let ends = ends.unwrap_or(now() + DEFAULT_DAYS * DAY);
        // The day on which it ends counts whole.
        if ends <= now() || ends > now() + (MOST_DAYS + 1) * DAY {
            return Err(AccessError::Invalid(format!(
                "a link ends in the future, and within {MOST_DAYS} days"
            )));
        }
        let is_folder = at.stat().await?.ok_or(AccessError::Hidden)?.is_folder;
        if max_bytes.is_some_and(|most| !is_folder || most <= 0) {
            return Err(AccessError::Invalid(
                "a link to drop files needs a folder, and room for at least one byte".into(),
            ));
        }
        let Principal { account, .. } = self.principal();
        let (id, user_id, idp) =
            (hex::encode(random_bytes::<8>()), account.id.to_string(), account.idp.clone());
        let link = StoredLink {
            id,
            user_id,
            idp,
            mfa: account.mfa,
            is_folder,
            password,
            created: now(),
            ends,
            max_bytes,
            ..StoredLink::default()
        };
        let (subject, secret) =
            (Subject::Link(link.id.clone()).to_string(), SECRET_PREFIX.to_owned() + &random_token());
        let rule = StoredRule {
            ends: Some(ends),
            share_name: subject.clone(),
            ..new_grant(at, &subject, Right::Read, &account.id)
        };
        let mut change = access.begin_change().await?;
        access.make_room(&mut change, &rule).await?;
        rules::put(&mut change, vec![rule]).await?;
        link.add(&mut change, &fingerprint(&secret)).await?;
        access.publish(change).await?;
        tracing::info!(target: "audit", event = "link_make", user = &*account.id, link = link.id, object = at.id(), kind = link.kind(), ends);
        Ok((secret, link.describe(at, Some(path))))
    }

    /// The user's own, and those on what they manage.
    pub(crate) async fn links(&self) -> Result<Vec<LinkInfo>> {
        self.0.access.refresh_if_behind().await?;
        let mut placed = self.placed_rules(|rule| rule.link().is_some());
        placed.retain(|(rule, at, _)| self.controls(rule, Some(at)));
        self.0.access.describe_links(placed).await
    }

    fn controls(&self, link: &Rule, at: Option<&Location>) -> bool {
        link.stored.granted_by == *self.0.caller.user_id
            || at.is_some_and(|at| self.right(at) == Some(Right::Manage))
    }

    pub(crate) async fn revoke_link(&self, id: &str) -> Result<()> {
        self.0.access.refresh_if_behind().await?;
        let is_theirs =
            |rule: &Arc<Rule>| self.controls(rule, rule.locate(&self.0.mounts, &self.0.caller).as_ref());
        self.0.access.rule_of_link(id).filter(is_theirs).ok_or_else(no_such_link)?;
        self.0.access.revoke_link(&self.0.caller.user_id, id).await
    }
}
