//! One rule, read from its row.

use std::sync::Arc;

use clap::ValueEnum;
use schemars::JsonSchema;
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use crate::base::path::TreePath;
use crate::config::subject::Subject;
use crate::namespace::{Caller, Location, Mount};
use crate::saml::attribute_name;
use crate::state::access::rules::StoredRule;

/// Each right includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Right {
    Read,
    Write,
    Manage,
}

impl Right {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Manage => "manage",
        }
    }

    /// The most that a denial of this right leaves.
    pub(super) fn below(self) -> Option<Self> {
        match self {
            Self::Read => None,
            Self::Write => Some(Self::Read),
            Self::Manage => Some(Self::Write),
        }
    }
}

pub(super) struct Rule {
    pub(super) subject: Subject,
    pub(super) right: Right,
    /// See `index_key`.
    pub(super) key: Arc<str>,
    /// `SHARER/NAME` below the shared folder. Empty for a denial.
    pub(super) share: Arc<str>,
    /// Why the row is unreadable.
    pub(super) problem: Option<Box<str>>,
    pub(super) stored: StoredRule,
}

impl Rule {
    /// An unreadable row fails closed: a grant gives nothing, and a denial hides its object from everyone.
    pub(super) fn read(stored: StoredRule) -> Self {
        let right = Right::from_str(&stored.level, false);
        let right = right.map_err(|_| "its right or another of its columns is damaged".to_owned());
        let (subject, right, problem) = match (Subject::stored(&stored.subject), right) {
            (Ok(subject), Ok(right)) => (subject, right, None),
            (Err(cause), _) | (_, Err(cause)) => (Subject::Anyone, Right::Read, Some(cause.into())),
        };
        let share = match problem.is_none() && !stored.share_name.is_empty() {
            true => share_path(&stored.granted_by, &stored.share_name).into(),
            false => Arc::default(),
        };
        Self { key: index_key(&subject).into(), subject, right, share, problem, stored }
    }

    pub(super) fn logged(self) -> Self {
        if let Some(cause) = self.problem.as_deref().filter(|_| self.stored.stands()) {
            let StoredRule { object, subject, deny, .. } = &self.stored;
            tracing::error!(
                ?object,
                ?subject,
                deny,
                cause,
                "an unreadable rule is set aside; see fedav check"
            );
        }
        self
    }

    pub(super) fn binds(&self) -> bool {
        self.stored.binds() && (self.stored.deny || self.problem.is_none())
    }

    /// Where its object is, unless its mount has left the configuration. If the rule does not name one of
    /// the mounts that lead there, the strictest counts.
    pub(super) fn locate(&self, mounts: &[Arc<Mount>], caller: &Caller) -> Option<Location> {
        let (rule, below) = (&self.stored, TreePath::parse(self.stored.spelled_path()).ok()?);
        let rank = |at: &Location| {
            let mount = &at.mount().config;
            let room = mount.quota.map_or(u64::MAX, |quota| quota.0);
            let demands = (mount.require_mfa, mount.min_trust.unwrap_or(0.0).to_bits());
            (!self.is_made_in(at.mount()), std::cmp::Reverse(demands), room)
        };
        mounts
            .iter()
            .filter(|mount| mount.is_per_user() != rule.owner.is_empty())
            .filter_map(|mount| mount.locate(caller, &rule.owner, &below).ok())
            .filter(|at| at.id() == rule.object)
            .min_by_key(rank)
    }

    /// The id of the link that it stands for, if it is no grant to people.
    pub(super) fn link(&self) -> Option<&str> {
        if let Subject::Link(id) = &self.subject { Some(id) } else { None }
    }

    pub(super) fn is_made_in(&self, mount: &Mount) -> bool {
        self.stored.mount.strip_prefix('/') == Some(mount.config.path.as_str())
    }
}

/// Under which a subject's rules are found. `Principal::keys` has it if the subject may name that user.
pub(super) fn index_key(subject: &Subject) -> String {
    match subject {
        Subject::User(id) => id.clone(),
        Subject::Attribute { name, value, .. } => attribute_key(attribute_name(name), value),
        other => other.to_string(),
    }
}

pub(super) fn attribute_key(name: &str, value: &str) -> String {
    format!("{name}={value}").to_ascii_lowercase()
}

/// An id as one name in a path.
pub(super) fn folder_name(id: &str) -> String {
    id.nfc().map(|c| if c == '/' { '_' } else { c }).collect()
}

pub(super) fn share_path(sharer: &str, name: &str) -> String {
    format!("{}/{name}", folder_name(sharer))
}

/// The text to store. An attribute's OID and its friendly name make the same rule.
pub(super) fn spelling(subject: &Subject) -> Result<String, String> {
    let mut subject = subject.clone();
    if let Subject::Attribute { name, .. } = &mut subject {
        *name = attribute_name(name).to_owned();
    }
    subject.spelling()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const PIECES: &str = "(group:|Group:|user:|USER:|mailto:|urn:oid:|urn:mace:dir:attribute-def:|2\\.5\\.4\\.3|\
        @|@|=|:|\\*|<| |\u{A0}|\u{2126}|\u{FF20}|a|B|ü|\\.|x\\.example|@x\\.example|a{250}|\\PC|.){0,7}";

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(20_000) })]

        #[test]
        fn any_text_is_refused_or_reads_back_the_same(text in prop_oneof![9 => PIECES, 1 => any::<String>()]) {
            if let Ok(given) = Subject::parse(&text) && let Ok(subject) = spelling(&given) {
                let rule = Rule::read(StoredRule { subject, level: "read".into(), ..StoredRule::default() });
                prop_assert_eq!(&rule.problem, &None);
                prop_assert_eq!(&rule.subject.to_string(), &rule.stored.subject);
                prop_assert_eq!(std::mem::discriminant(&rule.subject), std::mem::discriminant(&given));
                let may_be_respelled = matches!(given, Subject::Attribute { .. });
                prop_assert!(rule.subject == given || may_be_respelled);
            }
        }
    }
}
