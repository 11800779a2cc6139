//! `fedav admin links`

use serde_json::json;

use super::arguments::LinkCommand;
use super::{Admin, Outcome, Report};
use crate::state::people::OPERATOR;

impl Admin {
    pub(super) async fn links(&self, command: LinkCommand) -> Outcome<Report> {
        match command {
            LinkCommand::List { user } => {
                let (user, mut links) =
                    (self.optional_id(user.as_deref()).await?, self.access.links().await?);
                links.retain(|link| user.as_ref().is_none_or(|user| link.maker == *user));
                Ok(Report(
                    json!(links),
                    &["id", "kind", "path", "owner", "maker", "ends", "has_password", "last_used"],
                ))
            }
            LinkCommand::Revoke { id } => {
                self.access.revoke_link(OPERATOR, &id).await?;
                Ok(Report(json!({ "revoked": id }), &["revoked"]))
            }
        }
    }
}
