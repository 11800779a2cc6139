//! The unfinished uploads that a user may end: their own, and all that hold room in a quota of theirs.

use super::{SavedPut, UPLOADS};
use crate::base::path::TreePath;
use crate::dav::call::Call;
use crate::state::uploads::{self, StoredUpload};
use crate::web::{self, Response, Result};

/// Where its file will be, in this user's tree. None if it is not theirs to end.
pub(super) fn path_of(call: &Call, upload: &StoredUpload) -> Option<TreePath> {
    SavedPut::of(call, upload).map(|put| put.path).or_else(|| {
        let top = call.view.own_tops().find(|top| top.id() == upload.scope)?;
        top.mount().config.path.join(top.reach(&upload.object)?.path()).ok()
    })
}

pub(super) async fn list(call: &Call) -> Result<Response> {
    let describe = |upload: &StoredUpload| {
        Some(serde_json::json!({
            "url": call.url_of(&format!("{UPLOADS}{}", upload.id)),
            "path": path_of(call, upload)?.to_string(),
            "user": upload.user_id,
            "length": upload.length,
            "offset": upload.offset(),
            "expires": upload.expires,
        }))
    };
    let scopes: Vec<_> = call.view.own_tops().map(|top| top.id()).collect();
    let unfinished = uploads::unfinished(&call.dav.db, Some(call.user_id()), &scopes).await?;
    Ok(web::json(&unfinished.iter().filter_map(describe).collect::<Vec<_>>()))
}
