use super::*;
use crate::state::listing::LocksAndProperties;
use crate::state::testing::both_databases;

fn lock(object: &str, shared: bool, deep: bool) -> Lock {
    let timeout = Duration::from_secs(600);
    let (token, expires) = (uuid::Uuid::new_v4().to_string(), SystemTime::now() + timeout);
    Lock {
        object: object.into(),
        token,
        user_id: "a".into(),
        owner: String::new(),
        shared,
        deep,
        timeout,
        expires,
    }
}

#[tokio::test]
async fn locks_exclude_each_other_by_scope_and_depth() {
    let (_folder, databases) = both_databases().await;
    for db in databases {
        let table = LockTable::open(&db).await.unwrap();
        for (object, shared, deep, expected) in [
            ("s/a/b", false, true, LockOutcome::Granted),
            ("s/a/b/c", true, false, LockOutcome::Conflict),
            ("s/a", false, true, LockOutcome::Conflict),
            ("s/a", true, false, LockOutcome::Granted),
            ("s/a", true, false, LockOutcome::Granted),
            ("s/a", false, false, LockOutcome::Conflict),
            ("s/a/b-", false, true, LockOutcome::Granted),
            ("s/a/b0", false, true, LockOutcome::Granted),
            ("s/z", false, true, LockOutcome::TooMany),
        ] {
            assert_eq!(table.grant(&lock(object, shared, deep), 5).await.unwrap(), expected, "{object}");
        }
        let known = LocksAndProperties::of_folder(&db, "s/a").await.unwrap();
        assert_eq!(["s/a", "s/a/b", "s/a/c"].map(|object| known.locks_on(object).count()), [2, 1, 0]);

        let scope = Scope { trees: vec!["s/a/b"], ..Scope::default() };
        let around = table.find(&scope).await.unwrap();
        assert_eq!(around.len(), 3);
        table.release(&around.iter().map(|lock| &*lock.token).collect::<Vec<_>>()).await.unwrap();
        assert_eq!(table.find(&scope).await.unwrap(), []);
    }
}

#[tokio::test]
async fn an_expired_lock_holds_nothing_and_cannot_be_refreshed() {
    let (_folder, databases) = both_databases().await;
    for db in databases {
        let table = LockTable::open(&db).await.unwrap();
        let old = Lock { expires: SystemTime::now(), ..lock("s/a", false, false) };
        table.grant(&old, 1).await.unwrap();
        assert_eq!(table.find(&Scope { objects: vec!["s/a"], ..Scope::default() }).await.unwrap(), []);
        assert_eq!(table.refresh(&old.token, old.timeout).await.unwrap(), None);
        assert_eq!(table.grant(&lock("s/a", false, false), 1).await.unwrap(), LockOutcome::Granted);
    }
}
