//! Lists the sessions of all nodes. Password sessions are in each node's memory only, so the
//! asker leaves a call in the database and collects the answers.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use crate::auth::Auth;
use crate::base::secret::random_token;
use crate::state::portal::sessions;
use crate::state::portal::tickets::{self, Ticket};
use crate::state::{Db, DbError};

const CALL: &str = "roll call";
const POLL: Duration = Duration::from_secs(1);
const CALL_SECONDS: i64 = 5;

/// Newest first. `alone` is this node's password sessions, if there can be no other node.
pub(crate) async fn all_sessions(db: &Db, alone: Option<Vec<Value>>) -> Result<Vec<Value>, DbError> {
    let mut all = match alone {
        Some(sessions) => sessions,
        None => call(db).await?,
    };
    for session in &mut all {
        session["kind"] = "password".into();
    }
    all.extend(sessions::live(db).await?.into_iter().map(|session| {
        let sessions::BrowserSession { user_id, client, started, ends, .. } = session;
        json!({ "kind": "browser", "id": user_id, "address": client, "started": started, "ends": ends })
    }));
    all.sort_by_key(|session| std::cmp::Reverse(session["started"].as_i64()));
    Ok(all)
}

async fn call(db: &Db) -> Result<Vec<Value>, DbError> {
    let call = random_token();
    tickets::put(db, Ticket { kind: CALL, id: &call, holder: CALL, seconds: CALL_SECONDS }, &call).await?;
    tokio::time::sleep(2 * POLL).await;
    Ok(tickets::read::<Vec<Value>>(db, &call).await?.concat())
}

pub(super) async fn answer_calls(db: Db, auth: Arc<Auth>) {
    let node = random_token();
    let mut answered = Vec::new();
    loop {
        tokio::time::sleep(POLL).await;
        let Ok(calls) = tickets::read::<String>(&db, CALL).await else { continue };
        for call in calls.iter().filter(|call| !answered.contains(*call)) {
            let answer = Ticket { kind: call, id: &node, holder: CALL, seconds: 4 * CALL_SECONDS };
            if let Err(error) = tickets::put(&db, answer, &auth.sessions()).await {
                tracing::warn!(%error, "this node's sessions could not be reported");
            }
        }
        answered = calls;
    }
}
