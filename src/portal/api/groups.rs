//! Project groups.

use aide::axum::routing::{get_with, post};
use http::Uri;

use super::{Call, Reply, Routes, wildcard};
use crate::access::{GroupChange, GroupChanged, GroupInfo};
use crate::portal::extract::Json;
use crate::web::Refusal;

pub(super) fn routes() -> Routes {
    let one = get_with(show, |op| op.summary("One group"))
        .post_with(change, |op| op.summary("Make or change a group"));
    Routes::new()
        .api_route("/groups", get_with(list, |op| op.summary("The groups that one is in or manages")))
        .api_route("/groups/{*name}", one)
        // So that a missing name is refused as a wrong one is.
        .route("/groups", post(change))
}

async fn list(call: Call) -> Reply<Vec<GroupInfo>> {
    Ok(Json(call.portal.access.groups(&call.view.actor(), None).await?))
}

async fn show(call: Call, uri: Uri) -> Reply<GroupInfo> {
    let found = call.portal.access.groups(&call.view.actor(), Some(wildcard(&uri))).await?.pop();
    found.map(Json).ok_or_else(Refusal::not_found)
}

async fn change(call: Call, uri: Uri, Json(mut change): Json<GroupChange>) -> Reply<GroupChanged> {
    let access = &call.portal.access;
    match &mut change {
        GroupChange::Create { .. } if !call.view.may_create_groups() => {
            return Err(Refusal::forbidden("you may not create groups; ask an administrator"));
        }
        GroupChange::Add { members, .. } => {
            *members = access.typed_addresses(&call.portal.federation, members).await?
        }
        _ => {}
    }
    let name = percent_encoding::percent_decode_str(wildcard(&uri)).decode_utf8_lossy();
    Ok(Json(access.change_group(&call.view.actor(), &name, change).await?))
}
