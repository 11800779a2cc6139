//! A provider's WebDAV service as a store. A file is written under a draft's name, then moved into place.

use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use http::StatusCode;

use super::multistatus::{Listed, Multistatus};
use super::remote::{BlockingBody, Remote, failure, listing, succeeded};
use super::{download, upload};
use crate::base::blocking::blocking;
use crate::base::checksum::{Algorithm, Hasher};
use crate::base::secret::random_token;
use crate::store::types::MADE_UP;
use crate::store::{
    Attributes, ByteRange, ByteStream, DRAFT_PREFIX, Download, Entry, Expect, FileCopy, Layout, Member,
    MemberKind, Pages, Result, Staged, Store, StoreError, UploadJournal, child_key, is_path_name, split_key,
    walk,
};

const PAGE_MEMBERS: usize = 1000;
const PARALLEL_DELETES: usize = 8;

#[async_trait]
impl Store for Remote {
    fn layout(&self) -> Layout {
        Layout::Folders
    }

    async fn stat(&self, key: &str) -> Result<Option<Entry>> {
        let _whole = self.endpoint.replacements(split_key(key).0).read().await;
        self.look_up(key).await
    }

    fn list(self: Arc<Self>, folder: String) -> Pages<Entry> {
        let shown =
            |member: Listed| member.key.filter(|_| is_path_name(&member.entry.name)).map(|_| member.entry);
        self.members(folder).map_ok(move |page| page.into_iter().filter_map(shown).collect()).boxed()
    }

    fn walk(self: Arc<Self>, folder: String) -> Pages<Member> {
        let member = |listed: Listed| match listed.key {
            Some(_) => listed.entry.into(),
            None => Member { kind: MemberKind::Other, ..listed.entry.into() },
        };
        walk::descend(folder, move |folder| {
            self.members(folder).map_ok(move |page| page.into_iter().map(member).collect()).boxed()
        })
    }

    async fn read(self: Arc<Self>, key: &str, range: Option<ByteRange>) -> Result<Option<Download>> {
        download::read(&self, key, range).await
    }

    async fn stage(
        self: Arc<Self>,
        key: &str,
        body: ByteStream,
        length: Option<u64>,
        attributes: &Attributes,
        journal: &dyn UploadJournal,
    ) -> Result<Box<dyn Staged>> {
        let draft = Draft::begin(&self, key, journal).await?;
        let hasher = || Hasher::new(attributes.is_move.then_some(Algorithm::Sha256));
        let (body, sent) = hasher().beside(body, |_| Ok(()));
        let length = upload::put(&self, &draft.key, body, length).await?;
        // Some servers take a chunked body for an empty one, and say that all went well.
        if self.stat(&draft.key).await?.is_none_or(|stored| stored.size != length) {
            return Err(StoreError::Rejected("the provider did not keep the whole file".into()));
        }
        // A provider verifies no checksum, so the only copy of a file is read back.
        if attributes.is_move {
            let stored = download::read(&self, &draft.key, None).await?.ok_or(StoreError::Corrupt)?;
            if sent.get() != Some(&hasher().read(stored.body).await.map_err(StoreError::of_body)?) {
                return Err(StoreError::Corrupt);
            }
        }
        Ok(Box::new(draft))
    }

    async fn abandon(&self, key: &str, token: &str) -> Result<()> {
        self.remove(self.endpoint.url(&child_key(split_key(key).0, token)), &[]).await
    }

    async fn create_folder(&self, key: &str) -> Result<()> {
        let mut reply = self.change("MKCOL", self.endpoint.folder_url(key), &[]).await?;
        if reply.status() == StatusCode::CONFLICT && !key.is_empty() {
            self.create_folder(split_key(key).0).await?;
            reply = self.change("MKCOL", self.endpoint.folder_url(key), &[]).await?;
        }
        let Err(error) = succeeded(&reply) else { return Ok(()) };
        match self.stat(key).await? {
            Some(entry) if entry.is_folder => Ok(()),
            Some(_) => Err(StoreError::in_the_way()),
            None => Err(error),
        }
    }

    async fn copy(&self, file: FileCopy<'_>, journal: &dyn UploadJournal) -> Result<Option<Entry>> {
        let mut draft = Draft::begin(self, file.to, journal).await?;
        let destination = self.endpoint.url(&draft.key);
        let headers = [("Destination", destination.as_str()), ("Overwrite", "F")];
        succeeded(&self.change("COPY", self.endpoint.url(file.from), &headers).await?)?;
        self.require(file.from, file.source).await?;
        draft.commit(file.expect).await.map(Some)
    }

    async fn rename(&self, from: &str, to: &str, expect: &Expect) -> Result<()> {
        let is_folder = self.stat(from).await?.ok_or(StoreError::Missing)?.is_folder;
        if !is_folder {
            return self.move_file(from, to, expect).await;
        }
        let destination = self.endpoint.folder_url(to);
        let headers = [("Destination", destination.as_str()), ("Overwrite", "F")];
        succeeded(&self.change("MOVE", self.endpoint.folder_url(from), &headers).await?)
    }

    async fn delete(&self, top: &str, members: Vec<Member>) -> Vec<(Member, StoreError)> {
        let has_folders = members.iter().any(|member| member.kind == MemberKind::Folder);
        let delete = |member: Member| async move {
            let key = member.key(top);
            let outcome = match member.kind {
                MemberKind::File => self.remove_version(&key, &member).await,
                MemberKind::Folder => self.remove_if_empty(&key).await,
                MemberKind::Other | MemberKind::Closed => Err(StoreError::impossible_name()),
            };
            outcome.err().map(|error| (member, error))
        };
        let outcomes =
            stream::iter(members).map(delete).buffered(if has_folders { 1 } else { PARALLEL_DELETES });
        outcomes.filter_map(std::future::ready).collect().await
    }
}

impl Remote {
    async fn look_up(&self, key: &str) -> Result<Option<Entry>> {
        let mut reply = self.propfind(self.endpoint.url(key), "0").await?;
        if reply.status().is_redirection() {
            reply = self.propfind(self.endpoint.folder_url(key), "0").await?;
        }
        match reply.status() {
            StatusCode::NOT_FOUND | StatusCode::GONE => Ok(None),
            // Apache's answer to a path that leads through a file.
            StatusCode::BAD_REQUEST if !key.is_empty() => {
                match Box::pin(self.look_up(split_key(key).0)).await? {
                    Some(parent) if parent.is_folder => Err(failure(&reply)),
                    _ => Ok(None),
                }
            }
            _ => {
                let (mut listing, name) = (listing(reply)?, split_key(key).1.to_owned());
                // Reading on to the end keeps the connection usable.
                let found =
                    blocking(move || listing.next().and_then(|first| listing.next().map(|_| first))).await?;
                Ok(found.map(|found| Entry { name, ..found.entry }))
            }
        }
    }

    fn members(&self, folder: String) -> Pages<Listed> {
        let remote = self.clone();
        let opened = async move {
            let _whole = remote.endpoint.replacements(&folder).read().await;
            let reply = remote.propfind(remote.endpoint.folder_url(&folder), "1").await?;
            if reply.status() == StatusCode::BAD_REQUEST
                && remote.look_up(&folder).await?.is_none_or(|it| !it.is_folder)
            {
                return Err(StoreError::Missing);
            }
            let (first, rest) = next_page(listing(reply)?, folder.clone()).await?;
            let later = stream::try_unfold(rest, move |rest| {
                let page = rest.map(|rest| next_page(rest, folder.clone()));
                async { futures::future::OptionFuture::from(page).await.transpose() }
            });
            Ok(stream::iter([Ok(first)]).chain(later))
        };
        stream::once(opened).try_flatten().boxed()
    }

    async fn remove(&self, url: url::Url, headers: &[(&str, &str)]) -> Result<()> {
        succeeded(&self.change("DELETE", url, headers).await?).or_else(StoreError::unless_missing)
    }

    /// `Changed` or `Missing` unless `key` holds this version.
    async fn require(&self, key: &str, file: &Member) -> Result<()> {
        let found = self.stat(key).await?.ok_or(StoreError::Missing)?;
        if found.etag == file.etag { Ok(()) } else { Err(StoreError::Changed) }
    }

    async fn remove_version(&self, key: &str, file: &Member) -> Result<()> {
        if let Some(etag) = file.version().filter(|etag| !etag.starts_with(MADE_UP)) {
            // Apache would apply a list without an address to the folder as well.
            let url = self.endpoint.url(key);
            match self.remove(url.clone(), &[("If", &format!(r#"<{url}> (["{etag}"])"#))]).await {
                // It may be gone, or the provider may read the condition in a way of its own.
                Err(StoreError::Changed | StoreError::Rejected(_)) => {}
                outcome => return outcome,
            }
        }
        match self.require(key, file).await {
            Ok(()) => self.remove(self.endpoint.url(key), &[]).await,
            Err(error) => error.unless_missing(),
        }
    }

    /// WebDAV deletes a folder with all that it holds, so it is listed first.
    async fn remove_if_empty(&self, key: &str) -> Result<()> {
        match self.members(key.to_owned()).try_next().await {
            Ok(Some(page)) if !page.is_empty() => Err(StoreError::in_the_way()),
            Ok(_) => self.remove(self.endpoint.folder_url(key), &[]).await,
            Err(error) => error.unless_missing(),
        }
    }

    /// MOVE would replace a whole folder too, so it may overwrite only what has just been seen to be a file.
    async fn move_file(&self, from: &str, to: &str, expect: &Expect) -> Result<()> {
        let (source, destination) = (self.endpoint.url(from), self.endpoint.url(to));
        let mut headers = vec![("Destination", destination.as_str()), ("Overwrite", "F")];
        if !matches!(expect, Expect::Etag(_)) {
            match succeeded(&self.change("MOVE", source.clone(), &headers).await?) {
                Err(StoreError::Changed) if *expect == Expect::Anything => {}
                outcome => return outcome,
            }
        }
        let present = self.stat(to).await?;
        if present.as_ref().is_some_and(|present| present.is_folder) {
            return Err(StoreError::in_the_way());
        }
        let condition;
        headers[1].1 = "T";
        if let Expect::Etag(etag) = expect {
            if present.and_then(|present| present.etag).as_ref() != Some(etag) {
                return Err(StoreError::Changed);
            }
            condition = format!(r#"<{destination}> (["{etag}"])"#);
            headers.extend((!etag.starts_with(MADE_UP)).then_some(("If", condition.as_str())));
        }
        let _alone = self.endpoint.replacements(split_key(to).0).write().await;
        succeeded(&self.change("MOVE", source, &headers).await?)
    }
}

type Listing = Multistatus<BlockingBody>;

/// Some members of `folder`, and the listing unless it has ended.
async fn next_page(mut listing: Listing, folder: String) -> Result<(Vec<Listed>, Option<Listing>)> {
    blocking(move || {
        let mut page = Vec::new();
        while page.len() < PAGE_MEMBERS {
            let Some(listed) = listing.next()? else { return Ok((page, None)) };
            match &listed.key {
                Some(key) if *key == folder && listed.entry.is_folder => {}
                Some(key) if *key == folder => return Err(StoreError::Missing),
                Some(key) if split_key(key).0 != folder => {
                    return Err(StoreError::Rejected(format!("the listing of {folder:?} names {key:?}")));
                }
                _ => page.push(listed),
            }
        }
        Ok((page, Some(listing)))
    })
    .await
}

struct Draft {
    remote: Remote,
    key: String,
    target: String,
}

impl Draft {
    async fn begin(remote: &Remote, target: &str, journal: &dyn UploadJournal) -> Result<Self> {
        let name = format!("{DRAFT_PREFIX}{}", random_token());
        journal.note(&name).await?;
        Ok(Self { remote: remote.clone(), key: child_key(split_key(target).0, &name), target: target.into() })
    }
}

#[async_trait]
impl Staged for Draft {
    async fn commit(&mut self, expect: &Expect) -> Result<Entry> {
        self.remote.move_file(&self.key, &self.target, expect).await?;
        self.remote
            .stat(&self.target)
            .await?
            .ok_or_else(|| StoreError::Unavailable("the file is gone again".into()))
    }
}
