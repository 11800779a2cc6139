//! Reading kept files, and the index of them.

use futures::StreamExt;
use futures::stream::{self, BoxStream};

use super::Kept;
use crate::namespace::{ByteRange, Download, Location, Result};
use crate::state::kept::files::{self, Among, KeptFile};
use crate::state::kept::moves;
use crate::store::StoreError;

/// How many of a file's former names are looked at for its versions.
const MAX_RENAMES: usize = 100;
const MAX_VERSIONS: usize = 1000;

impl Location {
    /// What was kept of this tree, page by page. A folder comes before its members.
    pub(crate) fn kept(&self, among: Among) -> BoxStream<'static, Result<Vec<Kept>>> {
        let next = |(at, among, last): (Self, Among, Option<KeptFile>)| async move {
            let page = files::page(&at.shared().db, at.top().id(), at.id(), &among, last.as_ref()).await?;
            let Some(last) = page.last().cloned() else { return Ok(None) };
            Ok(Some((
                page.into_iter().filter_map(|file| at.with_kept(file)).collect(),
                (at, among, Some(last)),
            )))
        };
        stream::try_unfold((self.clone(), among, None), next).boxed()
    }

    /// The files that had this name, or were this file under an earlier name. The newest comes first.
    pub(crate) async fn versions(&self) -> Result<Vec<Kept>> {
        self.open_kept().await?;
        let (db, top, since) = (&self.shared().db, self.top(), self.kept_since());
        let (mut object, mut before, mut found) = (self.id().to_owned(), i64::MAX, Vec::new());
        for _ in 0..=MAX_RENAMES {
            found.extend(files::versions(db, top.id(), &object, [since, before]).await?);
            let Some(rename) = moves::last_to(db, &object, before)
                .await?
                .filter(|it| it.began > since && found.len() < MAX_VERSIONS)
            else {
                break;
            };
            (object, before) = ([&rename.source, &object[rename.target.len()..]].concat(), rename.began);
        }
        found.sort_by(|a, b| (b.ended, &b.id).cmp(&(a.ended, &a.id)));
        found.dedup_by(|a, b| a.id == b.id);
        Ok(found.into_iter().take(MAX_VERSIONS).filter_map(|file| self.with_kept(file)).collect())
    }
}

impl Kept {
    /// The earlier versions of this very file, and of none that had one of its names before it.
    pub(crate) async fn own_versions(&self) -> Result<Vec<Kept>> {
        let (db, scope, mut found) = (&self.at.shared().db, &self.file.scope, Vec::new());
        let (mut object, mut before) = (self.file.object.clone(), self.file.ended);
        for _ in 0..=MAX_RENAMES {
            let (mut last, arrival) = (before, moves::last_to(db, &object, before).await?);
            let mut page = files::versions(db, scope, &object, [0, last - 1]).await?;
            if page.is_empty() && arrival.is_none() {
                break;
            }
            let mut since = moves::last_from(db, &object, before).await?;
            while let Some(oldest) = page.last() {
                last = oldest.ended;
                // One that is in the Trash is another file, and those before it are its own.
                since =
                    since.max(page.iter().find(|file| !file.item.is_empty()).map_or(0, |other| other.ended));
                found.extend(
                    page.into_iter()
                        .filter(|file| file.ended > since)
                        .filter_map(|file| self.at.with_kept(file)),
                );
                page = files::versions(db, scope, &object, [since, last - 1]).await?;
            }
            let Some(rename) = arrival.filter(|rename| rename.began > since) else { break };
            (object, before) = ([&rename.source, &object[rename.target.len()..]].concat(), rename.began);
        }
        Ok(found)
    }

    pub(crate) async fn read(&self, range: Option<ByteRange>) -> Result<Download> {
        let object = self.object().await?;
        let download = object.store.read(&object.key, range).await?.ok_or(StoreError::Missing)?;
        Ok(Download { entry: self.entry(), ..download })
    }
}
