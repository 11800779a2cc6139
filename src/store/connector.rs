//! How each caller reaches a store.

use std::sync::Arc;

use async_trait::async_trait;

use super::{Store, StoreError};
use crate::federation::login::IdpSession;
use crate::state::people::OPERATOR;

/// On whose behalf a store is used.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) user_id: Arc<str>,
    /// None for app passwords and browser sessions.
    pub(crate) idp_session: Option<Arc<IdpSession>>,
    pub(crate) at_limit: AtLimit,
}

/// What a caller's change does when kept files have reached their limit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AtLimit {
    /// It pushes out the oldest.
    Evict,
    Refuse,
    /// For a restore, which may still need the oldest.
    Exceed,
}

impl Caller {
    pub(crate) fn operator() -> Self {
        Self { user_id: OPERATOR.into(), idp_session: None, at_limit: AtLimit::Exceed }
    }
}

#[async_trait]
pub(crate) trait Connector: Send + Sync {
    /// Whether callers reach the store with credentials of their own, so that what it told one is not told to another.
    fn is_personal(&self) -> bool {
        false
    }

    /// Called for every operation.
    async fn store(&self, caller: &Caller) -> Result<Arc<dyn Store>, StoreError>;
}
