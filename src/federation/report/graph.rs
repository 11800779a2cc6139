//! Nodes, links and IdPs with their values and paths.

use schemars::JsonSchema;
use serde::Serialize;

use super::table::{ServiceRow, TrustRow, services, table};
use crate::config::federation::Domains;
use crate::federation::setup::Setup;
use crate::trust::rounded;

#[derive(Serialize, JsonSchema)]
pub(crate) struct TrustGraph {
    /// This node's id.
    #[serde(rename = "self")]
    own: String,
    min_trust: f64,
    nodes: Vec<GraphNode>,
    links: Vec<GraphLink>,
    idps: Vec<GraphIdp>,
    services: Vec<ServiceRow>,
}

#[derive(Serialize, JsonSchema)]
struct GraphNode {
    id: String,
    /// `self`, `node`, `aggregate` or `mdq`.
    kind: &'static str,
    name: String,
    value: f64,
    hops: usize,
    expires: Option<i64>,
}

#[derive(Serialize, JsonSchema)]
struct GraphLink {
    from: String,
    to: String,
    trust: f64,
    domains: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
struct GraphIdp {
    entity_id: String,
    domains: Vec<String>,
    value: f64,
    trusted: bool,
    /// Why it is not trusted.
    reason: Option<String>,
    needs_dnssec: bool,
    voucher: Option<String>,
    /// The ids of the nodes from this one to the voucher.
    path: Vec<String>,
}

pub(crate) fn graph(setup: &Setup) -> TrustGraph {
    let (assessor, own) = (&setup.admission.assessor, setup.publisher.identity.key.to_string());
    let view = assessor.database.view();
    let node = |id: &str, kind, name: &str, value, hops, expires| GraphNode {
        id: id.into(),
        kind,
        name: name.into(),
        value: rounded(value),
        hops,
        expires,
    };
    let link =
        |from, to, trust, domains: &Domains| GraphLink { from, to, trust, domains: domains.clone().into() };
    let mut nodes = vec![node(&own, "self", &assessor.config.server.public_origin(), 1.0, 0, None)];
    for one in view.graph.nodes() {
        let (id, url) = (one.link.key.to_string(), one.link.url.as_str());
        nodes.push(node(&id, "node", url, one.value, one.hops, Some(one.expires)));
    }
    let links = view.graph.links();
    let mut links: Vec<_> =
        links.map(|(from, to)| link(from.to_string(), to.key.to_string(), to.trust.0, &to.domains)).collect();
    for source in &assessor.sources {
        let (name, trust) = (&source.name, source.settings.trust.0);
        nodes.push(node(
            name,
            if source.aggregate.is_some() { "aggregate" } else { "mdq" },
            name,
            trust,
            1,
            None,
        ));
        links.push(link(own.clone(), name.clone(), trust, &source.settings.domains));
    }

    let alike = |a: &TrustRow, b: &TrustRow| {
        (&a.entity_id, a.value, a.needs_dnssec, &a.refusal, &a.path)
            == (&b.entity_id, b.value, b.needs_dnssec, &b.refusal, &b.path)
    };
    let idp = |rows: &[TrustRow]| {
        let first = rows.first()?;
        let path: Vec<_> =
            std::iter::once(&own).chain(first.path.iter().map(|(id, _)| id)).cloned().collect();
        Some(GraphIdp {
            entity_id: first.entity_id.clone(),
            domains: rows.iter().map(|row| row.domain.clone()).collect(),
            value: first.value,
            trusted: first.refusal.is_none(),
            reason: first.refusal.clone(),
            needs_dnssec: first.needs_dnssec,
            voucher: path.last().cloned(),
            path,
        })
    };
    let idps = table(assessor).chunk_by(alike).filter_map(idp).collect();
    TrustGraph {
        own,
        min_trust: assessor.settings().min_trust.0,
        nodes,
        links,
        idps,
        services: services(setup),
    }
}
