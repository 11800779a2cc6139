//! The trust network: signed advertisements, how they spread, and the graph that they form.
//! `docs/operators/trust.md` gives the formula, and `docs/trust-protocol.md` the wire format.

mod advertisement;
mod budget;
mod database;
mod envelope;
mod follower;
mod graph;
mod publisher;
mod search;
#[cfg(test)]
mod tests;
pub(crate) mod vouching;
pub(crate) mod wire;

pub(crate) use advertisement::Role;
pub(crate) use database::TrustDb;
pub(crate) use envelope::Identity;
pub(crate) use follower::Follower;
pub(crate) use graph::Chain;
pub(crate) use publisher::Publisher;

/// So that 0.7 × 0.7 passes a minimum of 0.49.
pub(crate) fn rounded(value: f64) -> f64 {
    (value * 1e9).round() / 1e9
}

/// Reads any bytes as an envelope, and as a payload under a good signature, then builds a table on them.
#[cfg(any(test, fuzzing))]
pub(crate) fn exercise_advertisement(data: &[u8]) {
    use advertisement::{Advertised, Advertisement};
    use envelope::Statement;

    use crate::config::federation::{self as config, Domains, Weight};

    let _ = Advertisement::open(data);
    let signer = Identity::numbered(1);
    let envelope = signer.seal_text(Advertised::KIND, String::from_utf8_lossy(data).into_owned());
    let Ok(advertisement) = Advertisement::open(&envelope) else { return };
    let _ = envelope::check_period(advertisement.says.issued, advertisement.says.expires);
    advertisement.says.reissued(advertisement.says.sequence).is_ageing();

    let mut config = config::Federation::default();
    config.peers.push(config::Peer {
        url: String::from("https://peer.example").try_into().expect("a node's URL"),
        key: signer.key,
        domains: Domains::Any,
        trust: Weight(1.0),
        require_dnssec: false,
        advertise: true,
    });
    let held = [(signer.key, advertisement)].into();
    let graph = graph::Graph::new(Identity::numbered(0).key, &config, &held, 0);
    graph.table();
    for entity_id in graph.entity_ids(Role::Service).filter_map(|name| name.to_owned().try_into().ok()) {
        graph.service_chains(&entity_id);
    }
}
