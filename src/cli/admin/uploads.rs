//! `fedav admin uploads`

use serde_json::{Value, json};

use super::arguments::UploadCommand;
use super::{Admin, Outcome, Report};
use crate::state::people::OPERATOR;
use crate::state::uploads::{self, StoredUpload};

impl Admin {
    pub(super) async fn uploads(&self, command: UploadCommand) -> Outcome<Report> {
        match command {
            UploadCommand::List { user } => {
                let user = self.optional_id(user.as_deref()).await?;
                let found = uploads::unfinished(&self.db, user.as_deref(), &[]).await?;
                Ok(Report(
                    found.iter().map(describe).collect(),
                    &["object", "user", "offset", "length", "ends", "id"],
                ))
            }
            UploadCommand::End { id } => {
                let upload = uploads::find(&self.db, &id).await?;
                let upload = upload.ok_or_else(|| {
                    format!("no upload has the id {id:?}; `uploads list` shows those that do")
                })?;
                // A running node removes its parts, since only that can keep its own requests off them.
                upload.end(&self.db).await?;
                let StoredUpload { user_id, object, .. } = upload;
                tracing::info!(target: "audit", event = "upload_end", user = OPERATOR, uploader = user_id, object);
                Ok(Report(json!({ "ended": 1 }), &["ended"]))
            }
        }
    }
}

fn describe(upload: &StoredUpload) -> Value {
    let StoredUpload { object, user_id, length, expires, id, .. } = upload;
    json!({ "object": object, "user": user_id, "offset": upload.offset(), "length": length, "ends": expires, "id": id })
}
