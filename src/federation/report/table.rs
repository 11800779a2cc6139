//! Every known IdP for each of its domains, and every known service.

use std::collections::HashMap;

use crate::base::address::Domain;
use crate::federation::admit::{Assessor, ServiceRoute, Voucher};
use crate::federation::setup::Setup;
use crate::trust::Chain;

/// One IdP for one domain, by its best route.
pub(crate) struct TrustRow {
    pub(crate) entity_id: String,
    /// A name, or `*`.
    pub(crate) domain: String,
    pub(crate) value: f64,
    pub(crate) needs_dnssec: bool,
    pub(crate) refusal: Option<String>,
    /// The id and the name of each node or source after this node; the last is the voucher.
    pub(crate) path: Vec<(String, String)>,
}

#[derive(serde::Serialize, schemars::JsonSchema)]
pub(crate) struct ServiceRow {
    pub(crate) entity_id: String,
    pub(crate) value: f64,
    /// Why it is not trusted.
    pub(crate) reason: Option<String>,
    /// The URL of each node after this one; the last is the voucher.
    pub(crate) path: Vec<String>,
}

pub(crate) fn services(setup: &Setup) -> Vec<ServiceRow> {
    let (assessor, services) = (&setup.admission.assessor, &setup.services);
    let row = |entity_id: String| {
        let route = services.route(assessor, &entity_id).ok();
        let best = match &route {
            Some(ServiceRoute::Peers(_, chains)) => chains.first(),
            _ => None,
        };
        ServiceRow {
            value: route.as_ref().map_or(0.0, ServiceRoute::value),
            reason: services.trusted(assessor, &entity_id).err().map(|objection| format!("it {objection}")),
            path: best.into_iter().flat_map(Chain::links).map(|link| link.url.as_str().into()).collect(),
            entity_id,
        }
    };
    services.entity_ids(assessor).into_iter().map(row).collect()
}

/// Sorted by entity id and domain.
pub(crate) fn table(assessor: &Assessor) -> Vec<TrustRow> {
    let entries = assessor.database.view().graph.table().into_iter();
    let mut questions: HashMap<(String, Option<Domain>), Vec<Chain>> =
        entries.map(|entry| ((entry.entity_id, entry.domain), entry.chains)).collect();
    let mut ask = |entity_id: &str, domain: Option<&Domain>| {
        questions.entry((entity_id.to_owned(), domain.cloned())).or_default();
    };
    for (entity_id, idp) in &assessor.listed {
        idp.domains.names().iter().for_each(|domain| ask(entity_id, Some(domain)));
        if idp.domains.names().is_empty() {
            ask(entity_id, None);
        }
    }
    let snapshot = assessor.history.snapshot();
    for source in &assessor.sources {
        let answers = snapshot.answers.values().flatten().filter(|answer| answer.is_from(source));
        let members = source.aggregate.iter().flat_map(|aggregate| aggregate.entities());
        for entity in members.chain(answers.map(|answer| answer.entity.clone())) {
            let domains = entity.domains().narrowed(&source.settings.domains);
            domains.names().iter().for_each(|domain| ask(&entity.entity_id, Some(domain)));
        }
    }
    let mut table: Vec<_> =
        questions.into_iter().map(|((id, domain), chains)| row(assessor, id, domain, chains)).collect();
    table.sort_by(|a, b| (&a.entity_id, &a.domain).cmp(&(&b.entity_id, &b.domain)));
    table
}

fn row(assessor: &Assessor, entity_id: String, domain: Option<Domain>, chains: Vec<Chain>) -> TrustRow {
    let routes = match &domain {
        Some(domain) if chains.is_empty() => assessor.routes(&entity_id, domain),
        _ => assessor.routes_among(&entity_id, domain.as_ref(), || chains.into()),
    };
    // The table shows what a secure record would bring.
    let better = domain.as_ref().and_then(|it| assessor.better_claim(&entity_id, &routes, it, Some(it)));
    let (best, domain) = (routes.first(), domain.map_or("*".into(), |domain| domain.to_string()));
    let value = best.map_or(0.0, |route| route.value);
    TrustRow {
        value,
        needs_dnssec: best.is_some_and(|route| route.voucher.needs_dnssec()),
        refusal: (!assessor.suffices(value))
            .then(|| format!("it {}", assessor.objection(&entity_id, &domain, best)))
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
