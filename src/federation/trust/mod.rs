//! The trust node: signed advertisements, how they spread, and the graph that they form.
//! `docs/federation.md` gives the formula and the wire format.

mod advertisement;
mod allotment;
mod database;
pub(super) mod envelope;
mod follower;
mod graph;
mod ledger;
mod publisher;
mod search;
#[cfg(test)]
mod tests;
pub(super) mod voucher;
pub(super) mod wire;

#[cfg(any(test, fuzzing))]
pub(crate) use advertisement::exercise_advertisement;
pub(super) use database::Database;
pub(super) use follower::Follower;
pub(super) use graph::Chain;
pub(super) use ledger::Ledger;
pub(super) use publisher::Publisher;

/// The public key of the node with this data folder, which is made on first use. Blocks.
pub(crate) fn public_key(data_dir: &std::path::Path) -> Result<String, String> {
    envelope::Identity::load(data_dir).map(|identity| identity.key.to_string())
}
