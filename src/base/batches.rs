//! Work that gathers while the batch before it runs. Nothing waits for a batch to fill.

use std::collections::{HashMap, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::timeout;

const LARGEST: usize = 32;

type Queue<I, O> = VecDeque<(I, oneshot::Sender<O>)>;

pub(crate) struct Batches<I, O> {
    /// A name has a queue for as long as a task works through it.
    queues: Mutex<HashMap<String, Queue<I, O>>>,
    patience: Duration,
}

impl<I: Send + 'static, O: Send + 'static> Batches<I, O> {
    pub(crate) fn in_order() -> Arc<Self> {
        Self::overtaking(Duration::MAX)
    }

    /// A batch that takes longer than `patience` no longer holds up the next.
    pub(crate) fn overtaking(patience: Duration) -> Arc<Self> {
        Arc::new(Self { queues: Mutex::default(), patience })
    }

    /// An item is done even if nobody waits any more. `work` gives an
    /// outcome for each, and must be the same for all of a name. None if it gave none.
    pub(crate) async fn run<F: Future<Output = Vec<O>> + Send + 'static>(
        self: &Arc<Self>,
        name: &str,
        item: I,
        work: impl Fn(Vec<I>) -> F + Send + 'static,
    ) -> Option<O> {
        let (sender, outcome) = oneshot::channel();
        let is_first = {
            let mut queues = self.queues.lock();
            let is_first = !queues.contains_key(name);
            queues.entry(name.into()).or_default().push_back((item, sender));
            is_first
        };
        if is_first {
            let (batches, name) = (self.clone(), name.to_owned());
            tokio::spawn(async move {
                while let Some((items, senders)) = batches.next(&name) {
                    // A panic must not leave the queue without its task.
                    let mut batch = AssertUnwindSafe(work(items))
                        .catch_unwind()
                        .map(|outcomes| {
                            for (sender, outcome) in senders.into_iter().zip(outcomes.unwrap_or_default()) {
                                drop(sender.send(outcome));
                            }
                        })
                        .boxed();
                    if timeout(batches.patience, &mut batch).await.is_err() {
                        tokio::spawn(batch);
                    }
                }
            });
        }
        outcome.await.ok()
    }

    fn next(&self, name: &str) -> Option<(Vec<I>, Vec<oneshot::Sender<O>>)> {
        let mut queues = self.queues.lock();
        match queues.get_mut(name).filter(|queue| !queue.is_empty()) {
            Some(queue) => Some(queue.drain(..queue.len().min(LARGEST)).unzip()),
            None => queues.remove(name).and(None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stuck_batch_holds_up_the_next_only_where_order_matters() {
        let work = |stuck: Vec<bool>| async move {
            if stuck[0] {
                std::future::pending::<()>().await;
            }
            stuck
        };
        let moment = Duration::from_millis(50);
        let (ordered, unordered) = (Batches::in_order(), Batches::overtaking(moment));
        for batches in [&ordered, &unordered] {
            assert!(timeout(moment, batches.run("a", true, work)).await.is_err());
            assert_eq!(batches.run("b", false, work).await, Some(false));
        }
        assert!(timeout(2 * moment, ordered.run("a", false, work)).await.is_err());
        assert_eq!(unordered.run("a", false, work).await, Some(false));
    }
}
