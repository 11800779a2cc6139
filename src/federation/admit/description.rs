//! The one metadata that stands for an entity id where no user's domain decides: in the answer to a
//! metadata query, and for someone who picks an IdP by name.
//!
//! A node may list any entity id for its own domains. That must not put its keys and endpoints in the
//! place of the real IdP's.

use std::collections::BTreeSet;

use futures::future::BoxFuture;

use super::cache::Freshness;
use super::route::{Route, Voucher};
use super::{Admission, NOT_LOADED};
use crate::base::address::Domain;
use crate::config::federation::EntityId;
use crate::federation::{LoginError, Result};
use crate::saml::entity::Entity;
use crate::saml::metadata::IdpMetadata;

pub(crate) const UNTRUSTED: &str = "this is no identity provider that is trusted here";
/// How many further vouchers of one IdP are asked for its metadata.
const MAX_VOUCHERS: usize = 32;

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
    /// With the length of the name under which the operator believes its chain for the host in the entity id.
    Peer(Option<usize>),
    Source,
    Operator,
}

impl Admission {
    /// With `by_owner`, only the operator, a federation and a chain that names the host in the entity id count.
    pub(crate) fn describe<'a>(
        &'a self,
        entity_id: &'a str,
        by_owner: bool,
    ) -> BoxFuture<'a, Result<Description>> {
        Box::pin(async move {
            let held = self.holdings(entity_id, self.assessor.domains_named_for(entity_id)).await;
            let host = EntityId::try_from(entity_id.to_owned()).ok().and_then(|name| name.host());
            let routes = held.iter().flat_map(|(_, routes)| routes);
            let mut ranked: Vec<_> =
                routes.map(|route| (precedence(&route.voucher, host.as_ref()), route)).collect();
            ranked.sort_by(|(a, one), (b, other)| b.cmp(a).then(other.value.total_cmp(&one.value)));
            let mut seen = BTreeSet::new();
            ranked.retain(|(rank, route)| {
                seen.insert(route.voucher.id()) && !(by_owner && *rank == Precedence::Peer(None))
            });
            let ((rank, first), others) =
                ranked.split_first().ok_or_else(|| LoginError::Refused(UNTRUSTED.into()))?;
            let entity = self.metadata_from(entity_id, &first.voucher).await?;
            if matches!(rank, Precedence::Peer(_)) {
                self.check_against_registered(&entity, *rank).await?;
            }

            let (mut vouchers, mut asked) = (vec![first.voucher.id()], 0);
            for (other_rank, other) in others {
                let its = other.voucher.id();
                let adds = |routes: &[Route]| {
                    rests_on(routes, &its) && !vouchers.iter().any(|it| rests_on(routes, it))
                };
                if !held.iter().any(|(_, routes)| adds(routes)) {
                    continue;
                }
                asked += 1;
                let theirs = match asked <= MAX_VOUCHERS {
                    true => self.metadata_from(entity_id, &other.voucher).await,
                    false => Err(disputed()),
                };
                match theirs.and_then(|theirs| agree(&theirs, &entity)) {
                    Ok(()) => vouchers.push(its),
                    Err(error) if matches!(rank, Precedence::Peer(_)) && other_rank == rank => {
                        return Err(error);
                    }
                    Err(_) => {}
                }
            }
            let is_from_source = *rank == Precedence::Source;
            let description = Description { entity, is_from_source, domains: Vec::new(), vouchers };
            Ok(Description { domains: description.cover(held), ..description })
        })
    }

    /// An IdP that the operator or a federation knows keeps its name on a day when it holds no domain.
    async fn check_against_registered(&self, entity: &Entity, rank: Precedence) -> Result<()> {
        let (assessor, entity_id) = (&self.assessor, &entity.entity_id);
        if rank == Precedence::Peer(None) && assessor.unloaded(None).next().is_some() {
            return Err(LoginError::Unreachable(NOT_LOADED.into()));
        }
        if let Some(entry) = assessor.listed.get(entity_id) {
            agree(&self.metadata_from(entity_id, &Voucher::Operator(entry.clone())).await?, entity)?;
        }
        assessor.said_of(entity_id).try_for_each(|(_, member)| agree(&member, entity))
    }

    async fn metadata_from(&self, entity_id: &str, voucher: &Voucher) -> Result<Entity> {
        let entity = self.fetcher.metadata(entity_id, voucher, Freshness::Recent).await;
        entity.map_err(|cause| {
            LoginError::Unreachable(format!("the metadata of {entity_id} is out of reach: {cause}"))
        })
    }
}

fn agree(one: &Entity, other: &Entity) -> Result<()> {
    (IdpMetadata::from(one) == IdpMetadata::from(other)).then_some(()).ok_or_else(disputed)
}

fn disputed() -> LoginError {
    LoginError::Refused("this identity provider is described differently by two who vouch for it".into())
}

fn rests_on(routes: &[Route], voucher: &str) -> bool {
    routes.iter().any(|route| route.voucher.id() == voucher)
}

fn precedence(voucher: &Voucher, host: Option<&Domain>) -> Precedence {
    match voucher {
        Voucher::Operator(_) => Precedence::Operator,
        Voucher::Source(..) => Precedence::Source,
        Voucher::Peer(chain) => Precedence::Peer(host.and_then(|host| chain.naming(host)).map(str::len)),
    }
}
