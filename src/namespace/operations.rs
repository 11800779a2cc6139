//! The journal as the operator sees it.

use std::time::Duration;

use serde_json::{Value, json};

use super::Namespace;
use super::task::Task;
use crate::base::time::now;
use crate::state::DbError;
use crate::state::journal::{self, FullEntry};

impl Namespace {
    /// Running and interrupted work on all nodes, oldest first.
    pub(crate) async fn operations(&self) -> Result<Vec<Value>, DbError> {
        Ok(journal::all(&self.shared.db).await?.into_iter().map(describe).collect())
    }

    /// Asks for an operation's end, and waits for as long as a node should need. None if there is
    /// no such operation, else whether it has ended.
    pub(crate) async fn end_operation(&self, id: &str) -> Result<Option<bool>, DbError> {
        let db = &self.shared.db;
        if !journal::request_end(db, id).await? {
            return Ok(None);
        }
        let deadline =
            now().saturating_add_unsigned(2 * self.shared.transfers.load().takeover.0.as_secs() + 5);
        while now() < deadline {
            if !journal::all(db).await?.iter().any(|work| work.entry.id == id) {
                return Ok(Some(true));
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Ok(Some(false))
    }
}

fn describe(FullEntry { entry, task, started, is_ending, problem, .. }: FullEntry) -> Value {
    let mut row = match task.as_deref().map(serde_json::from_str) {
        Some(Ok(Task::Finish(plan))) => plan.describe(),
        Some(Ok(Task::AbandonUpload { object, .. })) => {
            json!({ "action": "upload", "user": object.user, "target": object.id })
        }
        Some(Err(_)) => json!({ "step": "unreadable" }),
        None => json!({ "step": "checking", "source": entry.trees.all().next() }),
    };
    if is_ending {
        row["step"] = "ending".into();
    }
    (row["id"], row["started"], row["problem"]) = (entry.id.into(), started.into(), problem.into());
    row
}
