//! Attributes and their names.

use std::collections::BTreeMap;

use roxmltree::Node;

use super::xml::{self, ASSERTION};

/// Values by attribute name: the friendly name where one is known, else the name as sent.
pub(crate) type Attributes = BTreeMap<String, Vec<String>>;

pub(crate) const SUBJECT_ID: &str = "subject-id";
pub(crate) const PRINCIPAL_NAME: &str = "eduPersonPrincipalName";

/// Attributes whose values end in `@domain`, which an IdP may assert for its own domains only.
pub(crate) const SCOPED: &[&str] = &[
    SUBJECT_ID,
    PRINCIPAL_NAME,
    "pairwise-id",
    "eduPersonScopedAffiliation",
    "eduPersonUniqueId",
    "voPersonID",
];
/// Its value is a domain, which must be one of the IdP's too.
pub(crate) const HOME_ORGANIZATION: &str = "schacHomeOrganization";

const NAMES: &[(&str, &str)] = &[
    (SUBJECT_ID, "urn:oasis:names:tc:SAML:attribute:subject-id"),
    ("pairwise-id", "urn:oasis:names:tc:SAML:attribute:pairwise-id"),
    ("eduPersonAffiliation", "urn:oid:1.3.6.1.4.1.5923.1.1.1.1"),
    ("eduPersonOrgUnitDN", "urn:oid:1.3.6.1.4.1.5923.1.1.1.4"),
    ("eduPersonPrimaryAffiliation", "urn:oid:1.3.6.1.4.1.5923.1.1.1.5"),
    (PRINCIPAL_NAME, "urn:oid:1.3.6.1.4.1.5923.1.1.1.6"),
    ("eduPersonEntitlement", "urn:oid:1.3.6.1.4.1.5923.1.1.1.7"),
    ("eduPersonScopedAffiliation", "urn:oid:1.3.6.1.4.1.5923.1.1.1.9"),
    ("eduPersonTargetedID", "urn:oid:1.3.6.1.4.1.5923.1.1.1.10"),
    ("eduPersonAssurance", "urn:oid:1.3.6.1.4.1.5923.1.1.1.11"),
    ("eduPersonUniqueId", "urn:oid:1.3.6.1.4.1.5923.1.1.1.13"),
    ("eduPersonOrcid", "urn:oid:1.3.6.1.4.1.5923.1.1.1.16"),
    ("isMemberOf", "urn:oid:1.3.6.1.4.1.5923.1.5.1.1"),
    (HOME_ORGANIZATION, "urn:oid:1.3.6.1.4.1.25178.1.2.9"),
    ("voPersonID", "urn:oid:1.3.6.1.4.1.25178.4.1.6"),
    ("uid", "urn:oid:0.9.2342.19200300.100.1.1"),
    ("mail", "urn:oid:0.9.2342.19200300.100.1.3"),
    ("cn", "urn:oid:2.5.4.3"),
    ("sn", "urn:oid:2.5.4.4"),
    ("o", "urn:oid:2.5.4.10"),
    ("ou", "urn:oid:2.5.4.11"),
    ("givenName", "urn:oid:2.5.4.42"),
    ("displayName", "urn:oid:2.16.840.1.113730.3.1.241"),
];

/// The name under which `Attributes` keeps an attribute given by friendly name, OID or `urn:oid:`.
pub(crate) fn attribute_name(name: &str) -> &str {
    let short = name.strip_prefix("urn:oid:").or_else(|| name.strip_prefix("urn:mace:dir:attribute-def:"));
    let short = short.unwrap_or(name);
    NAMES
        .iter()
        .find(|(friendly, uri)| {
            friendly.eq_ignore_ascii_case(short) || uri.strip_prefix("urn:oid:").unwrap_or(uri) == short
        })
        .map_or(short, |(friendly, _)| friendly)
}

/// Whether the attribute's schema compares its values without regard to letter case.
pub(crate) fn ignores_case(name: &str) -> bool {
    let exact = ["eduPersonEntitlement", "eduPersonTargetedID", "eduPersonAssurance", "isMemberOf"];
    NAMES.iter().any(|(friendly, _)| *friendly == name) && !exact.contains(&name)
}

/// The URI under which a known attribute is sent.
pub(crate) fn attribute_uri(name: &str) -> Option<&'static str> {
    let name = attribute_name(name);
    NAMES.iter().find(|(friendly, _)| *friendly == name).map(|(_, uri)| *uri)
}

/// `FriendlyName` is ignored: it is a label for people, and two attributes may share one.
pub(crate) fn read_attributes(assertion: Node) -> Attributes {
    let mut attributes = Attributes::new();
    let statements = xml::children(assertion, ASSERTION, "AttributeStatement");
    for attribute in statements.flat_map(|statement| xml::children(statement, ASSERTION, "Attribute")) {
        let Some(name) = xml::attribute(attribute, "Name") else { continue };
        let values = xml::children(attribute, ASSERTION, "AttributeValue").map(xml::text);
        attributes.entry(attribute_name(name).to_owned()).or_default().extend(values);
    }
    for values in attributes.values_mut() {
        let mut seen = std::collections::HashSet::new();
        values.retain(|value| !value.is_empty() && seen.insert(value.clone()));
        values.shrink_to_fit();
    }
    attributes
}
