//! All that a listing needs from the database, in one statement.

use std::collections::HashMap;

use super::locks::{self, Lock, Scope};
use super::objects::{self, Arguments};
use super::properties::{self, StoredProperties};
use super::{Db, Result};

/// Keeps a statement under the engines' limits on arguments, however deep the objects lie.
const OBJECTS_PER_STATEMENT: usize = 100;

#[derive(Default)]
pub(crate) struct LocksAndProperties {
    properties: HashMap<String, StoredProperties>,
    locks: HashMap<String, Vec<Lock>>,
}

impl LocksAndProperties {
    /// Covers a folder and its members.
    pub(crate) async fn of_folder(db: &Db, folder: &str) -> Result<Self> {
        let mut known = Self::default();
        known.add(db, &[folder], Some(folder)).await?;
        Ok(known)
    }

    pub(crate) async fn of_objects(db: &Db, objects: &[&str]) -> Result<Self> {
        let mut known = Self::default();
        for some in objects.chunks(OBJECTS_PER_STATEMENT) {
            known.add(db, some, None).await?;
        }
        Ok(known)
    }

    async fn add(&mut self, db: &Db, objects: &[&str], folder: Option<&str>) -> Result<()> {
        let mut arguments = Arguments::default();
        let sql = format!(
            "SELECT {}, CAST(0 AS BIGINT) FROM properties WHERE object IN ({}) OR folder = {}
             UNION ALL SELECT {}, NULL, CAST(1 AS BIGINT) FROM locks WHERE {}",
            properties::COLUMNS,
            arguments.add_all(objects.iter().copied()),
            arguments.add(folder),
            locks::COLUMNS,
            Scope { objects: objects.to_vec(), trees: folder.into_iter().collect() }
                .condition(&mut arguments, std::time::SystemTime::now()),
        );
        let mut locks: HashMap<String, Vec<Lock>> = HashMap::new();
        for row in db.query(&sql, &arguments.0).await? {
            let (object, is_lock) = (row.get(0)?, row.get(9)?);
            if is_lock {
                locks.entry(object).or_default().push(Lock::from_row(&row)?);
            } else {
                self.properties.insert(object, StoredProperties::from_row(&row)?);
            }
        }
        self.locks.extend(locks);
        Ok(())
    }

    pub(crate) fn properties(&self, object: &str) -> Option<&StoredProperties> {
        self.properties.get(object)
    }

    pub(crate) fn locks_on<'a>(&'a self, object: &'a str) -> impl Iterator<Item = &'a Lock> {
        objects::lineage(object)
            .filter_map(|holder| self.locks.get(holder))
            .flatten()
            .filter(move |lock| lock.covers(object))
    }
}
