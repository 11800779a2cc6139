//! The one metadata that stands for an entity id where no user's domain decides: in the answer to a
//! metadata query, and for someone who picks an IdP by name.
//!
//! A node may list any entity id for its own domains. That must not put its keys and endpoints in the
//! place of the real IdP's.

use std::collections::BTreeSet;

use futures::future::BoxFuture;

use super::Admission;
use super::cache::Freshness;
use super::route::{Route, Voucher};
use crate::base::address::Domain;
use crate::config::federation::EntityId;
use crate::federation::{LoginError, Result};
use crate::saml::entity::Entity;
use crate::saml::metadata::IdpMetadata;

pub(crate) const UNTRUSTED: &str = "this is no identity provider that is trusted here";
/// How many vouchers of one IdP are asked for its metadata.
const MAX_VOUCHERS: usize = 4;

pub(crate) struct Description {
    pub(crate) entity: Entity,
    pub(crate) is_from_source: bool,
    /// Those that it holds with these very keys and endpoints; never empty. The first voucher's come first.
    pub(crate) domains: Vec<Domain>,
    /// The ids of the vouchers that give this metadata.
    vouchers: Vec<String>,
}

impl Description {
    /// Those of some holdings that rest on this metadata.
    pub(crate) fn cover(&self, holdings: Vec<(Domain, Vec<Route>)>) -> Vec<Domain> {
        let rank = |routes: &[Route]| self.vouchers.iter().position(|voucher| rests_on(routes, voucher));
        let mut covered: Vec<_> =
            holdings.into_iter().filter_map(|(domain, routes)| Some((rank(&routes)?, domain))).collect();
        covered.sort();
        covered.into_iter().map(|(_, domain)| domain).collect()
    }
}

/// The greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    /// With the length of the name under which its chain allows the host in the entity id.
    Peer(Option<usize>),
    Source,
    Operator,
}

impl Admission {
    pub(crate) fn describe<'a>(&'a self, entity_id: &'a str) -> BoxFuture<'a, Result<Description>> {
        Box::pin(async move {
            let held = self.holdings(entity_id, self.assessor.domains_named_for(entity_id)).await;
            let host = EntityId::try_from(entity_id.to_owned()).ok().and_then(|name| name.host());
            let routes = held.iter().flat_map(|(_, routes)| routes);
            let mut ranked: Vec<_> =
                routes.map(|route| (precedence(&route.voucher, host.as_ref()), route)).collect();
            ranked.sort_by(|(a, one), (b, other)| b.cmp(a).then(other.value.total_cmp(&one.value)));
            let mut seen = BTreeSet::new();
            ranked.retain(|(_, route)| seen.insert(route.voucher.id()));
            ranked.truncate(MAX_VOUCHERS);
            let ((rank, first), others) =
                ranked.split_first().ok_or_else(|| LoginError::Refused(UNTRUSTED.into()))?;
            let fetch = async |route: &Route| {
                let entity = self.fetcher.metadata(entity_id, &route.voucher, Freshness::Recent).await;
                entity.map_err(|cause| {
                    LoginError::Unreachable(format!("the metadata of {entity_id} is out of reach: {cause}"))
                })
            };
            let (entity, mut vouchers) = (fetch(first).await?, vec![first.voucher.id()]);
            for (other_rank, other) in others {
                let its = other.voucher.id();
                let adds = |routes: &[Route]| {
                    rests_on(routes, &its) && !vouchers.iter().any(|it| rests_on(routes, it))
                };
                if !held.iter().any(|(_, routes)| adds(routes)) {
                    continue;
                }
                let is_rival = matches!(rank, Precedence::Peer(_)) && other_rank == rank;
                match fetch(other).await {
                    Ok(theirs) if IdpMetadata::from(&theirs) == IdpMetadata::from(&entity) => {
                        vouchers.push(its)
                    }
                    Ok(_) if is_rival => {
                        return Err(LoginError::Refused(
                            "this identity provider is described differently by two nodes".into(),
                        ));
                    }
                    Err(error) if is_rival => return Err(error),
                    _ => {}
                }
            }
            let is_from_source = *rank == Precedence::Source;
            let description = Description { entity, is_from_source, domains: Vec::new(), vouchers };
            Ok(Description { domains: description.cover(held), ..description })
        })
    }
}

fn rests_on(routes: &[Route], voucher: &str) -> bool {
    routes.iter().any(|route| route.voucher.id() == voucher)
}

fn precedence(voucher: &Voucher, host: Option<&Domain>) -> Precedence {
    match voucher {
        Voucher::Operator(_) => Precedence::Operator,
        Voucher::Source(..) => Precedence::Source,
        Voucher::Peer(chain) => {
            let allowed = host.filter(|host| chain.links().all(|link| link.domains.allows(host)));
            let names = allowed
                .into_iter()
                .flat_map(|host| chain.links().filter_map(|link| link.domains.nearest(host)));
            Precedence::Peer(names.map(str::len).max())
        }
    }
}
