//! A file's earlier versions: listing, reading and restoring them.

use http::{Method, StatusCode};
use serde_json::json;

use super::download::download;
use super::restore;
use crate::base::time::MICROS;
use crate::dav::call::Call;
use crate::namespace::{Kept, Location};
use crate::web::{self, Refusal, Response, Result};

pub(super) async fn answer(call: &Call, at: &Location) -> Result<Response> {
    let versions = call.view.visible(at.versions().await?).await?;
    let named = |id: String| {
        let found = versions.iter().find(|kept| kept.file.id == id);
        found.ok_or_else(|| {
            Refusal::new(StatusCode::NOT_FOUND, "there is no such version; it may have expired")
        })
    };
    match (call.method() == Method::POST, call.query("restore"), call.query("version")) {
        (true, Some(id), _) => {
            let kept = named(id)?;

            let (response, etag) =
                restore::file(call, kept, call.path.clone(), restore::conditions(call)).await?;
            restore::note_restored(call, vec![(kept, etag)]).await?;
            tracing::info!(target: "audit", event = "restore", user = &**call.user_id(), object = at.id(), version = kept.file.id);
            Ok(response)
        }
        (false, None, Some(id)) => download(call, named(id)?).await,
        (false, None, None) => Ok(web::json(&Vec::from_iter(versions.iter().map(describe)))),
        _ => Err(Refusal::bad_request("a version is restored by a POST with restore=ID")),
    }
}

fn describe(Kept { file, .. }: &Kept) -> serde_json::Value {
    json!({ "id": file.id, "size": file.size, "modified": file.modified, "ended": file.ended / MICROS, "by": file.user_id })
}
