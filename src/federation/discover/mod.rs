//! Step 1: which IdPs the DNS proposes for a domain. Nothing here decides whether to believe it.

mod naptr;
mod resolvers;

use std::collections::HashSet;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use futures::future::BoxFuture;
use hickory_resolver::TokioResolver;
use hickory_resolver::net::{DnsError, NetError};
use hickory_resolver::proto::rr::{Name, RData, Record, RecordType};
use naptr::Step;
#[cfg(any(test, fuzzing))]
pub(crate) use naptr::exercise_naptr;
use resolvers::Resolvers;

use crate::base::address::Domain;
use crate::config::federation::Pin;

/// The longest name that is looked up; a longer one uses its parent's record.
const MAX_LABELS: usize = 10;
const MAX_LOOKUPS: usize = 10;
const MAX_RECORDS: usize = 64;
const MAX_IDPS: usize = 8;
const SEARCH_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Proposal {
    /// The domain that has the records or the claims: the one asked for, or one above it.
    pub(crate) domain: Domain,
    /// Best first; never empty.
    pub(crate) entity_ids: Vec<String>,
    pub(crate) proposer: Proposer,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Proposer {
    Dns,
    Pin,
    /// The best claims to the domain. Among several IdPs, the order says nothing.
    Claims,
}

impl Proposal {
    /// One IdP that claims a domain.
    pub(crate) fn of(domain: &Domain, entity_id: &str) -> Self {
        Self { domain: domain.clone(), entity_ids: vec![entity_id.into()], proposer: Proposer::Claims }
    }

    /// Whether several IdPs share the domain, and nobody has chosen among them.
    pub(crate) fn is_open(&self) -> bool {
        self.proposer == Proposer::Claims && self.entity_ids.len() > 1
    }
}

pub(crate) struct Discovery {
    resolvers: Resolvers,
    pins: Vec<Pin>,
}

impl Discovery {
    /// Without `servers`, uses the system's; without an anchor file, the root zone's keys. Blocks.
    pub(crate) fn new(
        servers: &[SocketAddr],
        anchor_file: Option<&Path>,
        pins: &[Pin],
    ) -> Result<Self, String> {
        Ok(Self { resolvers: Resolvers::new(servers, anchor_file)?, pins: pins.to_vec() })
    }

    /// The IdPs of the nearest domain, from `domain` upwards, that names any. An error means "try later".
    pub(crate) fn discover<'a>(
        &'a self,
        domain: &'a Domain,
    ) -> BoxFuture<'a, Result<Option<Proposal>, String>> {
        Box::pin(async move {
            let search = async {
                for domain in std::iter::successors(Some(domain.clone()), Domain::parent) {
                    let mut entity_ids: Vec<_> = self.pinned(&domain).map(str::to_owned).collect();
                    let pinned = !entity_ids.is_empty();
                    if !pinned
                        && !domain.is_public_suffix()
                        && domain.as_str().split('.').count() <= MAX_LABELS
                    {
                        entity_ids = follow(&self.resolvers.plain, &domain, |_| true).await?;
                    }
                    if !entity_ids.is_empty() {
                        let proposer = if pinned { Proposer::Pin } else { Proposer::Dns };
                        return Ok(Some(Proposal { domain, entity_ids, proposer }));
                    }
                }
                Ok(None)
            };
            in_time(domain, search).await
        })
    }

    /// Whether a pin, or DNSSEC-secure records all the way, lead from exactly this domain to the IdP.
    pub(crate) fn is_secure<'a>(
        &'a self,
        domain: &'a Domain,
        entity_id: &'a str,
    ) -> BoxFuture<'a, Result<bool, String>> {
        Box::pin(async move {
            if self.pinned(domain).next().is_some() {
                return Ok(self.pinned(domain).any(|pinned| pinned == entity_id));
            }
            let search = async {
                follow(&self.resolvers.validating().await?, domain, |record| record.proof.is_secure()).await
            };
            let found = in_time(domain, search).await?;
            Ok(found.iter().any(|found| found == entity_id))
        })
    }

    fn pinned(&self, domain: &Domain) -> impl Iterator<Item = &str> {
        self.pins.iter().filter(move |pin| pin.domain == *domain).map(|pin| pin.entity_id.as_str())
    }
}

async fn in_time<T>(domain: &Domain, search: impl Future<Output = Result<T, NetError>>) -> Result<T, String> {
    let outcome = tokio::time::timeout(SEARCH_TIMEOUT, search).await.unwrap_or(Err(NetError::Timeout));
    outcome.map_err(|error| format!("the DNS gave no answer for {domain}: {error}"))
}

/// The IdPs that a domain's records lead to, depth first. A branch that fails counts only if all do.
async fn follow(
    resolver: &TokioResolver,
    domain: &Domain,
    believable: fn(&Record) -> bool,
) -> Result<Vec<String>, NetError> {
    let mut pending = vec![Step::Next(Name::from_ascii(format!("{domain}."))?)];
    let (mut found, mut visited, mut failure) = (Vec::new(), HashSet::new(), None);
    while let Some(step) = pending.pop().filter(|_| found.len() < MAX_IDPS) {
        match step {
            Step::Idp(entity_id) if !found.contains(&entity_id) => found.push(entity_id),
            Step::Next(name) if visited.len() < MAX_LOOKUPS && visited.insert(name.clone()) => {
                match steps_at(resolver, name, domain, believable).await {
                    Ok(steps) => pending.extend(steps.into_iter().rev()),
                    Err(error) => failure = Some(error),
                }
            }
            _ => {}
        }
    }
    failure.filter(|_| found.is_empty()).map_or(Ok(found), Err)
}

async fn steps_at(
    resolver: &TokioResolver,
    name: Name,
    subject: &Domain,
    believable: fn(&Record) -> bool,
) -> Result<Vec<Step>, NetError> {
    let lookup = match resolver.lookup(name.clone(), RecordType::NAPTR).await {
        Ok(lookup) => lookup,
        Err(NetError::Dns(DnsError::NoRecordsFound(_) | DnsError::Nsec { .. } | DnsError::DnssecBogus)) => {
            return Ok(Vec::new());
        }
        Err(error) => return Err(error),
    };
    let answers = || lookup.answers().iter().filter(|record| believable(record));
    // A reply may carry signed records of any name, so only those at the end of the aliases count.
    let alias_of = |name: &Name| {
        answers().find_map(|record| match &record.data {
            RData::CNAME(target) if record.name == *name => Some(target.0.clone()),
            _ => None,
        })
    };
    let owner = std::iter::successors(Some(name), alias_of).take(MAX_LOOKUPS).last();
    let mut records: Vec<_> = answers()
        .filter_map(|record| match &record.data {
            RData::NAPTR(naptr) if Some(&record.name) == owner.as_ref() => Some(naptr),
            _ => None,
        })
        .collect();
    records.sort_by_key(|record| (record.order, record.preference));
    Ok(records
        .into_iter()
        .take(MAX_RECORDS)
        .filter_map(|record| naptr::apply(record, subject.as_str()))
        .collect())
}
