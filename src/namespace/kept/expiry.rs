//! Removing the kept files that have expired, or were purged or pushed out.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};

use crate::base::background::FailureLog;
use crate::base::path::TreePath;
use crate::namespace::{Caller, Entry, Location, Namespace, Result};
use crate::state::kept::files;
use crate::state::kept::scopes::{self, KeptScope};
use crate::store::{Layout, Member, MemberKind};

const LONGEST_PAUSE: Duration = Duration::from_secs(20);
/// How long a mount or home is left to the node that has begun with it, or left alone after a failure.
const CLAIM_SECONDS: i64 = 600;
const PARALLEL_STAMPS: usize = 8;

impl Namespace {
    /// Runs on every node, for good. A claim in the database lets only one of them tidy each mount or home.
    pub(crate) async fn remove_expired_files(self: Arc<Self>) {
        let mut log = FailureLog::about("removing kept files");
        loop {
            let terms =
                Vec::from_iter(self.mounts().iter().filter_map(|mount| Some(mount.config.keep_deleted?.0)));
            tokio::time::sleep(terms.iter().fold(LONGEST_PAUSE, |pause, term| pause.min(*term))).await;
            if !terms.is_empty() {
                log.note(self.sweep_kept().await);
            }
        }
    }

    async fn sweep_kept(&self) -> Result<()> {
        let (db, mut outcome) = (&self.shared.db, Ok(()));
        for scope in scopes::due(db).await? {
            // Files stay where no mount keeps any now, since that may be a slip in the configuration.
            if let Some(top) = self.top_of(&scope)
                && scope.claim(db, CLAIM_SECONDS).await?
            {
                match top.tidy_kept().await {
                    Ok(()) => scope.hold(db, 0).await?,
                    failed => outcome = failed,
                }
            }
        }
        outcome
    }

    /// Of several mounts that lead there, the one that keeps files longest.
    fn top_of(&self, scope: &KeptScope) -> Option<Location> {
        let (mounts, caller) = (self.mounts(), Caller::operator());
        let tops =
            mounts.iter().filter_map(|mount| mount.locate(&caller, &scope.owner, &TreePath::root()).ok());
        tops.filter(|top| top.id() == scope.scope && top.keeps_for().is_some())
            .max_by_key(Location::keeps_for)
    }
}

impl Location {
    async fn tidy_kept(&self) -> Result<()> {
        self.open_kept().await?;
        let (db, scope) = (&self.shared().db, self.kept_scope().await?);
        if scope.wants_check() {
            self.adopt_kept(&scope).await?;
        }
        files::expire(db, self.id(), self.kept_since()).await?;
        loop {
            let stamps = files::discarded_stamps(db, self.id()).await?;
            if stamps.is_empty() {
                return Ok(());
            }
            let count = stamps.len();
            // One that fails does not hold up the others.
            let removals = stream::iter(stamps)
                .map(|stamp| self.remove_discarded(stamp))
                .buffer_unordered(PARALLEL_STAMPS);
            removals.collect::<Vec<_>>().await.into_iter().collect::<Result<()>>()?;
            tracing::info!(scope = self.id(), changes = count, "kept files were removed");
            scope.hold(db, CLAIM_SECONDS).await?;
        }
    }

    async fn remove_discarded(&self, stamp: String) -> Result<()> {
        let (db, top) = (&self.shared().db, self.kept_object(&stamp).await?);
        let (keys, ids): (Option<HashSet<String>>, Option<Vec<String>>) =
            files::discarded(db, &stamp).await?.map(|rows| rows.into_iter().unzip()).unzip();
        let is_discarded = |member: &Member| {
            keys.as_ref()
                .is_none_or(|keys| keys.contains(member.without_marker_slash().trim_start_matches('/')))
        };
        let (mut pages, mut folders) = (top.store.clone().walk(top.key.clone()), Vec::new());
        while let Some(page) = pages.try_next().await? {
            let (found, doomed): (Vec<_>, Vec<_>) =
                page.into_iter().filter(is_discarded).partition(|member| member.kind == MemberKind::Folder);
            folders.extend(found);
            if let Some((_, error)) = top.store.delete(&top.key, doomed).await.pop() {
                return Err(error.into());
            }
        }
        folders.sort_unstable_by_key(|folder| Reverse(folder.suffix.len()));
        if keys.is_none() && top.store.layout() == Layout::Folders {
            folders.push(Member::top(Entry::folder("")));
        }
        // A folder may still hold what is kept.
        if let Some((_, error)) = top.store.delete(&top.key, folders).await.pop().filter(|_| keys.is_none()) {
            return Err(error.into());
        }
        Ok(files::forget(db, &stamp, ids).await?)
    }
}
