//! The IdP that last accepted a password of each domain.

use super::{Db, Result};
use crate::base::time;

pub(crate) async fn find(db: &Db, domain: &str) -> Result<Option<String>> {
    let sql = "SELECT idp FROM password_homes WHERE domain = $1 AND expires > $2";
    db.query(sql, args![domain, time::now()]).await?.first().map(|row| row.get(0)).transpose()
}

pub(crate) async fn save(db: &Db, domain: &str, idp: &str, expires: i64) -> Result<()> {
    db.execute("DELETE FROM password_homes WHERE expires <= $1", args![time::now()]).await?;
    let sql = "INSERT INTO password_homes (domain, idp, expires) VALUES ($1, $2, $3)
        ON CONFLICT (domain) DO UPDATE SET idp = excluded.idp, expires = excluded.expires";
    db.execute(sql, args![domain, idp, expires]).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::testing::both_databases;

    #[tokio::test]
    async fn the_latest_counts_until_it_expires() {
        let (_folder, databases) = both_databases().await;
        for db in &databases {
            for idp in ["one", "two"] {
                save(db, "a.example", idp, time::now() + 60).await.unwrap();
                assert_eq!(find(db, "a.example").await.unwrap().as_deref(), Some(idp));
            }
            save(db, "a.example", "two", 1).await.unwrap();
            assert_eq!(find(db, "a.example").await.unwrap(), None);
        }
    }
}
