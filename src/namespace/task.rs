//! What a row of the journal asks of whoever takes it over.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::object::Object;
use super::stamp::Stamp;
use super::{Caller, Entry, GrantTerms, Mount};
use crate::base::path::TreePath;
use crate::state::unfinished_moves::UnfinishedMove;
use crate::store::StoreError;

#[derive(Serialize, Deserialize)]
pub(super) enum Task {
    AbandonUpload {
        #[serde(rename = "site")]
        object: SavedObject,
        token: String,
    },
    Finish(Box<Plan>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SavedObject {
    pub(super) id: String,
    pub(super) user: String,
    owner: String,
    path: TreePath,
    pub(super) key: String,
}

impl SavedObject {
    pub(super) fn of(object: &Object) -> Self {
        let Object { at, key, .. } = object;
        let (user, owner) = (at.caller().user_id.to_string(), at.owner().unwrap_or_default().into());
        Self { id: at.id().into(), user, owner, path: at.path().clone(), key: key.clone() }
    }

    /// Through any mount that still leads to the same object.
    pub(super) async fn restore(&self, mounts: &[Arc<Mount>]) -> Result<Object, StoreError> {
        let caller = Caller { user_id: self.user.as_str().into(), ..Caller::operator() };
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Action {
    Delete,
    Copy,
    Move,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Shape {
    Nothing,
    File,
    Folder,
}

impl Shape {
    pub(super) fn of(entry: Option<&Entry>) -> Self {
        entry.map_or(Self::Nothing, |entry| if entry.is_folder { Self::Folder } else { Self::File })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Phase {
    /// A row of format version 1, which recorded no versions.
    #[default]
    Unrecorded,
    /// The source takes the target's name.
    Renaming,
    Copying,
    /// The copy is whole under a hidden name, and takes the target's.
    Placing,
    /// Every member has arrived, or none has to, and the source goes.
    Removing,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    pub(super) action: Action,
    pub(super) deep: bool,
    pub(super) source: End,
    pub(super) target: Option<End>,
    #[serde(default)]
    pub(super) phase: Phase,
    /// Of what is being renamed, to tell afterwards whether it was.
    pub(super) identity: Option<String>,
    /// The target holds what an earlier try moved there, so nothing is removed from it.
    #[serde(default)]
    pub(super) merges: bool,
    #[serde(default)]
    pub(super) grants: GrantTerms,
    #[serde(default)]
    pub(super) keeping: Keeping,
    /// How format version 1 said `Phase::Removing`.
    #[serde(default, skip_serializing)]
    pub(super) placed: bool,
}

/// What an operation keeps before its first change.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Keeping {
    pub(super) source: Option<Stamp>,
    pub(super) target: Option<Stamp>,
    /// For a rename that a file's history follows: when it began, and when the file was written.
    pub(super) rename: Option<(i64, i64)>,
}

/// A source or a target, as it was before.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct End {
    #[serde(rename = "site")]
    pub(super) object: SavedObject,
    pub(super) shape: Shape,
    pub(super) size: u64,
}

impl Plan {
    pub(super) async fn restore(
        &self,
        mounts: &[Arc<Mount>],
    ) -> Result<(Object, Option<Object>), StoreError> {
        let source = self.source.object.restore(mounts).await?;
        match &self.target {
            Some(target) => Ok((source, Some(target.object.restore(mounts).await?))),
            None => Ok((source, None)),
        }
    }

    pub(super) fn describe(&self) -> Value {
        let [action, step] =
            [format!("{:?}", self.action), format!("{:?}", self.phase)].map(|it| it.to_lowercase());
        let (source, target) = (&self.source.object, self.target.as_ref().map(|target| &target.object.id));
        json!({ "action": action, "step": step, "user": source.user, "source": source.id, "target": target })
    }

    pub(super) fn as_unfinished_move(&self, target: &str) -> UnfinishedMove {
        let SavedObject { id, user, .. } = &self.source.object;
        UnfinishedMove { source: id.clone(), target: target.into(), user_id: user.clone(), expires: None }
    }

    pub(super) fn replaced(&self) -> Shape {
        self.target.as_ref().map_or(Shape::Nothing, |target| target.shape)
    }

    pub(super) fn involves_folder(&self) -> bool {
        self.source.shape == Shape::Folder || self.replaced() == Shape::Folder
    }

    /// Whether there is an old target that cannot simply be written over.
    pub(super) fn replaces_tree(&self) -> bool {
        self.replaced() != Shape::Nothing && self.involves_folder() && !self.merges
    }

    pub(super) fn moves_folder(&self) -> bool {
        self.action == Action::Move && self.source.shape == Shape::Folder
    }
}
