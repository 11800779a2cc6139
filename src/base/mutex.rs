//! Mutexes by name, within one process.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use tokio::sync::{Mutex, OwnedMutexGuard};

#[derive(Default)]
pub(crate) struct NamedMutexes(parking_lot::Mutex<HashMap<String, Weak<Mutex<()>>>>);

impl NamedMutexes {
    pub(crate) async fn lock(&self, name: &str) -> OwnedMutexGuard<()> {
        self.find_or_add(name).lock_owned().await
    }

    /// None if it is held.
    pub(crate) fn try_lock(&self, name: &str) -> Option<OwnedMutexGuard<()>> {
        self.find_or_add(name).try_lock_owned().ok()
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
