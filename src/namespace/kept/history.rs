//! Reading kept files, and the index of them.

use futures::StreamExt;
use futures::stream::{self, BoxStream};

use super::Kept;
use crate::base::time::now_micros;
use crate::namespace::{ByteRange, Download, Location, Result};
use crate::state::kept::files::{self, Among, KeptFile};
use crate::state::kept::moves::{self, Tenure};
use crate::store::StoreError;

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

    /// The names that this has had, if its mount keeps files.
    pub(crate) async fn names(&self) -> Result<Vec<Tenure>> {
        if self.keeps_for().is_none() {
            return Ok(Vec::new());
        }
        Ok(moves::names(&self.shared().db, self.id(), now_micros()).await?)
    }

    /// The files that had this name, or were this file under an earlier name. The newest comes first.
    pub(crate) async fn versions(&self) -> Result<Vec<Kept>> {
        self.open_kept().await?;
        let (db, top, expired, mut found) = (&self.shared().db, self.top(), self.kept_since(), Vec::new());
        for (index, Tenure { object, since, until }) in self.names().await?.into_iter().enumerate() {
            let times = if index == 0 { [expired, i64::MAX] } else { [since.max(expired), until] };
            found.extend(files::versions(db, top.id(), &object, times).await?);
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
        for Tenure { object, mut since, mut until } in
            moves::names(db, &self.file.object, self.file.ended).await?
        {
            let left = since;
            loop {
                let page = files::versions(db, scope, &object, [since, until - 1]).await?;
                let Some(oldest) = page.last() else { break };
                until = oldest.ended;
                // One that is in the Trash is another file, and those before it are its own.
                since = page.iter().find(|file| !file.item.is_empty()).map_or(since, |other| other.ended);
                found.extend(
                    page.into_iter()
                        .filter(|file| file.ended > since)
                        .filter_map(|file| self.at.with_kept(file)),
                );
            }
            if since > left {
                break;
            }
        }
        Ok(found)
    }

    pub(crate) async fn read(&self, range: Option<ByteRange>) -> Result<Download> {
        let object = self.object().await?;
        let download = object.store.read(&object.key, range).await?.ok_or(StoreError::Missing)?;
        Ok(Download { entry: self.entry(), ..download })
    }
}
