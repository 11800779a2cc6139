//! Project groups and their members.

use std::collections::BTreeMap;

use super::number;
use crate::state::{Db, DbError, Row, Tx};

const SELECT: &str = "SELECT name, description, created_by, ends, user_id, manager
                      FROM project_groups LEFT JOIN project_members ON group_name = name";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) created_by: String,
    pub(crate) ends: Option<i64>,
    /// Whether each member is a manager.
    pub(crate) members: BTreeMap<String, bool>,
}

fn gather(rows: &[Row]) -> Result<BTreeMap<String, Group>, DbError> {
    let mut groups = BTreeMap::new();
    for row in rows {
        let name: String = row.get(0)?;
        let group = groups.entry(name.clone()).or_insert(Group {
            name,
            description: row.get(1)?,
            created_by: row.get(2)?,
            ends: row.get(3)?,
            members: BTreeMap::new(),
        });
        if let Some(member) = row.get(4)? {
            group.members.insert(member, row.get(5)?);
        }
    }
    Ok(groups)
}

pub(crate) async fn all(db: &Db) -> Result<BTreeMap<String, Group>, DbError> {
    gather(&db.query(SELECT, &[]).await?)
}

pub(crate) async fn find(tx: &mut Tx, name: &str) -> Result<Option<Group>, DbError> {
    Ok(gather(&tx.query(&format!("{SELECT} WHERE name = $1"), &[name.into()]).await?)?.remove(name))
}

pub(crate) async fn count_created_by(tx: &mut Tx, user: &str) -> Result<i64, DbError> {
    number(&tx.query("SELECT COUNT(*) FROM project_groups WHERE created_by = $1", &[user.into()]).await?)
}

/// Adds a group or changes its description and end. Members are set one by one.
pub(crate) async fn put(tx: &mut Tx, group: &Group) -> Result<(), DbError> {
    let sql = "INSERT INTO project_groups (name, description, created_by, ends) VALUES ($1, $2, $3, $4)
               ON CONFLICT (name) DO UPDATE SET description = excluded.description, ends = excluded.ends";
    let values =
        [(&group.name).into(), (&group.description).into(), (&group.created_by).into(), group.ends.into()];
    tx.execute(sql, &values).await.map(drop)
}

pub(crate) async fn remove(tx: &mut Tx, name: &str) -> Result<(), DbError> {
    tx.execute("DELETE FROM project_members WHERE group_name = $1", &[name.into()]).await?;
    tx.execute("DELETE FROM project_groups WHERE name = $1", &[name.into()]).await.map(drop)
}

pub(crate) async fn put_member(tx: &mut Tx, name: &str, user: &str, manager: bool) -> Result<(), DbError> {
    let sql = "INSERT INTO project_members (group_name, user_id, manager) VALUES ($1, $2, $3)
               ON CONFLICT (group_name, user_id) DO UPDATE SET manager = excluded.manager";
    tx.execute(sql, &[name.into(), user.into(), manager.into()]).await.map(drop)
}

pub(crate) async fn remove_member(tx: &mut Tx, name: &str, user: &str) -> Result<(), DbError> {
    let sql = "DELETE FROM project_members WHERE group_name = $1 AND user_id = $2";
    tx.execute(sql, &[name.into(), user.into()]).await.map(drop)
}
