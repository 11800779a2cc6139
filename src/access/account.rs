//! The user behind a request, and which subjects name them.

use std::sync::Arc;

use super::person::{Alias, GroupMembership, Person};
use super::rule::attribute_key;
use super::{Access, AccessError};
use crate::base::address::Domain;
use crate::base::path::TreePath;
use crate::base::time::now;
use crate::config::federation::lineage;
use crate::config::subject::Subject;
use crate::federation::Federation;
use crate::federation::login::IdpSession;
use crate::saml::{Attributes, Identifier, IdentifierKind, attribute_name, attribute_uri, ignores_case};
use crate::state::people::OPERATOR;
use crate::state::people::logins::LastLogin;

/// Who a session or an app password stands for, and on which IdP's word.
#[derive(Clone)]
pub(crate) struct Account {
    /// The person's.
    pub(crate) id: Arc<str>,
    pub(crate) idp: String,
    pub(crate) attributes: Attributes,
    /// Whether the login behind this credential had a second factor.
    pub(crate) mfa: bool,
    /// Set for an app password.
    pub(crate) restriction: Option<Restriction>,
}

impl Account {
    pub(crate) fn after(login: LastLogin, mfa: bool) -> Self {
        // An earlier release may have stored an attribute under its OID.
        let attributes =
            login.attributes.into_iter().map(|(name, values)| (attribute_name(&name).into(), values));
        Self {
            id: login.person.into(),
            idp: login.idp,
            attributes: attributes.collect(),
            mfa,
            restriction: None,
        }
    }

    /// The verified name that the user is most likely to know.
    pub(crate) fn user_name(&self) -> String {
        let mut identifiers = Identifier::among(&self.attributes).into_iter();
        let principal_name = identifiers.find(|identifier| identifier.kind == IdentifierKind::PrincipalName);
        principal_name.map_or_else(|| self.id.to_string(), |identifier| identifier.value)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Restriction {
    pub(crate) read_only: bool,
    pub(crate) folder: TreePath,
}

/// An account at the time of one request.
#[derive(Clone)]
pub(crate) struct Principal {
    pub(crate) account: Arc<Account>,
    pub(crate) person: Arc<Person>,
    pub(crate) trust: f64,
    /// With the request's own password, to renew the session at the IdP.
    pub(crate) idp_session: Option<Arc<IdpSession>>,
    /// Domains of the person's identifiers for which this account's IdP may not speak.
    foreign: Vec<Domain>,
}

/// Who asks for a change to groups. An administrator manages every group.
pub(crate) struct Actor {
    pub(crate) id: String,
    pub(crate) is_admin: bool,
    pub(super) addresses: Vec<String>,
}

impl Actor {
    pub(crate) fn operator() -> Self {
        Self { id: OPERATOR.into(), is_admin: true, addresses: Vec::new() }
    }
}

impl Access {
    /// Every request calls this. It reads only memory, unless the person has changed or has been away.
    pub(crate) async fn principal(
        &self,
        federation: &Federation,
        account: Arc<Account>,
    ) -> Result<Principal, AccessError> {
        let person = self.person(&account.id).await?;
        let person =
            person.ok_or_else(|| AccessError::Denied("the operator has closed this account".into()))?;
        if person.is_suspended {
            return Err(AccessError::Denied("the operator has suspended this account".into()));
        }
        if !account.mfa && self.config.load().saml.require_mfa {
            let reason =
                "this server needs a second factor; sign in with a browser, and make a new app password";
            return Err(AccessError::Denied(reason.into()));
        }
        let addresses = person.aliases.iter().map(|alias| alias.address.as_str());
        let trust = federation.user_trust(&account.idp, &person.domain, addresses);
        let trust = trust.ok_or_else(|| {
            AccessError::Denied("you or your identity provider are blocked or not trusted here".into())
        })?;
        let domains = person.aliases.iter().map(|alias| &alias.domain);
        let foreign = domains
            .filter(|&domain| *domain != person.domain && !federation.is_entitled(&account.idp, domain));
        Ok(Principal { foreign: foreign.cloned().collect(), account, person, trust, idp_session: None })
    }
}

impl Principal {
    pub(super) fn unrestricted(&self) -> Self {
        Self {
            account: Arc::new(Account { restriction: None, ..Account::clone(&self.account) }),
            ..self.clone()
        }
    }

    /// A denial also reaches the user by what gives them nothing: a doubtful address, or a group that they left.
    pub(super) fn is(&self, subject: &Subject, in_denial: bool) -> bool {
        let is_in = |domain: &Domain| self.aliases(in_denial).any(|alias| domain.covers(&alias.domain));
        match subject {
            Subject::Anyone => true,
            Subject::Link(_) => false,
            Subject::User(named) => self.aliases(in_denial).any(|alias| alias.address == *named),
            Subject::Domain(domain) => is_in(domain),
            Subject::Attribute { within: Some(domain), name, value } => {
                is_in(domain) && self.has(name, value)
            }
            Subject::Attribute { within: None, name, value } => {
                // Such text may as well be an id.
                let spells = |(start, rest): (&str, &str)| {
                    start.eq_ignore_ascii_case(name)
                        && rest.eq_ignore_ascii_case(value)
                        && attribute_uri(name).is_none()
                };
                self.has(name, value)
                    || self.aliases(in_denial).any(|alias| alias.address.split_once('=').is_some_and(spells))
            }
            Subject::Group(name) => self.membership(name, in_denial).is_some(),
        }
    }

    /// When a subject that names the user is known to stop doing so.
    pub(super) fn end_as(&self, subject: &Subject) -> Option<i64> {
        let Subject::Group(name) = subject else { return None };
        self.membership(name, false)?.ends
    }

    /// The `index_key` of every subject that may name the user.
    pub(super) fn keys(&self) -> Vec<String> {
        let mut keys = vec![Subject::Anyone.to_string()];
        for alias in &self.person.aliases {
            keys.push(alias.address.clone());
            keys.extend(lineage(&alias.domain).map(|domain| format!("@{domain}")));
            keys.extend(alias.groups.iter().map(|membership| format!("group:{}", membership.group)));
        }
        for (name, values) in &self.account.attributes {
            keys.extend(values.iter().map(|value| attribute_key(name, value)));
        }
        keys.sort();
        keys.dedup();
        keys
    }

    /// Those by which a grant reaches the user.
    pub(crate) fn addresses(&self) -> Vec<String> {
        self.aliases(false).map(|alias| alias.address.clone()).collect()
    }

    fn aliases(&self, in_denial: bool) -> impl Iterator<Item = &Alias> {
        let counts =
            move |alias: &&Alias| in_denial || !(alias.is_shadowed || self.foreign.contains(&alias.domain));
        self.person.aliases.iter().filter(counts)
    }

    fn membership(&self, group: &str, in_denial: bool) -> Option<&GroupMembership> {
        let mut memberships = self.aliases(in_denial).filter_map(|alias| {
            alias
                .groups
                .binary_search_by(|membership| (*membership.group).cmp(group))
                .ok()
                .map(|index| &alias.groups[index])
        });
        memberships.find(|it| (in_denial || !it.departed) && it.ends.is_none_or(|ends| ends > now()))
    }

    fn has(&self, name: &str, value: &str) -> bool {
        let name = attribute_name(name);
        let mut held = self.account.attributes.get(name).into_iter().flatten();
        held.any(|held| held == value || (held.eq_ignore_ascii_case(value) && ignores_case(name)))
    }
}
