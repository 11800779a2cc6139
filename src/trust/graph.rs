//! The graph of trust nodes, and the chains through it to an IdP or a service.
//!
//! The best chain depends on the domain, so there is one search for each set of links that some domain
//! opens. A search runs when it is first needed: a withdrawal never waits for the whole table.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use moka::sync::Cache;

use super::advertisement::{Advertised, AdvertisedPeer, Listing, Role};
use super::budget::ByNode;
use super::rounded;
use super::search::{self, Label, Link, Paths, Strictness};
use crate::base::address::Domain;
use crate::base::claimants::Claimants;
use crate::config::federation::{Domains, EntityId, Federation, NodeKey, lineage};

const CACHED_CHAINS: u64 = 50_000;
/// How many domains the table shows for an IdP that leaves naming them to the links before it.
const MAX_DERIVED_DOMAINS: usize = 100;
const MAX_CLAIMANTS: usize = 20;

/// A path of peers to a node that lists an entity.
#[derive(Clone, Debug)]
pub(crate) struct Chain {
    /// Each link, as a node's claims and a place among its peers; never empty.
    links: Vec<(Arc<Advertised>, usize)>,
    listing: (Arc<Advertised>, Role, usize),
    /// The product of the weights.
    pub(crate) product: f64,
    /// The product, as far as reputation lowers it.
    pub(crate) reputed: f64,
    pub(crate) needs_dnssec: bool,
}

impl Chain {
    pub(crate) fn links(&self) -> impl Iterator<Item = &AdvertisedPeer> {
        self.links.iter().map(|(says, index)| &says.peers[*index])
    }

    /// The node that lists the entity.
    pub(crate) fn voucher(&self) -> &AdvertisedPeer {
        let (says, index) = &self.links[self.links.len() - 1];
        &says.peers[*index]
    }

    /// The figure that the voucher gives the entity.
    pub(crate) fn last_weight(&self) -> f64 {
        self.listing().trust.0
    }

    /// What every link allows.
    pub(crate) fn domains(&self) -> Domains {
        self.links().fold(self.listing().domains.clone(), |domains, link| domains.narrowed(&link.domains))
    }

    /// The most exact name under which the listing allows a domain or, if that says `*`, a link does.
    pub(crate) fn nearest<'a>(&self, domain: &'a Domain) -> Option<&'a str> {
        let by_link =
            || self.links().filter_map(|link| link.domains.nearest(domain)).max_by_key(|name| name.len());
        self.listing().domains.nearest(domain).or_else(by_link)
    }

    /// The name under which the operator's own link allows a host that all links allow. A later link
    /// does not count as naming it, since a node can make those at will.
    pub(crate) fn naming<'a>(&self, host: &'a Domain) -> Option<&'a str> {
        self.links()
            .next()?
            .domains
            .nearest(host)
            .filter(|_| self.links().all(|link| link.domains.allows(host)))
    }

    /// A distant node's "localhost" is not ours.
    pub(crate) fn is_local(&self) -> bool {
        self.links().all(|link| link.url.is_loopback())
    }

    fn listing(&self) -> &Listing {
        let (says, role, index) = &self.listing;
        &says.listings(*role)[*index]
    }
}

/// The chains to one IdP for one domain, or for `*` if there is no domain.
pub(crate) struct Chains {
    pub(crate) entity_id: String,
    pub(crate) domain: Option<Domain>,
    pub(crate) chains: Vec<Chain>,
}

/// Another node, by its best path whatever the domain.
pub(crate) struct NodeSummary<'a> {
    pub(crate) link: &'a AdvertisedPeer,
    pub(crate) value: f64,
    pub(crate) hops: usize,
    pub(crate) expires: i64,
}

struct Vertex {
    key: NodeKey,
    says: Arc<Advertised>,
}

pub(crate) struct Graph {
    vertices: Vec<Vertex>,
    /// In the order of their origins.
    links: Vec<Link>,
    wildcards: Vec<Vec<usize>>,
    links_by_domain: HashMap<String, Vec<usize>>,
    /// For each entity id, the vertices that list it and where.
    listings: HashMap<String, Vec<(usize, usize)>>,
    services: HashMap<String, Vec<(usize, usize)>>,
    /// Without the IdPs that the operator blocks or rates too low.
    claimants: Claimants,
    /// Those that are listed for `*`.
    open_claimants: Vec<String>,
    ranks: Vec<f64>,
    max_hops: usize,
    min_trust: f64,
    cache: Cache<(Role, String, Option<Domain>), Arc<[Chain]>>,
    nearest_claimants: Cache<Domain, Arc<[String]>>,
    /// The best paths over all links, whatever their domains.
    anywhere: OnceLock<Paths>,
}

impl Graph {
    pub(super) fn new(own: NodeKey, config: &Federation, held: &ByNode, now: i64) -> Self {
        let peers = config.peers.iter().map(AdvertisedPeer::from).collect();
        let mut vertices =
            vec![Vertex { key: own, says: Arc::new(Advertised { peers, ..Advertised::default() }) }];
        let live = held.values().filter(|one| one.is_live(now));
        vertices.extend(live.map(|one| Vertex { key: one.key, says: one.says.clone() }));
        vertices[1..].sort_by_key(|vertex| vertex.key);
        let numbers: HashMap<_, _> =
            vertices.iter().zip(0..).map(|(vertex, number)| (vertex.key, number)).collect();

        let (mut links, mut wildcards) = (Vec::new(), vec![Vec::new(); vertices.len()]);
        let mut links_by_domain = HashMap::<_, Vec<_>>::new();
        let (mut listings, mut services) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        let (mut claimants, mut open_claimants) = (Claimants::default(), Vec::new());
        let rated_low =
            config.idps.iter().filter(|idp| idp.trust.0 < config.min_trust.0 || idp.trust.0 == 0.0);
        let rated_low: BTreeSet<_> = rated_low.map(|idp| idp.entity_id.as_str()).collect();
        for (from, vertex) in vertices.iter().enumerate() {
            for (listed, peer) in vertex.says.peers.iter().enumerate() {
                let Some(&to) = numbers.get(&peer.key).filter(|&&to| to != 0 && to != from) else { continue };
                let strictness = match peer.domains {
                    _ if from == 0 && config.peers[listed].require_dnssec => Strictness::Strict,
                    Domains::Any => Strictness::Wildcard,
                    Domains::Named(_) => Strictness::Named,
                };
                if peer.domains == Domains::Any {
                    wildcards[from].push(links.len());
                }
                for name in peer.domains.names() {
                    links_by_domain.entry(name.to_string()).or_default().push(links.len());
                }
                links.push(Link { from, to, listed, trust: peer.trust.0, strictness });
            }
            for (index, service) in vertex.says.services.iter().enumerate() {
                services.entry(service.entity_id.as_str().to_owned()).or_default().push((from, index));
            }
            for (index, idp) in vertex.says.idps.iter().enumerate() {
                let entity_id = idp.entity_id.as_str();
                listings.entry(entity_id.to_owned()).or_default().push((from, index));
                if !config.block.idps.contains(entity_id) && !rated_low.contains(entity_id) {
                    claimants.add(entity_id, idp.domains.names());
                    open_claimants.extend((idp.domains == Domains::Any).then(|| entity_id.to_owned()));
                }
            }
        }
        let weigher = |_: &_, chains: &Arc<[Chain]>| u32::try_from(chains.len() + 1).unwrap_or(u32::MAX);
        Self {
            ranks: search::ranks(&links, vertices.len(), config.max_hops),
            vertices,
            links,
            wildcards,
            links_by_domain,
            listings,
            services,
            anywhere: OnceLock::new(),
            claimants,
            open_claimants,
            nearest_claimants: Cache::new(CACHED_CHAINS),
            max_hops: config.max_hops,
            min_trust: config.min_trust.0,
            cache: Cache::builder().max_capacity(CACHED_CHAINS).weigher(weigher).build(),
        }
    }

    /// Whether any node in reach lists this IdP, for whatever domain.
    pub(crate) fn knows(&self, entity_id: &str) -> bool {
        self.listings.contains_key(entity_id)
    }

    /// The best chains to each node that lists the IdP, of those that allow the domain.
    pub(crate) fn chains(&self, entity_id: &str, domain: &Domain) -> Arc<[Chain]> {
        self.chains_to(Role::Idp, entity_id, Some(domain))
    }

    /// As `chains`, for the host in a service's name.
    pub(crate) fn service_chains(&self, entity_id: &EntityId) -> Arc<[Chain]> {
        self.chains_to(Role::Service, entity_id.as_str(), entity_id.host().as_ref())
    }

    fn chains_to(&self, role: Role, entity_id: &str, domain: Option<&Domain>) -> Arc<[Chain]> {
        if !self.listed(role).contains_key(entity_id) {
            return Arc::default();
        }
        self.cache.get_with((role, entity_id.to_owned(), domain.cloned()), || {
            self.chains_in(&self.search(&self.opened_by(domain)), role, entity_id, domain).into()
        })
    }

    fn listed(&self, role: Role) -> &HashMap<String, Vec<(usize, usize)>> {
        if role == Role::Idp { &self.listings } else { &self.services }
    }

    /// All that any node in reach lists.
    pub(crate) fn entity_ids(&self, role: Role) -> impl Iterator<Item = &str> {
        self.listed(role).keys().map(String::as_str)
    }

    /// The domains that an IdP is listed for, and any that its best paths narrow them to. None is `*`.
    pub(crate) fn domains_of(&self, entity_id: &str) -> BTreeSet<Option<Domain>> {
        self.listings
            .get(entity_id)
            .into_iter()
            .flatten()
            .flat_map(|&listing| self.listed_for(listing))
            .collect()
    }

    pub(crate) fn claimants(&self) -> &Claimants {
        &self.claimants
    }

    /// The IdPs with the most exact claim to a domain, of those that are believed without DNSSEC.
    pub(crate) fn nearest_claimants(&self, domain: &Domain) -> Arc<[String]> {
        let ids = || lineage(domain).flat_map(|name| self.claimants.of(name)).chain(&self.open_claimants);
        if ids().next().is_none() {
            return Arc::default();
        }
        self.nearest_claimants.get_with_by_ref(domain, || {
            let reach = self.search(&self.opened_by(Some(domain)));
            let is_believed = |chain: &Chain| {
                !chain.needs_dnssec && chain.product > 0.0 && rounded(chain.product) >= self.min_trust
            };
            let exactness = |id: &str| {
                let chains =
                    self.chains_in(&reach, Role::Idp, id, Some(domain)).into_iter().filter(is_believed);
                chains.filter_map(|chain| chain.nearest(domain)).map(str::len).max()
            };
            let ids: BTreeSet<_> = ids().collect();
            let ranked: Vec<_> = ids.into_iter().filter_map(|id| Some((exactness(id)?, id))).collect();
            let best = ranked.iter().map(|(exactness, _)| *exactness).max();
            let nearest = ranked.into_iter().filter(|(exactness, _)| Some(*exactness) == best);
            nearest.take(MAX_CLAIMANTS).map(|(_, id)| id.clone()).collect()
        })
    }

    /// Every IdP with every domain that it is listed for.
    pub(crate) fn table(&self) -> Vec<Chains> {
        let mut questions = HashMap::<_, Vec<_>>::new();
        for entity_id in self.listings.keys() {
            for domain in self.domains_of(entity_id) {
                questions.entry(self.opened_by(domain.as_ref())).or_default().push((entity_id, domain));
            }
        }
        let mut table = Vec::new();
        for (opened, questions) in questions {
            let reach = self.search(&opened);
            table.extend(questions.into_iter().map(|(entity_id, domain)| Chains {
                chains: self.chains_in(&reach, Role::Idp, entity_id, domain.as_ref()),
                entity_id: entity_id.clone(),
                domain,
            }));
        }
        table
    }

    pub(crate) fn nodes(&self) -> Vec<NodeSummary<'_>> {
        let reach = self.anywhere();
        let summary = |(number, vertex): (usize, &Vertex)| {
            let label = reach.best_path_to(number)?;
            let path = reach.links_of(label);
            let link = self.claim_of(*path.last()?);
            Some(NodeSummary { link, value: label.value, hops: path.len(), expires: vertex.says.expires })
        };
        self.vertices.iter().enumerate().filter_map(summary).collect()
    }

    /// Each link, with the node that it starts at.
    pub(crate) fn links(&self) -> impl Iterator<Item = (NodeKey, &AdvertisedPeer)> {
        self.links.iter().enumerate().map(|(id, link)| (self.vertices[link.from].key, self.claim_of(id)))
    }

    fn claim_of(&self, link: usize) -> &AdvertisedPeer {
        &self.vertices[self.links[link].from].says.peers[self.links[link].listed]
    }

    fn opened_by(&self, domain: Option<&Domain>) -> Vec<usize> {
        let names = domain.into_iter().flat_map(lineage);
        let links: BTreeSet<_> = names.filter_map(|name| self.links_by_domain.get(name)).flatten().collect();
        links.into_iter().copied().collect()
    }

    fn search(&self, opened: &[usize]) -> Paths {
        Paths::search(&self.links, &self.wildcards, opened, self.max_hops)
    }

    fn anywhere(&self) -> &Paths {
        let named = (0..self.links.len()).filter(|&id| self.claim_of(id).domains != Domains::Any);
        self.anywhere.get_or_init(|| self.search(&named.collect::<Vec<_>>()))
    }

    fn chain(&self, reach: &Paths, label: Label, role: Role, (vertex, index): (usize, usize)) -> Chain {
        let says = &self.vertices[vertex].says;
        let link = |id: usize| (self.vertices[self.links[id].from].says.clone(), self.links[id].listed);
        let product = label.value * says.listings(role)[index].trust.0;
        Chain {
            links: reach.links_of(label).into_iter().map(link).collect(),
            listing: (says.clone(), role, index),
            product,
            reputed: product,
            needs_dnssec: label.needs_dnssec(),
        }
    }

    fn chains_in(&self, reach: &Paths, role: Role, entity_id: &str, domain: Option<&Domain>) -> Vec<Chain> {
        let (mut chains, mut voters) = (Vec::new(), BTreeSet::new());
        let (mut votes, mut opinions) = (0.0, 0.0);
        for &(vertex, index) in self.listed(role).get(entity_id).into_iter().flatten() {
            let listing = &self.vertices[vertex].says.listings(role)[index];
            let allowed =
                domain.map_or(listing.domains == Domains::Any, |domain| listing.domains.allows(domain));
            // A node that lists an entity twice still has one voice.
            if !allowed || !voters.insert(vertex) {
                continue;
            }
            if reach.best_path_to(vertex).is_some_and(|label| label.value >= self.min_trust) {
                votes += self.ranks[vertex];
                opinions += self.ranks[vertex] * listing.trust.0;
            }
            chains
                .extend(reach.paths_to(vertex).map(|label| self.chain(reach, label, role, (vertex, index))));
        }
        for chain in chains.iter_mut().filter(|chain| votes > 0.0 && chain.last_weight() > 0.0) {
            let lowered = chain.product * (opinions / votes / chain.last_weight());
            chain.reputed = lowered.max(self.min_trust).min(chain.product);
        }
        chains
    }

    fn listed_for(&self, listing: (usize, usize)) -> Vec<Option<Domain>> {
        let anywhere = self.anywhere();
        let Some(label) = anywhere.best_path_to(listing.0) else { return Vec::new() };
        let chain = self.chain(anywhere, label, Role::Idp, listing);
        let own = chain.listing().domains.names();
        let mut domains: Vec<_> = own.iter().cloned().map(Some).collect();
        if own.is_empty() || !own.iter().all(|name| chain.links().all(|link| link.domains.allows(name))) {
            domains.extend(chain.domains().names().iter().take(MAX_DERIVED_DOMAINS).cloned().map(Some));
        }
        if domains.is_empty() {
            domains.push(None);
        }
        domains
    }
}
