//! Files and folders, as a bucket's keys imply them.

use std::collections::HashSet;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use tokio_util::task::AbortOnDropHandle;

use super::Cloud;
use super::page::{ListedKey, Page, Query, folder_prefix};
use crate::config::mount::Scheme;
use crate::store::patience::as_patiently;
use crate::store::{Entry, Member, MemberKind, Pages, Result, StoreError, is_path_name};

const PAGE_KEYS: u32 = 1000;

/// Each page is fetched while the one before it is used.
fn pages(cloud: Arc<Cloud>, prefix: String, one_level: bool) -> impl futures::Stream<Item = Result<Page>> {
    let fetch = move |token: Option<String>| {
        let (cloud, prefix) = (cloud.clone(), prefix.clone());
        AbortOnDropHandle::new(tokio::spawn(as_patiently(async move {
            cloud.page(Query { prefix: &prefix, one_level, most: PAGE_KEYS, token: token.as_deref() }).await
        })))
    };
    stream::try_unfold((fetch, None, true), |(fetch, next, is_first)| async move {
        let Some(current) = next.or_else(|| is_first.then(|| fetch(None))) else { return Ok(None) };
        let page = current.await??;
        let next = page.token.clone().map(|token| fetch(Some(token)));
        Ok(Some((page, (fetch, next, false))))
    })
}

pub(super) fn entries(cloud: Arc<Cloud>, folder: String) -> Pages<Entry> {
    let prefix = folder_prefix(&folder);
    let mut merger = Merger { prefix: prefix.clone(), held: Vec::new(), exists: folder.is_empty() };
    let pages = pages(cloud.clone(), prefix, true).map_ok(move |page| merger.merge(page));
    pages
        .and_then(move |entries| {
            let (cloud, folder) = (cloud.clone(), folder.clone());
            async move {
                match entries {
                    Some(entries) => Ok(entries),
                    None if bare_marker(&cloud, &folder).await?.is_some() => Ok(Vec::new()),
                    None => Err(StoreError::Missing),
                }
            }
        })
        .boxed()
}

/// Turns pages into entries, so that no name is listed twice.
struct Merger {
    prefix: String,
    /// Objects of whose name the next page may have a folder.
    held: Vec<ListedKey>,
    exists: bool,
}

impl Merger {
    /// None if the listing has ended without a single key.
    fn merge(&mut self, page: Page) -> Option<Vec<Entry>> {
        let last = page.last().map(str::to_owned);
        self.exists |= last.is_some();
        let Page { objects, mut prefixes, token } = page;
        let (slashed, objects): (Vec<_>, Vec<_>) = std::mem::take(&mut self.held)
            .into_iter()
            .chain(objects)
            .partition(|object| object.key.ends_with('/'));
        prefixes.extend(slashed.into_iter().map(|object| object.key).filter(|key| *key != self.prefix));
        let mut folders = HashSet::new();
        let mut entries = Vec::with_capacity(objects.len() + prefixes.len());
        for key in prefixes.iter().map(|prefix| prefix.strip_suffix('/').unwrap_or(prefix)) {
            if folders.insert(key) {
                entries.extend(self.name(key).map(Entry::folder));
            }
        }
        for object in objects.into_iter().filter(|object| !folders.contains(object.key.as_str())) {
            let may_be_folder = |last: &String| last.strip_prefix(&object.key).is_some_and(|rest| rest < "/");
            if token.is_some() && last.as_ref().is_none_or(may_be_folder) {
                self.held.push(object);
            } else if let Some(name) = self.name(&object.key) {
                entries.push(if object.is_marker() { Entry::folder(name) } else { object.entry() });
            }
        }
        (self.exists || token.is_some()).then_some(entries)
    }

    fn name<'a>(&self, key: &'a str) -> Option<&'a str> {
        let name = key.strip_prefix(&self.prefix).filter(|name| is_path_name(name));
        if name.is_none() {
            tracing::warn!(?key, "a key that cannot be a path is left out of a listing");
        }
        name
    }
}

/// Azure's tools mark a folder with a blob of the folder's own name.
async fn bare_marker(cloud: &Cloud, folder: &str) -> Result<Option<Member>> {
    if !cloud.is(Scheme::Azure) || folder.is_empty() {
        return Ok(None);
    }
    Ok(cloud.probe(folder).await?.file.filter(|file| file.kind == MemberKind::Folder))
}

pub(super) fn members(cloud: Arc<Cloud>, folder: String) -> Pages<Member> {
    let below = pages(cloud.clone(), folder_prefix(&folder), false).map_ok(|page| page.objects);
    let top_length = folder.len();
    let own = stream::once(async move { Ok(Vec::from_iter(bare_marker(&cloud, &folder).await?)) });
    let member = move |object: ListedKey| {
        let suffix = match top_length {
            0 => format!("/{}", object.key),
            _ => object.key.get(top_length..).unwrap_or_default().to_owned(),
        };
        object.member(suffix)
    };
    own.chain(below.map_ok(move |objects| objects.into_iter().map(member).collect())).boxed()
}
