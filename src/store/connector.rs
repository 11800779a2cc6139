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
}

impl Caller {
    pub(crate) fn operator() -> Self {
        Self { user_id: OPERATOR.into(), idp_session: None }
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
