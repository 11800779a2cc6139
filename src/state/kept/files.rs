//! Kept files and folders: one row for each.

use std::collections::HashSet;

use crate::base::time::MICROS;
use crate::state::batch::{ARGUMENTS_PER_STATEMENT, texts};
use crate::state::objects::{Arguments, IN_TREE, folder_of, tree};
use crate::state::{Db, Result, Row, Tx, Value};

const COLUMNS: &str = "id, scope, object, path, stamp, key, is_folder, size, modified, written, ended, item, user_id, rules, restored";
/// Selects earlier versions, and the tops of what the Trash shows.
const STANDS_ALONE: &str = "(item = '' OR item = id)";
const PAGE: i64 = 1000;
/// `rm -r` empties a folder and then deletes it. What went so long before is shown inside it.
const GATHERING_SECONDS: i64 = 3600;

#[derive(Clone, Debug, Default)]
pub(crate) struct KeptFile {
    pub(crate) id: String,
    pub(crate) scope: String,
    /// The id that it had, and its path below `scope`.
    pub(crate) object: String,
    pub(crate) path: String,
    /// Names the change that took it away.
    pub(crate) stamp: String,
    /// Below the stamp's folder. An empty file that was soon written over has none, and is no version. Its row
    /// only says that the name existed.
    pub(crate) key: String,
    pub(crate) is_folder: bool,
    pub(crate) size: i64,
    /// The time that clients were shown.
    pub(crate) modified: i64,
    /// When the store got it, and when it was taken away, in microseconds.
    pub(crate) written: i64,
    pub(crate) ended: i64,
    pub(crate) item: String,
    pub(crate) user_id: String,
    /// See `rules::snapshot`.
    pub(crate) rules: String,
    pub(crate) restored: String,
}

/// Which of the rows in a tree are wanted.
#[derive(Clone)]
pub(crate) enum Among {
    /// The tops of what the Trash shows, deleted after this time.
    Items(i64),
    /// All of one such item.
    Item(String),
    /// Those of it that lay directly in the tree's top.
    Members(String),
    EndedSince(i64),
}

fn read(row: &Row) -> Result<KeptFile> {
    Ok(
        from_row!(row => KeptFile { id, scope, object, path, stamp, key, is_folder, size, modified, written, ended, item, user_id, rules, restored }),
    )
}

async fn select(db: &Db, condition: &str, arguments: &[Value]) -> Result<Vec<KeptFile>> {
    let sql = format!("SELECT {COLUMNS} FROM kept WHERE gone = 0 AND {condition}");
    db.query(&sql, arguments).await?.iter().map(read).collect()
}

async fn begin(db: &Db, scope: &str) -> Result<Tx> {
    db.transaction(&format!("kept {scope}")).await
}

/// The rows that follow `after`. A folder comes before its members.
pub(crate) async fn page(
    db: &Db,
    scope: &str,
    top: &str,
    among: &Among,
    after: Option<&KeptFile>,
) -> Result<Vec<KeptFile>> {
    // The plus signs keep SQLite to the index that has the order.
    let (condition, value) = match among {
        Among::Items(since) => ("item = id AND +ended > $8", Value::from(*since)),
        Among::Item(item) => ("item || '' = $8", item.into()),
        Among::Members(item) => ("item = $8 AND folder = $1", item.into()),
        Among::EndedSince(time) => ("+ended >= $8", (*time).into()),
    };
    let (object, id) = after.map_or((top, ""), |last| (&last.object, &last.id));
    let condition = format!(
        "{condition} AND scope || '' = $4 AND object >= $5 AND object < $3 AND (object = $1 OR object || '' > $2)
         AND (object > $5 OR id > $6) ORDER BY object, id LIMIT $7"
    );
    select(db, &condition, &[&tree(top)[..], args![scope, object, id, PAGE, value]].concat()).await
}

/// The tops in the Trash whose ids begin so.
pub(crate) async fn items_like(db: &Db, start: &str) -> Result<Vec<KeptFile>> {
    select(db, "id >= $1 AND id < $2 AND item = id", args![start, format!("{start}g")]).await
}

pub(crate) async fn in_item(db: &Db, item: &str, object: &str) -> Result<Option<KeptFile>> {
    Ok(select(db, "object = $1 AND item || '' = $2", args![object, item]).await?.pop())
}

/// The newest files that had this id, and ended within `times`.
pub(crate) async fn versions(db: &Db, scope: &str, object: &str, times: [i64; 2]) -> Result<Vec<KeptFile>> {
    let condition = "object = $1 AND scope || '' = $2 AND is_folder = 0 AND key <> '' AND ended > $3 AND ended <= $4 ORDER BY ended DESC LIMIT $5";
    select(db, condition, args![object, scope, times[0], times[1], PAGE]).await
}

/// Those of `files` that have no row yet.
pub(crate) async fn unknown<T>(db: &Db, mut files: Vec<(KeptFile, T)>) -> Result<Vec<(KeptFile, T)>> {
    let ids: Vec<_> = files.iter().map(|(file, _)| file.id.clone()).collect();
    let known = HashSet::<String>::from_iter(texts(
        &db.query_each("SELECT id FROM kept WHERE id IN ({})", &ids).await?,
    )?);
    files.retain(|(file, _)| !known.contains(&file.id));
    Ok(files)
}

pub(crate) async fn add(db: &Db, scope: &str, files: Vec<KeptFile>) -> Result<()> {
    if files.is_empty() {
        return Ok(());
    }
    let (bytes, count) = (files.iter().map(|file| file.size).sum(), files.len() as i64);
    let values = |file: KeptFile| {
        let KeptFile {
            id,
            scope,
            object,
            path,
            stamp,
            key,
            is_folder,
            size,
            modified,
            written,
            ended,
            item,
            user_id,
            rules,
            restored,
        } = file;
        let folder = folder_of(&object).unwrap_or_default();
        Vec::from(
            args![
                id, scope, &object, path, stamp, key, is_folder, size, modified, written, ended, item,
                user_id, rules, restored, folder, false
            ]
            .clone(),
        )
    };
    let (mut tx, table) = (begin(db, scope).await?, format!("kept ({COLUMNS}, folder, gone)"));
    if tx.insert_rows(&table, files.into_iter().map(values).collect(), "ON CONFLICT (id) DO NOTHING").await?
        == count.unsigned_abs()
    {
        count_change(&mut tx, scope, (bytes, count)).await?;
    } else {
        let sql = "UPDATE kept_scopes SET (bytes, files) =
            (SELECT CAST(COALESCE(SUM(size), 0) AS BIGINT), COUNT(*) FROM kept WHERE scope = $1 AND gone = 0) WHERE scope = $1";
        tx.execute(sql, args![scope]).await?;
    }
    tx.commit().await
}

async fn count_change(tx: &mut Tx, scope: &str, (bytes, files): (i64, i64)) -> Result<()> {
    let sql = "UPDATE kept_scopes SET bytes = bytes + $2, files = files + $3 WHERE scope = $1";
    tx.execute(sql, args![scope, bytes, files]).await.map(drop)
}

/// Marks rows for removal. Returns their bytes and their number.
async fn discard(tx: &mut Tx, scope: &str, condition: &str, arguments: &[Value]) -> Result<(i64, i64)> {
    let sql = format!(
        "SELECT CAST(COALESCE(SUM(size), 0) AS BIGINT), COUNT(*) FROM kept WHERE +gone = 0 AND {condition}"
    );
    let (bytes, files): (i64, i64) =
        tx.query(&sql, arguments).await?.first().map_or(Ok((0, 0)), Row::pair)?;
    if files > 0 {
        tx.execute(&format!("UPDATE kept SET gone = 1 WHERE +gone = 0 AND {condition}"), arguments).await?;
        count_change(tx, scope, (-bytes, -files)).await?;
    }
    Ok((bytes, files))
}

/// For a change that did not happen. Its store may hold files that have no row yet, so it gets `one` at least.
pub(crate) async fn discard_stamp(db: &Db, one: KeptFile) -> Result<()> {
    let (scope, stamp) = (&one.scope.clone(), one.stamp.clone());
    add(db, scope, vec![KeptFile { item: String::new(), key: String::new(), ..one }]).await?;
    let mut tx = begin(db, scope).await?;
    discard(&mut tx, scope, "stamp = $1", args![stamp]).await?;
    tx.commit().await
}

/// Discards what an item holds at and below `top`.
pub(crate) async fn purge(db: &Db, top: &KeptFile) -> Result<()> {
    let mut tx = begin(db, &top.scope).await?;
    let arguments = [&tree(&top.object)[..], args![&top.item]].concat();
    discard(&mut tx, &top.scope, &format!("{IN_TREE} AND item || '' = $4"), &arguments).await?;
    tx.commit().await
}

pub(crate) async fn purge_versions(db: &Db, scope: &str, ids: &[String]) -> Result<()> {
    for some in ids.chunks(ARGUMENTS_PER_STATEMENT) {
        let (mut tx, mut arguments) = (begin(db, scope).await?, Arguments::default());
        let condition = format!("id IN ({})", arguments.add_all(some.iter().map(String::as_str)));
        discard(&mut tx, scope, &condition, &arguments.0).await?;
        tx.commit().await?;
    }
    Ok(())
}

/// Discards what ended before `time`. An item goes whole, when its top does.
pub(crate) async fn expire(db: &Db, scope: &str, time: i64) -> Result<()> {
    let mut tx = begin(db, scope).await?;
    let condition = "id IN (SELECT id FROM kept WHERE scope = $1 AND gone = 0 AND ended < $2) AND NOT EXISTS
        (SELECT 1 FROM kept AS top WHERE top.id = kept.item AND top.gone = 0 AND top.ended >= $2)";
    discard(&mut tx, scope, condition, args![scope, time]).await?;
    tx.commit().await
}

/// Discards until both figures are met: first what has been restored, then the oldest. Nothing that ended
/// at `spared` or later goes. Returns how many rows did.
pub(crate) async fn evict(
    db: &Db,
    scope: &str,
    [most_bytes, most_files]: [i64; 2],
    spared: i64,
) -> Result<i64> {
    let mut tx = begin(db, scope).await?;
    let used = tx.query("SELECT bytes, files FROM kept_scopes WHERE scope = $1", args![scope]).await?;
    let (mut bytes, mut files): (i64, i64) = used.first().map_or(Ok((0, 0)), Row::pair)?;
    let before = files;
    for kind in ["restored <> '' AND item = ''", STANDS_ALONE] {
        let sql = format!(
            "SELECT id FROM kept WHERE scope = $1 AND gone = 0 AND ended < $2 AND {kind} ORDER BY ended LIMIT 1"
        );
        while (bytes > most_bytes || files > most_files)
            && before - files < PAGE
            && let Some(id) = texts(&tx.query(&sql, args![scope, spared]).await?)?.pop()
        {
            let freed = discard(&mut tx, scope, "(id = $1 OR item = $1)", args![id]).await?;
            (bytes, files) = (bytes - freed.0, files - freed.1);
        }
    }
    tx.commit().await.map(|()| before - files)
}

/// Shows what has lately been deleted from a folder inside it, if it was empty when it went itself.
pub(crate) async fn gather(db: &Db, scope: &str, stamp: &str) -> Result<()> {
    let [folder] = &select(db, "stamp = $1 LIMIT 2", args![stamp]).await?[..] else { return Ok(()) };
    if !folder.is_folder || folder.item != folder.id {
        return Ok(());
    }
    let mut tx = begin(db, scope).await?;
    let sql = "SELECT id, object FROM kept WHERE item = id AND object > $2 AND object < $3 AND folder = $1
        AND scope || '' = $4 AND gone = 0 AND +ended < $5 AND +ended > $6 ORDER BY object, ended DESC";
    let rest = args![scope, folder.ended, folder.ended - GATHERING_SECONDS * MICROS];
    let rows = tx.query(sql, &[&tree(&folder.object)[..], rest].concat()).await?;
    let mut newest: Vec<(String, String)> = rows.iter().map(Row::pair).collect::<Result<_>>()?;
    newest.dedup_by(|older, newer| older.1 == newer.1);
    let ids: Vec<_> = newest.into_iter().map(|(id, _)| id).collect();
    // An id is hexadecimal.
    tx.query_each(&format!("UPDATE kept SET item = '{}' WHERE item IN ({{}})", folder.id), &ids).await?;
    tx.commit().await
}

/// Makes an earlier version of the file that a user has taken from this name since `time`, by one of
/// the stamps that are `like` a pattern.
pub(crate) async fn succeed(db: &Db, object: &str, user_id: &str, like: &str, time: i64) -> Result<()> {
    let condition =
        "object = $1 AND item = id AND is_folder = 0 AND user_id = $2 AND stamp LIKE $3 AND ended > $4";
    let arguments = args![object, user_id, like, time];
    if !select(db, condition, arguments).await?.is_empty() {
        db.execute(&format!("UPDATE kept SET item = '' WHERE {condition}"), arguments).await?;
    }
    Ok(())
}

/// Takes files out of the Trash, each with the ETag of its copy. They stay as earlier versions.
pub(crate) async fn note_restored(db: &Db, scope: &str, files: &[(String, String)]) -> Result<()> {
    let mut tx = begin(db, scope).await?;
    for (id, etag) in files {
        tx.execute("UPDATE kept SET item = '', restored = $2 WHERE id = $1", args![id, etag]).await?;
    }
    tx.commit().await
}

/// As `note_restored`, for folders. One in which something is still deleted stays.
pub(crate) async fn note_folders_restored(db: &Db, folders: &[KeptFile]) -> Result<()> {
    let sql =
        "UPDATE kept SET item = '', restored = '/' WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM kept AS member
        WHERE member.item = kept.item AND member.folder = kept.object AND member.gone = 0)";
    for some in folders.rchunks(PAGE as usize) {
        let mut tx = begin(db, &some[0].scope).await?;
        for folder in some.iter().rev() {
            tx.execute(sql, args![&folder.id]).await?;
        }
        tx.commit().await?;
    }
    Ok(())
}

/// Some of the stamps that have discarded rows.
pub(crate) async fn discarded_stamps(db: &Db, scope: &str) -> Result<Vec<String>> {
    texts(
        &db.query(
            "SELECT DISTINCT stamp FROM kept WHERE scope = $1 AND gone = 1 LIMIT $2",
            args![scope, PAGE],
        )
        .await?,
    )
}

/// The keys of a stamp's discarded rows with their ids, or None if it has no other rows.
pub(crate) async fn discarded(db: &Db, stamp: &str) -> Result<Option<Vec<(String, String)>>> {
    if select(db, "stamp = $1 LIMIT 1", args![stamp]).await?.is_empty() {
        return Ok(None);
    }
    let rows = db.query("SELECT key, id FROM kept WHERE stamp = $1 AND gone = 1", args![stamp]).await?;
    rows.iter().map(Row::pair).collect::<Result<_>>().map(Some)
}

/// Drops a stamp's discarded rows once the store has let go of them: those with `ids`, or all.
pub(crate) async fn forget(db: &Db, stamp: &str, ids: Option<Vec<String>>) -> Result<()> {
    let Some(ids) = ids else {
        return db.execute("DELETE FROM kept WHERE stamp = $1 AND gone = 1", args![stamp]).await.map(drop);
    };
    let mut tx = db.transaction(stamp).await?;
    tx.query_each("DELETE FROM kept WHERE id IN ({})", &ids).await?;
    tx.commit().await
}
