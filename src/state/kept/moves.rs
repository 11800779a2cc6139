//! Renames within a mount or home that keeps files.

use crate::state::objects::{Arguments, IN_TREE, lineage, tree};
use crate::state::{Db, Result, Row, Tx, Value, number};

const COLUMNS: &str = "scope, source, target, path, is_folder, written, began, ended";

/// How far back an object's names are followed.
const MAX_RENAMES: usize = 100;

#[derive(Clone, Debug, Default)]
pub(crate) struct KeptMove {
    pub(crate) scope: String,
    pub(crate) source: String,
    pub(crate) target: String,
    /// The source's, below `scope`.
    pub(crate) path: String,
    pub(crate) is_folder: bool,
    /// When the store got the file, which it forgets in a rename.
    pub(crate) written: i64,
    pub(crate) began: i64,
    pub(crate) ended: i64,
}

fn read(row: &Row) -> Result<KeptMove> {
    Ok(from_row!(row => KeptMove { scope, source, target, path, is_folder, written, began, ended }))
}

impl KeptMove {
    fn into_values(self) -> Vec<Value> {
        let Self { scope, source, target, path, is_folder, written, began, ended } = self;
        Vec::from(args![scope, source, target, path, is_folder, written, began, ended].clone())
    }

    /// Notes it as ended, with those of its members.
    pub(crate) async fn note(self, tx: &mut Tx) -> Result<()> {
        if self.is_folder {
            tx.execute(
                "UPDATE kept_moves SET ended = $3 WHERE scope = $1 AND began = $2",
                args![&self.scope, self.began, self.ended],
            )
            .await?;
        }
        tx.insert_rows(&format!("kept_moves ({COLUMNS})"), vec![self.into_values()], "ON CONFLICT DO NOTHING")
            .await
            .map(drop)
    }
}

/// They count once their folder's rename is noted.
pub(crate) async fn announce(db: &Db, members: Vec<KeptMove>) -> Result<()> {
    let rows = members.into_iter().map(|member| KeptMove { ended: 0, ..member }.into_values()).collect();
    db.insert_rows(&format!("kept_moves ({COLUMNS})"), rows, "ON CONFLICT DO NOTHING").await
}

/// The last that brought an object to its name before `time`, itself or with a folder.
async fn last_to(db: &Db, object: &str, time: i64) -> Result<Option<KeptMove>> {
    let mut arguments = Arguments(vec![time.into()]);
    let targets = arguments.add_all(lineage(object));
    let sql = format!(
        "SELECT {COLUMNS} FROM kept_moves WHERE target IN ({targets}) AND began < $1 AND ended > 0 ORDER BY began DESC LIMIT 1"
    );
    db.query(&sql, &arguments.0).await?.first().map(read).transpose()
}

/// A name that an object has had. No other had it between these times, in microseconds.
pub(crate) struct Tenure {
    pub(crate) object: String,
    pub(crate) since: i64,
    pub(crate) until: i64,
}

/// The names of what was called `object` just before `time`, newest first.
pub(crate) async fn names(db: &Db, object: &str, time: i64) -> Result<Vec<Tenure>> {
    let (mut names, mut next) = (Vec::new(), Some((object.to_owned(), time)));
    while let Some((object, until)) = next.filter(|_| names.len() <= MAX_RENAMES) {
        let since = last_from(db, &object, until).await?;
        let arrival = last_to(db, &object, until).await?.filter(|rename| rename.began > since);
        next =
            arrival.map(|rename| ([&rename.source, &object[rename.target.len()..]].concat(), rename.began));
        names.push(Tenure { object, since, until });
    }
    Ok(names)
}

/// When an object's name was last left by a rename before `time`, its own or a folder's. 0 if never.
async fn last_from(db: &Db, object: &str, time: i64) -> Result<i64> {
    let mut arguments = Arguments(vec![time.into()]);
    let sources = arguments.add_all(lineage(object));
    let sql = format!(
        "SELECT COALESCE(MAX(began), 0) FROM kept_moves WHERE source IN ({sources}) AND began < $1 AND ended > 0"
    );
    number(&db.query(&sql, &arguments.0).await?)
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
        "SELECT {COLUMNS} FROM kept_moves WHERE scope = $4 AND began >= $5 AND ended > 0 AND ({inside} OR target IN ({above}))
         ORDER BY began DESC LIMIT $6"
    );
    db.query(&sql, &arguments.0).await?.iter().map(read).collect()
}
