//! What one run of an operation has done and failed to do.

use crate::base::path::TreePath;
use crate::namespace::{MemberError, Side};
use crate::store::StoreError;

/// More failures than this are not listed one by one.
const MAX_LISTED_FAILURES: usize = 1000;
/// A store that has failed this often, after the transport's own repeats, is taken to be away.
const MAX_TRANSIENT_FAILURES: usize = 8;

#[derive(Default)]
pub(super) struct Progress {
    /// Whether a user could see that something has changed.
    pub(super) changed_something: bool,
    /// Each with its member's suffix. That of a run that stopped is empty.
    failures: Vec<(Side, String, StoreError)>,
    transient: usize,
}

impl Progress {
    /// An error if it is time to stop.
    pub(super) fn fail(&mut self, side: Side, suffix: &str, error: StoreError) -> Result<(), StoreError> {
        self.transient += usize::from(error.is_transient());
        if self.transient >= MAX_TRANSIENT_FAILURES {
            return Err(error);
        }
        if self.failures.len() < MAX_LISTED_FAILURES {
            self.failures.push((side, suffix.into(), error));
        }
        Ok(())
    }

    /// Records why the whole run stopped.
    pub(super) fn stop(&mut self, side: Side, error: StoreError) {
        self.transient += usize::from(error.is_transient());
        self.failures.push((side, String::new(), error));
    }

    pub(super) fn is_clean(&self) -> bool {
        self.failures.is_empty()
    }

    pub(super) fn may_go_better_later(&self) -> bool {
        self.transient > 0
    }

    pub(super) fn problem(&self) -> Option<String> {
        self.failures.last().map(|(.., error)| error.to_string())
    }

    /// An error only if nothing changed. A transient one does not promise that, so it comes first.
    pub(super) fn report(self) -> Result<Vec<MemberError>, StoreError> {
        if !self.changed_something {
            let transient = self.failures.iter().find(|(.., error)| error.is_transient());
            if let Some((.., error)) =
                transient.or(self.failures.iter().find(|(_, suffix, _)| suffix.is_empty()))
            {
                return Err(error.clone());
            }
        }
        let failure =
            |(side, suffix, error): (_, String, _)| MemberError { side, below: nearest_path(&suffix), error };
        Ok(self.failures.into_iter().map(failure).collect())
    }
}

/// As much of a key as a path can hold.
fn nearest_path(suffix: &str) -> TreePath {
    let mut names = suffix.split('/').skip(1);
    names
        .try_fold(TreePath::root(), |path, name| path.child(name).map_err(|_| path))
        .unwrap_or_else(|path| path)
}
