//! The operator's mapping of one IdP's attributes and identifiers to the usual ones.

use roxmltree::Node;

use super::attributes::{Attributes, PRINCIPAL_NAME, SCOPED, attribute_name, ignores_case};
use super::identifiers::PERSISTENT;
use super::xml::{self, ASSERTION};
use crate::base::address::Domain;
use crate::base::secret::fingerprint;
use crate::config::saml::Idp;
use crate::state::people::NAME_ID;

const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
const MAX_PLAIN_BYTES: usize = 64;
const HASH_DIGITS: usize = 32;

/// A mapped attribute has only the values of its source, so the IdP's own of that name do not count.
pub(crate) fn apply(settings: &Idp, assertion: Node, attributes: &mut Attributes) {
    let sent = attributes.clone();
    let source_of = |name: &str| {
        let found = settings.attributes.iter().find(|(target, _)| attribute_name(target) == name);
        found.map(|(_, source)| attribute_name(&source.0))
    };
    for target in settings.attributes.keys().map(|target| attribute_name(target)) {
        let values = match source_of(target) {
            Some(source) if source.eq_ignore_ascii_case(NAME_ID) => {
                mapped_name_id(settings, assertion).into_iter().collect()
            }
            source => source.and_then(|source| sent.get(source)).cloned().unwrap_or_default(),
        };
        attributes.insert(target.into(), values);
    }
    let Some(scope) = &settings.scope else { return };
    for (name, values) in attributes.iter_mut().filter(|(name, _)| SCOPED.contains(&name.as_str())) {
        let folds = name == PRINCIPAL_NAME || ignores_case(source_of(name).unwrap_or(name));
        for value in values.iter_mut().filter(|value| !value.contains('@')) {
            *value = in_scope(&if folds { value.to_ascii_lowercase() } else { value.clone() }, scope);
        }
    }
}

/// The id of someone of whom an IdP sends only a persistent NameID. Another IdP may use the same value.
pub(crate) fn id_from_name_id(idp: &str, name_id: &str, scope: &Domain) -> String {
    in_scope(&format!("{idp} {name_id}"), scope)
}

/// Ids ignore letter case, and name folders. So a value stays as it is only if it is plain and in lower case.
fn in_scope(value: &str, scope: &Domain) -> String {
    let is_plain = value.len() <= MAX_PLAIN_BYTES
        && value.starts_with(|c: char| c.is_ascii_alphanumeric())
        && value.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || "._-".contains(c));
    match is_plain {
        true => format!("{value}@{scope}"),
        false => format!("_{:.HASH_DIGITS$}@{scope}", fingerprint(value)),
    }
}

fn mapped_name_id(settings: &Idp, assertion: Node) -> Option<String> {
    let name_id = xml::child(xml::child(assertion, ASSERTION, "Subject")?, ASSERTION, "NameID")?;
    let value = Some(xml::text(name_id)).filter(|value| !value.is_empty())?;
    match (xml::attribute(name_id, "Format"), &settings.scope) {
        (Some(TRANSIENT), _) => None,
        (Some(PERSISTENT), Some(scope)) if !value.contains('@') => {
            Some(id_from_name_id(&settings.entity_id, &value, scope))
        }
        _ => Some(value),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::saml::identifiers::scoped;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

        #[test]
        fn two_values_never_share_an_id(one in "[aA_ /é.]{1,3}", other in "[aA_ /é.]{1,3}") {
            let id = |value: &str| scoped(&in_scope(value, &Domain::parse("a.example").unwrap())).unwrap();
            prop_assert_eq!(id(&one).id() == id(&other).id(), one == other);
            // Nobody gets another's id by being called as its hash.
            prop_assert_eq!(id(id(&one).name()) == id(&one), id(&one).name() == one);
        }
    }
}
