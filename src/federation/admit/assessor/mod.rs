//! What an IdP or a user is worth under one configuration. All of this reads only memory.

mod claims;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::history::History;
use super::route::{Route, Voucher};
use super::source::Source;
use crate::base::address::Domain;
use crate::base::claimants::Claimants;
use crate::config::Config;
use crate::config::federation::{self as config, Domains, Idp};
use crate::saml::entity::Entity;
use crate::trust::{Chain, TrustDb, rounded};

pub(crate) struct Assessor {
    pub(crate) config: Arc<Config>,
    pub(crate) sources: Vec<Arc<Source>>,
    pub(crate) database: Arc<TrustDb>,
    pub(crate) history: Arc<History>,
    /// The operator's entries, by entity id.
    pub(crate) listed: HashMap<String, Arc<Idp>>,
    /// The domains that `listed` names.
    claimants: Claimants,
    user_limits: HashMap<String, f64>,
}

impl Assessor {
    pub(crate) fn new(
        config: Arc<Config>,
        sources: Vec<Arc<Source>>,
        database: Arc<TrustDb>,
        history: Arc<History>,
    ) -> Self {
        let config::Federation { idps, users, block, .. } = &config.federation;
        let mut claimants = Claimants::default();
        idps.iter().for_each(|idp| claimants.add(idp.entity_id.as_str(), idp.domains.names()));
        let listed = idps.iter().map(|idp| (idp.entity_id.as_str().into(), Arc::new(idp.clone()))).collect();
        let blocked = block.users.iter().map(|id| (id.0.clone(), 0.0));
        let user_limits = users.iter().map(|user| (user.id.0.clone(), user.trust.0)).chain(blocked).collect();
        Self { config, sources, database, history, listed, claimants, user_limits }
    }

    pub(crate) fn settings(&self) -> &config::Federation {
        &self.config.federation
    }

    pub(crate) fn suffices(&self, value: f64) -> bool {
        value > 0.0 && value >= self.settings().min_trust.0
    }

    pub(crate) fn is_blocked(&self, entity_id: &str) -> bool {
        self.settings().block.idps.contains(entity_id)
    }

    /// The operator's entry, if it allows this domain by name. Then nobody else is asked.
    pub(crate) fn listing_for(&self, entity_id: &str, domain: &Domain) -> Option<&Arc<Idp>> {
        self.listed.get(entity_id).filter(|idp| idp.domains != Domains::Any && idp.domains.allows(domain))
    }

    /// Every route that entitles the IdP to the domain, best first, whatever its value.
    pub(crate) fn routes(&self, entity_id: &str, domain: &Domain) -> Vec<Route> {
        self.routes_among(entity_id, Some(domain), || self.database.view().graph.chains(entity_id, domain))
    }

    /// As `routes`, with the chains of peers given. Without a domain, the routes for `*`.
    pub(crate) fn routes_among(
        &self,
        entity_id: &str,
        domain: Option<&Domain>,
        chains: impl FnOnce() -> Arc<[Chain]>,
    ) -> Vec<Route> {
        if self.is_blocked(entity_id) {
            return Vec::new();
        }
        let listed = self.listed.get(entity_id);
        let (snapshot, half_life) = (self.history.snapshot(), self.settings().fault_half_life.0);
        let route = |voucher: Voucher| {
            let conduct = snapshot.conduct(entity_id, || voucher.id(), half_life);
            let faultless = voucher.weights().1.min(listed.map_or(1.0, |idp| idp.trust.0));
            // A faulty answer lets nobody in. Shutting the IdP out for it would only hurt its users.
            let value = rounded((faultless * conduct).max(faultless.min(self.settings().min_trust.0)));
            Route { voucher, conduct, value }
        };
        if let Some(idp) = domain.and_then(|domain| self.listing_for(entity_id, domain)) {
            return vec![route(Voucher::Operator(idp.clone()))];
        }

        let wildcard = listed.filter(|idp| idp.domains == Domains::Any).cloned().map(Voucher::Operator);
        let in_sources = self.in_sources(entity_id).into_iter().filter(|(source, entity)| {
            domain.is_some_and(|domain| {
                source.settings.domains.allows(domain)
                    && entity.scopes.iter().any(|scope| scope.covers(domain))
            })
        });
        let mut routes: Vec<_> = (wildcard.into_iter())
            .chain(in_sources.map(|(source, entity)| Voucher::Source(source, entity)))
            .chain(chains().iter().cloned().map(Voucher::Peer))
            .map(route)
            .collect();
        routes.sort_by(|a, b| {
            b.value.total_cmp(&a.value).then(a.voucher.needs_dnssec().cmp(&b.voucher.needs_dnssec()))
        });
        routes
    }

    /// The routes that count for a user of this domain who has logged in, best first.
    pub(crate) fn standing(&self, entity_id: &str, domain: &Domain) -> Vec<Route> {
        let mut routes = self.routes(entity_id, domain);
        if self.better_claim(entity_id, &routes, domain, None).is_some() {
            return Vec::new();
        }
        let is_proven = || self.history.snapshot().proven(entity_id).any(|proven| proven.covers(domain));
        routes.retain(|route| self.suffices(route.value) && (!route.voucher.needs_dnssec() || is_proven()));
        routes
    }

    /// The most that a user is worth, whatever the IdP's value.
    pub(crate) fn user_limit(&self, user_id: &str) -> f64 {
        self.user_limits.get(user_id).copied().unwrap_or(1.0)
    }

    pub(crate) fn user_trust<'a>(
        &self,
        entity_id: &str,
        domain: &Domain,
        identifiers: impl IntoIterator<Item = &'a str>,
    ) -> Option<f64> {
        let limits = identifiers.into_iter().map(|identifier| self.user_limit(identifier));
        let value = limits.fold(self.standing(entity_id, domain).first()?.value, f64::min);
        self.suffices(value).then_some(value)
    }

    /// The domains that its vouchers name for an IdP, or that secure records have, whatever comes of them.
    pub(crate) fn domains_named_for(&self, entity_id: &str) -> Vec<Domain> {
        let mut domains: BTreeSet<_> =
            self.database.view().graph.domains_of(entity_id).into_iter().flatten().collect();
        domains.extend(self.listed.get(entity_id).into_iter().flat_map(|idp| idp.domains.names()).cloned());
        domains.extend(self.history.snapshot().proven(entity_id).cloned());
        for (source, entity) in self.in_sources(entity_id) {
            domains.extend(entity.domains().narrowed(&source.settings.domains).names().iter().cloned());
        }
        domains.into_iter().collect()
    }

    /// Whether an IdP is trusted for a domain and has the best claim to it, or would with a secure record.
    pub(crate) fn may_hold(&self, entity_id: &str, domain: &Domain) -> bool {
        let routes = self.routes(entity_id, domain);
        routes.first().is_some_and(|route| self.suffices(route.value))
            && self.better_claim(entity_id, &routes, domain, Some(domain)).is_none()
    }

    /// Whether anyone vouches for an IdP, for whatever domain and value.
    pub(crate) fn knows(&self, entity_id: &str) -> bool {
        self.listed.contains_key(entity_id)
            || self.database.view().graph.knows(entity_id)
            || !self.in_sources(entity_id).is_empty()
    }

    /// Why no route to the IdP is good enough, given the best one. Follows the IdP's name in a sentence.
    pub(crate) fn objection(&self, entity_id: &str, domain: &str, best: Option<&Route>) -> String {
        match best {
            _ if self.is_blocked(entity_id) => "is not trusted: the operator has blocked it".into(),
            None if self.knows(entity_id) => format!("is not entitled to {domain}"),
            None if self.said_of(entity_id).any(|(source, entity)| !source.admits(&entity)) => {
                "is not trusted: it lacks a category or the registrar that the operator asks for".into()
            }
            None => "is not trusted: nobody that this server believes vouches for it".into(),
            Some(route) if self.suffices(route.value) => {
                format!(
                    "is not entitled to {domain} without DNSSEC, and the NAPTR record is not DNSSEC-secure"
                )
            }
            Some(route) => {
                let (value, minimum) = (route.value, self.settings().min_trust.0);
                format!("is not trusted enough: its value is {value:.3}, and the minimum is {minimum}")
            }
        }
    }

    /// What each aggregate and MDQ server says of an IdP, while that is valid and the operator takes it.
    pub(crate) fn in_sources(&self, entity_id: &str) -> Vec<(Arc<Source>, Arc<Entity>)> {
        self.said_of(entity_id)
            .filter(|(source, entity)| entity.is_current() && source.admits(entity))
            .collect()
    }

    /// What they have last said, valid or not.
    pub(super) fn said_of(&self, entity_id: &str) -> impl Iterator<Item = (Arc<Source>, Arc<Entity>)> {
        let snapshot = self.history.snapshot();
        self.sources.iter().filter_map(move |source| {
            let entity = match &source.aggregate {
                Some(aggregate) => aggregate.entity(entity_id)?,
                None => snapshot.answers.get(entity_id)?.iter().find(|it| it.is_from(source))?.entity.clone(),
            };
            Some((source.clone(), entity))
        })
    }
}
