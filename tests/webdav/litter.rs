//! `webdav.store_litter`.

use crate::dav::{BOB, Dav, Requesting, only, start};
use crate::support::{Kind, Place, Sending, rig};

fn stored(place: &Place) -> Vec<String> {
    let entries = std::fs::read_dir(place.folder().join("d")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[tokio::test]
async fn litter_is_stored_by_default() {
    let (_node, alice, place) = start(Kind::Local, "").await;
    alice.mkcol("/m/d").await.expect(201);
    alice.put("/m/d/.DS_Store", "x").await.expect(201);
    assert_eq!(stored(&place), [".DS_Store"]);
}

#[tokio::test]
async fn litter_behaves_as_a_file_but_never_reaches_the_store() {
    for database in [String::new(), format!("server.database = '{}'\n", rig::empty_postgres())] {
        let (node, alice, place) =
            start(Kind::Local, &format!("{database}webdav.store_litter = false")).await;
        alice.mkcol("/m/d").await.expect(201);
        for path in ["/m/d/._f", "/m/d/.DS_Store", "/m/d/thumbs.db"] {
            alice.propfind(path, "0").await.expect(404);
            let lock = alice.lock(path).await;
            alice.request("PUT", path).holding(&lock).body("litter").gives(204).await;
            assert_eq!(only(alice.setting(path, "<X:a/>").holding(&lock).reply().await).status("a"), 200);
            alice.request("UNLOCK", path).header("Lock-Token", lock).gives(204).await;
            assert_eq!(alice.get(path).await.text(), "litter");
            assert_eq!(only(alice.propfind(path, "0").await).value("getcontentlength"), "6");
            node.user(BOB).get(path).await.expect(404);
        }
        alice.transfer("MOVE", "/m/d/._f", "/m/d/._g").gives(201).await;
        alice.get("/m/d/._f").await.expect(404);
        alice.delete("/m/d/._g").await.expect(204);
        alice.delete("/m/d/._g").await.expect(404);
        alice.put("/m/d/thumbs.db", vec![1; 2 << 20]).await.expect(204);
        assert_eq!((stored(&place), alice.list("/m/d").await), (vec![], vec![]));
        alice.delete("/m/d").await.expect(204);
        alice.get("/m/d/.DS_Store").await.expect(404);
    }
}

#[tokio::test]
async fn the_setting_never_discards_a_stored_file() {
    let (_node, alice, place) = start(Kind::Local, "webdav.store_litter = false").await;
    alice.mkcol("/m/d").await.expect(201);
    alice.put("/m/d/thesis", "work").await.expect(201);
    alice.transfer("MOVE", "/m/d/thesis", "/m/d/._thesis").gives(201).await;
    alice.put("/m/d/._thesis", "more work").await.expect(204);
    alice.put("/m/d/._other", "rescued").await.expect(201);
    alice.transfer("MOVE", "/m/d/._other", "/m/d/other").gives(201).await;
    assert_eq!(stored(&place), ["._thesis", "other"]);
    assert_eq!(std::fs::read(place.folder().join("d/._thesis")).unwrap(), b"more work");
}
