//! The subjects that rules name.

use std::fmt;

use serde::Deserialize;

use crate::base::address::{Address, Domain};

const MAX_SUBJECT_BYTES: usize = 512;
const MAX_GROUP_NAME_BYTES: usize = 64;
/// Marks an id that would be read as something else, such as `a=b@institute.example`.
pub(crate) const USER_PREFIX: &str = "user:";
const LINK_PREFIX: &str = "link:";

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
    /// The link with this id. It names nobody, and nobody can type it.
    Link(String),
}

impl Subject {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let subject = Self::read(text)?;
        subject.spelling().map(|_| subject)
    }

    /// As `parse`, for the text of a stored rule.
    pub(crate) fn stored(text: &str) -> Result<Self, String> {
        match text
            .strip_prefix(LINK_PREFIX)
            .filter(|id| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
        {
            Some(id) => Ok(Self::Link(id.into())),
            None => Self::parse(text),
        }
    }

    /// The text to store, unless it would not be read as this subject again.
    pub(crate) fn spelling(&self) -> Result<String, String> {
        let text = self.to_string();
        match Self::read(&text)? == *self {
            true => Ok(text),
            false => Err(format!("{text:?} would be read as another subject")),
        }
    }

    fn read(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.len() > MAX_SUBJECT_BYTES || text.chars().any(char::is_control) {
            return Err(format!("a subject has at most {MAX_SUBJECT_BYTES} bytes and no control character"));
        }
        if text == "*" {
            Ok(Self::Anyone)
        } else if let Some(name) = without_prefix(text, "group:") {
            group_name(name).map(Self::Group)
        } else if let Some(address) = without_prefix(text, USER_PREFIX).filter(|rest| rest.contains('@')) {
            user_id(address).map(Self::User)
        } else if let Some(rest) = text.strip_prefix('@') {
            match rest.split_once(':') {
                Some((domain, attribute)) => Self::attribute(Some(Domain::parse(domain)?), attribute),
                None => Domain::parse(rest).map(Self::Domain),
            }
        } else if text.contains('=') && !is_padded_id(text) {
            Self::attribute(None, text)
        } else if text.starts_with("*@") {
            Err(format!("{text:?}: write a whole domain without the star"))
        } else if text.contains('@') {
            user_id(text).map(Self::User)
        } else {
            Err(format!(
                "{text:?} is not one of *, name@domain, @domain, @domain:attribute=value, attribute=value and group:name"
            ))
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

/// An opaque id is often Base32 or Base64, whose only `=` are at its end.
fn is_padded_id(text: &str) -> bool {
    text.split_once('=').is_some_and(|(_, rest)| rest.trim_start_matches('=').starts_with('@'))
}

/// What follows `prefix`, in any letter case.
pub(crate) fn without_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    text.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix)).map(|it| it.1)
}

/// An identifier of one person. A pasted list is refused, since it would parse as one odd name.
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
            Self::User(id) if Self::read(id).as_ref() == Ok(self) => f.write_str(id),
            Self::User(id) => write!(f, "{USER_PREFIX}{id}"),
            Self::Domain(domain) => write!(f, "@{domain}"),
            Self::Attribute { within: Some(domain), name, value } => write!(f, "@{domain}:{name}={value}"),
            Self::Attribute { within: None, name, value } => write!(f, "{name}={value}"),
            Self::Group(name) => write!(f, "group:{name}"),
            Self::Link(id) => write!(f, "{LINK_PREFIX}{id}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn subjects_have_one_spelling() {
        for (text, spelling) in [
            (" * ", "*"),
            ("Zoe@Beta.Example", "zoe@beta.example"),
            ("User:Zoe@Beta.Example", "zoe@beta.example"),
            ("MZXW6===@Beta.Example", "mzxw6===@beta.example"),
            ("user:A=B@beta.example", "user:a=b@beta.example"),
            ("@Beta.Example.", "@beta.example"),
            ("Group:Optics", "group:optics"),
            ("affiliation = staff@a.example", "affiliation=staff@a.example"),
            ("@A.example:urn:oid:1.2=cn=x", "@a.example:urn:oid:1.2=cn=x"),
        ] {
            assert_eq!(Subject::parse(text).unwrap().to_string(), spelling);
        }
    }

    #[test]
    fn near_misses_are_refused() {
        let grows_past_the_limit = format!("{}@{}example", "a".repeat(256), "ü.".repeat(70));
        for text in [
            "",
            "zoe",
            "@",
            "*@a.example",
            "a=",
            "=b",
            "group:",
            "group:a b",
            "Group:optics@alpha.example",
            "a@x.example, b@x.example",
            &grows_past_the_limit,
        ] {
            assert!(Subject::parse(text).is_err(), "{text:?}");
        }
    }
}
