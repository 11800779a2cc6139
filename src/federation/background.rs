//! The work that a running node does between requests.

use std::sync::Arc;

use tokio::task::JoinSet;

use super::assessor::Assessor;
use super::trust::Follower;

impl Assessor {
    /// The tasks end when the set is dropped.
    pub(super) fn spawn_tasks(self: &Arc<Self>) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        tasks.spawn(self.database.clone().age());
        tasks.spawn(self.database.clone().persist(self.ledger.db.clone()));
        tasks.spawn(self.ledger.clone().follow());
        let assessor = self.clone();
        tasks.spawn(async move {
            let publishing = assessor.setup.publisher.run(&assessor.ledger.db, &assessor.database);
            tokio::join!(publishing, assessor.recheck_proofs());
        });
        for follower in self.followers() {
            tasks.spawn(follower.run());
        }
        for source in self.setup.sources.iter().cloned() {
            let assessor = self.clone();
            tasks.spawn(async move {
                match &source.aggregate {
                    Some(aggregate) => aggregate.keep_fresh(&source, &assessor.setup.source_client).await,
                    None => assessor.keep_mdq_fresh(&source).await,
                }
            });
        }
        tasks
    }

    pub(super) fn followers(&self) -> impl Iterator<Item = Follower> {
        let peers =
            self.settings().peers.iter().filter(|peer| !self.settings().block.nodes.contains(&peer.key));
        peers.map(|peer| Follower {
            peer: peer.clone(),
            client: self.setup.client.clone(),
            database: self.database.clone(),
        })
    }
}
