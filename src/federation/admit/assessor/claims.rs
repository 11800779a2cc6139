//! Of the IdPs that are entitled to a domain, those with its one best claim.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use super::Assessor;
use crate::base::address::Domain;
use crate::config::federation::{Domains, lineage};
use crate::federation::admit::route::{Route, Voucher};
use crate::federation::admit::source::{Aggregate, Source};
use crate::trust::rounded;

/// Why an IdP is entitled to a domain.
pub(crate) struct Claim {
    pub(crate) entity_id: String,
    /// The domain itself, or one above it.
    pub(crate) claimed: String,
    voucher: Voucher,
}

impl Claim {
    /// The operator's entry beats all others, and otherwise the more exact domain beats its parent.
    fn rank(&self) -> (bool, usize) {
        (self.is_operators(), self.claimed.len())
    }

    pub(crate) fn is_operators(&self) -> bool {
        matches!(self.voucher, Voucher::Operator(_))
    }

    pub(crate) fn names(&self, domain: &Domain) -> bool {
        self.claimed == domain.as_str()
    }

    /// Whether no federation's member could have a better one.
    pub(crate) fn is_unbeatable(&self, domain: &Domain) -> bool {
        self.rank() >= (false, domain.as_str().len())
    }
}

impl fmt::Display for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { entity_id, claimed, voucher } = self;
        write!(f, "{entity_id} holds {claimed} by ")?;
        match voucher {
            Voucher::Operator(_) => f.write_str("the operator's entry"),
            Voucher::Source(source, _) => write!(f, "its scope in {}", source.name),
            Voucher::Peer(chain) => write!(f, "the word of {}", chain.voucher().url.as_str()),
        }
    }
}

impl Assessor {
    /// The claim that beats all that `routes` give an IdP. `proof` is a domain whose secure record has
    /// just named it.
    pub(crate) fn better_claim(
        &self,
        entity_id: &str,
        routes: &[Route],
        domain: &Domain,
        proof: Option<&Domain>,
    ) -> Option<Claim> {
        let own = self.claim(entity_id, routes, domain, proof).map_or((false, 0), |claim| claim.rank());
        self.best_claim_above(own, domain)
    }

    /// The best claim to a domain, or one of several that are equal.
    pub(crate) fn best_claim(&self, domain: &Domain) -> Option<Claim> {
        self.best_claim_above((false, 0), domain)
    }

    /// The best claims to a domain, one for each IdP.
    pub(crate) fn best_claims(&self, domain: &Domain) -> Vec<Claim> {
        let mut claims = self.claims_above((false, 0), domain);
        let best = claims.iter().map(Claim::rank).max();
        claims.retain(|claim| Some(claim.rank()) == best);
        claims
    }

    /// Whether the nearest pins name only others, and the IdP's claim is no more exact than they are.
    pub(crate) fn is_pinned_out(&self, entity_id: &str, routes: &[Route], domain: &Domain) -> bool {
        let pins = self.settings().pins.iter().filter(|pin| pin.domain.covers(domain));
        let nearest = pins.max_by_key(|pin| (pin.domain.as_str().len(), pin.entity_id.as_str() == entity_id));
        nearest.is_some_and(|pin| {
            let is_more_exact = |claim: Claim| claim.claimed.len() > pin.domain.as_str().len();
            pin.entity_id.as_str() != entity_id
                && !self.claim(entity_id, routes, domain, None).is_some_and(is_more_exact)
        })
    }

    /// The aggregates that have no copy, and whose members could have a claim to this domain, or to any.
    pub(crate) fn unloaded(&self, domain: Option<&Domain>) -> impl Iterator<Item = &Aggregate> {
        let counts = move |source: &&Arc<Source>| {
            self.suffices(source.settings.trust.0)
                && domain.is_none_or(|it| source.settings.domains.allows(it))
        };
        self.sources.iter().filter(counts).flat_map(|source| &source.aggregate).filter(|it| !it.has_copy())
    }

    /// Whether some IdP has a claim to this domain or to one in it.
    pub(crate) fn has_claim_within(&self, domain: &Domain) -> bool {
        let (snapshot, view) = (self.history.snapshot(), self.database.view());
        let aggregates = self.sources.iter().filter_map(|source| source.aggregate.as_ref());
        let known = [&self.claimants, &snapshot.claimants, &snapshot.provers, view.graph.claimants()];
        let known = known.into_iter().flat_map(|index| index.within(domain));
        let mut names = known.chain(aggregates.flat_map(|aggregate| aggregate.scopes_within(domain)));
        names.any(|name| self.best_claim(&name).is_some())
    }

    /// Whether a secure record or a source may yet bring a claim that memory does not hold.
    pub(crate) fn may_learn_claims(&self) -> bool {
        let settings = self.settings();
        !settings.peers.is_empty()
            || settings.idps.iter().any(|idp| idp.domains == Domains::Any)
            || self.sources.iter().any(|source| source.aggregate.as_ref().is_none_or(Aggregate::is_awaited))
    }

    /// Faults and reputation do not count here: a bad day must not hand a domain to someone else.
    pub(crate) fn claim(
        &self,
        entity_id: &str,
        routes: &[Route],
        domain: &Domain,
        proof: Option<&Domain>,
    ) -> Option<Claim> {
        let cap = self.listed.get(entity_id).map_or(1.0, |idp| idp.trust.0);
        let claim = |Route { voucher, .. }: &Route| {
            let named = voucher.nearest(domain);
            let claimed = if voucher.needs_dnssec() {
                let snapshot = self.history.snapshot();
                let proofs = snapshot.proven(entity_id).chain(proof).filter(|proven| proven.covers(domain));
                let proven = proofs.map(Domain::as_str).max_by_key(|name| name.len())?;
                if proven.len() > named.len() { proven } else { named }.to_owned()
            } else {
                named.to_owned()
            };
            Some(Claim { entity_id: entity_id.into(), claimed, voucher: voucher.clone() })
        };
        let believed =
            routes.iter().filter(|route| self.suffices(rounded(route.voucher.weights().0.min(cap))));
        believed.filter_map(claim).min_by_key(|claim| Reverse(claim.rank()))
    }

    /// A member that is narrowed out, or whose aggregate has expired, keeps others off its domains.
    fn lapsed(&self, entity_id: &str, domain: &Domain) -> Vec<Route> {
        let lapsed = self.said_of(entity_id).filter(|(source, entity)| match entity.is_current() {
            true => !source.admits(entity),
            false => source.aggregate.is_some(),
        });
        let vouchers = lapsed.map(|(source, entity)| Voucher::Source(source, entity));
        let claiming =
            vouchers.filter(|voucher| voucher.domains().allows(domain) && !self.is_blocked(entity_id));
        claiming.map(|voucher| Route { voucher, conduct: 1.0, value: 0.0 }).collect()
    }

    fn best_claim_above(&self, rank: (bool, usize), domain: &Domain) -> Option<Claim> {
        self.claims_above(rank, domain).into_iter().min_by_key(|claim| Reverse(claim.rank()))
    }

    /// Asks only about IdPs that could rank higher, and so most often about none.
    fn claims_above(&self, rank: (bool, usize), domain: &Domain) -> Vec<Claim> {
        let (snapshot, mut rivals) = (self.history.snapshot(), BTreeSet::new());
        for name in lineage(domain) {
            if (true, name.len()) > rank {
                rivals.extend(self.claimants.of(name).iter().chain(snapshot.provers.of(name)).cloned());
            }
            if (false, name.len()) > rank {
                let aggregates = self.sources.iter().filter_map(|source| source.aggregate.as_ref());
                rivals.extend(aggregates.flat_map(|aggregate| aggregate.claimants(name)));
                rivals.extend(snapshot.claimants.of(name).iter().cloned());
            }
        }
        if (false, domain.as_str().len()) > rank {
            rivals.extend(self.database.view().graph.nearest_claimants(domain).iter().cloned());
        }
        let claims = rivals.iter().filter_map(|id| {
            self.claim(id, &[self.routes(id, domain), self.lapsed(id, domain)].concat(), domain, None)
        });
        claims.filter(|claim| claim.rank() > rank).collect()
    }
}
