//! A login that a browser or the command-line client carries to the IdP itself.

use super::admit::{TrustedIdp, UNTRUSTED};
use super::directory::Institute;
use super::error::VerifyError;
use super::verify::{VerifiedUser, verify};
use super::{Federation, LoginError, Result};
use crate::base::address::Domain;
use crate::base::time::unix_seconds;
use crate::saml::{AuthnRequest, Navigation, Wishes};
use crate::state::replay;

const MAX_DOMAINS_TRIED: usize = 32;

/// A browser on its way to the IdP. The portal keeps this until the browser returns.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct PendingLogin {
    /// One that the IdP holds.
    pub(crate) domain: Domain,
    pub(crate) idp: String,
    pub(crate) request_id: String,
    /// Whether this login asked for a second factor.
    #[serde(default)]
    pub(crate) mfa: bool,
}

/// Where the users of a domain sign in.
pub(crate) enum Home {
    At(TrustedIdp),
    /// The user picks one.
    OneOf(Vec<Institute>),
}

impl Federation {
    /// The first trusted, entitled IdP for a domain whose metadata can be had, unless several share it.
    pub(crate) async fn home_of(&self, domain: &Domain, languages: &[String]) -> Result<Home> {
        let setup = self.setup.load_full();
        let mut proposal = setup.admission.propose(domain).await?;
        if proposal.is_open() {
            let named = proposal.entity_ids.iter().map(|id| setup.directory.institute(id, languages));
            let mut choices: Vec<_> = futures::future::join_all(named).await.into_iter().flatten().collect();
            if choices.iter().any(|institute| !institute.is_hidden) {
                choices.retain(|institute| !institute.is_hidden);
            }
            match choices.as_slice() {
                [] => {}
                [only] => proposal.entity_ids = vec![only.idp.clone()],
                _ => return Ok(Home::OneOf(choices)),
            }
        }
        let mut failure = LoginError::NoIdp(domain.to_string());
        for entity_id in &proposal.entity_ids {
            match setup.admission.trust(domain, &proposal, entity_id).await {
                Ok(idp) => return Ok(Home::At(idp)),
                Err(error) => failure = failure.or_more_telling(error),
            }
        }
        Err(failure)
    }

    /// One IdP, if it is proposed for the domain, and is trusted and entitled.
    pub(crate) async fn named_idp(&self, domain: &Domain, entity_id: &str) -> Result<TrustedIdp> {
        let admission = self.setup.load().admission.clone();
        let proposal = admission.propose(domain).await?;
        if !proposal.entity_ids.iter().any(|proposed| proposed == entity_id) {
            return Err(LoginError::Refused(format!(
                "the DNS does not name {entity_id} for {domain}, and another IdP is used there"
            )));
        }
        admission.trust(domain, &proposal, entity_id).await
    }

    /// An IdP that was picked by name, and the first of its domains for which no other has been chosen.
    pub(crate) async fn picked_idp(&self, entity_id: &str) -> Result<(Domain, TrustedIdp)> {
        let description = self.setup.load_full().admission.describe(entity_id, false).await?;
        let mut failure = LoginError::Refused(UNTRUSTED.into());
        for domain in description.domains.into_iter().take(MAX_DOMAINS_TRIED) {
            match self.named_idp(&domain, entity_id).await {
                Err(refusal @ LoginError::Refused(_)) => failure = refusal,
                outcome => return outcome.map(|idp| (domain, idp)),
            }
        }
        Err(failure)
    }

    /// Where to send a browser.
    pub(crate) async fn begin_browser_login(
        &self,
        domain: Domain,
        idp: &TrustedIdp,
        relay_state: &str,
        wishes: Wishes,
    ) -> Result<(Navigation, PendingLogin)> {
        let relay_state = relay_state.to_owned();
        let write = move |request: &AuthnRequest, idp: &_| request.for_browser(idp, &relay_state);
        let request = self.service_provider().request(&idp.metadata, wishes, write).await;
        let (navigation, request_id) = request.map_err(LoginError::Unreachable)?;
        Ok((
            navigation,
            PendingLogin { domain, idp: idp.metadata.entity_id.clone(), request_id, mfa: wishes.mfa },
        ))
    }

    /// Verifies the XML of a `samlp:Response` that a browser or an ECP client delivered.
    pub(crate) async fn finish_browser_login(
        &self,
        pending: &PendingLogin,
        response: Vec<u8>,
    ) -> Result<VerifiedUser> {
        let idp = self.named_idp(&pending.domain, &pending.idp).await?;
        let (user, expires) =
            verify(&self.service_provider(), &idp, &pending.request_id, pending.mfa, &response).await?;
        let admission = self.setup.load().admission.clone();
        if !replay::first_answer(&admission.assessor.history.db, &pending.request_id, unix_seconds(expires))
            .await?
        {
            return Err(LoginError::BadAssertion(VerifyError::Replayed));
        }
        admission.confirm(&idp, user.id()).await?;
        Ok(user)
    }

    pub(crate) async fn search(&self, typed: &str, languages: &[String]) -> Vec<Institute> {
        self.setup.load_full().directory.search(typed, languages).await
    }

    /// None unless the IdP is trusted.
    pub(crate) async fn institute(&self, entity_id: &str, languages: &[String]) -> Option<Institute> {
        self.setup.load_full().directory.institute(entity_id, languages).await
    }
}
