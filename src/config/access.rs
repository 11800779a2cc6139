//! `[access]`, and the subjects that rules name.

use std::collections::HashMap;
use std::fmt;

use serde::Deserialize;

use super::KeyError;
use super::mount::Mount;
use super::units::Span;
use crate::base::address::{Address, Domain};
use crate::base::path::TreePath;

const MAX_SUBJECT_BYTES: usize = 512;
const MAX_GROUP_NAME_BYTES: usize = 64;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Access {
    /// Where a user finds what others share.
    pub(crate) shared_folder: TreePath,
    pub(crate) admins: Vec<Subject>,
    pub(crate) group_creators: Vec<Subject>,
    /// How old a quota's figure may be before the store is listed again.
    pub(crate) quota_recount: Span,
    #[serde(skip)]
    mounts: HashMap<TreePath, MountRules>,
}

/// A mount's `read`, `write` and `manage`, parsed.
#[derive(Debug)]
pub(crate) struct MountRules {
    pub(crate) read: Vec<Subject>,
    pub(crate) write: Vec<Subject>,
    pub(crate) manage: Vec<Subject>,
}

impl Default for Access {
    fn default() -> Self {
        Self {
            shared_folder: TreePath::parse("Shared with me").unwrap_or_default(),
            admins: Vec::new(),
            group_creators: vec![Subject::Anyone],
            quota_recount: Span::seconds(900),
            mounts: HashMap::new(),
        }
    }
}

impl Access {
    pub(crate) fn mount_rules(&self, mount: &Mount) -> Option<&MountRules> {
        self.mounts.get(&mount.path)
    }

    /// Whether the configuration gives this group a right.
    pub(crate) fn names_group(&self, name: &str) -> bool {
        self.mounts
            .values()
            .flat_map(|rules| [&rules.read, &rules.write, &rules.manage])
            .chain([&self.admins, &self.group_creators])
            .flatten()
            .any(|subject| matches!(subject, Subject::Group(group) if group == name))
    }

    pub(super) fn finish(&mut self, mounts: &[Mount]) -> Result<(), KeyError> {
        self.shared_folder = self.shared_folder.nfc();
        if self.shared_folder.names().count() != 1 {
            return Err(KeyError::new("access.shared_folder", "must be one name, such as \"/Shared\""));
        }
        if self.quota_recount.0.as_secs() == 0 {
            return Err(KeyError::new("access.quota_recount", "must be at least 1s"));
        }
        for (index, mount) in mounts.iter().enumerate() {
            if mount.path.nfc().starts_with(&self.shared_folder) {
                let cause = "is where shares appear; choose another, or change access.shared_folder";
                return Err(KeyError::new(format!("mount[{index}].path"), cause));
            }
            let parse = |key: &str, texts: &[String]| {
                let subjects: Result<_, _> = texts.iter().map(|text| Subject::parse(text)).collect();
                subjects.map_err(|cause| KeyError::new(format!("mount[{index}].{key}"), cause))
            };
            let rules = MountRules {
                read: parse("read", &mount.read)?,
                write: parse("write", &mount.write)?,
                manage: parse("manage", &mount.manage)?,
            };
            self.mounts.insert(mount.path.clone(), rules);
        }
        Ok(())
    }
}

/// Whom a rule is about.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) enum Subject {
    Anyone,
    User(String),
    Domain(Domain),
    /// Every trusted IdP can assert any value, so `within` can confine it to one domain's users.
    Attribute {
        within: Option<Domain>,
        name: String,
        value: String,
    },
    Group(String),
}

impl Subject {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.len() > MAX_SUBJECT_BYTES || text.chars().any(char::is_control) {
            return Err(format!("a subject has at most {MAX_SUBJECT_BYTES} bytes and no control character"));
        }
        if text == "*" {
            Ok(Self::Anyone)
        } else if let Some(name) = text.strip_prefix("group:") {
            group_name(name).map(Self::Group)
        } else if let Some(rest) = text.strip_prefix('@') {
            match rest.split_once(':') {
                Some((domain, attribute)) => Self::attribute(Some(Domain::parse(domain)?), attribute),
                None => Domain::parse(rest).map(Self::Domain),
            }
        } else if text.contains('=') {
            Self::attribute(None, text)
        } else if text.starts_with("*@") {
            Err(format!("{text:?}: write a whole domain without the star"))
        } else if text.contains('@') {
            user_id(text).map(Self::User)
        } else {
            Err(format!("{text:?} is not one of *, name@domain, @domain, attribute=value and group:name"))
        }
    }

    fn attribute(within: Option<Domain>, text: &str) -> Result<Self, String> {
        match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
            Some((name, value)) if !name.is_empty() && !value.is_empty() => {
                Ok(Self::Attribute { within, name: name.to_owned(), value: value.to_owned() })
            }
            _ => Err(format!("{text:?} is not of the form attribute=value")),
        }
    }
}

/// The id of one person. A pasted list is refused, since it would parse as one odd name.
pub(crate) fn user_id(text: &str) -> Result<String, String> {
    let address = Address::parse(text)?;
    if address.name().contains(['@', '<']) {
        return Err(format!("{text:?} is not a single address such as name@institute.example"));
    }
    Ok(address.id())
}

/// A group's name in its one spelling.
pub(crate) fn group_name(text: &str) -> Result<String, String> {
    let name = text.trim().to_ascii_lowercase();
    let well_formed = name.len() <= MAX_GROUP_NAME_BYTES
        && name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    well_formed.then_some(name).ok_or_else(|| {
        format!("{text:?} is not a group name: use up to {MAX_GROUP_NAME_BYTES} letters, digits, - _ and .")
    })
}

impl TryFrom<String> for Subject {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anyone => f.write_str("*"),
            Self::User(id) => f.write_str(id),
            Self::Domain(domain) => write!(f, "@{domain}"),
            Self::Attribute { within: Some(domain), name, value } => write!(f, "@{domain}:{name}={value}"),
            Self::Attribute { within: None, name, value } => write!(f, "{name}={value}"),
            Self::Group(name) => write!(f, "group:{name}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn subjects_have_one_spelling() {
        for (text, spelling) in [
            (" * ", "*"),
            ("Zoe@Beta.Example", "zoe@beta.example"),
            ("@Beta.Example.", "@beta.example"),
            ("group:Optics", "group:optics"),
            ("affiliation = staff@a.example", "affiliation=staff@a.example"),
            ("@A.example:urn:oid:1.2=cn=x", "@a.example:urn:oid:1.2=cn=x"),
        ] {
            assert_eq!(Subject::parse(text).unwrap().to_string(), spelling);
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in
            ["", "zoe", "@", "*@a.example", "a=", "=b", "group:", "group:a b", "a@x.example, b@x.example"]
        {
            assert!(Subject::parse(text).is_err(), "{text:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

        #[test]
        fn a_stored_subject_reads_back_the_same(text in "(group:|@|=|:|\\*| |a|B|ü|x\\.example){0,6}") {
            if let Ok(subject) = Subject::parse(&text) {
                prop_assert_eq!(Subject::parse(&subject.to_string()), Ok(subject));
            }
        }
    }
}
