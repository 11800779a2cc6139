//! The limits in docs/operators/webdav.md.

use crate::dav::{BOB, Dav, Requesting, only, start};
use crate::support::{Kind, LOCK, Sending};

#[tokio::test]
async fn oversized_xml_and_paths_are_refused_with_the_reason() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    let nested = format!("{}{}", "<a>".repeat(9000), "</a>".repeat(9000));
    let attributes: String = (0..200).map(|number| format!(" a{number}=''")).collect();
    for method in ["PROPFIND", "PROPPATCH", "LOCK"] {
        for (body, status, reason) in [
            (nested.clone(), 400, "nested more than 64 deep"),
            (format!("<a>{}</a>", "<b/>".repeat(5000)), 400, "more than 4096 elements"),
            (format!("<a{attributes}/>"), 400, "more than 128 attributes"),
            ("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>".into(), 400, "DOCTYPE"),
            ("<a>".into(), 400, "not valid"),
            (" ".repeat(262_145), 413, "over 262144 bytes"),
        ] {
            let refusal =
                alice.request(method, "/m").header("Depth", "0").body(body).gives(status).await.text();
            assert!(refusal.contains(reason), "{refusal}");
        }
    }
    assert!(alice.get(&format!("/m{}", "/a".repeat(300))).await.expect(414).text().contains("256 folders"));
    alice.get(&format!("/m/{}", "a".repeat(5000))).await.expect(414);
    alice.request("PUT", "/m/f").header("If", "(<a>)".repeat(300)).gives(400).await;
    assert_eq!(alice.list("/m").await, [""; 0]);
}

#[tokio::test]
async fn locks_are_limited_per_user() {
    let (node, alice, _place) = start(Kind::Local, "webdav.locks_per_user = 2").await;
    let first = alice.lock("/m/1").await;
    alice.lock("/m/2").await;
    assert!(alice.locking("/m/3", "shared").gives(507).await.text().contains("2 locks"));
    alice.get("/m/3").await.expect(404);
    node.user(BOB).lock("/m/4").await;
    alice.request("UNLOCK", "/m/1").header("Lock-Token", first).gives(204).await;
    alice.lock("/m/3").await;
}

#[tokio::test]
async fn properties_are_limited_per_object_and_per_user() {
    let (node, alice, _place) = start(Kind::Local, "webdav.properties_per_user = '100 KB'").await;
    let bob = node.user(BOB);
    let of_size = |bytes| format!("<X:a>{}</X:a>", "x".repeat(bytes));
    for (client, path, bytes, status) in [
        (&alice, "/m/1", 70_000, 507),
        (&alice, "/m/2", 60_000, 200),
        (&alice, "/m/3", 60_000, 507),
        (&alice, "/m/4", 500, 200),
    ] {
        client.put(path, "").await.expect(201);
        assert_eq!(only(client.setting(path, &of_size(bytes)).reply().await).status("a"), status, "{path}");
    }
    alice.transfer("COPY", "/m/2", "/m/5").gives(507).await;
    bob.transfer("COPY", "/m/2", "/m/5").gives(201).await;
    bob.transfer("COPY", "/m/2", "/m/6").gives(507).await;
    alice.delete("/m/2").await.expect(204);
    assert_eq!(only(alice.setting("/m/3", &of_size(60_000)).reply().await).status("a"), 200);
}

#[tokio::test]
async fn a_listing_does_not_hold_every_lock_once_for_each_member() {
    let (node, alice, place) = start(Kind::Local, "").await;
    std::fs::create_dir(place.folder().join("d")).unwrap();
    (0..250).for_each(|name| std::fs::write(place.folder().join(format!("d/{name}")), "").unwrap());
    let owner = format!("</locktype><owner>{}</owner>", "o".repeat(4000));
    let lock = LOCK.replace("exclusive", "shared").replace("</locktype>", &owner);
    for _ in 0..200 {
        alice.request("LOCK", "/m/d").body(lock.clone()).gives(200).await;
    }
    let before = node.memory_kib("VmHWM");
    let mut reply = alice.request("PROPFIND", "/m/d").header("Depth", "1").send().await.unwrap();
    let mut length = 0;
    while let Some(chunk) = reply.chunk().await.unwrap() {
        length += chunk.len() as u64;
    }
    let grown = (node.memory_kib("VmHWM") - before) << 10;
    assert!(length > 250 * 200 * 4000 && grown < length / 4, "{grown} bytes more for a reply of {length}");
}
