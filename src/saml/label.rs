//! What metadata says of an entity for people, and the tags that a registrar gives it.

use std::collections::BTreeMap;

use roxmltree::{NS_XML_URI, Node};
use serde::{Deserialize, Serialize};

use super::xml::{self, ASSERTION, ENTITY_ATTRIBUTES, METADATA, UI, children, extensions};
use crate::base::text::displayable;

pub(crate) const CATEGORY: &str = "http://macedir.org/entity-category";
pub(crate) const CERTIFICATION: &str = "urn:oasis:names:tc:SAML:attribute:assurance-certification";
pub(crate) const SUBJECT_REQUIREMENT: &str = "urn:oasis:names:tc:SAML:profiles:subject-id:req";
pub(crate) const HIDDEN: &str = "http://refeds.org/category/hide-from-discovery";
const SUPPORT: &str = "http://macedir.org/entity-category-support";

const MAX_LANGUAGES: usize = 40;
pub(super) const MAX_CHARS: usize = 256;
const MAX_TAGS: usize = 64;

/// The values of entity attributes, by name.
pub(crate) type Tags = BTreeMap<String, Vec<String>>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Label {
    /// By language.
    pub(crate) names: BTreeMap<String, String>,
    /// Further words to find it by.
    pub(crate) keywords: String,
    pub(crate) tags: Tags,
}

impl Label {
    pub(super) fn read(entity: Node, role: Node) -> Self {
        let info = |name| extensions(role, UI, "UIInfo").flat_map(move |info| children(info, UI, name));
        let organization = children(entity, METADATA, "Organization");
        let mut others =
            by_language(organization.flat_map(|it| children(it, METADATA, "OrganizationDisplayName")));
        let mut names = by_language(info("DisplayName"));
        if names.is_empty() {
            names = std::mem::take(&mut others);
        }
        others.retain(|_, other| names.values().all(|name| name != other));
        let keywords: Vec<_> =
            others.into_values().chain(by_language(info("Keywords")).into_values()).collect();
        Self { names, keywords: keywords.join(" "), tags: tags(role) }
    }

    pub(crate) fn has_tag(&self, uri: &str) -> bool {
        self.tags.values().flatten().any(|value| value == uri)
    }

    /// In the first of `languages` that it has, or else in English, or in any.
    pub(crate) fn name(&self, languages: &[String]) -> Option<&str> {
        let primary = |tag: &str| match tag.split('-').next().unwrap_or_default().to_ascii_lowercase() {
            norwegian if matches!(norwegian.as_str(), "nb" | "nn") => "no".into(),
            other => other,
        };
        let find = |wanted: &str| {
            let exact = self.names.iter().find(|(language, _)| language.eq_ignore_ascii_case(wanted));
            exact.or_else(|| self.names.iter().find(|(language, _)| primary(language) == primary(wanted)))
        };
        let found = languages.iter().map(String::as_str).chain(["en"]).find_map(find);
        found.or(self.names.first_key_value()).map(|(_, name)| name.as_str())
    }
}

/// Each text as one short line.
pub(super) fn by_language<'a, 'x: 'a>(
    elements: impl Iterator<Item = Node<'a, 'x>>,
) -> BTreeMap<String, String> {
    let is_code = |code: &&str| {
        code.len() <= 35
            && code.starts_with(|c: char| c.is_ascii_alphabetic())
            && code
                .split('-')
                .all(|part| (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric()))
    };
    let read = |element: Node| {
        let line = xml::text(element).split_whitespace().collect::<Vec<_>>().join(" ");
        let line = displayable(&line, MAX_CHARS);
        let language = element.attribute((NS_XML_URI, "lang")).filter(is_code).unwrap_or("und");
        (!line.is_empty()).then(|| (language.to_owned(), line))
    };
    elements.filter_map(read).take(MAX_LANGUAGES).collect()
}

/// A group's tags hold for its members.
fn tags(role: Node) -> Tags {
    let lists = role.ancestors().flat_map(|holder| extensions(holder, ENTITY_ATTRIBUTES, "EntityAttributes"));
    let values = lists.flat_map(|list| children(list, ASSERTION, "Attribute")).flat_map(|attribute| {
        let name = xml::attribute(attribute, "Name");
        let name = name.filter(|name| [CATEGORY, SUPPORT, CERTIFICATION, SUBJECT_REQUIREMENT].contains(name));
        children(attribute, ASSERTION, "AttributeValue")
            .filter_map(move |value| Some((name?, xml::text(value))))
    });
    let mut tags = Tags::new();
    for (name, value) in values.filter(|(_, value)| value.len() <= MAX_CHARS).take(MAX_TAGS) {
        tags.entry(name.into()).or_default().push(value);
    }
    tags
}
