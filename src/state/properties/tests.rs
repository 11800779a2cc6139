use super::*;
use crate::state::listing::LocksAndProperties;
use crate::state::testing::both_databases;

const ALLOWANCE: Allowance = Allowance { user_id: "a", per_object: 4000, in_all: 3000 };

async fn set(db: &Db, object: &str, text: &str) -> SaveResult {
    let mut edit = Edit::begin(db, object).await.unwrap();
    edit.dead = vec![(Name("urn:x".into(), "p".into()), Content::Text(text.into()))];
    edit.save(ALLOWANCE).await.unwrap()
}

async fn objects(db: &Db) -> Vec<String> {
    let rows = db.query("SELECT object FROM properties ORDER BY object", &[]).await.unwrap();
    rows.iter().map(|row| row.get(0).unwrap()).collect()
}

#[tokio::test]
async fn records_follow_a_tree_and_leave_its_neighbours() {
    let (_folder, databases) = both_databases().await;
    for db in databases {
        for object in ["s/é%", "s/é%/x/y", "s/é%.", "s/é%0"] {
            set(&db, object, object).await;
        }
        let mut tx = db.transaction("test").await.unwrap();
        copied(&mut tx, "s/é%", "s/shallow", false, Some(1)).await.unwrap();
        for _ in 0..2 {
            moved(&mut tx, "s/é%", "t/u/v", None).await.unwrap();
        }
        tx.commit().await.unwrap();
        assert_eq!(objects(&db).await, ["s/shallow", "s/é%.", "s/é%0", "t/u/v", "t/u/v/x/y"]);
        for (folder, object, text) in [("t/u", "t/u/v", "s/é%"), ("t/u/v/x", "t/u/v/x/y", "s/é%/x/y")] {
            let known = LocksAndProperties::of_folder(&db, folder).await.unwrap();
            assert_eq!(known.properties(object).unwrap().dead().unwrap()[0].1, Content::Text(text.into()));
        }
    }
}

#[tokio::test]
async fn only_large_properties_count_against_their_author() {
    let (_folder, databases) = both_databases().await;
    for db in databases {
        for (object, bytes, expected) in [
            ("s/a", 5000, SaveResult::ObjectFull),
            ("s/a", 3500, SaveResult::Saved),
            ("s/a", 3900, SaveResult::Saved),
            ("s/b", 2000, SaveResult::UserFull),
            ("s/b", 900, SaveResult::Saved),
            ("s/a", 10, SaveResult::Saved),
            ("s/b", 2000, SaveResult::Saved),
        ] {
            assert_eq!(set(&db, object, &"x".repeat(bytes)).await, expected, "{object} {bytes}");
        }
    }
}

#[tokio::test]
async fn a_creation_that_is_noted_during_an_edit_outlasts_it() {
    let (_folder, [_, db]) = both_databases().await;
    let mut edit = Edit::begin(&db, "s/a").await.unwrap();
    assert!(note_creation(&db, "s/a", 7).await.unwrap() && !note_creation(&db, "s/a", 8).await.unwrap());
    edit.dead = vec![(Name("urn:x".into(), "p".into()), Content::Text("text".into()))];
    edit.save(ALLOWANCE).await.unwrap();
    let found = find(&db, "s/a").await.unwrap().unwrap();
    assert_eq!((found.created, found.dead().unwrap().len()), (Some(7), 1));
}
