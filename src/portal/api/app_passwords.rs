//! The user's app passwords.

use aide::axum::routing::{delete_with, get_with};
use http::Uri;
use schemars::JsonSchema;
use secrecy::ExposeSecret;
use serde::Serialize;

use super::{Call, Reply, Routes, wildcard};
use crate::access::Resolved;
use crate::auth::app_passwords::AppPasswordRequest;
use crate::portal::extract::Json;
use crate::state::portal::app_passwords::{self, AppPassword};
use crate::web::Refusal;

#[derive(Serialize, JsonSchema)]
struct IssuedPassword {
    /// It is shown only this once.
    password: String,
    #[serde(flatten)]
    stored: AppPassword,
}

pub(super) fn routes() -> Routes {
    let all = get_with(list, |op| op.summary("One's app passwords"))
        .post_with(issue, |op| op.summary("Make an app password"));
    Routes::new()
        .api_route("/app-passwords", all)
        .api_route("/app-passwords/{*id}", delete_with(revoke, |op| op.summary("Revoke an app password")))
}

async fn list(call: Call) -> Reply<Vec<AppPassword>> {
    Ok(Json(app_passwords::list(&call.portal.db, Some(&call.session.stored.user_id)).await?))
}

async fn issue(call: Call, Json(request): Json<AppPasswordRequest>) -> Reply<IssuedPassword> {
    let exists = match call.view.resolve(&request.folder)? {
        Resolved::Stored(at) => call.view.right(&at).is_some() && at.stat().await?.is_some(),
        Resolved::Virtual(_) => true,
        Resolved::Nowhere => false,
    };
    if !exists {
        return Err(Refusal::bad_request(format!("you have no folder {}", request.folder)));
    }
    let (password, stored) =
        call.portal.app_passwords.issue(&call.session.principal.account, request).await?;
    Ok(Json(IssuedPassword { password: password.expose_secret().into(), stored }))
}

async fn revoke(call: Call, uri: Uri) -> Reply<usize> {
    let user = &call.session.stored.user_id;
    Ok(Json(call.portal.app_passwords.revoke(user, user, Some(wildcard(&uri))).await?))
}
