//! An administrator's calls.

use aide::axum::routing::get_with;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Call, Reply, Routes};
use crate::auth::all_sessions::{self, LiveSession, SessionsEnded};
use crate::base::blocking::blocking;
use crate::config::subject::user_id;
use crate::federation::TrustGraph;
use crate::namespace::StoreHealth;
use crate::portal::Portal;
use crate::portal::extract::{Json, Query};
use crate::web::Refusal;

#[derive(Deserialize, JsonSchema)]
struct WhoseSessions {
    /// Any of the person's addresses.
    user: String,
}

pub(super) fn routes() -> Routes {
    let sessions = get_with(sessions, |op| op.summary("The sessions on all nodes, newest first"))
        .delete_with(end_sessions, |op| op.summary("End a person's sessions"));
    Routes::new()
        .api_route("/admin/trust", get_with(trust, |op| op.summary("The trust graph")))
        .api_route("/admin/stores", get_with(stores, |op| op.summary("Each store's health")))
        .api_route("/admin/sessions", sessions)
}

async fn trust(call: Call) -> Json<TrustGraph> {
    Json(blocking(move || call.portal.federation.graph()).await)
}

async fn stores(call: Call) -> Json<Vec<StoreHealth>> {
    Json(call.portal.namespace.health().await)
}

async fn sessions(call: Call) -> Reply<Vec<LiveSession>> {
    Ok(Json(all_sessions::list(&call.portal.db, Some(&call.portal.auth)).await?))
}

async fn end_sessions(call: Call, Query(whose): Query<WhoseSessions>) -> Reply<SessionsEnded> {
    let Portal { db, auth, access, .. } = &*call.portal;
    let user = access.id_of(&user_id(&whose.user).map_err(Refusal::bad_request)?).await?;
    Ok(Json(all_sessions::end(db, Some(auth), &call.session.stored.user_id, &user).await?))
}
