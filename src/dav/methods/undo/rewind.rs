//! `FOLDER/?as-of=TIME`: putting a folder back as it was. A GET only counts what a POST would do.

use std::collections::HashSet;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use http::header::IF_MATCH;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde_json::json;

use super::restore::{self, Batch, Failures, PARALLEL_FILES};
use crate::access::Right;
use crate::base::path::TreePath;
use crate::base::time::{self, MICROS, now};
use crate::dav::call::{Call, Need};
use crate::dav::methods::listing::{self, Unreadable};
use crate::dav::methods::tree;
use crate::namespace::{Location, NamespaceError, Rewind, Step};
use crate::state::kept::files::{self, Among};
use crate::state::objects::is_below;
use crate::web::{self, Refusal, Response, Result};

const BATCH: usize = 1000;

struct Folder<'a> {
    call: &'a Arc<Call>,
    at: Location,
    /// In microseconds.
    time: i64,
}

pub(super) async fn rewind(call: &Arc<Call>, time: &str) -> Result<Response> {
    let at = call.open(&call.path, Need::Tree(Right::Write)).await?.location;
    let earliest = (at.kept_since() / MICROS + 1).max(0);
    let time = time.parse().ok().filter(|time| (earliest..=now()).contains(time)).ok_or_else(|| {
        Refusal::bad_request(format!(
            "as-of takes seconds since 1970, from {} until now",
            time::readable(earliest)
        ))
    })?;
    let (folder, keeps_newer) = (Folder { call, at, time: time * MICROS }, call.query("newer").is_some());
    if call.fields().any(|(name, value)| name != "as-of" && (name != "newer" || value != "keep")) {
        return Err(Refusal::bad_request("as-of goes only with newer=keep"));
    }
    let (steps, mut failures) = (folder.steps().await?, Failures::default());
    let count = |is_it: fn(&Step) -> bool| steps.iter().filter(|step| is_it(step)).count();
    let restored = count(|step| matches!(step, Step::Restore { kept, .. } if !kept.file.is_folder));
    let (moved_back, newer) = (
        count(|step| matches!(step, Step::MoveBack { .. })),
        count(|step| matches!(step, Step::Remove { .. })),
    );
    if call.method() == Method::POST {
        tracing::info!(target: "audit", event = "rewind", user = &**call.user_id(), object = folder.at.id(), time, restored, moved_back, newer);
        // Moving anything back may make the folders that these denials are for.
        let restores = steps.iter().filter_map(|step| {
            if let Step::Restore { kept, to } = step { Some((&**kept, to)) } else { None }
        });
        call.view.before_restoring(&Vec::from_iter(restores), false).await?;
        let mut stuck = Vec::new();
        let steps = if folder.move_folders_back(&mut stuck).await? { folder.steps().await? } else { steps };
        folder.take(steps, &stuck, keeps_newer, &mut failures).await?;
    }
    let failures = Vec::from_iter(
        failures
            .0
            .iter()
            .map(|(path, refusal)| json!({ "path": path.to_string(), "reason": refusal.reason })),
    );
    Ok(web::json(
        &json!({ "restored": restored, "moved_back": moved_back, "newer": newer, "failures": failures }),
    ))
}

/// A 207 names members, and here the request's own path is enough.
fn whole(response: Response) -> Result<()> {
    if response.status() == StatusCode::MULTI_STATUS {
        Err(Refusal::conflict("the store did not make this change"))
    } else {
        Ok(())
    }
}

impl Folder<'_> {
    fn path_of(&self, at: &Location) -> Result<TreePath> {
        Ok(self
            .call
            .path
            .join(&at.path().without_names(self.at.path().names().count()))
            .map_err(NamespaceError::from)?)
    }

    async fn steps(&self) -> Result<Vec<Step>> {
        let top = listing::itself(self.call).await?;
        if !top.entry.is_folder {
            return Err(Refusal::bad_request("only a folder can be put back; a file has versions"));
        }
        let (mut rewind, mut kept) =
            (Rewind::begin(&self.at, self.time).await?, self.at.kept(Among::EndedSince(self.time)));
        while let Some(page) = kept.try_next().await? {
            let visible = HashSet::<String>::from_iter(
                self.call.view.visible(page.clone()).await?.into_iter().map(|kept| kept.file.id),
            );
            for kept in page.into_iter().filter(|kept| kept.at.id() != self.at.id()) {
                if visible.contains(&kept.file.id) {
                    rewind.add_kept(kept)
                } else {
                    rewind.add_hidden(kept)
                }?;
            }
        }
        let mut present = listing::deep(self.call, top, Unreadable::IsSkipped);
        while let Some(page) = present.try_next().await? {
            page.into_iter()
                .filter_map(|member| Some((member.location?, member.entry)))
                .try_for_each(|(at, entry)| rewind.add_present(at, entry))?;
        }
        Ok(rewind.steps())
    }

    /// Whole, so that their rules go with them. The files of those that are `stuck` go one by one later.
    async fn move_folders_back(&self, stuck: &mut Vec<Location>) -> Result<bool> {
        let mut has_moved = false;
        for (from, to) in Rewind::begin(&self.at, self.time).await?.moved_folders() {
            if !from.stat().await?.is_some_and(|entry| entry.is_folder) {
                continue;
            }
            if Failures::default().note(&self.call.path, self.move_back(&from, &to).await)?.is_none() {
                stuck.push(from);
                continue;
            }
            has_moved = true;
            // A stuck folder goes along with the one that holds it.
            let inside = stuck
                .iter()
                .filter(|it| is_below(it.id(), from.id()))
                .map(|it| it.path().without_names(from.path().names().count()));
            let followed = Vec::from_iter(inside.filter_map(|below| to.join(&below).ok()));
            stuck.extend(followed);
        }
        Ok(has_moved)
    }

    async fn move_back(&self, from: &Location, to: &Location) -> Result<()> {
        let to = self.path_of(to)?;
        restore::folder(self.call, &to.parent().unwrap_or_default()).await?;
        let headers = [("destination", self.call.href(&to, false)), ("overwrite", "F".into())];
        let headers = headers
            .into_iter()
            .filter_map(|(name, value)| Some((HeaderName::from_static(name), value.try_into().ok()?)));
        whole(
            tree::r#move(&self.call.as_request(
                Method::from_bytes(b"MOVE").unwrap_or_default(),
                self.path_of(from)?,
                headers.collect(),
            ))
            .await?,
        )
    }

    async fn remove(&self, at: Location, etag: Option<String>) -> Result<(TreePath, Result<()>)> {
        let headers = HeaderMap::from_iter(
            etag.and_then(|etag| Some((IF_MATCH, HeaderValue::try_from(format!("\"{etag}\"")).ok()?))),
        );
        let request = self.call.as_request(Method::DELETE, self.path_of(&at)?, headers);
        Ok((request.path.clone(), tree::delete(&request).await.and_then(whole)))
    }

    async fn take(
        &self,
        steps: Vec<Step>,
        stuck: &[Location],
        keeps_newer: bool,
        failures: &mut Failures,
    ) -> Result<()> {
        let (mut removals, mut moves, mut restores) = (Vec::new(), Vec::new(), Vec::new());
        for step in steps {
            match step {
                Step::Remove { at, file, is_in_the_way } => {
                    removals.extend((is_in_the_way || !keeps_newer).then_some((at, file.etag)))
                }
                Step::MoveBack { from, to } => moves.push((from, to)),
                Step::Restore { kept, to } => restores.push((*kept, to.clone(), self.path_of(&to)?)),
            }
        }
        let mut removed =
            stream::iter(removals).map(|(at, etag)| self.remove(at, etag)).buffer_unordered(PARALLEL_FILES);
        while let Some((path, outcome)) = removed.try_next().await? {
            failures.note(&path, outcome)?;
        }
        let from_stuck =
            moves.iter().filter(|(from, _)| stuck.iter().any(|folder| is_below(from.id(), folder.id())));
        self.call.view.before_moving_back(&Vec::from_iter(from_stuck.cloned())).await?;
        // One may have to wait until another has left its name.
        while !moves.is_empty() {
            let (count, mut refused) = (moves.len(), Failures::default());
            for (from, to) in std::mem::take(&mut moves) {
                if refused.note(&self.path_of(&from)?, self.move_back(&from, &to).await)?.is_none() {
                    moves.push((from, to));
                }
            }
            if moves.len() == count {
                failures.0.append(&mut refused.0);
                break;
            }
        }
        // A file that could not go back to its own name must not be written over.
        let unmoved = HashSet::<&str>::from_iter(moves.iter().map(|(from, _)| from.id()));
        restores.retain(|(_, to, _)| !unmoved.contains(to.id()));
        for some in restores.chunks(BATCH) {
            Batch { call: self.call, overwrites: true, is_move: true }.restore(some, failures).await?;
        }
        let folders = restores.into_iter().map(|(kept, ..)| kept.file).filter(|file| file.is_folder);
        Ok(files::note_folders_restored(&self.call.dav.db, &Vec::from_iter(folders)).await?)
    }
}
