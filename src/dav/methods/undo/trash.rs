//! The Trash as a folder. What is deleted shows there, and a MOVE out of it restores.

use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use http::StatusCode;
use unicode_normalization::UnicodeNormalization;

use super::download::download;
use super::restore::{self, Batch, Failures};
use crate::access::{Places, Right};
use crate::base::checksum::Checksums;
use crate::base::path::TreePath;
use crate::base::time::MICROS;
use crate::dav::call::{Call, Need};
use crate::dav::methods::get;
use crate::dav::methods::listing::{self, Member};
use crate::dav::methods::propfind::UNKNOWN_TIME;
use crate::dav::parse::{self, Depth, Wanted};
use crate::dav::reply::{self, Columns, Described, FEDAV};
use crate::dav::trash_name::{id_starts, trash_name};
use crate::namespace::{Entry, Kept, NamespaceError, at_second};
use crate::state::kept::files::{self, Among};
use crate::state::properties::{Content, Name};
use crate::web::{self, Body, Refusal, Response, Result};

/// Something in the Trash, with its path there.
type Item = (TreePath, Kept);
type Items = BoxStream<'static, Result<Vec<Item>>>;

/// What follows the Trash in the request's path, if that leads there.
pub(in crate::dav) fn in_trash(call: &Call) -> Option<TreePath> {
    let is_named =
        call.path.names().next()?.nfc().eq(call.dav.config.load().access.trash_folder.as_str().chars());
    (is_named && call.view.trash_folder().is_some()).then(|| call.path.without_names(1))
}

pub(in crate::dav) async fn trash(call: &Arc<Call>, below: &TreePath, body: Body) -> Result<Response> {
    let method = call.method().as_str();
    if !web::only_reads(call.method()) && (below.is_root() || !["MOVE", "COPY", "DELETE"].contains(&method)) {
        return Err(Refusal::forbidden(
            "the Trash fills by itself; what is in it can be read, moved out, or deleted for good",
        ));
    }
    let places = call.view.places();
    let item =
        if below.is_root() { None } else { Some((call.path.clone(), find(call, &places, below).await?)) };
    match (method, item) {
        ("PROPFIND", item) => propfind(call, places, item, body).await,
        ("DELETE", Some(item)) => purge(call, item).await,
        ("MOVE" | "COPY", Some(item)) => take_out(&call.restoring(), &places, item, method == "MOVE").await,
        (_, Some((_, kept))) if !kept.file.is_folder => download(call, &kept).await,
        (_, item) => {
            let member =
                |(path, kept): Item| Member { entry: named(&path, &kept), ..Member::virtual_folder(path) };
            let pages = members(call, &places, item, Depth::One)
                .await?
                .map_ok(move |page| page.into_iter().map(member).collect());
            Ok(get::index_of(call, pages.boxed()))
        }
    }
}

fn named(path: &TreePath, kept: &Kept) -> Entry {
    Entry { name: path.name().unwrap_or_default().into(), ..kept.entry() }
}

async fn find(call: &Call, places: &Places, below: &TreePath) -> Result<Kept> {
    let (name, inside) = (below.names().next().unwrap_or_default(), below.without_names(1));
    let mut candidates = Vec::new();
    for start in id_starts(name) {
        candidates.extend(files::items_like(&call.dav.db, start).await?);
    }
    candidates.retain(|file| trash_name(file).nfc().eq(name.nfc()));
    let outermost = places.outermost();
    let placed = candidates
        .into_iter()
        .filter_map(|file| outermost.iter().find(|at| at.top().id() == file.scope)?.with_kept(file));
    let placed = placed.filter(|kept| kept.file.ended > kept.at.kept_since()).collect();
    let top = call.view.visible(placed).await?.pop().ok_or_else(Refusal::not_found)?;
    if inside.is_root() {
        return Ok(top);
    }
    let member = files::in_item(&call.dav.db, &top.file.id, top.at.join(&inside)?.id()).await?;
    call.view
        .visible(Vec::from_iter(member.and_then(|file| top.at.with_kept(file))))
        .await?
        .pop()
        .ok_or_else(Refusal::not_found)
}

/// What the user may see in a folder of the Trash or, without one, in the Trash itself.
async fn members(call: &Arc<Call>, places: &Places, folder: Option<Item>, depth: Depth) -> Result<Items> {
    if depth == Depth::Zero {
        return Ok(stream::empty().boxed());
    } else if let Some(folder) = folder {
        return Ok(inside(call, folder, depth));
    }
    let mut roots = places.outermost();
    roots.retain(|at| at.keeps_for().is_some());
    let opened = futures::future::join_all(roots.iter().map(|at| at.open_kept()).collect::<Vec<_>>()).await;
    opened.into_iter().collect::<Result<(), _>>()?;
    let (call, pages) =
        (call.clone(), stream::iter(roots).flat_map(|at| at.kept(Among::Items(at.kept_since()))));
    let with_insides = move |page| {
        let call = call.clone();
        async move {
            let name = |kept: Kept| Some((call.path.child(&trash_name(&kept.file)).ok()?, kept));
            let items: Vec<Item> = call.view.visible(page).await?.into_iter().filter_map(name).collect();
            let folders = Vec::from_iter(
                items.iter().filter(|(_, kept)| kept.file.is_folder && depth == Depth::Infinity).cloned(),
            );
            Result::<_>::Ok(
                stream::iter([Ok(items)])
                    .chain(stream::iter(folders).flat_map(move |folder| inside(&call, folder, depth))),
            )
        }
    };
    Ok(pages.err_into().and_then(with_insides).try_flatten().boxed())
}

fn inside(call: &Arc<Call>, (path, folder): Item, depth: Depth) -> Items {
    let (call, item, names) = (call.clone(), folder.file.item.clone(), folder.at.path().names().count());
    let pages = folder.at.kept(if depth == Depth::One { Among::Members(item) } else { Among::Item(item) });
    let visible = move |page| {
        let (call, path) = (call.clone(), path.clone());
        async move {
            let place = |kept: Kept| {
                Some((path.join(&kept.at.path().without_names(names)).ok().filter(|own| *own != path)?, kept))
            };
            Ok(call.view.visible(page).await?.into_iter().filter_map(place).collect())
        }
    };
    pages.err_into().and_then(visible).boxed()
}

async fn propfind(call: &Arc<Call>, places: Places, item: Option<Item>, body: Body) -> Result<Response> {
    let (depth, with_root) = parse::depth_and_root(call.headers())?;
    let wanted =
        parse::xml_text(body).await?.map_or(Ok(Wanted::All(Vec::new())), |text| Wanted::parse(&text))?;
    let mut pages = members(call, &places, item.clone(), depth).await?.fuse();
    let first = pages.try_next().await?;
    let (columns, view, dav) = (Columns::new(wanted), call.view.clone(), call.dav.clone());
    let describe = move |xml: &mut String, path: &TreePath, kept: Option<&Kept>| {
        let entry =
            &kept.map_or_else(|| Member::virtual_folder(path.clone()).entry, |kept| named(path, kept));
        let facts = kept.into_iter().flat_map(|Kept { file, at }| {
            let from = places.path_to(at).map(|path| path.to_string()).unwrap_or_default();
            [
                ("deleted-from", from),
                ("deleted-at", (file.ended / MICROS).to_string()),
                ("deleted-by", file.user_id.clone()),
            ]
        });
        let dead = facts.map(|(name, text)| (Name(FEDAV.into(), name.into()), Content::Text(text))).collect();
        let (modified, checksums) =
            (entry.modified.unwrap_or(at_second(UNKNOWN_TIME)), &Checksums::default());
        // A client that is told that it may only read would not try to move anything out.
        let right = kept
            .map_or(Some(Right::Write), |kept| view.right(&kept.at))
            .unwrap_or(Right::Read)
            .min(Right::Write);
        columns.push(
            xml,
            &Described {
                base: &dav.base,
                path,
                location: None,
                entry,
                modified,
                created: modified,
                right,
                usage: None,
                checksums,
                locks: Vec::new(),
                dead,
            },
        );
    };
    let mut start = String::from(reply::MULTISTATUS_START);
    if with_root {
        describe(&mut start, &call.path, item.as_ref().map(|(_, kept)| kept));
    }
    let chunks = stream::iter(first.map(Ok)).chain(pages).map_ok(move |page: Vec<Item>| {
        let mut xml = String::new();
        page.iter().for_each(|(path, kept)| describe(&mut xml, path, Some(kept)));
        xml
    });
    Ok(listing::reply(
        call,
        web::reply(StatusCode::MULTI_STATUS, reply::XML, ""),
        start,
        chunks,
        reply::MULTISTATUS_END,
    ))
}

async fn purge(call: &Call, (_, kept): Item) -> Result<Response> {
    let purgeable = async |files: Vec<Kept>| -> Result<Vec<Kept>> {
        Ok(call
            .view
            .visible(files)
            .await?
            .into_iter()
            .filter(|kept| call.view.require_purge(&kept.at).is_ok())
            .collect())
    };
    call.view.require_purge(&kept.at)?;
    let (mut pages, mut versions) = (kept.at.kept(Among::Item(kept.file.item.clone())), Vec::new());
    while let Some(page) = pages.try_next().await? {
        if page.len() != purgeable(page.clone()).await?.len() {
            return Err(Refusal::forbidden("this folder holds something that you may not delete"));
        }
        let earlier = stream::iter(page).map(|file| async move { file.own_versions().await });
        let earlier = earlier.buffer_unordered(restore::PARALLEL_FILES).try_concat().await?;
        versions.extend(purgeable(earlier).await?.into_iter().map(|version| version.file.id));
    }
    files::purge_versions(&call.dav.db, &kept.file.scope, &versions).await?;
    files::purge(&call.dav.db, &kept.file).await?;
    tracing::info!(target: "audit", event = "purge", user = &**call.user_id(), object = kept.at.id(), version = kept.file.id);
    Ok(web::status(StatusCode::NO_CONTENT))
}

async fn take_out(call: &Arc<Call>, places: &Places, (source, top): Item, is_move: bool) -> Result<Response> {
    let (path, overwrites) = (call.destination()?, parse::overwrite(call.headers())?);
    let target = call.open(&path, Need::Tree(Right::Write)).await?.location;
    if is_move {
        call.view.require(Right::Write, &top.at)?;
        if call.view.restores_out_of_keeping(&top, &target) {
            return Err(Refusal::forbidden(
                "from there you could delete this for good, which you may not; restore it where it was, or copy it",
            ));
        }
    }
    let (old, folder) = (target.stat_now().await?, path.parent().unwrap_or_default());
    match &old {
        Some(_) if !overwrites => return Err(NamespaceError::TargetExists.into()),
        Some(old) if old.is_folder != top.file.is_folder => {
            return Err(Refusal::conflict(
                "a file and a folder cannot take each other's place; choose another name",
            ));
        }
        None if places
            .path_to(&top.at)
            .and_then(|old| old.parent())
            .is_none_or(|old| old.nfc() != folder.nfc()) =>
        {
            let parent = target.parent().unwrap_or_else(|| target.top());
            parent.stat().await?.filter(|entry| entry.is_folder).ok_or(NamespaceError::NoParent)?;
        }
        _ => {}
    }
    let done = web::status(if old.is_none() { StatusCode::CREATED } else { StatusCode::NO_CONTENT });
    call.view.before_restoring(&[(&top, &target)], false).await?;
    if !top.file.is_folder {
        if old.is_none() {
            restore::folder(call, &folder).await?;
        }
        // The other conditions are about the source, which never changes.
        let mut conditions = if overwrites { Default::default() } else { restore::unless_taken() };
        conditions.extend(
            call.headers()
                .get_all("if")
                .iter()
                .map(|value| (http::HeaderName::from_static("if"), value.clone())),
        );
        let (response, etag) = restore::file(call, &top, path, conditions).await?;
        restore::note_restored(call, Vec::from_iter(is_move.then_some((&top, etag)))).await?;
        return Ok(response);
    }
    restore::folder(call, &path).await?;
    let depth =
        if is_move || parse::depth(call.headers())? != Depth::Zero { Depth::Infinity } else { Depth::Zero };
    let (mut pages, mut failures, mut folders) = (
        members(call, places, Some((source.clone(), top.clone())), depth).await?,
        Failures::default(),
        vec![top.file],
    );
    let all = async {
        while let Some(page) = pages.try_next().await? {
            let mut batch = Vec::new();
            for (own, kept) in page {
                let below = own.without_names(source.names().count());
                let placed = path
                    .join(&below)
                    .map_err(NamespaceError::from)
                    .and_then(|path| Ok((target.join(&below)?, path)));
                if let Some((to, path)) = failures.note(&own, placed.map_err(Refusal::from))? {
                    folders.extend(kept.file.is_folder.then(|| kept.file.clone()));
                    batch.push((kept, to, path));
                }
            }
            Batch { call, overwrites, is_move }.restore(&batch, &mut failures).await?;
        }
        Result::<_>::Ok(())
    };
    // After a 503, a repeat without leave to overwrite would be refused.
    if let Err(refusal) = all.await {
        failures.0.push((path.clone(), refusal));
    } else if is_move {
        let failed = Vec::from_iter(
            failures.0.iter().filter_map(|(failed, _)| top.at.join(&failed.strip_prefix(&path)?).ok()),
        );
        folders.retain(|folder| failed.iter().all(|at| at.id() != folder.object));
        files::note_folders_restored(&call.dav.db, &folders).await?;
    }
    let mut xml = String::new();
    for (path, refusal) in &failures.0 {
        reply::push_response(&mut xml, &call.href(path, false), |xml| {
            reply::push_status(xml, refusal.status, &refusal.reason)
        });
    }
    Ok(if xml.is_empty() { done } else { reply::multistatus(&xml) })
}
