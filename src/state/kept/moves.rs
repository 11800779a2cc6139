//! Renames within a mount or home that keeps files.

use crate::state::objects::{Arguments, IN_TREE, lineage, tree};
use crate::state::{Db, Result, Row, Tx};

const COLUMNS: &str = "scope, source, target, path, is_folder, written, began, ended";

#[derive(Clone, Debug, Default)]
pub(crate) struct KeptMove {
    pub(crate) scope: String,
    pub(crate) source: String,
    pub(crate) target: String,
    /// The source's, below `scope`.
    pub(crate) path: String,
    pub(crate) is_folder: bool,
    /// When the store got the file, which it forgets in a rename. 0 for a folder.
    pub(crate) written: i64,
    pub(crate) began: i64,
    pub(crate) ended: i64,
}

fn read(row: &Row) -> Result<KeptMove> {
    Ok(from_row!(row => KeptMove { scope, source, target, path, is_folder, written, began, ended }))
}

impl KeptMove {
    pub(crate) async fn note(&self, tx: &mut Tx) -> Result<()> {
        let Self { scope, source, target, path, is_folder, written, began, ended } = self;
        let sql = format!("INSERT INTO kept_moves ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8)");
        tx.execute(&sql, args![scope, source, target, path, *is_folder, *written, *began, *ended])
            .await
            .map(drop)
    }
}

/// The last that brought an object to its name before `time`, itself or with a folder.
pub(crate) async fn last_to(db: &Db, object: &str, time: i64) -> Result<Option<KeptMove>> {
    let mut arguments = Arguments(vec![time.into()]);
    let targets = arguments.add_all(lineage(object));
    let sql = format!(
        "SELECT {COLUMNS} FROM kept_moves WHERE target IN ({targets}) AND began < $1 ORDER BY began DESC LIMIT 1"
    );
    db.query(&sql, &arguments.0).await?.first().map(read).transpose()
}

/// Up to `most` of those since `time` to a place in or above a folder, newest first.
pub(crate) async fn around(
    db: &Db,
    scope: &str,
    folder: &str,
    time: i64,
    most: i64,
) -> Result<Vec<KeptMove>> {
    let mut arguments = Arguments([&tree(folder)[..], args![scope, time, most]].concat());
    let (inside, above) = (IN_TREE.replace("object", "target"), arguments.add_all(lineage(folder)));
    let sql = format!(
        "SELECT {COLUMNS} FROM kept_moves WHERE scope = $4 AND began >= $5 AND ({inside} OR target IN ({above}))
         ORDER BY began DESC LIMIT $6"
    );
    db.query(&sql, &arguments.0).await?.iter().map(read).collect()
}
