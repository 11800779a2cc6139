//! Indexing the kept files that the database does not know, as after its loss.

use std::collections::{BTreeSet, HashMap, HashSet};

use futures::TryStreamExt;

use super::{row, rows_above};
use crate::base::path::TreePath;
use crate::base::time::{MICROS, now_micros, unix_seconds};
use crate::namespace::stamp::Stamp;
use crate::namespace::{Location, Result};
use crate::state::kept::files::{self, KeptFile};
use crate::state::kept::rules;
use crate::state::kept::scopes::KeptScope;
use crate::store::{Member, MemberKind};

/// A younger file may be one whose row is about to be written.
const SETTLING_SECONDS: i64 = 3600;

impl Location {
    /// Makes sure that the index has what this mount or home kept before it was made.
    pub(crate) async fn open_kept(&self) -> Result<()> {
        if self.keeps_for().is_none() || self.kept_scope().await?.checked > 0 {
            return Ok(());
        }
        let top = self.top();
        let adopt = async move {
            let _alone = top.shared().writers.lock(&format!("kept {}", top.id())).await;
            let scope = top.kept_scope().await?;
            if scope.checked == 0 { top.adopt_kept(&scope).await } else { Ok(()) }
        };
        self.shared().unstoppable(adopt).await
    }

    pub(super) async fn adopt_kept(&self, scope: &KeptScope) -> Result<()> {
        let (db, all) = (&self.shared().db, self.kept_object("").await?);
        let before = scope.since.max(now_micros() - SETTLING_SECONDS * MICROS);
        let (mut pages, mut seen, mut of_folders) =
            (all.store.clone().walk(all.key.clone()), HashMap::new(), BTreeSet::new());
        while let Some(page) = pages.try_next().await? {
            let mut rows = Vec::new();
            for (stamp, at, member) in
                page.iter().filter_map(|member| self.origin(member)).filter(|it| it.0.time < before)
            {
                let own = row(&stamp, &at, member.kind == MemberKind::Folder);
                if own.is_folder || at.path().names().count() > stamp.depth {
                    let folders: &mut HashSet<_> = seen.entry(own.stamp.clone()).or_default();
                    rows.extend(rows_above(&stamp, &at, folders).into_iter().map(|row| (row, ())));
                    if own.is_folder && !folders.insert(own.object.clone()) {
                        continue;
                    }
                }
                let modified = member.modified.map_or(own.modified, unix_seconds);
                rows.push((
                    KeptFile {
                        size: if own.is_folder { 0 } else { member.size.cast_signed() },
                        modified,
                        ..own
                    },
                    (),
                ));
            }
            let rows = files::unknown(db, rows).await?;
            if !rows.is_empty() {
                let rules = rules::strictest(db, &scope.scope).await?;
                of_folders
                    .extend(rows.iter().filter(|(row, ())| row.is_folder).map(|(row, ())| row.stamp.clone()));
                files::add(
                    db,
                    &scope.scope,
                    rows.into_iter().map(|(row, ())| KeptFile { rules: rules.clone(), ..row }).collect(),
                )
                .await?;
            }
        }
        for stamp in of_folders {
            files::gather(db, &scope.scope, &stamp).await?;
        }
        Ok(scope.note_checked(db, self.kept_since()).await?)
    }

    /// When and from where a member of the kept folder was taken. None for the folders that only lead to one.
    fn origin<'a>(&self, member: &'a Member) -> Option<(Stamp, Self, &'a Member)> {
        let (stamp, path) = member.without_marker_slash().strip_prefix('/')?.split_once('/')?;
        let (stamp, at) = (Stamp::parse(stamp)?, self.top().join(&TreePath::parse(path).ok()?).ok()?);
        let is_own = match member.kind {
            MemberKind::Folder => at.path().names().count() >= stamp.depth,
            kind => kind == MemberKind::File,
        };
        (is_own && !at.is_hidden()).then_some((stamp, at, member))
    }
}
