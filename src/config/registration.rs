//! The values in `[saml]` that describe the gateway to a federation's registrar.

use std::collections::BTreeMap;

use serde::Deserialize;
use url::Url;

use crate::base::address::Address;

pub(crate) const RESEARCH_AND_SCHOLARSHIP: &str = "http://refeds.org/category/research-and-scholarship";
pub(crate) const CODE_OF_CONDUCT: &str = "https://refeds.org/category/code-of-conduct/v2";
pub(crate) const SIRTFI: &str = "https://refeds.org/sirtfi";
pub(crate) const SIRTFI_2: &str = "https://refeds.org/sirtfi2";

const SHORT_NAMES: [(&str, &str); 4] = [
    ("research-and-scholarship", RESEARCH_AND_SCHOLARSHIP),
    ("code-of-conduct", CODE_OF_CONDUCT),
    ("sirtfi", SIRTFI),
    ("sirtfi2", SIRTFI_2),
];

/// Text that XML can hold.
#[derive(Clone, Debug, Deserialize, derive_more::Display)]
#[serde(try_from = "String")]
pub(crate) struct Line(pub(crate) String);

impl TryFrom<String> for Line {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_unfit = |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
        match text.trim() {
            line if line.is_empty() || line.contains(is_unfit) => Err("must be one line of text".into()),
            line => Ok(Self(line.into())),
        }
    }
}

#[derive(Clone, Debug, Deserialize, derive_more::Display)]
#[serde(try_from = "String")]
pub(crate) struct WebPage(Url);

impl TryFrom<String> for WebPage {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = Url::parse(&text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self).ok_or_else(|| format!("{text:?} is not an https:// URL"))
    }
}

/// A value for each language. One that is given alone is English.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "toml::Value", bound = "T: TryFrom<String, Error = String>")]
pub(crate) struct Localized<T>(pub(crate) BTreeMap<String, T>);

impl<T> Default for Localized<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: TryFrom<String, Error = String>> TryFrom<toml::Value> for Localized<T> {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let table = match value {
            toml::Value::Table(table) => table,
            alone => [("en".to_owned(), alone)].into_iter().collect(),
        };
        let is_part =
            |part: &str| (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric());
        let read = |(language, value): (String, toml::Value)| {
            let primary = language.split('-').next().unwrap_or_default();
            if !(2..=3).contains(&primary.len())
                || !primary.bytes().all(|b| b.is_ascii_alphabetic())
                || !language.split('-').all(is_part)
            {
                return Err(format!("{language:?} is not a language code, such as en or pt-BR"));
            }
            let text = value.as_str().ok_or(r#"must be text, or a table such as { en = "…", de = "…" }"#)?;
            Ok((language.replacen(primary, &primary.to_ascii_lowercase(), 1), text.to_owned().try_into()?))
        };
        match table.is_empty() {
            true => Err("needs at least one language".into()),
            false => table.into_iter().map(read).collect::<Result<_, _>>().map(Self),
        }
    }
}

/// The URI of an entity category or a certification. The common ones have short names.
#[derive(Clone, Debug, PartialEq, Deserialize, derive_more::Display)]
#[serde(try_from = "String")]
pub(crate) struct Category(pub(crate) String);

impl TryFrom<String> for Category {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let Line(text) = text.try_into()?;
        match SHORT_NAMES.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text)) {
            Some((_, uri)) => Ok(Self((*uri).into())),
            None if Url::parse(&text).is_ok() => Ok(Self(text)),
            None => {
                Err(format!("{text:?} is neither a URI nor one of {}", SHORT_NAMES.map(|it| it.0).join(", ")))
            }
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Logo {
    pub(crate) url: Line,
    /// In pixels.
    pub(crate) width: std::num::NonZeroU16,
    pub(crate) height: std::num::NonZeroU16,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Organization {
    pub(crate) name: Localized<Line>,
    display_name: Option<Localized<Line>>,
    pub(crate) url: Localized<WebPage>,
}

impl Organization {
    pub(crate) fn display_name(&self) -> &Localized<Line> {
        self.display_name.as_ref().unwrap_or(&self.name)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Contact {
    #[serde(rename = "type")]
    pub(crate) kind: ContactKind,
    pub(crate) email: Mail,
    pub(crate) name: Option<Line>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, derive_more::Display)]
#[serde(rename_all = "lowercase")]
#[display(rename_all = "lowercase")]
pub(crate) enum ContactKind {
    Technical,
    Support,
    Administrative,
    Security,
}

#[derive(Clone, Debug, Deserialize, derive_more::Display)]
#[serde(try_from = "String")]
pub(crate) struct Mail(Address);

impl TryFrom<String> for Mail {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Address::parse(text.trim_start_matches("mailto:")).map(Self)
    }
}

/// Which identifier the metadata asks IdPs for.
#[derive(Clone, Copy, Debug, Deserialize, derive_more::Display)]
#[serde(rename_all = "kebab-case")]
#[display(rename_all = "kebab-case")]
pub(crate) enum SubjectRequirement {
    SubjectId,
    PairwiseId,
    Any,
    None,
}
