//! Listing and ending the sessions of all nodes. Password sessions are in each node's memory only, so
//! the asker leaves a question in the database and collects the answers.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;

use super::Auth;
use super::memory::SessionInfo;
use crate::base::secret::random_token;
use crate::state::portal::sessions::{self, BrowserSession};
use crate::state::portal::tickets::{self, Ticket};
use crate::state::{Db, DbError};

/// The kind of its ticket, which nodes of every release look for.
const QUESTION: &str = "roll call";
const POLL: Duration = Duration::from_secs(1);
const QUESTION_SECONDS: i64 = 5;

#[derive(Serialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum LiveSession {
    Password(SessionInfo),
    Browser(SessionInfo),
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct SessionsEnded {
    /// Whose.
    ended: String,
    browser_sessions: u64,
    password_sessions: usize,
}

/// Newest first. `own` is this process's, if it serves.
pub(crate) async fn list(db: &Db, own: Option<&Auth>) -> Result<Vec<LiveSession>, DbError> {
    let mut all: Vec<_> = password_sessions(db, own).await?.into_iter().map(LiveSession::Password).collect();
    for BrowserSession { user_id: id, client: address, started, ends, .. } in sessions::live(db).await? {
        all.push(LiveSession::Browser(SessionInfo {
            id,
            idp: None,
            address,
            started,
            last_used: None,
            ends,
        }));
    }
    all.sort_by_key(|(LiveSession::Password(it) | LiveSession::Browser(it))| std::cmp::Reverse(it.started));
    Ok(all)
}

/// Ends a person's browser and password sessions.
pub(crate) async fn end(
    db: &Db,
    own: Option<&Auth>,
    admin: &str,
    user: &str,
) -> Result<SessionsEnded, DbError> {
    let browser_sessions = sessions::remove_user(db, user).await?;
    // They are counted first, since nodes end them some time after the order.
    let password_sessions = password_sessions(db, own).await?.iter().filter(|it| it.id == user).count();
    crate::state::sessions::end(db, user).await?;
    tracing::info!(target: "audit", event = "end_sessions", user = admin, of = user);
    Ok(SessionsEnded { ended: user.into(), browser_sessions, password_sessions })
}

async fn password_sessions(db: &Db, own: Option<&Auth>) -> Result<Vec<SessionInfo>, DbError> {
    if let Some(only_node) = own.filter(|_| !db.is_shared()) {
        return Ok(only_node.sessions());
    }
    let id = random_token();
    tickets::put(db, Ticket { kind: QUESTION, id: &id, holder: QUESTION, seconds: QUESTION_SECONDS }, &id)
        .await?;
    tokio::time::sleep(2 * POLL).await;
    Ok(tickets::read::<Vec<SessionInfo>>(db, &id).await?.concat())
}

pub(super) async fn answer_questions(db: Db, auth: Arc<Auth>) {
    let node = random_token();
    let mut answered = Vec::new();
    loop {
        tokio::time::sleep(POLL).await;
        let Ok(questions) = tickets::read::<String>(&db, QUESTION).await else { continue };
        for question in questions.iter().filter(|question| !answered.contains(*question)) {
            let answer =
                Ticket { kind: question, id: &node, holder: QUESTION, seconds: 4 * QUESTION_SECONDS };
            if let Err(error) = tickets::put(&db, answer, &auth.sessions()).await {
                tracing::warn!(%error, "this node's sessions could not be reported");
            }
        }
        answered = questions;
    }
}
