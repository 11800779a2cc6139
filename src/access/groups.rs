//! Project groups: who may change them, and how.

use std::collections::BTreeMap;

use http::StatusCode;
use serde_json::{Value, json};

use super::Access;
use crate::base::time::now;
use crate::base::web::Refusal;
use crate::config::subject::{Subject, group_name, user_id};
use crate::state::Tx;
use crate::state::access::groups::{self, Group};
use crate::state::access::{begin_change, rules};

const MAX_GROUPS_PER_USER: i64 = 100;
const MAX_MEMBERS: usize = 10_000;
const MAX_DESCRIPTION_CHARS: usize = 500;

/// Who asks. An administrator manages every group.
#[derive(Clone, Copy)]
pub(crate) struct Actor<'a> {
    pub(crate) id: &'a str,
    pub(crate) is_admin: bool,
}

impl Actor<'_> {
    fn manages(self, group: &Group) -> bool {
        self.is_admin || group.members.get(self.id) == Some(&true)
    }
}

#[derive(serde::Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
pub(crate) enum GroupChange {
    /// The actor becomes its first manager, if the actor is a user.
    Create {
        description: String,
        ends: Option<i64>,
    },
    Update {
        description: String,
        ends: Option<i64>,
    },
    Delete,
    /// Adds people, who need never have signed in, or changes their role.
    Add {
        members: Vec<String>,
        manager: bool,
    },
    Remove {
        member: String,
    },
}

impl Access {
    /// The groups that the actor belongs to or manages.
    pub(crate) fn groups(&self, actor: Actor<'_>) -> Vec<Value> {
        let describe = |group: &Group| {
            let members = group.members.iter().map(|(id, manager)| json!({ "id": id, "manager": manager }));
            json!({
                "name": group.name,
                "description": group.description,
                "ends": group.ends,
                "managed": actor.manages(group),
                "members": members.collect::<Vec<_>>(),
            })
        };
        let rulebook = self.rulebook.load();
        let known =
            rulebook.groups.values().filter(|group| actor.is_admin || group.members.contains_key(actor.id));
        known.map(describe).collect()
    }

    pub(crate) async fn change_group(
        &self,
        actor: Actor<'_>,
        name: &str,
        change: GroupChange,
    ) -> Result<(), Refusal> {
        let name = group_name(name).map_err(Refusal::bad_request)?;
        let mut tx = begin_change(&self.db).await?;
        let (event, detail) = match (groups::find(&mut tx, &name).await?, change) {
            (None, GroupChange::Create { description, ends }) => {
                let (name, created_by) = (name.clone(), actor.id.to_owned());
                let group = Group { name, description, created_by, ends, members: BTreeMap::new() };
                self.create(&mut tx, actor, &group).await?;
                ("group_create", String::new())
            }
            (None, _) => {
                return Err(Refusal::new(StatusCode::NOT_FOUND, format!("there is no group {name}")));
            }
            (Some(_), GroupChange::Create { .. }) => {
                return Err(conflict(format!("the name {name} is taken")));
            }
            (Some(group), _) if !actor.manages(&group) => {
                return Err(Refusal::forbidden(format!("only a manager of {name} may change it")));
            }
            (Some(group), GroupChange::Update { description, ends }) => {
                describe(&mut tx, &Group { description, ends, ..group }).await?;
                ("group_update", ends.map(|ends| format!("ends {ends}")).unwrap_or_default())
            }
            (Some(_), GroupChange::Delete) => {
                groups::remove(&mut tx, &name).await?;
                // Whoever takes the name next must not inherit its rights.
                rules::remove_subject(&mut tx, &Subject::Group(name.clone()).to_string()).await?;
                ("group_delete", String::new())
            }
            (Some(group), GroupChange::Add { members, manager }) => {
                add(&mut tx, actor, group, &members, manager).await?;
                (if manager { "group_add_manager" } else { "group_add_member" }, members.join(" "))
            }
            (Some(group), GroupChange::Remove { member }) => {
                remove(&mut tx, actor, group, &member).await?;
                ("group_remove_member", member)
            }
        };
        self.publish(tx).await?;
        tracing::info!(target: "audit", event, user = actor.id, group = name.as_str(), detail = detail.as_str());
        Ok(())
    }

    async fn create(&self, tx: &mut Tx, actor: Actor<'_>, group: &Group) -> Result<(), Refusal> {
        if !actor.is_admin {
            if self.config.load().access.subjects().any(|named| *named == Subject::Group(group.name.clone()))
            {
                return Err(Refusal::forbidden(format!("only an administrator may create {}", group.name)));
            }
            if groups::count_created_by(tx, actor.id).await? >= MAX_GROUPS_PER_USER {
                return Err(conflict(format!("one user may create at most {MAX_GROUPS_PER_USER} groups")));
            }
        }
        if group.ends.is_some_and(|ends| ends <= now()) {
            return Err(Refusal::bad_request("the end date has passed"));
        }
        describe(tx, group).await?;
        if actor.id.contains('@') {
            groups::put_member(tx, &group.name, actor.id, true).await?;
        }
        Ok(())
    }
}

async fn describe(tx: &mut Tx, group: &Group) -> Result<(), Refusal> {
    if group.description.chars().count() > MAX_DESCRIPTION_CHARS
        || group.description.contains(char::is_control)
    {
        let reason = format!("a description is one line of at most {MAX_DESCRIPTION_CHARS} characters");
        return Err(Refusal::bad_request(reason));
    }
    Ok(groups::put(tx, group).await?)
}

async fn add(
    tx: &mut Tx,
    actor: Actor<'_>,
    mut group: Group,
    addresses: &[String],
    manager: bool,
) -> Result<(), Refusal> {
    let id = |address: &String| {
        user_id(address).map_err(|cause| Refusal::bad_request(format!("{address}: {cause}")))
    };
    let ids = addresses.iter().map(id).collect::<Result<Vec<_>, _>>()?;
    group.members.extend(ids.iter().map(|id| (id.clone(), manager)));
    if group.members.len() > MAX_MEMBERS {
        return Err(conflict(format!("a group has at most {MAX_MEMBERS} members")));
    }
    keeps_a_manager(actor, &group)?;
    for id in &ids {
        groups::put_member(tx, &group.name, id, manager).await?;
    }
    Ok(())
}

async fn remove(tx: &mut Tx, actor: Actor<'_>, mut group: Group, address: &str) -> Result<(), Refusal> {
    let id = user_id(address).map_err(Refusal::bad_request)?;
    if group.members.remove(&id).is_none() {
        return Err(Refusal::new(StatusCode::NOT_FOUND, format!("{id} is not in {}", group.name)));
    }
    keeps_a_manager(actor, &group)?;
    Ok(groups::remove_member(tx, &group.name, &id).await?)
}

fn keeps_a_manager(actor: Actor<'_>, group: &Group) -> Result<(), Refusal> {
    let managed = actor.is_admin || group.members.values().any(|&manager| manager);
    managed.then_some(()).ok_or_else(|| conflict("a group needs a manager; name another first".into()))
}

fn conflict(reason: String) -> Refusal {
    Refusal::new(StatusCode::CONFLICT, reason)
}
