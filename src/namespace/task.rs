//! What a row of the journal asks of whoever takes it over.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::site::Site;
use super::tree::Plan;
use super::{Caller, Mount};
use crate::base::path::TreePath;
use crate::store::StoreError;

#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    AbandonUpload { site: SavedSite, token: String },
    Finish(Box<Plan>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SavedSite {
    pub(super) id: String,
    pub(super) user: String,
    owner: String,
    path: TreePath,
    key: String,
}

impl SavedSite {
    pub(super) fn of(site: &Site) -> Self {
        let Site { at, key, .. } = site;
        let (user, owner) = (at.caller().user_id.to_string(), at.owner().unwrap_or_default().into());
        Self { id: at.id().into(), user, owner, path: at.path().clone(), key: key.clone() }
    }

    /// Through any mount that still leads to the same object.
    pub(super) async fn restore(&self, mounts: &[Arc<Mount>]) -> Result<Site, StoreError> {
        let caller = Caller { user_id: self.user.as_str().into(), idp_session: None };
        let same = |mount: &Arc<Mount>| {
            mount.locate(&caller, &self.owner, &self.path).ok().filter(|at| at.id() == self.id)
        };
        let at = mounts
            .iter()
            .find_map(same)
            .ok_or_else(|| StoreError::Rejected(format!("{} is no longer mounted", self.id)))?;
        at.at_key(self.key.clone()).await
    }
}
