//! Putting a folder back as it was at a chosen time.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use serde_json::json;

use crate::common::{setting, signed_in};
use crate::support::{Client, Kind, Place, Sending, next_second, rig};
use crate::undo::{KEEPING, keeping, make};

#[tokio::test]
async fn ransomware_is_undone_whichever_way_it_worked() {
    for kind in Kind::ALL {
        let (_place, _node, alice) = keeping(kind, "").await;
        make(
            &alice,
            &[
                "/m/w/",
                "/m/w/a",
                "/m/w/b",
                "/m/w/c",
                "/m/w/d",
                "/m/w/same",
                "/m/w/sub/",
                "/m/w/sub/e",
                "/m/w/none/",
                "/m/beside",
            ],
        )
        .await;
        let (before, time) = (alice.unzip("/m/w/", "").await, format!("as-of={}", next_second().await));
        for path in ["/m/w/a", "/m/w/a", "/m/w/b", "/m/w/sub/e", "/m/beside"] {
            alice.put(path, "garbled").await.expect(204);
        }
        for (from, to) in [("b", "b.locked"), ("c", "c.locked"), ("sub", "sub.locked")] {
            alice.rename(&format!("/m/w/{from}"), &format!("/m/w/{to}")).await.expect(201);
        }
        alice.put("/m/w/c.locked", "garbled").await.expect(204);
        make(&alice, &["/m/w/d.locked", "/m/w/README"]).await;
        alice.delete("/m/w/d").await.expect(204);
        alice.delete("/m/w/none").await.expect(204);

        let counts = json!({ "restored": 5, "moved_back": 0, "newer": 5, "failures": [] });
        assert_eq!(alice.ask("GET", "/m/w/", &time).await.expect(200).json(), counts, "{kind:?}");
        alice.get("/m/w/README").await.expect(200);
        assert_eq!(alice.ask("POST", "/m/w/", &time).await.expect(200).json(), counts);
        assert_eq!(alice.unzip("/m/w/", "").await, before, "{kind:?}");
        assert_eq!(alice.list("/m/w").await, ["a", "b", "c", "d", "none/", "same", "sub/"]);
        assert_eq!(alice.get("/m/beside").await.text(), "garbled");
        assert!(alice.trashed_paths("1").await.contains(&"/m/w/README".into()));
        let nothing = json!({ "restored": 0, "moved_back": 0, "newer": 0, "failures": [] });
        assert_eq!(alice.ask("GET", "/m/w/", &time).await.json(), nothing, "{kind:?}");
    }
}

#[tokio::test]
async fn newer_files_can_stay_and_a_locked_one_is_named() {
    let (_place, node, alice) = keeping(Kind::Local, "").await;
    make(&alice, &["/m/a", "/m/b"]).await;
    let time = next_second().await;
    alice.put("/m/a", "new").await.expect(204);
    alice.put("/m/b", "new").await.expect(204);
    make(&alice, &["/m/newer"]).await;
    node.user("bob@beta.example").try_lock("/m/b").await.expect(200);
    for query in
        ["as-of=1", "as-of=yesterday", &format!("as-of={time}000"), &format!("as-of={time}&never=keep")]
    {
        alice.ask("POST", "/m/", query).await.expect(400);
    }
    let report = alice.ask("POST", "/m/", &format!("as-of={time}&newer=keep")).await.expect(200).json();
    assert_eq!(report["failures"][0]["path"], "/m/b");
    assert_eq!(Vec::from_iter(alice.unzip("/m/", "").await.into_values()), ["/m/a", "new", "/m/newer"]);
}

/// Writes, deletes and renames among few names, so that those are often used again.
async fn churn(client: &Client, random: &mut StdRng) {
    for _ in 0..12 {
        let files: BTreeMap<_, _> = client.unzip("/m/", "").await;
        let mut folders = ["x", "y", "z"].into_iter().choose_multiple(random, 2);
        folders.rotate_left(random.random_range(0..2));
        let name = format!("/m/{}/{}", folders[0], ["a", "b", "c"].choose(random).unwrap());
        client.mkcol(&format!("/m/{}", folders[0])).await;
        let reply = match (
            random.random_range(0..10),
            files.keys().choose(random).map(|file| format!("/m/{file}")),
        ) {
            (0, Some(file)) => client.delete(&file).await,
            (1..4, Some(file)) if file != name => client.rename(&file, &name).await,
            (4, _) => client.rename(&format!("/m/{}", folders[0]), &format!("/m/{}", folders[1])).await,
            (5, _) => client.delete(&format!("/m/{}", folders[0])).await,
            _ => client.put(&name, random.random::<u64>().to_string()).await,
        };
        assert!(matches!(reply.status, 201 | 204), "{reply:?}");
    }
}

/// `FEDAV_SEED` picks another run.
#[tokio::test]
async fn any_changes_are_undone_and_so_is_the_undoing() {
    let run = async |(seed, kind): (u64, Kind)| {
        let database = if seed % 2 == 0 {
            format!("server.database = '{}'\n", rig::empty_postgres())
        } else {
            String::new()
        };
        let (place, seed) = (Place::new(kind), setting("FEDAV_SEED", 1) * 100 + seed);
        let (_node, alice) = signed_in(&(database + &place.mount_with("/m", "", KEEPING))).await;
        let (mut random, mut states) = (StdRng::seed_from_u64(seed), Vec::new());
        for round in 0..5 {
            churn(&alice, &mut random).await;
            states.push((alice.unzip("/m/", "").await, next_second().await));
            if round > 0 {
                let (files, time) = states.choose(&mut random).unwrap();
                assert_eq!(
                    alice.ask("POST", "/m/", &format!("as-of={time}")).await.expect(200).json()["failures"],
                    json!([]),
                    "{kind:?}, seed {seed}, round {round}"
                );
                assert_eq!(alice.unzip("/m/", "").await, *files, "{kind:?}, seed {seed}, round {round}");
            }
        }
    };
    futures::future::join_all((0..).zip([Kind::Local, Kind::Local, Kind::S3, Kind::S3]).map(run)).await;
}

#[tokio::test]
async fn a_new_time_or_a_backup_that_came_back_changes_nothing() {
    let (_place, _node, alice) = keeping(Kind::Local, "").await;
    make(&alice, &["/m/a", "/m/b"]).await;
    let time = next_second().await;
    let patch = "<propertyupdate xmlns='DAV:'><set><prop><Win32LastModifiedTime xmlns='urn:schemas-microsoft-com:'>\
        Sun, 09 Sep 2001 01:46:40 GMT</Win32LastModifiedTime></prop></set></propertyupdate>";
    alice.request("PROPPATCH", "/m/a").body(patch).reply().await.expect(207);
    alice.rename("/m/b", "/m/b.bak").await.expect(201);
    alice.rename("/m/b.bak", "/m/b").await.expect(201);
    alice.ask("POST", "/m/", &format!("as-of={time}")).await.says("\"failures\":[]");
    assert_eq!(Vec::from_iter(alice.unzip("/m/", "").await.into_values()), ["/m/a", "/m/b"]);
}
