//! `fedav admin locks`

use serde_json::{Value, json};

use super::arguments::{LockCommand, Place};
use super::{Admin, Outcome, Report};
use crate::base::path::TreePath;
use crate::base::time::unix_seconds;
use crate::config::subject::user_id;
use crate::state::locks::{Lock, LockTable};
use crate::state::people::OPERATOR;

impl Admin {
    pub(super) async fn locks(&self, command: LockCommand) -> Outcome<Report> {
        let table = LockTable::open(&self.db).await?;
        let held_by = async |address: Option<&str>| -> Outcome<_> {
            let holder = self.optional_id(address).await?.map(|id| [id]);
            Ok(table.held_by(holder.as_ref().map(|id| &id[..])).await?)
        };
        let (which, owner) = match command {
            LockCommand::List { user } => {
                let locks: Vec<_> = held_by(user.as_deref()).await?.iter().map(describe).collect();
                return Ok(Report(locks.into(), &["object", "user", "shared", "deep", "ends", "token"]));
            }
            LockCommand::End { which, owner } => (which, owner),
        };
        let locks: Vec<_> = if which.starts_with('/') {
            let at = self.locate(&Place { path: TreePath::parse(&which)?, owner }).await?;
            held_by(None).await?.into_iter().filter(|lock| lock.lies_in(at.id())).collect()
        } else if which.contains('@') {
            held_by(Some(&user_id(&which)?)).await?
        } else {
            let token = which.trim_matches(['<', '>']);
            let lock = held_by(None).await?.into_iter().find(|lock| lock.token == token);
            vec![lock.ok_or_else(|| {
                format!("no lock has the token {which:?}; `locks list` shows those that do")
            })?]
        };
        table.release(&locks.iter().map(|lock| &*lock.token).collect::<Vec<_>>()).await?;
        for Lock { user_id, object, .. } in &locks {
            tracing::info!(target: "audit", event = "lock_end", user = OPERATOR, holder = user_id, object);
        }
        Ok(Report(json!({ "ended": locks.len() }), &["ended"]))
    }
}

fn describe(lock: &Lock) -> Value {
    let Lock { object, token, user_id, shared, deep, expires, .. } = lock;
    let ends = unix_seconds(*expires);
    json!({ "object": object, "user": user_id, "shared": shared, "deep": deep, "ends": ends, "token": token })
}
