//! The trust table and its reasons, for operators.

use std::collections::HashMap;
use std::sync::Arc;

use futures::future::join_all;
use serde_json::{Value, json};

use super::assessor::Assessor;
use super::discovery::Proposal;
use super::metadata::{Freshness, Source};
use super::route::{Route, Voucher, rounded};
use super::trust::Chain;
use crate::base::address::Domain;

/// What a step found, or what is wrong and what to change.
pub(crate) type Finding = Result<String, String>;

/// One IdP for one domain, by its best route.
pub(crate) struct Standing {
    pub(crate) entity_id: String,
    /// A name, or `*`.
    pub(crate) domain: String,
    pub(crate) value: f64,
    pub(crate) needs_dnssec: bool,
    pub(crate) refusal: Option<String>,
    /// The id and the name of each node or source after this node; the last is the voucher.
    pub(crate) path: Vec<(String, String)>,
}

impl Assessor {
    /// Sorted by entity id and domain.
    pub(super) fn table(&self) -> Vec<Standing> {
        let entries = self.database.view().graph.table().into_iter();
        let mut questions: HashMap<(String, Option<Domain>), Vec<Chain>> =
            entries.map(|entry| ((entry.entity_id, entry.domain), entry.chains)).collect();
        let mut ask = |entity_id: &str, domain: Option<&Domain>| {
            questions.entry((entity_id.to_owned(), domain.cloned())).or_default();
        };
        for (entity_id, idp) in &self.setup.listed {
            idp.domains.names().iter().for_each(|domain| ask(entity_id, Some(domain)));
            if idp.domains.names().is_empty() {
                ask(entity_id, None);
            }
        }
        let records = self.ledger.records();
        for source in &self.setup.sources {
            let answers = records.answers.values().flatten().filter(|answer| answer.is_from(source));
            let members = source.aggregate.iter().flat_map(|aggregate| aggregate.entities());
            for entity in members.chain(answers.map(|answer| answer.entity.clone())) {
                let domains = entity.domains().narrowed(&source.settings.domains);
                domains.names().iter().for_each(|domain| ask(&entity.entity_id, Some(domain)));
            }
        }
        let mut table: Vec<_> =
            questions.into_iter().map(|((id, domain), chains)| self.row(id, domain, chains)).collect();
        table.sort_by(|a, b| (&a.entity_id, &a.domain).cmp(&(&b.entity_id, &b.domain)));
        table
    }

    fn row(&self, entity_id: String, domain: Option<Domain>, chains: Vec<Chain>) -> Standing {
        let routes = match &domain {
            Some(domain) if chains.is_empty() => self.routes(&entity_id, domain),
            _ => self.routes_among(&entity_id, domain.as_ref(), || chains.into()),
        };
        // The table shows what a secure record would bring.
        let better = domain.as_ref().and_then(|it| self.better_claim(&entity_id, &routes, it, Some(it)));
        let (best, domain) = (routes.first(), domain.map_or("*".into(), |domain| domain.to_string()));
        let value = best.map_or(0.0, |route| route.value);
        Standing {
            value,
            needs_dnssec: best.is_some_and(|route| route.voucher.needs_dnssec()),
            refusal: (!self.suffices(value))
                .then(|| format!("it {}", self.objection(&entity_id, &domain, best)))
                .or(better.map(|better| format!("it is not entitled to {domain}: {better}"))),
            path: match best.map(|route| &route.voucher) {
                Some(Voucher::Peer(chain)) => {
                    chain.links().map(|link| (link.key.to_string(), link.url.as_str().into())).collect()
                }
                Some(Voucher::Source(source, _)) => vec![(source.name.clone(), source.name.clone())],
                _ => Vec::new(),
            },
            entity_id,
            domain,
        }
    }

    pub(super) fn graph(&self) -> Value {
        let (view, own) = (self.database.view(), self.setup.publisher.identity.key.to_string());
        let node = |id: &str, kind: &str, name: &str, value: f64, hops: usize, expires: Option<i64>| json!({ "id": id, "kind": kind, "name": name, "value": rounded(value), "hops": hops, "expires": expires });
        let mut nodes = vec![node(&own, "self", &self.setup.config.server.public_origin(), 1.0, 0, None)];
        nodes.extend(view.graph.nodes().iter().map(|one| {
            node(
                &one.link.key.to_string(),
                "node",
                one.link.url.as_str(),
                one.value,
                one.hops,
                Some(one.expires),
            )
        }));
        let mut links: Vec<_> = (view.graph.links())
            .map(|(from, link)| json!({ "from": from, "to": link.key, "trust": link.trust, "domains": link.domains }))
            .collect();
        for Source { name, settings, aggregate, .. } in self.setup.sources.iter().map(|source| &**source) {
            nodes.push(node(
                name,
                if aggregate.is_some() { "aggregate" } else { "mdq" },
                name,
                settings.trust.0,
                1,
                None,
            ));
            links.push(
                json!({ "from": own, "to": name, "trust": settings.trust, "domains": settings.domains }),
            );
        }

        let table = self.table();
        let alike = |a: &Standing, b: &Standing| {
            (&a.entity_id, a.value, a.needs_dnssec, &a.refusal, &a.path)
                == (&b.entity_id, b.value, b.needs_dnssec, &b.refusal, &b.path)
        };
        let idps = table.chunk_by(alike).filter_map(|rows| {
            let first = rows.first()?;
            let path: Vec<_> = std::iter::once(&own).chain(first.path.iter().map(|(id, _)| id)).collect();
            Some(json!({
                "entity_id": first.entity_id,
                "domains": rows.iter().map(|row| &row.domain).collect::<Vec<_>>(),
                "value": first.value,
                "trusted": first.refusal.is_none(),
                "reason": first.refusal,
                "needs_dnssec": first.needs_dnssec,
                "voucher": path.last(),
                "path": path,
            }))
        });
        let idps: Vec<_> = idps.collect();
        json!({ "self": own, "min_trust": self.settings().min_trust, "nodes": nodes, "links": links, "idps": idps })
    }

    /// Syncs once with each peer, and loads each aggregate that has no copy yet.
    pub(super) async fn catch_up(&self) -> Vec<Finding> {
        let peers = self.followers().map(async |follower| {
            let url = follower.peer.url.as_str();
            match follower.catch_up().await {
                Ok(()) => Ok(format!("peer {url} answers with the configured key")),
                Err(cause) => Err(format!("peer {url}: {cause}")),
            }
        });
        let mut findings = join_all(peers).await;
        for source in &self.setup.sources {
            let Some(aggregate) = &source.aggregate else { continue };
            let loaded = if aggregate.is_awaited() {
                aggregate.refresh(source, &self.setup.source_client).await
            } else {
                Ok(())
            };
            let current = aggregate.entities().iter().filter(|entity| entity.is_current()).count();
            findings.push(match loaded {
                Ok(()) if current > 0 => {
                    Ok(format!("aggregate {} has {current} identity providers", source.name))
                }
                Ok(()) => Err(format!(
                    "aggregate {}: the last good copy has expired; see the server's log",
                    source.name
                )),
                Err(cause) => Err(format!("aggregate {}: {cause}", source.name)),
            });
        }
        findings
    }

    /// Takes the steps of a login, short of sending a password. Fails only if a login would.
    pub(super) async fn explain(self: &Arc<Self>, domain: &Domain) -> Vec<Finding> {
        let proposal = match self.setup.discovery.discover(domain).await {
            Ok(Some(proposal)) => proposal,
            Ok(None) => {
                return vec![Err(format!(
                    "DNS: {domain} has no NAPTR record with the flag \"u\" and the service \"aai+idp\"; publish one, or add a [[federation.pin]]"
                ))];
            }
            Err(cause) => return vec![Err(format!("DNS: {cause}; check federation.dns_servers"))],
        };
        let verb = if proposal.pinned { "is pinned to" } else { "names" };
        let mut findings =
            vec![Ok(format!("DNS: {} {verb} {}", proposal.domain, proposal.entity_ids.join(", then ")))];
        for entity_id in &proposal.entity_ids {
            if self.explain_idp(domain, &proposal, entity_id, &mut findings).await {
                let passed_over =
                    |finding: Finding| Ok(finding.unwrap_or_else(|cause| format!("passed over: {cause}")));
                return findings.into_iter().map(passed_over).collect();
            }
        }
        findings
    }

    async fn explain_idp(
        self: &Arc<Self>,
        domain: &Domain,
        proposal: &Proposal,
        entity_id: &str,
        findings: &mut Vec<Finding>,
    ) -> bool {
        let routes = match self.vet(domain, proposal, entity_id).await {
            Ok(routes) => routes,
            Err(refusal) => {
                let routes = self.routes(entity_id, domain);
                let is_beaten =
                    self.better_claim(entity_id, &routes, domain, Some(&proposal.domain)).is_some();
                let advice = match routes.first() {
                    _ if self.is_blocked(entity_id) => "see federation.block.idps".into(),
                    Some(route) if self.suffices(route.value) && is_beaten => {
                        format!("to let it win, list it for {domain} in a [[federation.idp]]")
                    }
                    Some(route) if self.suffices(route.value) => {
                        format!("{}; sign the zone, name the domain on a link, or pin it", describe(route))
                    }
                    Some(route) => {
                        format!("{}; raise a weight, or lower federation.min_trust", describe(route))
                    }
                    None => format!(
                        "list it for {domain} in a [[federation.idp]], here or at a peer that is believed for that domain"
                    ),
                };
                findings.push(Err(format!("trust: {refusal}; {advice}")));
                return false;
            }
        };
        findings.extend(routes.first().map(|route| {
            let proof = if route.voucher.needs_dnssec() && !proposal.pinned {
                "; the record is DNSSEC-secure"
            } else {
                ""
            };
            Ok(format!(
                "trust: {entity_id} has the value {:.3} for {domain}; {}{proof}",
                route.value,
                describe(route)
            ))
        }));
        let claim = self.claim(entity_id, &self.routes(entity_id, domain), domain, Some(&proposal.domain));
        findings.extend(claim.map(|claim| Ok(format!("claim: {claim}, and no claim to {domain} is better"))));
        let admitted = self.admit(proposal, entity_id, routes, Freshness::Newest).await;
        findings.push(match &admitted {
            Ok(idp) => {
                let origins: Vec<_> =
                    idp.metadata.origins.iter().map(url::Origin::ascii_serialization).collect();
                let keys = idp.metadata.signing_certificates.len();
                Ok(format!("metadata: {keys} signing key(s); a password may go to {}", origins.join(", ")))
            }
            Err(cause) => Err(format!("metadata: {cause}; check that address, and federation.ca_file")),
        });
        admitted.is_ok()
    }
}

/// The path with its weights, and whatever lowers their product.
fn describe(route: &Route) -> String {
    let (product, reputed) = route.voucher.weights();
    let steps = match &route.voucher {
        Voucher::Operator(_) => format!("the IdP ({product})"),
        Voucher::Source(source, _) => format!("{} ({product}) -> the IdP", source.name),
        Voucher::Peer(chain) => {
            let links: Vec<_> =
                chain.links().map(|link| format!("{} ({})", link.url.as_str(), link.trust.0)).collect();
            format!("{} -> the IdP ({})", links.join(" -> "), chain.last_weight())
        }
    };
    let lowered = [
        (rounded(reputed) < rounded(product)).then(|| format!(", lowered to {reputed:.3} by its reputation")),
        (route.conduct < 1.0).then(|| format!(", times {:.3} for its faults", route.conduct)),
        (route.value < rounded(reputed * route.conduct))
            .then(|| ", capped by the operator's figure".to_owned()),
    ];
    format!("path: this node -> {steps}{}", lowered.into_iter().flatten().collect::<String>())
}
