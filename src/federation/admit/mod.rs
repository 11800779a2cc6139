//! Step 2: from what the DNS proposes to an IdP that may be sent a password.
//!
//! `assessor` judges from memory. This file asks the DNS and MDQ servers for what memory lacks.

mod assessor;
mod cache;
mod description;
mod fetcher;
mod history;
mod password_home;
mod proposing;
mod route;
mod services;
mod source;

use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;

pub(super) use self::assessor::Assessor;
pub(crate) use self::cache::Freshness;
pub(super) use self::cache::MetadataCache;
pub(super) use self::description::UNTRUSTED;
pub(super) use self::fetcher::Fetcher;
pub(super) use self::history::History;
pub(super) use self::route::{Route, Voucher};
pub(super) use self::services::{ServiceRoute, Services};
pub(super) use self::source::Source;
pub(crate) use self::source::digest_aggregate;
use super::discover::{Discovery, Proposal, Proposer};
use super::{LoginError, Result};
use crate::base::address::{Address, Domain};
use crate::base::background::FailureLog;
use crate::config::federation::Domains;
use crate::saml::mdq::SourceError;
use crate::saml::metadata::IdpMetadata;

const NOT_LOADED: &str = "a federation's metadata has not loaded yet";
/// How many equally good vouchers are asked for metadata.
const MAX_VOUCHERS_TRIED: usize = 3;
/// Most rechecks are answered from the resolver's cache.
const PROOF_RECHECK: Duration = Duration::from_secs(60);

/// An IdP that is trusted and entitled to a user's domain. Only this module makes one.
#[derive(Clone, derive_more::Debug)]
#[debug("{} for {domains}", metadata.entity_id)]
pub(crate) struct TrustedIdp {
    pub(crate) metadata: Arc<IdpMetadata>,
    domains: Domains,
    grounds: Arc<Grounds>,
}

struct Grounds {
    admission: Arc<Admission>,
    route: Route,
    /// The domain whose secure record named the IdP, if the route needed one.
    proof: Option<Domain>,
    proposer: Proposer,
}

impl TrustedIdp {
    /// Whether this IdP may name users of `domain`.
    pub(crate) fn may_assert(&self, domain: &Domain) -> bool {
        let Grounds { admission, proof, proposer, .. } = &*self.grounds;
        let (assessor, entity_id) = (&admission.assessor, &self.metadata.entity_id);
        let routes = assessor.routes(entity_id, domain);
        self.domains.allows(domain)
            && assessor.better_claim(entity_id, &routes, domain, proof.as_ref()).is_none()
            // One that no record or pin names must not reach a pinned domain by way of a second scope.
            && !(*proposer == Proposer::Claims && assessor.is_pinned_out(entity_id, &routes, domain))
    }

    /// The same IdP by its newest metadata, if that has other keys: it has rolled them over.
    pub(crate) async fn refreshed(&self) -> Option<Self> {
        let Grounds { admission, route, .. } = &*self.grounds;
        let newest = admission
            .fetcher
            .metadata(&self.metadata.entity_id, &route.voucher, Freshness::Newest)
            .await
            .ok()?;
        let newest = IdpMetadata::from(&newest);
        (newest.signing_certificates != self.metadata.signing_certificates)
            .then(|| Self { metadata: Arc::new(newest), ..self.clone() })
    }

    pub(crate) fn voucher_id(&self) -> String {
        self.grounds.route.voucher.id()
    }
}

pub(crate) struct Admission {
    pub(crate) discovery: Discovery,
    pub(crate) assessor: Assessor,
    pub(crate) fetcher: Fetcher,
}

impl Admission {
    /// The best routes to a proposed IdP, all of one value. Sends nothing to the IdP.
    pub(crate) fn vet<'a>(
        &'a self,
        domain: &'a Domain,
        proposal: &'a Proposal,
        entity_id: &'a str,
    ) -> BoxFuture<'a, Result<Vec<Route>>> {
        Box::pin(async move {
            let assessor = &self.assessor;
            let mut doubt = self.consult_sources(domain, entity_id).await;
            let mut routes = assessor.routes(entity_id, domain);
            let best = routes.first().cloned();
            routes.retain(|route| assessor.suffices(route.value));
            if routes.first().is_some_and(|route| route.voucher.needs_dnssec()) {
                let secure = self.discovery.is_secure(&proposal.domain, entity_id).await;
                if secure == Ok(false) {
                    assessor.history.set_proof(entity_id, &proposal.domain, false).await?;
                }
                routes.retain(|route| secure == Ok(true) || !route.voucher.needs_dnssec());
                doubt = secure.err().or(doubt);
            }
            let Some(first) = routes.first().cloned() else {
                let objection = assessor.objection(entity_id, domain.as_str(), best.as_ref());
                return Err(doubt.map_or(
                    LoginError::Refused(format!("{entity_id} {objection}")),
                    LoginError::Unreachable,
                ));
            };
            self.consult_rivals(domain, proposal, entity_id).await;
            let proof = first.voucher.needs_dnssec().then_some(&proposal.domain);
            if let Some(better) =
                assessor.better_claim(entity_id, &assessor.routes(entity_id, domain), domain, proof)
            {
                return Err(LoginError::Refused(format!(
                    "{entity_id} is not entitled to {domain}: {better}"
                )));
            }
            // A session gets the best route's value, so a lesser voucher's keys must not open one.
            routes.retain(|route| {
                route.value >= first.value && route.voucher.needs_dnssec() <= first.voucher.needs_dnssec()
            });
            routes.truncate(MAX_VOUCHERS_TRIED);
            Ok(routes)
        })
    }

    /// Vets a proposed IdP, and gets its metadata.
    pub(crate) async fn trust(
        self: &Arc<Self>,
        domain: &Domain,
        proposal: &Proposal,
        entity_id: &str,
    ) -> Result<TrustedIdp> {
        let routes = self.vet(domain, proposal, entity_id).await?;
        self.admit(proposal, entity_id, routes, Freshness::Recent).await
    }

    /// Gets the metadata over the first of some vetted routes that has it.
    pub(crate) fn admit<'a>(
        self: &'a Arc<Self>,
        proposal: &'a Proposal,
        entity_id: &'a str,
        routes: Vec<Route>,
        freshness: Freshness,
    ) -> BoxFuture<'a, Result<TrustedIdp>> {
        Box::pin(async move {
            let mut failure = String::new();
            for route in routes {
                match self.fetcher.metadata(entity_id, &route.voucher, freshness).await {
                    Ok(entity) => {
                        let metadata = IdpMetadata::from(&entity);
                        if metadata.signing_certificates.is_empty() {
                            let reason =
                                format!("{entity_id} has no signing key as strong as RSA with 2,048 bits");
                            return Err(LoginError::Refused(reason));
                        }
                        let proof = route.voucher.needs_dnssec().then(|| proposal.domain.clone());
                        let proven = proof.clone().map_or(Domains::Any, |domain| Domains::of([domain]));
                        let domains = route.voucher.domains().narrowed(&proven);
                        let grounds = Arc::new(Grounds {
                            admission: self.clone(),
                            route,
                            proof,
                            proposer: proposal.proposer,
                        });
                        return Ok(TrustedIdp { metadata: Arc::new(metadata), domains, grounds });
                    }
                    Err(cause) => failure = cause,
                }
            }
            Err(LoginError::Unreachable(format!("the metadata of {entity_id} is out of reach: {failure}")))
        })
    }

    /// The last step of every login: the asserted user may be another than the one who was typed.
    pub(crate) async fn confirm(&self, idp: &TrustedIdp, user_id: &str) -> Result<()> {
        let assessor = &self.assessor;
        let entity_id = idp.metadata.entity_id.as_str();
        self.check_user(user_id)?;
        let refusal = || LoginError::Refused(format!("{entity_id} is not trusted for {user_id}"));
        let address = Address::parse(user_id).map_err(|_| refusal())?;
        if let Some(domain) = &idp.grounds.proof {
            assessor.history.set_proof(entity_id, domain, true).await?;
        }
        if assessor.sources.iter().any(|source| source.aggregate.is_none())
            && let Ok(Some(proposal)) = self.discovery.discover(address.domain()).await
        {
            self.consult_rivals(address.domain(), &proposal, entity_id).await;
        }
        let (routes, voucher) = (assessor.standing(entity_id, address.domain()), idp.voucher_id());
        let mut best =
            routes.iter().take_while(|route| routes.iter().all(|other| other.value <= route.value));
        best.any(|route| route.voucher.id() == voucher).then_some(()).ok_or_else(refusal)
    }

    pub(crate) fn check_user(&self, user_id: &str) -> Result<()> {
        let allowed = self.assessor.suffices(self.assessor.user_limit(user_id));
        allowed
            .then_some(())
            .ok_or_else(|| LoginError::Refused(format!("the operator has blocked {user_id}")))
    }

    /// Ends the sessions that rest on a record which is no longer there, or no longer secure. A proof
    /// returns with its record, since app passwords never pass through a login.
    pub(crate) async fn recheck_proofs(&self) {
        let mut failures = FailureLog::about("recording a DNSSEC proof");
        loop {
            let proofs = self.assessor.history.snapshot().proofs.clone();
            for (idp, proofs) in &proofs {
                for (domain, _) in proofs {
                    if let Ok(holds) = self.discovery.is_secure(domain, idp).await {
                        failures.note(self.assessor.history.set_proof(idp, domain, holds).await);
                    }
                }
            }
            tokio::time::sleep(PROOF_RECHECK).await;
        }
    }

    /// An MDQ server cannot be asked who claims a domain. The DNS may name an IdP with a more exact claim.
    async fn consult_rivals(&self, domain: &Domain, proposal: &Proposal, entity_id: &str) {
        for rival in proposal.entity_ids.iter().filter(|rival| *rival != entity_id) {
            if self.assessor.best_claim(domain).is_some_and(|claim| claim.is_unbeatable(domain)) {
                return;
            }
            self.consult_sources(domain, rival).await;
        }
    }

    /// Asks the MDQ servers that could give a better route. Returns why a source's word is still missing.
    async fn consult_sources(&self, domain: &Domain, entity_id: &str) -> Option<String> {
        let assessor = &self.assessor;
        if assessor.is_blocked(entity_id) || assessor.listing_for(entity_id, domain).is_some() {
            return None;
        }
        let mut doubt = None;
        for source in &assessor.sources {
            let weight = source.settings.trust.0;
            let has_spoken =
                assessor.in_sources(entity_id).iter().any(|(other, _)| Arc::ptr_eq(other, source));
            if has_spoken || !assessor.suffices(weight) || !source.settings.domains.allows(domain) {
                continue;
            }
            match &source.aggregate {
                Some(aggregate) if aggregate.is_awaited() => doubt = Some(NOT_LOADED.into()),
                Some(_) => {}
                None if assessor
                    .standing(entity_id, domain)
                    .first()
                    .is_some_and(|route| route.value >= weight) => {}
                None => match self.fetcher.ask_mdq(source, entity_id).await {
                    Ok(_) => {}
                    Err(SourceError::Unreachable(cause)) => {
                        doubt = Some(format!("an MDQ server is out of reach: {cause}"))
                    }
                    Err(SourceError::Refused(cause)) => {
                        tracing::warn!(
                            source = source.name,
                            idp = entity_id,
                            cause,
                            "an MDQ answer was refused"
                        );
                    }
                },
            }
        }
        doubt
    }
}
