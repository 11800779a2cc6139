//! The JSON calls of an administrator, under `/.fedav/api/admin/`.

use std::time::Instant;

use http::request::Parts;
use serde_json::{Value, json};

use super::{Portal, roll_call};
use crate::base::blocking::blocking;
use crate::config::subject::user_id;
use crate::namespace::Namespace;
use crate::state::Db;
use crate::state::portal::sessions;
use crate::web::{Refusal, query_field};

pub(super) async fn answer(portal: &Portal, head: &Parts, admin: &str, call: &str) -> Result<Value, Refusal> {
    let alone = || (!portal.db.is_shared()).then(|| portal.auth.sessions());
    match (head.method.as_str(), call) {
        ("GET", "trust") => {
            let federation = portal.federation.clone();
            Ok(blocking(move || json!(federation.graph())).await)
        }
        ("GET", "stores") => Ok(store_health(&portal.namespace).await.into()),
        ("GET", "sessions") => Ok(roll_call::all_sessions(&portal.db, alone()).await?.into()),
        ("DELETE", "sessions") => {
            let address = user_id(&query_field(head, "user")?).map_err(Refusal::bad_request)?;
            end_sessions(&portal.db, alone(), admin, &portal.access.id_of(&address).await?).await
        }
        _ => Err(Refusal::not_found()),
    }
}

/// Lists the top of every store at once.
pub(crate) async fn store_health(namespace: &Namespace) -> Vec<Value> {
    let mounts = namespace.mounts();
    let probes = mounts.iter().map(async |mount| {
        let began = Instant::now();
        let health = mount.health().await;
        json!({
            "path": mount.config.path.to_string(),
            "kind": mount.config.url.split(':').next(),
            "per_user": mount.is_per_user(),
            "quota": mount.config.quota.map(|quota| quota.0),
            "error": health.err(),
            "milliseconds": began.elapsed().as_millis(),
        })
    });
    futures::future::join_all(probes).await
}

/// Ends a person's browser and password sessions on every node. `alone` is as for `all_sessions`.
pub(crate) async fn end_sessions(
    db: &Db,
    alone: Option<Vec<Value>>,
    admin: &str,
    user: &str,
) -> Result<Value, Refusal> {
    let browser = sessions::remove_user(db, user).await?;
    // They are counted first, since the order ends them at no set time.
    let live = roll_call::all_sessions(db, alone).await?;
    let password =
        live.iter().filter(|session| session["id"] == user && session["kind"] == "password").count();
    crate::state::sessions::end(db, user).await?;
    tracing::info!(target: "audit", event = "end_sessions", user = admin, of = user);
    Ok(json!({ "ended": user, "browser_sessions": browser, "password_sessions": password }))
}
