//! Which advertisements to keep when they do not all fit.
//!
//! Each node splits its share evenly among its links, and a node's share is the best that any path gives
//! it. So no stranger can lower an honest node's share, and the nodes behind one link, however many, have
//! at most that link's share at each distance.

use std::collections::HashMap;

use super::advertisement::Advertisement;
use crate::config::federation::{Federation, NodeKey};

pub(super) type ByNode = HashMap<NodeKey, Advertisement>;

/// Drops what is out of reach or over the budget. Returns the nodes in reach, held or not, best first.
pub(super) fn retain(held: &mut ByNode, own: NodeKey, config: &Federation, now: i64) -> Vec<NodeKey> {
    loop {
        let shares = shares(held, own, config, now);
        held.retain(|key, _| shares.contains_key(key));
        let density = |one: &Advertisement| shares[&one.key] / one.cost as f64;
        let mut ranked: Vec<_> = held.values().map(|one| (density(one), one.key, one.cost as u64)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));

        let mut room = config.table_memory.0;
        for (_, key, cost) in &ranked {
            match room.checked_sub(*cost) {
                Some(left) => room = left,
                None => drop(held.remove(key)),
            }
        }
        // A dropped node may have been the only way to others.
        if held.len() == ranked.len() {
            let mut in_reach: Vec<_> = shares.into_iter().collect();
            in_reach.sort_by(|a, b| b.1.total_cmp(&a.1));
            return in_reach.into_iter().map(|(key, _)| key).collect();
        }
    }
}

fn shares(held: &ByNode, own: NodeKey, config: &Federation, now: i64) -> HashMap<NodeKey, f64> {
    let mut best = HashMap::new();
    let mut offers: Vec<_> =
        config.peers.iter().map(|peer| (peer.key, 1.0 / config.peers.len() as f64)).collect();
    for _ in 0..config.max_hops {
        let mut improved = HashMap::new();
        for (key, share) in offers.drain(..) {
            if key != own
                && !config.block.nodes.contains(&key)
                && best.get(&key).is_none_or(|known| share > *known)
            {
                best.insert(key, share);
                improved.insert(key, share);
            }
        }
        for (key, share) in improved {
            if let Some(peers) = held.get(&key).filter(|one| one.is_live(now)).map(|one| &one.says.peers) {
                offers.extend(peers.iter().map(|peer| (peer.key, share / peers.len() as f64)));
            }
        }
    }
    best
}
