//! From a `samlp:Response` to a verified user. Claims are read only from what xmlsec digested.

use std::time::{Duration, SystemTime};

use roxmltree::Node;

use crate::base::address::{Address, Domain};
use crate::config::saml::Saml;
use crate::federation::admit::TrustedIdp;
use crate::federation::error::VerifyError;
use crate::saml::attributes::{Attributes, HOME_ORGANIZATION, SCOPED, read_attributes};
use crate::saml::identifiers::{Identifier, IdentifierKind, scoped};
use crate::saml::signature::{is_signed, names_key, signed_root};
use crate::saml::xml::{self, ASSERTION, PROTOCOL};
use crate::saml::{Denial, KeyRing, MAX_MESSAGE_BYTES, decrypt, mapping};

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

/// Proof that an assertion passed every check. Only the verifier makes one.
#[derive(Debug)]
pub(crate) struct VerifiedUser {
    id: String,
    idp: String,
    attributes: Attributes,
    identifiers: Vec<Identifier>,
    login_age: Duration,
    session_ends: Option<SystemTime>,
    has_mfa: bool,
}

impl VerifiedUser {
    /// The first scoped identifier. Spelled as by `Address::id`.
    pub(crate) fn id(&self) -> &str {
        &self.id
    }
    pub(crate) fn idp(&self) -> &str {
        &self.idp
    }
    pub(crate) fn attributes(&self) -> &Attributes {
        &self.attributes
    }
    pub(crate) fn identifiers(&self) -> &[Identifier] {
        &self.identifiers
    }
    /// How long before this assertion the IdP last asked who the user is, by its own clock.
    pub(crate) fn login_age(&self) -> Duration {
        self.login_age
    }
    pub(crate) fn session_ends(&self) -> Option<SystemTime> {
        self.session_ends
    }
    /// Whether the IdP says that it checked a second factor.
    pub(crate) fn has_mfa(&self) -> bool {
        self.has_mfa
    }
}

fn malformed(cause: impl Into<String>) -> VerifyError {
    VerifyError::Malformed(cause.into())
}

/// What the answer to one request must say.
pub(super) struct Expected<'a> {
    pub(super) idp: &'a TrustedIdp,
    pub(super) audience: &'a str,
    pub(super) recipient: &'a str,
    pub(super) request_id: &'a str,
    pub(super) now: SystemTime,
    pub(super) settings: &'a Saml,
}

impl Expected<'_> {
    /// The user, and the time from which this answer would be refused as expired. Blocks.
    pub(super) fn verify(
        &self,
        response: &[u8],
        keys: &KeyRing,
    ) -> Result<(VerifiedUser, SystemTime), VerifyError> {
        let signed = self.signed_assertion(response, keys)?;
        let document = xml::parse(&signed).map_err(malformed)?;
        let assertion = document.root_element();
        if !assertion.has_tag_name((ASSERTION, "Assertion"))
            || xml::attribute(assertion, "Version") != Some("2.0")
        {
            return Err(malformed("what was signed is no SAML 2.0 assertion"));
        }
        if xml::child(assertion, ASSERTION, "Issuer").map(xml::text).as_ref()
            != Some(&self.idp.metadata.entity_id)
        {
            return Err(VerifyError::Mismatch("issuer"));
        }
        self.check_conditions(assertion)?;
        let expires = self.confirm_subject(assertion)?;
        let session_ends = self.session_end(assertion)?;
        let mut attributes = read_attributes(assertion);
        let idp = self.idp.metadata.entity_id.clone();
        if let Some(settings) = self.settings.idp(&idp) {
            mapping::apply(settings, assertion, &mut attributes);
        }
        let name_id = Identifier::name_id(assertion).filter(|_| self.settings.takes_name_id(&idp));
        let id = self.user_id(&attributes, name_id.as_ref())?;
        for (_, values) in attributes.iter_mut().filter(|(name, _)| SCOPED.contains(&name.as_str())) {
            values
                .retain(|value| Address::parse(value).is_ok_and(|value| self.idp.may_assert(value.domain())));
        }
        if let Some(homes) = attributes.get_mut(HOME_ORGANIZATION) {
            homes.retain(|home| Domain::parse(home).is_ok_and(|home| self.idp.may_assert(&home)));
        }
        attributes.retain(|_, values| !values.is_empty());
        let identifiers = Identifier::among(&attributes).into_iter().chain(name_id).collect();
        let login_age = login_age(assertion).unwrap_or_default();
        let has_mfa = has_context(assertion, self.settings.mfa_context(&idp));
        Ok((VerifiedUser { id, idp, attributes, identifiers, login_age, session_ends, has_mfa }, expires))
    }

    /// The one assertion, covered by its own signature or by the response's.
    fn signed_assertion(&self, response: &[u8], keys: &KeyRing) -> Result<String, VerifyError> {
        if response.len() > MAX_MESSAGE_BYTES {
            return Err(malformed(format!("it is over {MAX_MESSAGE_BYTES} bytes")));
        }
        let response = str::from_utf8(response).map_err(|_| malformed("it is not UTF-8"))?;
        let document = xml::parse(response).map_err(malformed)?;
        let certificates = &self.idp.metadata.signing_certificates;
        let check = |xml: &str| {
            signed_root(xml, certificates).map_err(|cause| match names_key(xml, certificates) {
                true => VerifyError::BrokenSignature(cause),
                false => VerifyError::BadSignature(cause),
            })
        };
        let unreadable =
            || VerifyError::Undecryptable("it is damaged, or not signed by the identity provider".into());
        let decrypted = |node: Node| {
            decrypt::assertion(node, keys).map_err(VerifyError::Undecryptable)?.ok_or_else(unreadable)
        };

        let found = self.only_assertion(document.root_element())?;
        if !is_signed(document.root_element()) {
            return match found.tag_name().name() {
                "Assertion" => check(&xml::standalone(found)),
                _ => check(&decrypted(found)?).map_err(|_| unreadable()),
            };
        }
        let signed = check(response)?;
        let document = xml::parse(&signed).map_err(malformed)?;
        let found = self.only_assertion(document.root_element())?;
        match found.tag_name().name() {
            "Assertion" => Ok(xml::standalone(found)),
            _ => decrypted(found),
        }
    }

    /// Checks the response around the assertion, which may be encrypted.
    fn only_assertion<'a, 'x>(&self, response: Node<'a, 'x>) -> Result<Node<'a, 'x>, VerifyError> {
        if !response.has_tag_name((PROTOCOL, "Response")) {
            return Err(malformed("it is no SAML 2.0 response"));
        }
        if let Some(denial) = Denial::of(response) {
            return Err(VerifyError::Denied(denial));
        }
        let issuer = xml::child(response, ASSERTION, "Issuer").map(xml::text);
        for (what, found, expected) in [
            ("issuer", issuer.as_deref(), self.idp.metadata.entity_id.as_str()),
            ("destination", xml::attribute(response, "Destination"), self.recipient),
            ("request id", xml::attribute(response, "InResponseTo"), self.request_id),
        ] {
            if found.is_some_and(|found| found != expected) {
                return Err(VerifyError::Mismatch(what));
            }
        }
        let mut assertions = response.descendants().filter(|node| {
            node.has_tag_name((ASSERTION, "Assertion"))
                || node.has_tag_name((ASSERTION, "EncryptedAssertion"))
        });
        match (assertions.next(), assertions.next()) {
            (Some(only), None) if only.parent() == Some(response) => Ok(only),
            _ => Err(malformed("it must hold exactly one assertion, directly below the response")),
        }
    }

    fn check_conditions(&self, assertion: Node) -> Result<(), VerifyError> {
        let mut is_for_us = false;
        for conditions in xml::children(assertion, ASSERTION, "Conditions") {
            self.check_times(conditions)?;
            for condition in conditions.children().filter(Node::is_element) {
                match (condition.tag_name().namespace(), condition.tag_name().name()) {
                    (Some(ASSERTION), "AudienceRestriction") => {
                        let mut audiences = xml::children(condition, ASSERTION, "Audience");
                        if !audiences.any(|audience| xml::text(audience) == self.audience) {
                            return Err(VerifyError::Mismatch("audience"));
                        }
                        is_for_us = true;
                    }
                    (Some(ASSERTION), "OneTimeUse" | "ProxyRestriction") => {}
                    (_, name) => return Err(malformed(format!("it has the unknown condition {name}"))),
                }
            }
        }
        if is_for_us { Ok(()) } else { Err(VerifyError::Mismatch("audience")) }
    }

    /// One good bearer confirmation is enough. Returns the end of the one that lasts longest.
    fn confirm_subject(&self, assertion: Node) -> Result<SystemTime, VerifyError> {
        xml::children(assertion, ASSERTION, "Subject")
            .flat_map(|subject| xml::children(subject, ASSERTION, "SubjectConfirmation"))
            .filter(|confirmation| xml::attribute(*confirmation, "Method") == Some(BEARER))
            .filter_map(|confirmation| xml::child(confirmation, ASSERTION, "SubjectConfirmationData"))
            .map(|data| {
                if xml::attribute(data, "Recipient") != Some(self.recipient) {
                    return Err(VerifyError::Mismatch("recipient"));
                }
                if xml::attribute(data, "InResponseTo") != Some(self.request_id) {
                    return Err(VerifyError::Mismatch("request id"));
                }
                self.check_times(data)?.ok_or_else(|| malformed("its bearer confirmation never expires"))
            })
            .max_by_key(|outcome| outcome.as_ref().ok().copied())
            .unwrap_or_else(|| Err(malformed("it has no bearer confirmation")))
    }

    /// Returns the end of the validity, with the allowed skew.
    fn check_times(&self, element: Node) -> Result<Option<SystemTime>, VerifyError> {
        let skew = self.settings.clock_skew.0;
        if let Some(start) = time(element, "NotBefore")?.filter(|start| *start > self.now + skew) {
            return Err(VerifyError::Untimely(format!("is not valid before {}", xml::timestamp(start))));
        }
        match time(element, "NotOnOrAfter")? {
            Some(end) if end + skew <= self.now => {
                Err(VerifyError::Untimely(format!("expired at {}", xml::timestamp(end))))
            }
            end => Ok(end.map(|end| end + skew)),
        }
    }

    fn session_end(&self, assertion: Node) -> Result<Option<SystemTime>, VerifyError> {
        let ends = xml::children(assertion, ASSERTION, "AuthnStatement")
            .map(|statement| time(statement, "SessionNotOnOrAfter"))
            .collect::<Result<Vec<_>, _>>()?;
        if ends.is_empty() {
            return Err(malformed("it does not say that the user logged in"));
        }
        match ends.into_iter().flatten().min() {
            Some(end) if end <= self.now => {
                Err(VerifyError::Untimely(format!("is for a session that ended at {}", xml::timestamp(end))))
            }
            end => Ok(end),
        }
    }

    fn user_id(&self, attributes: &Attributes, name_id: Option<&Identifier>) -> Result<String, VerifyError> {
        let entity_id = &self.idp.metadata.entity_id;
        let scope = self.settings.idp(entity_id).and_then(|settings| settings.scope.as_ref());
        let sent = || {
            let sent = IdentifierKind::SCOPED
                .into_iter()
                .filter_map(|kind| Some((kind, attributes.get(kind.name())?.as_slice())));
            sent.filter(|(_, values)| !values.is_empty())
        };
        // A hub may pass on another domain's voPersonID beside an identifier of its own.
        let is_usable = |values: &[String]| matches!(values, [one] if scoped(one).is_ok_and(|it| self.idp.may_assert(it.domain())));
        let first =
            sent().find(|(kind, values)| kind.is_name() || is_usable(values)).or_else(|| sent().next());
        let name = match (first.map(|(_, values)| values), name_id.zip(scope)) {
            (Some([name]), _) => name.clone(),
            (None, Some((name_id, scope))) => mapping::id_from_name_id(entity_id, &name_id.value, scope),
            _ => return Err(VerifyError::NoUser),
        };
        let address = scoped(&name).map_err(malformed)?;
        if self.idp.may_assert(address.domain()) {
            Ok(address.id())
        } else {
            Err(VerifyError::OutOfScope(address.id()))
        }
    }
}

fn has_context(assertion: Node, wanted: &str) -> bool {
    xml::children(assertion, ASSERTION, "AuthnStatement")
        .flat_map(|statement| xml::children(statement, ASSERTION, "AuthnContext"))
        .flat_map(|context| xml::children(context, ASSERTION, "AuthnContextClassRef"))
        .any(|class| xml::text(class) == wanted)
}

fn login_age(assertion: Node) -> Option<Duration> {
    let statements = xml::children(assertion, ASSERTION, "AuthnStatement");
    let latest = statements.filter_map(|statement| time(statement, "AuthnInstant").ok().flatten()).max()?;
    time(assertion, "IssueInstant").ok()??.duration_since(latest).ok()
}

fn time(element: Node, name: &str) -> Result<Option<SystemTime>, VerifyError> {
    xml::attribute(element, name).map(xml::parse_time).transpose().map_err(malformed)
}
