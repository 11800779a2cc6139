//! Mutexes by name.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use sqlx::{Postgres, Transaction};
use tokio::sync::{Mutex, OwnedMutexGuard};

/// Held until dropped.
pub(crate) struct Exclusive {
    _shared: Option<Transaction<'static, Postgres>>,
    _local: OwnedMutexGuard<()>,
}

impl Exclusive {
    pub(super) fn new(local: OwnedMutexGuard<()>, shared: Option<Transaction<'static, Postgres>>) -> Self {
        Self { _shared: shared, _local: local }
    }
}

#[derive(Default)]
pub(super) struct NamedMutexes(parking_lot::Mutex<HashMap<String, Weak<Mutex<()>>>>);

impl NamedMutexes {
    pub(super) async fn lock(&self, name: &str) -> OwnedMutexGuard<()> {
        self.find_or_add(name).lock_owned().await
    }

    fn find_or_add(&self, name: &str) -> Arc<Mutex<()>> {
        let mut mutexes = self.0.lock();
        if let Some(mutex) = mutexes.get(name).and_then(Weak::upgrade) {
            return mutex;
        }
        // Sweeping only when the table would grow keeps the cost per call constant.
        if mutexes.len() == mutexes.capacity() {
            mutexes.retain(|_, mutex| mutex.strong_count() > 0);
        }
        let mutex = Arc::default();
        mutexes.insert(name.to_owned(), Arc::downgrade(&mutex));
        mutex
    }
}
