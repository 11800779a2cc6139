//! Work that gathers while the batch before it runs. Nothing waits for a batch to fill.

use std::collections::{HashMap, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::oneshot;

const LARGEST: usize = 32;

type Queue<I, O> = VecDeque<(I, oneshot::Sender<O>)>;

/// A name has a queue for as long as a task works through it.
pub(crate) struct Batches<I, O>(Mutex<HashMap<String, Queue<I, O>>>);

impl<I, O> Default for Batches<I, O> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<I: Send + 'static, O: Send + 'static> Batches<I, O> {
    /// The items of one name are done in their order, even if nobody waits any more. `work` gives an
    /// outcome for each, and must be the same for all of a name. None if it gave none.
    pub(crate) async fn run<F: Future<Output = Vec<O>> + Send + 'static>(
        self: &Arc<Self>,
        name: &str,
        item: I,
        work: impl Fn(Vec<I>) -> F + Send + 'static,
    ) -> Option<O> {
        let (sender, outcome) = oneshot::channel();
        let is_first = {
            let mut queues = self.0.lock();
            let is_first = !queues.contains_key(name);
            queues.entry(name.into()).or_default().push_back((item, sender));
            is_first
        };
        if is_first {
            let (batches, name) = (self.clone(), name.to_owned());
            tokio::spawn(async move {
                while let Some((items, senders)) = batches.next(&name) {
                    // A panic must not leave the queue without its task.
                    let outcomes = AssertUnwindSafe(work(items)).catch_unwind().await.unwrap_or_default();
                    senders
                        .into_iter()
                        .zip(outcomes)
                        .for_each(|(sender, outcome)| drop(sender.send(outcome)));
                }
            });
        }
        outcome.await.ok()
    }

    fn next(&self, name: &str) -> Option<(Vec<I>, Vec<oneshot::Sender<O>>)> {
        let mut queues = self.0.lock();
        match queues.get_mut(name).filter(|queue| !queue.is_empty()) {
            Some(queue) => Some(queue.drain(..queue.len().min(LARGEST)).unzip()),
            None => queues.remove(name).and(None),
        }
    }
}
