//! Which IdPs are proposed for a domain, and which domains an IdP holds.

use futures::future::BoxFuture;
use futures::{StreamExt, stream};

use super::{Admission, Route};
use crate::base::address::Domain;
use crate::federation::discover::{Proposal, Proposer};
use crate::federation::{LoginError, Result};

/// How many of one IdP's domains are looked up in the DNS for one question.
const MAX_PROOFS: usize = 32;

impl Admission {
    /// What the DNS names, if one of those is trusted and entitled. Otherwise the IdPs with the best claim.
    pub(crate) fn propose<'a>(&'a self, domain: &'a Domain) -> BoxFuture<'a, Result<Proposal>> {
        Box::pin(async move {
            let mut failure = LoginError::NoIdp(domain.to_string());
            match self.discovery.discover(domain).await {
                Ok(Some(proposal)) => {
                    for entity_id in &proposal.entity_ids {
                        match self.vet(domain, &proposal, entity_id).await {
                            Ok(_) => return Ok(proposal),
                            Err(error) => failure = failure.or_more_telling(error),
                        }
                    }
                }
                Ok(None) => {}
                Err(cause) => failure = LoginError::Unreachable(cause),
            }
            self.propose_by_claims(domain, failure)
        })
    }

    /// `failure` is why the DNS has led nowhere. While a better claim may yet come, nothing is proposed.
    fn propose_by_claims(&self, domain: &Domain, failure: LoginError) -> Result<Proposal> {
        let claims = self.assessor.best_claims(domain);
        if !claims.first().is_some_and(|claim| claim.is_operators()) {
            if matches!(failure, LoginError::Unreachable(_)) && self.assessor.may_learn_claims() {
                return Err(failure);
            } else if self.assessor.awaits_claims(domain) {
                return Err(LoginError::Unreachable("a federation's metadata has not loaded yet".into()));
            }
        }
        let domain = claims.first().and_then(|claim| Domain::parse(&claim.claimed).ok()).ok_or(failure)?;
        let entity_ids = claims.into_iter().map(|claim| claim.entity_id).collect();
        Ok(Proposal { domain, entity_ids, proposer: Proposer::Claims })
    }

    /// Those of some domains for which an IdP is trusted and entitled, each with its best routes.
    pub(crate) fn holdings<'a>(
        &'a self,
        entity_id: &'a str,
        domains: Vec<Domain>,
    ) -> BoxFuture<'a, Vec<(Domain, Vec<Route>)>> {
        Box::pin(async move {
            let (mut held, mut unproven) = (Vec::new(), Vec::new());
            for domain in domains {
                let mut routes = self.assessor.standing(entity_id, &domain);
                match routes.first().map(|best| best.value) {
                    Some(best) => {
                        routes.retain(|route| route.value >= best);
                        held.push((domain, routes));
                    }
                    None if self
                        .assessor
                        .routes(entity_id, &domain)
                        .iter()
                        .any(|it| it.voucher.needs_dnssec()) =>
                    {
                        unproven.push(domain);
                    }
                    None => {}
                }
                tokio::task::consume_budget().await;
            }
            unproven.truncate(MAX_PROOFS);
            let prove = async |domain: Domain| {
                let routes = self.vet(&domain, &Proposal::of(&domain, entity_id), entity_id).await.ok()?;
                Some((domain, routes))
            };
            let proofs: Vec<_> = unproven.into_iter().map(prove).collect();
            held.extend(stream::iter(proofs).buffered(8).collect::<Vec<_>>().await.into_iter().flatten());
            held
        })
    }
}
