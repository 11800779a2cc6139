//! Restoring kept files and folders, with the checks of a PUT and a MKCOL.

use std::sync::Arc;

use futures::{StreamExt, stream};
use http::header::IF_NONE_MATCH;
use http::{HeaderMap, HeaderValue, Method, StatusCode};

use crate::access::{Resolved, Right};
use crate::base::checksum::Checksums;
use crate::base::path::TreePath;
use crate::base::time::now;
use crate::dav::call::Call;
use crate::dav::guard::{Effect, Guard};
use crate::dav::methods::{mkcol, put};
use crate::dav::parse::Times;
use crate::dav::resource::Resource;
use crate::namespace::{Kept, Location, Upload};
use crate::state::kept::files;
use crate::web::{Body, Refusal, Response, Result};

pub(super) const PARALLEL_FILES: usize = 16;
/// More failures than this are not listed one by one.
const MAX_LISTED_FAILURES: usize = 1000;

/// The request's own, for the one file that it writes.
pub(super) fn conditions(call: &Call) -> HeaderMap {
    let headers = call.headers().iter().filter(|(name, _)| name.as_str().starts_with("if"));
    headers.map(|(name, value)| (name.clone(), value.clone())).collect()
}

pub(super) fn unless_taken() -> HeaderMap {
    [(IF_NONE_MATCH, HeaderValue::from_static("*"))].into_iter().collect()
}

/// Returns the reply that a PUT would get, and the new file's ETag.
pub(super) async fn file(
    call: &Call,
    kept: &Kept,
    path: TreePath,
    conditions: HeaderMap,
) -> Result<(Response, String)> {
    let put = call.as_put(path, conditions);
    let resource = Resource { litter: None, ..put.writable().await? };
    let guard = Arc::new(Guard::new(&put, &resource, Effect::Change)?);
    let (times, began) = (Times { modified: Some(kept.file.modified), created: None }, now());
    let (precondition, conditional) = (guard.precondition(), guard.depends_on_version());
    let upload = Upload {
        body: stream::empty().boxed(),
        length: None,
        modified: times.modified,
        precondition,
        conditional,
    };
    // A denial would end its subject's lock, so the request must get past that first.
    guard.check(resource.location.stat_now().await?.as_ref()).await?;
    put.view.before_restoring(&[(kept, &resource.location)], true).await?;
    put.view.before_writing(&resource.location).await?;
    let written = resource.location.restore(kept, upload).await?;
    let response = put::conclude(&put, &resource, &written, Checksums::default(), times, began).await;
    Ok((response, written.entry.etag.unwrap_or_default()))
}

/// Makes sure that a folder exists, with those above it.
pub(super) async fn folder(call: &Call, path: &TreePath) -> Result<()> {
    let mut missing = Vec::new();
    for path in std::iter::successors(Some(path.clone()), TreePath::parent) {
        let Resolved::Stored(at) = call.view.resolve(&path)? else { break };
        match at.stat().await? {
            Some(entry) if entry.is_folder => break,
            Some(_) => return Err(Refusal::conflict(format!("{path} is a file, and was a folder"))),
            None => missing.push(path),
        }
    }
    for path in missing.into_iter().rev() {
        let request =
            call.as_request(Method::from_bytes(b"MKCOL").unwrap_or_default(), path, HeaderMap::new());
        match mkcol(&request, Body::default()).await {
            // Another request has just made it.
            Err(refusal) if refusal.status == StatusCode::METHOD_NOT_ALLOWED => {}
            other => drop(other?),
        }
    }
    Ok(())
}

/// Takes files out of the Trash, unless the user only reads where they were.
pub(super) async fn note_restored(call: &Call, restored: Vec<(&Kept, String)>) -> Result<()> {
    let restored: Vec<_> =
        restored.into_iter().filter(|(kept, _)| call.view.right(&kept.at) >= Some(Right::Write)).collect();
    let Some((first, _)) = restored.first() else { return Ok(()) };
    let files: Vec<_> = restored.iter().map(|(kept, etag)| (kept.file.id.clone(), etag.clone())).collect();
    Ok(files::note_restored(&call.dav.db, &first.file.scope, &files).await?)
}

/// What has not worked in a request that restores many files.
#[derive(Default)]
pub(super) struct Failures(pub(super) Vec<(TreePath, Refusal)>);

impl Failures {
    /// Fails if there is no point in going on.
    pub(super) fn note<T>(&mut self, path: &TreePath, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(refusal) if refusal.status == StatusCode::SERVICE_UNAVAILABLE => Err(refusal),
            Err(refusal) => {
                self.0.extend((self.0.len() < MAX_LISTED_FAILURES).then(|| (path.clone(), refusal)));
                Ok(None)
            }
        }
    }
}

/// Restores many, each to its place and path, and replaces what is there if it `overwrites`. Folders come first.
pub(super) struct Batch<'a> {
    pub(super) call: &'a Call,
    pub(super) overwrites: bool,
    /// Whether they leave the Trash.
    pub(super) is_move: bool,
}

impl Batch<'_> {
    pub(super) async fn restore(
        &self,
        members: &[(Kept, Location, TreePath)],
        failures: &mut Failures,
    ) -> Result<()> {
        let Self { call, overwrites, is_move } = *self;
        call.view
            .before_restoring(&Vec::from_iter(members.iter().map(|(kept, to, _)| (kept, to))), false)
            .await?;
        let mut folders: Vec<_> = members
            .iter()
            .filter_map(
                |(kept, _, path)| if kept.file.is_folder { Some(path.clone()) } else { path.parent() },
            )
            .collect();
        folders.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        folders.dedup();
        for path in &folders {
            failures.note(path, folder(call, path).await)?;
        }
        // After a refusal that ends the request, those that have begun are awaited and no more begin.
        let (stop, mut restored) = (parking_lot::Mutex::new(Ok(())), Vec::new());
        let files = members.iter().filter(|(kept, ..)| !kept.file.is_folder).map(|(kept, _, path)| {
            let (conditions, stop) = (if overwrites { HeaderMap::new() } else { unless_taken() }, &stop);
            async move {
                if stop.lock().is_ok() {
                    Some((kept, path, file(call, kept, path.clone(), conditions).await))
                } else {
                    None
                }
            }
        });
        let mut outcomes = stream::iter(files.collect::<Vec<_>>()).buffer_unordered(PARALLEL_FILES);
        while let Some(outcome) = outcomes.next().await {
            let Some((kept, path, outcome)) = outcome else { continue };
            match failures.note(path, outcome) {
                Ok(done) => restored.extend(done.filter(|_| is_move).map(|(_, etag)| (kept, etag))),
                Err(refusal) => *stop.lock() = Err(refusal),
            }
        }
        note_restored(call, restored).await?;
        stop.lock().clone()
    }
}
