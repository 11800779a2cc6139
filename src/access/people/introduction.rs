//! What one login says of its user, and whether that fits a record.

use crate::base::address::Domain;
use crate::base::text::displayable;
use crate::config::subject::user_id;
use crate::federation::Federation;
use crate::saml::{Attributes, Identifier, IdentifierKind};
use crate::state::people::{EARLIER_ID, PersonRecord, StoredIdentifier};

const MAX_NAME_CHARS: usize = 100;
const MAX_MAILS: usize = 10;

/// What one login says of its user.
pub(super) struct Introduction<'a> {
    /// The id that a new record gets, if it is free.
    pub(super) id: &'a str,
    pub(super) idp: &'a str,
    pub(super) identifiers: &'a [Identifier],
    pub(super) attributes: &'a Attributes,
}

impl Introduction<'_> {
    pub(super) fn domain(&self) -> &str {
        self.id.rsplit('@').next().unwrap_or_default()
    }

    fn first(&self, attribute: &str) -> Option<&str> {
        self.attributes.get(attribute)?.first().map(String::as_str)
    }

    pub(super) fn name(&self) -> String {
        let parts = || {
            [self.first("givenName"), self.first("sn")].into_iter().flatten().collect::<Vec<_>>().join(" ")
        };
        let name = self.first("displayName").or(self.first("cn")).map_or_else(parts, str::to_owned);
        displayable(name.trim(), MAX_NAME_CHARS)
    }

    pub(super) fn mails(&self) -> Vec<String> {
        let mails = self.attributes.get("mail").into_iter().flatten().filter_map(|mail| user_id(mail).ok());
        let mut mails: Vec<_> = mails.take(MAX_MAILS).collect();
        mails.sort();
        mails.dedup();
        mails
    }

    pub(super) fn stored(&self) -> Vec<StoredIdentifier> {
        let stored = |it: &Identifier| StoredIdentifier {
            kind: it.kind.name().into(),
            value: it.value.clone(),
            idp: self.idp.into(),
            is_shadowed: false,
        };
        self.identifiers.iter().map(stored).collect()
    }

    /// `record` with all that this login adds.
    fn joined(&self, mut record: PersonRecord) -> PersonRecord {
        record.identifiers.retain(|old| old.kind != EARLIER_ID);
        record.join(self.stored());
        record.name = Some(self.name()).filter(|name| !name.is_empty()).unwrap_or(record.name);
        record
    }

    pub(super) fn new_record(&self, id: String) -> PersonRecord {
        self.joined(PersonRecord { id, domain: self.domain().into(), ..PersonRecord::default() })
    }

    /// The one record that this login belongs to, with what it adds. Or why that is in doubt.
    pub(super) fn recognize(
        &self,
        federation: &Federation,
        records: &[PersonRecord],
    ) -> Result<PersonRecord, String> {
        let [record] = records else { return Err("its identifiers belong to different accounts".into()) };
        let (domain, idp) = (Domain::parse(&record.domain)?, self.idp);
        if !federation.is_entitled(idp, &domain) {
            return Err(format!("the account belongs to {domain}, for which {idp} does not speak"));
        }
        let proven = || record.identifiers.iter().filter(|old| old.kind != EARLIER_ID);
        // The IdP of a parent domain does not inherit the users of one that is blocked or gone.
        if proven().next().is_some()
            && proven().all(|old| !federation.is_entitled(&old.idp, &domain))
            && !federation.claims_by_name(idp, &domain)
        {
            return Err(format!(
                "the account is another identity provider's, and {idp} speaks only for a domain above it"
            ));
        }
        // An eduPersonPrincipalName may be given to someone else. The others never are.
        let lasts = |kind: &str| kind != IdentifierKind::PrincipalName.name();
        let is_anchored = self
            .identifiers
            .iter()
            .any(|new| lasts(new.kind.name()) && proven().any(|old| old.value == new.value));
        let has_changed = |new: &&Identifier| {
            let olds = || proven().filter(|old| old.kind == new.kind.name());
            let stands_beside = |old: &StoredIdentifier| {
                new.kind.is_per_idp()
                    && old.idp != idp
                    && (is_anchored || federation.is_entitled(&old.idp, &domain))
            };
            olds().all(|old| old.value != new.value) && !olds().all(stands_beside)
        };
        if let Some(changed) = self.identifiers.iter().find(has_changed) {
            return Err(format!("its {} is not the one that the account has", changed.kind.name()));
        }
        // One person's pairwise-id, say, may by chance be another's eduPersonPrincipalName.
        let names =
            IdentifierKind::SCOPED.into_iter().filter(|kind| kind.is_name()).map(IdentifierKind::name);
        let is_alike = |new: &Identifier, old: &StoredIdentifier| {
            old.kind == new.kind.name() || (new.kind.is_name() && names.clone().any(|name| old.kind == name))
        };
        let is_shared = |old: &StoredIdentifier| {
            self.identifiers.iter().any(|new| new.value == old.value && is_alike(new, old))
        };
        let is_found_by = |old: &StoredIdentifier| self.identifiers.iter().any(|new| new.value == old.value);
        if proven().any(is_found_by) && !proven().any(is_shared) {
            return Err("its identifier is one that the account has as another kind".into());
        }
        // Whoever was stopped must not get in by saying less.
        if record.held.is_some() && !is_anchored && proven().any(|old| lasts(&old.kind) && old.idp == idp) {
            return Err("the account is in doubt, and this login has none of its lasting identifiers".into());
        }
        Ok(self.joined(record.clone()))
    }
}
