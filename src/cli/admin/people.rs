//! `fedav admin people`

use serde_json::Value;

use super::arguments::PeopleCommand;
use super::{Admin, Outcome, Report};

impl Admin {
    pub(super) async fn people(&self, command: PeopleCommand) -> Outcome<Report> {
        let access = &self.access;
        let facts = match command {
            PeopleCommand::List { held } => {
                let people = access.list_people(held).await?;
                return Ok(Report(Value::from(people), &["id", "name", "state", "signed_in", "also"]));
            }
            PeopleCommand::Show(who) => access.show_person(&who.address).await?,
            PeopleCommand::Dismiss(who) => access.dismiss(&who.address).await?,
            PeopleCommand::Link { who, newer: None, login } => {
                access.link_held_login(&who.address, login).await?
            }
            PeopleCommand::Link { who, newer: Some(newer), .. } => {
                access.link_records(&who.address, &newer).await?
            }
            PeopleCommand::Relink { entity_id, new_entity_id, new_ids } => {
                access.relink(&entity_id, new_entity_id.as_ref().unwrap_or(&entity_id), new_ids).await?
            }
            PeopleCommand::Suspend(who) => access.suspend(&who.address, true).await?,
            PeopleCommand::Resume(who) => access.suspend(&who.address, false).await?,
            PeopleCommand::Retire { who, home_to } => access.retire(&who.address, home_to.as_deref()).await?,
        };
        Ok(Report(facts, &[]))
    }
}
