//! Project groups and their members. A change is logged for each person whom it concerns.

use super::{changes, number};
use crate::state::batch::{ARGUMENTS_PER_STATEMENT, texts};
use crate::state::objects::Arguments;
use crate::state::{DbError, Result, Row, Tx};

const SELECT: &str = "SELECT name, description, created_by, ends, latest_end,
    (SELECT COUNT(*) FROM project_members WHERE group_name = name) FROM project_groups";

#[derive(Debug, Default)]
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) description: String,
    /// The operator, if an administrator made or adopted it.
    pub(crate) created_by: String,
    pub(crate) ends: Option<i64>,
    /// The end that an administrator set.
    pub(crate) latest_end: Option<i64>,
    pub(crate) size: i64,
}

/// One address in a group.
#[derive(Debug)]
pub(crate) struct Membership {
    pub(crate) group: String,
    pub(crate) address: String,
    pub(crate) manager: bool,
    /// Has left, but the group's denials still bind.
    pub(crate) departed: bool,
    /// The group's end.
    pub(crate) ends: Option<i64>,
}

fn read(row: &Row) -> Result<Group> {
    Ok(from_row!(row => Group { name, description, created_by, ends, latest_end, size }))
}

pub(crate) async fn all(tx: &mut Tx) -> Result<Vec<Group>> {
    tx.query(&format!("{SELECT} ORDER BY name"), &[]).await?.iter().map(read).collect()
}

/// Those that exist of the groups with these names.
pub(crate) async fn named(tx: &mut Tx, names: &[String]) -> Result<Vec<Group>> {
    tx.query_each(&format!("{SELECT} WHERE name IN ({{}}) ORDER BY name"), names)
        .await?
        .iter()
        .map(read)
        .collect()
}

pub(crate) async fn find(tx: &mut Tx, name: &str) -> Result<Option<Group>> {
    Ok(named(tx, &[name.to_owned()]).await?.pop())
}

pub(crate) async fn members(tx: &mut Tx, groups: &[String]) -> Result<Vec<Membership>> {
    memberships(tx, "group_name", groups).await
}

pub(crate) async fn memberships_of(tx: &mut Tx, addresses: &[String]) -> Result<Vec<Membership>> {
    memberships(tx, "user_id", addresses).await
}

/// A row that cannot be read gives nothing, and leaves the group's denials in force.
async fn memberships(tx: &mut Tx, column: &str, keys: &[String]) -> Result<Vec<Membership>> {
    let sql = format!(
        "SELECT group_name, user_id, manager, departed, ends FROM project_members
         JOIN project_groups ON name = group_name WHERE {column} IN ({{}}) ORDER BY group_name, user_id"
    );
    let read = |row: &Row| {
        let terms = || Ok::<_, DbError>((row.get(2)?, row.get(3)?, row.get(4)?));
        let (manager, departed, ends) = terms().unwrap_or((false, true, None));
        Some(Membership { group: row.get(0).ok()?, address: row.get(1).ok()?, manager, departed, ends })
    };
    Ok(tx.query_each(&sql, keys).await?.iter().filter_map(read).collect())
}

pub(crate) async fn count_created_by(tx: &mut Tx, user: &str) -> Result<i64> {
    number(&tx.query("SELECT COUNT(*) FROM project_groups WHERE created_by = $1", args![user]).await?)
}

/// How many members a group has, and whether a manager is among them.
pub(crate) async fn census(tx: &mut Tx, name: &str) -> Result<(i64, bool)> {
    let sql = "SELECT COUNT(*), COUNT(NULLIF(manager, 0)) FROM project_members WHERE group_name = $1";
    let rows = tx.query(sql, args![name]).await?;
    rows.first().map_or(Ok((0, false)), Row::pair)
}

/// Adds a group, or changes all but its members.
pub(crate) async fn put(tx: &mut Tx, group: &Group) -> Result<()> {
    let sql = "INSERT INTO project_groups (name, description, created_by, ends, latest_end)
               VALUES ($1, $2, $3, $4, $5)
               ON CONFLICT (name) DO UPDATE SET description = $2, created_by = $3, ends = $4, latest_end = $5";
    let Group { name, description, created_by, ends, latest_end, .. } = group;
    tx.execute(sql, args![name, description, created_by, *ends, *latest_end]).await.map(drop)
}

/// Logs that something has changed for all members.
pub(crate) async fn note_members(tx: &mut Tx, name: &str) -> Result<()> {
    let members = tx.query("SELECT user_id FROM project_members WHERE group_name = $1", args![name]).await?;
    changes::note_people(tx, &texts(&members)?).await
}

/// Returns how many members it had.
pub(crate) async fn remove(tx: &mut Tx, name: &str) -> Result<usize> {
    tx.execute("DELETE FROM project_groups WHERE name = $1", args![name]).await?;
    let sql = "DELETE FROM project_members WHERE group_name = $1 RETURNING user_id";
    let members = texts(&tx.query(sql, args![name]).await?)?;
    changes::note_people(tx, &members).await.map(|()| members.len())
}

/// Adds members, or changes their standing, and counts those for whom that is news. No address may be
/// given twice.
pub(crate) async fn put_members(
    tx: &mut Tx,
    name: &str,
    addresses: &[String],
    manager: bool,
    departed: bool,
) -> Result<u64> {
    let row = |address: &String| vec![name.into(), address.into(), manager.into(), departed.into()];
    let on_conflict = "ON CONFLICT (group_name, user_id) DO UPDATE SET manager = excluded.manager, departed = excluded.departed
         WHERE project_members.manager <> excluded.manager OR project_members.departed <> excluded.departed";
    let changed = tx.insert_rows("project_members", addresses.iter().map(row).collect(), on_conflict).await?;
    changes::note_people(tx, addresses).await.map(|()| changed)
}

/// Returns the addresses that were there.
pub(crate) async fn remove_members(tx: &mut Tx, name: &str, addresses: &[String]) -> Result<Vec<String>> {
    let mut removed = Vec::new();
    for some in addresses.chunks(ARGUMENTS_PER_STATEMENT) {
        let mut arguments = Arguments::default();
        let (group, list) = (arguments.add(name), arguments.add_all(some.iter().map(String::as_str)));
        let sql = format!(
            "DELETE FROM project_members WHERE group_name = {group} AND user_id IN ({list}) RETURNING user_id"
        );
        removed.extend(texts(&tx.query(&sql, &arguments.0).await?)?);
    }
    changes::note_people(tx, &removed).await.map(|()| removed)
}
