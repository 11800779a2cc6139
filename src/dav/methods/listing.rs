//! The members of a folder that a user may see, and a reply that streams them.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use http::header::{CONTENT_ENCODING, VARY};

use crate::access::{Resolved, Right, without_secrets};
use crate::base::path::TreePath;
use crate::dav::call::{Call, Readable};
use crate::dav::resource::Resource;
use crate::dav::{gzip, parse};
use crate::namespace::{Descendant, Entry, Location, shown_time};
use crate::state::properties;
use crate::web::{self, Refusal, Response, Result};

const PARALLEL_LOOKUPS: usize = 16;

#[derive(Clone)]
pub(super) struct Member {
    pub(super) path: TreePath,
    /// None for a folder that no store holds.
    pub(super) location: Option<Location>,
    pub(super) entry: Entry,
    pub(super) right: Right,
}

pub(super) type Pages = BoxStream<'static, Result<Vec<Member>>>;

impl Member {
    pub(super) fn virtual_folder(path: TreePath) -> Self {
        let entry = Entry::folder(path.name().unwrap_or_default());
        Self { path, location: None, entry, right: Right::Read }
    }

    /// None if the user may not read it.
    pub(super) fn stored(call: &Call, path: TreePath, location: Location, entry: Entry) -> Option<Self> {
        call.view.right(&location).map(|right| Self { path, location: Some(location), entry, right })
    }
}

/// Waits for the first page, so that a store that is down gives an error status.
pub(super) async fn of_stored(call: &Arc<Call>, folder: &Resource) -> Result<Pages> {
    let mut pages = folder.location.list().err_into().fuse();
    let first = pages.try_next().await?;
    let (call, folder) = (call.clone(), folder.clone());
    let visible = move |entry: Entry| match (
        folder.path.child(&entry.name),
        folder.location.child(&entry.name),
    ) {
        (Ok(path), Ok(location)) => Member::stored(&call, path, location, entry),
        _ => {
            tracing::warn!(folder = ?folder.location.id(), name = ?entry.name, "a name cannot be part of a path");
            None
        }
    };
    let pages = stream::iter(first.map(Ok)).chain(pages);
    Ok(pages.map_ok(move |entries| entries.into_iter().filter_map(&visible).collect()).boxed())
}

/// The request's own file or folder.
pub(super) async fn itself(call: &Call) -> Result<Member> {
    match call.readable().await? {
        Readable::Virtual(_) => Ok(Member::virtual_folder(call.path.clone())),
        Readable::Stored(resource) => {
            let entry = resource.existing().await?;
            Member::stored(call, resource.path, resource.location, entry).ok_or_else(Refusal::not_found)
        }
    }
}

pub(super) async fn of_folder(call: &Arc<Call>, folder: &Readable) -> Result<Pages> {
    match folder {
        Readable::Virtual(names) => {
            Ok(stream::iter([Ok(of_virtual(call, &call.path, names).await?)]).boxed())
        }
        Readable::Stored(resource) => of_stored(call, resource).await,
    }
}

/// Gives each entry the time that clients are shown.
pub(super) async fn dated(call: &Call, mut members: Vec<Member>) -> Result<Vec<Member>> {
    let ids: Vec<_> =
        members.iter().filter_map(|member| Some(member.location.as_ref()?.id().to_owned())).collect();
    let times = properties::times(&call.dav.db, &ids).await?;
    for Member { location, entry, .. } in &mut members {
        entry.modified = shown_time(entry, location.as_ref().and_then(|at| times.get(at.id())));
    }
    Ok(members)
}

/// What a deep listing does about a folder that the user may read and fedav cannot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unreadable {
    /// Otherwise it would look empty.
    Fails,
    IsSkipped,
}

/// Everything below a stored or virtual folder. Past the limit it fails.
pub(super) fn deep(call: &Arc<Call>, folder: Member, unreadable: Unreadable) -> Pages {
    let (limit, mut count) = (call.dav.config.load().webdav.deep_listing_entries, 0);
    let counted = move |(page, looked_at): (Vec<Member>, usize)| {
        count += looked_at;
        let reason =
            || format!("a deep listing has at most {limit} entries; list folder by folder, with Depth: 1");
        std::future::ready(if count > limit { Err(Refusal::forbidden(reason())) } else { Ok(page) })
    };
    below(call.clone(), folder.path, folder.location, unreadable).and_then(counted).boxed()
}

/// Each page comes with the number of entries that were looked at for it.
fn below(
    call: Arc<Call>,
    path: TreePath,
    location: Option<Location>,
    unreadable: Unreadable,
) -> BoxStream<'static, Result<(Vec<Member>, usize)>> {
    if let Some(folder) = location {
        let pages = folder.descendants();
        let visible = move |page: Vec<Descendant>| {
            let count = page.len();
            let members = page
                .into_iter()
                .filter(|found| found.entry.is_some() || unreadable == Unreadable::Fails)
                .filter_map(|found| descendant(&call, &path, &folder, found));
            Ok((members.collect::<Result<_>>()?, count))
        };
        return pages.map(move |page| visible(page?)).boxed();
    }
    let open = async move {
        let names = match call.view.resolve(&path)? {
            Resolved::Virtual(folder) => call.view.names_in(folder),
            _ => Vec::new(),
        };
        let members = of_virtual(&call, &path, &names).await?;
        let folders = members.iter().filter(|member| member.entry.is_folder);
        let folders: Vec<_> = folders.map(|folder| (folder.path.clone(), folder.location.clone())).collect();
        let further =
            stream::iter(folders).flat_map(move |(path, at)| below(call.clone(), path, at, unreadable));
        Result::<_>::Ok(stream::iter([Ok((members, names.len()))]).chain(further))
    };
    stream::once(open).try_flatten().boxed()
}

fn descendant(call: &Call, top: &TreePath, folder: &Location, found: Descendant) -> Option<Result<Member>> {
    let (path, location) = (top.join(&found.below).ok()?, folder.join(&found.below).ok()?);
    match found.entry {
        Some(entry) => Member::stored(call, path, location, entry).map(Ok),
        None => call.view.right(&location).map(|_| {
            Err(Refusal::forbidden(format!("the store does not let fedav read {path}; list with Depth: 1")))
        }),
    }
}

pub(super) async fn of_virtual(call: &Call, folder: &TreePath, names: &[String]) -> Result<Vec<Member>> {
    let paths: Vec<TreePath> = names.iter().filter_map(|name| folder.child(name).ok()).collect();
    let lookups = stream::iter(paths).map(|path| virtual_member(call, path)).buffered(PARALLEL_LOOKUPS);
    Ok(lookups.try_collect::<Vec<_>>().await?.into_iter().flatten().collect())
}

async fn virtual_member(call: &Call, path: TreePath) -> Result<Option<Member>> {
    let location = match call.view.resolve(&path)? {
        Resolved::Virtual(_) => return Ok(Some(Member::virtual_folder(path))),
        Resolved::Stored(location) if call.view.right(&location).is_some() => location,
        _ => return Ok(None),
    };
    let Member { path, entry: folder, .. } = Member::virtual_folder(path);
    // A mount's top is a folder whatever its store says, so a dead store cannot fail the root.
    let entry = if location.path().is_root() {
        Some(folder)
    } else {
        location.stat().await?.map(|entry| Entry { name: folder.name, ..entry })
    };
    Ok(entry.and_then(|entry| Member::stored(call, path, location, entry)))
}

/// A failure ends the body with an error, which breaks the connection before `end` is sent.
pub(super) fn reply(
    call: &Call,
    mut head: Response,
    start: String,
    pages: impl Stream<Item = Result<String>> + Send + 'static,
    end: &'static str,
) -> Response {
    let pages = pages.map_ok(Bytes::from).map_err(|refusal| {
        tracing::warn!(reason = &*without_secrets(&refusal.reason), "a listing broke off");
        io::Error::other(refusal)
    });
    let chunks = stream::iter([Ok(start.into())]).chain(pages).chain(stream::iter([Ok(end.into())]));
    let chunks = chunks.scan(false, |failed, chunk| {
        std::future::ready((!std::mem::replace(failed, chunk.is_err())).then_some(chunk))
    });
    web::set_header(&mut head, VARY, "Accept-Encoding");
    if !parse::accepts_gzip(call.headers()) {
        return head.map(|_| web::streamed(chunks));
    }
    web::set_header(&mut head, CONTENT_ENCODING, "gzip");
    head.map(|_| web::streamed(gzip::compressed(chunks.boxed())))
}
