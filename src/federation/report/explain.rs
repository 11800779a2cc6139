//! Findings on peers, aggregates and domains, for `fedav check` and `fedav trust`.

use std::sync::Arc;

use futures::future::join_all;

use crate::base::address::Domain;
use crate::federation::LoginError;
use crate::federation::admit::{Admission, Freshness, Route, Voucher};
use crate::federation::discover::{Proposal, Proposer};
use crate::federation::setup::Setup;
use crate::trust::rounded;

/// What a step found, or what is wrong and what to change.
pub(crate) type Finding = Result<String, String>;

/// Syncs once with each peer, and loads each aggregate that has no copy yet.
pub(crate) async fn catch_up(setup: &Setup) -> Vec<Finding> {
    let peers = setup.followers().map(async |follower| {
        let url = follower.peer.url.as_str();
        match follower.catch_up().await {
            Ok(()) => Ok(format!("peer {url} answers with the configured key")),
            Err(cause) => Err(format!("peer {url}: {cause}")),
        }
    });
    let mut findings = join_all(peers).await;
    for source in &setup.admission.assessor.sources {
        let Some(aggregate) = &source.aggregate else { continue };
        let loaded = if aggregate.is_awaited() {
            aggregate.refresh(source, &setup.admission.fetcher.source_client).await
        } else {
            Ok(())
        };
        let mut members = aggregate.entities();
        members.retain(|member| member.is_current());
        let (current, admitted) =
            (members.len(), members.iter().filter(|member| source.admits(member)).count());
        findings.push(match loaded {
            Ok(()) if admitted < current => {
                let counted = format!(
                    "aggregate {} has {current} identity providers, {admitted} of them with the categories and a registrar that are asked for",
                    source.name
                );
                if admitted > 0 { Ok(counted) } else { Err(counted) }
            }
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
pub(crate) async fn explain(admission: &Arc<Admission>, domain: &Domain) -> Vec<Finding> {
    let named = admission.discovery.discover(domain).await;
    let mut findings = vec![match &named {
        Ok(Some(Proposal { domain, entity_ids, proposer })) => {
            let verb = if *proposer == Proposer::Pin { "is pinned to" } else { "names" };
            Ok(format!("DNS: {domain} {verb} {}", entity_ids.join(", then ")))
        }
        Ok(None) => {
            Err(format!("DNS: {domain} has no NAPTR record with the flag \"u\" and the service \"aai+idp\""))
        }
        Err(cause) => Err(format!("DNS: {cause}; check federation.dns_servers")),
    }];
    let mut is_admitted = match &named {
        Ok(Some(proposal)) => explain_proposal(admission, domain, proposal, &mut findings).await,
        _ => false,
    };
    match admission.propose(domain).await {
        Ok(proposal) if proposal.proposer == Proposer::Claims => {
            let (claimed, holders) = (&proposal.domain, proposal.entity_ids.join(", "));
            findings.push(Ok(match proposal.is_open() {
                true => format!(
                    "claims: {holders} share {claimed}. A browser lets the user choose; none gets a password \
                     until a NAPTR record or a [[federation.pin]] names one"
                ),
                false => format!("claims: {holders} alone has the best claim to {claimed}"),
            }));
            is_admitted = explain_proposal(admission, domain, &proposal, &mut findings).await;
        }
        Err(LoginError::NoIdp(_)) => findings.push(Err(format!(
            "claims: no trusted identity provider has one to {domain}; list one in a [[federation.idp]], or add \
             a source or a peer that has one"
        ))),
        _ => {}
    }
    let passed_over = |finding: Finding| match finding {
        Err(cause) if is_admitted => Ok(format!("passed over: {cause}")),
        other => other,
    };
    findings.into_iter().map(passed_over).collect()
}

async fn explain_proposal(
    admission: &Arc<Admission>,
    domain: &Domain,
    proposal: &Proposal,
    findings: &mut Vec<Finding>,
) -> bool {
    for entity_id in &proposal.entity_ids {
        if explain_idp(admission, domain, proposal, entity_id, findings).await {
            return true;
        }
    }
    false
}

async fn explain_idp(
    admission: &Arc<Admission>,
    domain: &Domain,
    proposal: &Proposal,
    entity_id: &str,
    findings: &mut Vec<Finding>,
) -> bool {
    let assessor = &admission.assessor;
    let routes = match admission.vet(domain, proposal, entity_id).await {
        Ok(routes) => routes,
        Err(refusal) => {
            let routes = assessor.routes(entity_id, domain);
            let is_beaten =
                assessor.better_claim(entity_id, &routes, domain, Some(&proposal.domain)).is_some();
            let advice = match routes.first() {
                _ if assessor.is_blocked(entity_id) => "see federation.block.idps".into(),
                Some(route) if assessor.suffices(route.value) && is_beaten => {
                    format!("to let it win, list it for {domain} in a [[federation.idp]]")
                }
                Some(route) if assessor.suffices(route.value) => {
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
        let proof = if route.voucher.needs_dnssec() && proposal.proposer != Proposer::Pin {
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
    let claim =
        assessor.claim(entity_id, &assessor.routes(entity_id, domain), domain, Some(&proposal.domain));
    findings.extend(claim.map(|claim| Ok(format!("claim: {claim}, and no claim to {domain} is better"))));
    if let Err(refusal) = admission.check_password_home(domain, proposal, entity_id).await {
        findings.push(Err(format!("passwords: {refusal}")));
        return false;
    }
    let admitted = admission.admit(proposal, entity_id, routes, Freshness::Newest).await;
    findings.push(match &admitted {
        Ok(idp) => {
            let origins = idp.metadata.origins.iter().map(url::Origin::ascii_serialization);
            let origins = Vec::from_iter(origins.filter(|origin| origin.starts_with("https:")));
            let keys = idp.metadata.signing_certificates.len();
            Ok(match proposal.is_open() {
                true => format!("metadata: {keys} signing key(s)"),
                false => {
                    format!("metadata: {keys} signing key(s); a password may go to {}", origins.join(", "))
                }
            })
        }
        Err(cause @ LoginError::Refused(_)) => Err(format!("metadata: {cause}")),
        Err(cause) => Err(format!("metadata: {cause}; check that address, and federation.ca_file")),
    });
    admitted.is_ok()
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
