//! Limits on the number of connections.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::address::network;
use crate::config::server::Server;
use crate::web::Refusal;

/// This many connections over a limit are told why; any more are closed at once.
const REFUSALS_AT_ONCE: usize = 64;

#[derive(Default)]
pub(super) struct ConnectionLimits(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    admitted: usize,
    refused: usize,
    by_network: HashMap<IpAddr, usize>,
}

/// Counts for as long as it lives.
pub(super) struct Permit {
    connections: Arc<ConnectionLimits>,
    network: IpAddr,
    pub(super) refusal: Option<Refusal>,
}

impl ConnectionLimits {
    pub(super) fn permit(self: &Arc<Self>, peer: IpAddr, server: &Server) -> Option<Permit> {
        let network = network(peer);
        let mut counts = self.0.lock();
        let from_there = counts.by_network.get(&network).copied().unwrap_or(0);
        let refusal = if from_there >= server.limits.connections_per_address && !server.is_trusted_proxy(peer)
        {
            Some(Refusal::too_many("too many connections from this address", Duration::from_secs(5)))
        } else {
            (counts.admitted >= server.limits.connections)
                .then(|| Refusal::unavailable("the server has too many connections"))
        };
        match refusal {
            Some(_) if counts.refused >= REFUSALS_AT_ONCE => return None,
            Some(_) => counts.refused += 1,
            None => {
                counts.admitted += 1;
                counts.by_network.insert(network, from_there + 1);
            }
        }
        Some(Permit { connections: self.clone(), network, refusal })
    }

    pub(super) fn count(&self) -> usize {
        self.0.lock().admitted
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut counts = self.connections.0.lock();
        if self.refusal.is_some() {
            counts.refused -= 1;
            return;
        }
        counts.admitted -= 1;
        if let Some(count @ 2..) = counts.by_network.remove(&self.network) {
            counts.by_network.insert(self.network, count - 1);
        }
    }
}
