//! Project groups: who may change them, and how.

use std::collections::{BTreeSet, HashMap};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::addressees::{Addressees, Reached};
use super::{Access, AccessError, Actor, Result};
use crate::base::time::{self, now};
use crate::config::subject::{Subject, USER_PREFIX, group_name, user_id, without_prefix};
use crate::state::access::groups::{self, Group, Membership};
use crate::state::access::rules;
use crate::state::people::OPERATOR;
use crate::state::{DbError, Tx};

const MAX_GROUPS_PER_USER: i64 = 100;
const MAX_MEMBERS: i64 = 10_000;
const MAX_DESCRIPTION_CHARS: usize = 500;

#[derive(Deserialize, JsonSchema)]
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
    Leave,
    /// An administrator answers for a group that someone else made.
    Adopt,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct GroupInfo {
    name: String,
    description: String,
    ends: Option<i64>,
    /// Whether the asker may change it.
    managed: bool,
    joined: bool,
    size: i64,
    members: Vec<GroupMember>,
}

#[derive(Serialize, JsonSchema)]
struct GroupMember {
    id: String,
    manager: bool,
    /// They have left, but a denial that names the group still binds them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    left: bool,
    #[serde(flatten)]
    reached: Reached,
}

/// How many members or, for a deletion, members and rules a change touched.
#[derive(Default, Serialize, JsonSchema)]
pub(crate) struct GroupChanged {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) members: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rules: Option<u64>,
}

impl Access {
    /// The groups that the actor belongs to or manages, or one of them. For a user, those past the first
    /// 10,000 members come without theirs, since anyone can make someone a member of many large groups.
    pub(crate) async fn groups(&self, actor: &Actor, only: Option<&str>) -> Result<Vec<GroupInfo>, DbError> {
        let mut tx = self.db.snapshot().await?;
        let own = own_memberships(&mut tx, actor).await?;
        let groups = match only {
            None if actor.is_admin => groups::all(&mut tx).await?,
            None => groups::named(&mut tx, &own.keys().cloned().collect::<Vec<_>>()).await?,
            Some(name) if actor.is_admin || own.contains_key(name) => {
                Vec::from_iter(groups::find(&mut tx, name).await?)
            }
            Some(_) => Vec::new(),
        };
        let mut room = if actor.id == OPERATOR { i64::MAX } else { MAX_MEMBERS };
        let fitting = groups.iter().filter(|group| {
            group.size <= room && {
                room -= group.size;
                true
            }
        });
        let members =
            groups::members(&mut tx, &fitting.map(|group| group.name.clone()).collect::<Vec<_>>()).await?;
        let addresses: Vec<_> = members.iter().map(|member| member.address.clone()).collect();
        let addressees = match actor.id == OPERATOR {
            true => None,
            false => Some(Addressees::of(&mut tx, &addresses).await?),
        };
        let mut shown = HashMap::<_, Vec<_>>::new();
        for Membership { group, address, manager, departed, .. } in members {
            let reached =
                addressees.as_ref().map(|addressees| addressees.reached(&address)).unwrap_or_default();
            shown.entry(group).or_default().push(GroupMember {
                id: address,
                manager,
                left: departed,
                reached,
            });
        }
        let describe = |Group { name, description, ends, size, .. }| {
            let (managed, joined) =
                (actor.is_admin || own.get(&name) == Some(&true), own.contains_key(&name));
            let members = shown.remove(&name).unwrap_or_default();
            GroupInfo { name, description, ends, managed, joined, size, members }
        };
        Ok(groups.into_iter().map(describe).collect())
    }

    pub(crate) async fn change_group(
        &self,
        actor: &Actor,
        name: &str,
        change: GroupChange,
    ) -> Result<GroupChanged> {
        let name = group_name(name).map_err(AccessError::Invalid)?;
        let mut tx = self.begin_change().await?;
        let manages = own_memberships(&mut tx, actor).await?.get(&name).copied();
        let mut changed = GroupChanged::default();
        let (event, detail) = match (groups::find(&mut tx, &name).await?, change) {
            (None, GroupChange::Create { description, ends }) => {
                self.create(
                    &mut tx,
                    actor,
                    Group { name: name.clone(), description, ends, ..Group::default() },
                )
                .await?;
                ("group_create", String::new())
            }
            (None, _) => {
                return Err(AccessError::Unknown(format!("there is no group {name}")));
            }
            (Some(_), GroupChange::Create { .. }) => {
                return Err(AccessError::Conflict(format!("the name {name} is taken")));
            }
            (Some(_), GroupChange::Leave) => {
                let was_manager =
                    manages.ok_or_else(|| AccessError::Unknown(format!("you are not in {name}")))?;
                leave(&mut tx, actor, &name, was_manager).await?;
                ("group_leave", String::new())
            }
            (Some(group), GroupChange::Adopt) if actor.is_admin => {
                groups::put(&mut tx, &Group { created_by: OPERATOR.into(), ..group }).await?;
                ("group_adopt", String::new())
            }
            (Some(_), GroupChange::Adopt) => {
                return Err(AccessError::Denied("this is for administrators".into()));
            }
            (Some(_), _) if !actor.is_admin && manages != Some(true) => {
                return Err(AccessError::Denied(format!("only a manager of {name} may change it")));
            }
            (Some(group), GroupChange::Update { description, ends }) => {
                if ends != group.ends {
                    groups::note_members(&mut tx, &name).await?;
                }
                describe(&mut tx, actor, Group { description, ends, ..group }).await?;
                ("group_update", ends.map(|ends| format!("ends {ends}")).unwrap_or_default())
            }
            (Some(_), GroupChange::Delete) => {
                changed.members = Some(groups::remove(&mut tx, &name).await? as u64);
                // Whoever takes the name next must not inherit its rights.
                changed.rules =
                    Some(rules::end_for(&mut tx, &Subject::Group(name.clone()).to_string()).await?);
                ("group_delete", String::new())
            }
            (Some(_), GroupChange::Add { members, manager }) => {
                changed.members = Some(add(&mut tx, actor, &name, &members, manager).await?);
                (if manager { "group_add_manager" } else { "group_add_member" }, members.join(" "))
            }
            (Some(_), GroupChange::Remove { member }) => {
                changed.members = Some(remove(&mut tx, actor, &name, &member).await? as u64);
                ("group_remove_member", member)
            }
        };
        self.publish(tx).await?;
        tracing::info!(target: "audit", event, user = actor.id.as_str(), group = name.as_str(), detail = detail.as_str());
        Ok(changed)
    }

    async fn create(&self, tx: &mut Tx, actor: &Actor, group: Group) -> Result<()> {
        let name = group.name.clone();
        if !actor.is_admin {
            if self.configured_groups().contains(&name) {
                return Err(AccessError::Denied(format!("only an administrator may create {name}")));
            }
            if groups::count_created_by(tx, &actor.id).await? >= MAX_GROUPS_PER_USER {
                return Err(AccessError::Conflict(format!(
                    "one user may create at most {MAX_GROUPS_PER_USER} groups"
                )));
            }
        }
        if group.ends.is_some_and(|ends| ends <= now()) {
            return Err(AccessError::Invalid("the end date has passed".into()));
        }
        let created_by = if actor.is_admin { OPERATOR } else { &actor.id }.to_owned();
        describe(tx, actor, Group { created_by, ..group }).await?;
        groups::put_members(tx, &name, actor.addresses.get(..1).unwrap_or_default(), true, false).await?;
        Ok(())
    }

    fn configured_groups(&self) -> Vec<String> {
        let config = self.config.load();
        let name =
            |subject: &Subject| if let Subject::Group(name) = subject { Some(name.clone()) } else { None };
        config.access.subjects().filter_map(name).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// Anyone may have taken a name before the operator wrote it into the configuration.
    pub(super) async fn doubtful_groups(&self) -> Result<Vec<String>, DbError> {
        let mut missing = self.configured_groups();
        let named = groups::named(&mut self.db.snapshot().await?, &missing).await?;
        missing.retain(|name| named.iter().all(|group| group.name != *name));
        let missing = missing.iter().map(|name| {
            format!("group:{name} matches nobody, since there is no such group; make it with `fedav admin groups create`")
        });
        let warning = |Group { name, created_by, .. }: Group| {
            let maker = if created_by.is_empty() { "someone who has left" } else { &created_by };
            format!(
                "the configuration gives rights to group:{name}, which {maker} made, not as an administrator; \
                 check its members, and then run `fedav admin groups adopt {name}`"
            )
        };
        Ok(named
            .into_iter()
            .filter(|group| group.created_by != OPERATOR)
            .map(warning)
            .chain(missing)
            .collect())
    }
}

/// Whether the actor manages each of their groups.
async fn own_memberships(tx: &mut Tx, actor: &Actor) -> Result<HashMap<String, bool>, DbError> {
    let mut own = HashMap::new();
    for membership in
        groups::memberships_of(tx, &actor.addresses).await?.into_iter().filter(|it| !it.departed)
    {
        *own.entry(membership.group).or_default() |= membership.manager;
    }
    Ok(own)
}

async fn describe(tx: &mut Tx, actor: &Actor, mut group: Group) -> Result<()> {
    if group.description.chars().count() > MAX_DESCRIPTION_CHARS
        || group.description.contains(char::is_control)
    {
        let reason = format!("a description is one line of at most {MAX_DESCRIPTION_CHARS} characters");
        return Err(AccessError::Invalid(reason));
    }
    if actor.is_admin {
        group.latest_end = group.ends;
    }
    if let Some(latest) = group.latest_end.filter(|&latest| group.ends.is_none_or(|ends| ends > latest)) {
        let (name, latest) = (&group.name, time::readable(latest));
        return Err(AccessError::Denied(format!("only an administrator may let {name} run past {latest}")));
    }
    Ok(groups::put(tx, &group).await?)
}

fn address(text: &str) -> Result<String> {
    user_id(without_prefix(text.trim(), USER_PREFIX).unwrap_or(text))
        .map_err(|cause| AccessError::Invalid(format!("{text}: {cause}")))
}

/// Each person is a member once, under the address that they were last added by.
async fn add(tx: &mut Tx, actor: &Actor, name: &str, texts: &[String], manager: bool) -> Result<u64> {
    let given = texts.iter().map(|text| address(text)).collect::<Result<BTreeSet<_>, _>>()?;
    let mut added = Vec::from_iter(given);
    let (addressees, mut others) = (Addressees::of(tx, &added).await?, BTreeSet::new());
    added.retain(|address| {
        let is_first = !others.contains(address);
        others.extend(addressees.addresses(address).into_iter().filter(|other| is_first && other != address));
        is_first
    });
    groups::remove_members(tx, name, &Vec::from_iter(others)).await?;
    let changed = groups::put_members(tx, name, &added, manager, false).await?;
    require_sound(tx, name, !actor.is_admin).await.map(|()| changed)
}

async fn remove(tx: &mut Tx, actor: &Actor, name: &str, text: &str) -> Result<usize> {
    let address = address(text)?;
    let mut addresses = Addressees::of(tx, std::slice::from_ref(&address)).await?.addresses(&address);
    // Format version 1 took the prefix for a part of the address.
    addresses.push(format!("{USER_PREFIX}{address}"));
    let removed = groups::remove_members(tx, name, &addresses).await?.len();
    if removed == 0 {
        return Err(AccessError::Unknown(format!("{address} is not in {name}")));
    }
    require_sound(tx, name, !actor.is_admin).await.map(|()| removed)
}

/// Nobody escapes a denial by leaving the group that it names.
async fn leave(tx: &mut Tx, actor: &Actor, name: &str, was_manager: bool) -> Result<()> {
    let addresses = groups::remove_members(tx, name, &actor.addresses).await?;
    if rules::denies(tx, &Subject::Group(name.to_owned()).to_string()).await? {
        groups::put_members(tx, name, &addresses, false, true).await?;
    }
    require_sound(tx, name, was_manager && !actor.is_admin).await
}

async fn require_sound(tx: &mut Tx, name: &str, needs_manager: bool) -> Result<()> {
    match groups::census(tx, name).await? {
        (size, _) if size > MAX_MEMBERS => {
            Err(AccessError::Conflict(format!("a group has at most {MAX_MEMBERS} members")))
        }
        (_, false) if needs_manager => {
            Err(AccessError::Conflict("a group needs a manager; name another first, or delete it".into()))
        }
        _ => Ok(()),
    }
}
