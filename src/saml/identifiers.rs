//! What an assertion says that tells one person from all others.

use roxmltree::Node;

use super::attributes::{Attributes, PRINCIPAL_NAME, SUBJECT_ID};
use super::xml::{self, ASSERTION};
use crate::base::address::Address;
use crate::base::secret::fingerprint;
use crate::state::people::NAME_ID;

pub(crate) const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
/// SAML's own limit for a persistent NameID.
const MAX_NAME_ID_BYTES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IdentifierKind {
    SubjectId,
    PrincipalName,
    PairwiseId,
    UniqueId,
    VoPersonId,
    NameId,
}

impl IdentifierKind {
    /// The first that an IdP sends is the user's id.
    pub(crate) const SCOPED: [Self; 5] =
        [Self::SubjectId, Self::PrincipalName, Self::UniqueId, Self::VoPersonId, Self::PairwiseId];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::SubjectId => SUBJECT_ID,
            Self::PrincipalName => PRINCIPAL_NAME,
            Self::PairwiseId => "pairwise-id",
            Self::UniqueId => "eduPersonUniqueId",
            Self::VoPersonId => "voPersonID",
            Self::NameId => NAME_ID,
        }
    }

    /// Whether it is one of the two by which people are usually named. Those share one space of values.
    pub(crate) fn is_name(self) -> bool {
        matches!(self, Self::SubjectId | Self::PrincipalName)
    }

    /// Whether each IdP of an institute may have its own value for one person.
    pub(crate) fn is_per_idp(self) -> bool {
        matches!(self, Self::PairwiseId | Self::NameId)
    }
}

#[derive(Debug)]
pub(crate) struct Identifier {
    pub(crate) kind: IdentifierKind,
    /// Spelled as by `Address::id`; but a NameID is opaque, and means something only with its IdP.
    pub(crate) value: String,
}

impl Identifier {
    /// Those among attributes whose scopes have been checked. One with several values names nobody.
    pub(crate) fn among(attributes: &Attributes) -> Vec<Self> {
        let read = |kind: IdentifierKind| {
            let [value] = attributes.get(kind.name())?.as_slice() else { return None };
            Some(Self { kind, value: scoped(value).ok()?.id() })
        };
        IdentifierKind::SCOPED.into_iter().filter_map(read).collect()
    }

    pub(crate) fn name_id(assertion: Node) -> Option<Self> {
        let name_id = xml::child(xml::child(assertion, ASSERTION, "Subject")?, ASSERTION, "NameID")?;
        let value = xml::text(name_id);
        (xml::attribute(name_id, "Format") == Some(PERSISTENT) && !value.is_empty()).then(|| Self {
            kind: IdentifierKind::NameId,
            value: if value.len() > MAX_NAME_ID_BYTES { fingerprint(value) } else { value },
        })
    }
}

/// Whether someone with these attributes may well type this as their name. It proves nothing.
pub(crate) fn is_called(attributes: &Attributes, typed: &Address) -> bool {
    let names = IdentifierKind::SCOPED.map(IdentifierKind::name).into_iter().chain(["mail"]);
    let mut values = names.filter_map(|name| attributes.get(name)).flatten();
    values.any(|value| Address::parse(value).is_ok_and(|value| value.id() == typed.id()))
}

pub(crate) fn scoped(value: &str) -> Result<Address, String> {
    let address = Address::parse(value).map_err(|cause| format!("the user's id: {cause}"))?;
    // Trimming would give " bob@…" the files of "bob@…"; a second @ would put one scope inside another.
    if value.trim() != value || address.name().contains('@') {
        return Err("the user's id has a second @, or space around it".into());
    }
    Ok(address)
}
