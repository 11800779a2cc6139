//! Dead properties and clients' modification times.

use crate::dav::{Dav, Requesting, only, start};
use crate::support::{Kind, Node, Place, Sending, eventually};

const OLD: &str = "Sun, 09 Sep 2001 01:46:40 GMT";
const OLD_SECONDS: &str = "1000000000";

#[tokio::test]
async fn a_patch_is_all_or_nothing_and_missing_properties_are_404() {
    let (mut node, alice, _place) = start(Kind::Local, "").await;
    alice.put("/m/f", "x").await.expect(201);
    let refused = only(alice.setting("/m/f", "<X:a>1</X:a><D:getetag>e</D:getetag>").reply().await);
    assert_eq!((refused.status("a"), refused.status("getetag")), (424, 403));
    let refused =
        only(alice.setting("/m/f", "<W:Win32LastModifiedTime>soon</W:Win32LastModifiedTime>").reply().await);
    assert_eq!(refused.status("Win32LastModifiedTime"), 409);
    assert_eq!(alice.properties("/m/f", "X:a").await.status("a"), 404);

    alice.setting("/m/f", r#"<X:a>&lt;&amp;</X:a><X:b><X:c X:k="v">é</X:c></X:b>"#).gives(207).await;
    alice.put("/m/f", "new content").await.expect(204);
    node.restart().await;
    let found = alice.properties("/m/f", "X:a X:b X:none D:getcontentlength").await;
    assert_eq!((found.value("a"), found.value("b")), ("&lt;&amp;", r#"<X:c X:k="v">é</X:c>"#));
    assert_eq!((found.status("none"), found.value("getcontentlength")), (404, "11"));
    let names = alice.request("PROPFIND", "/m/f").body("<propfind xmlns='DAV:'><propname/></propfind>");
    let names = only(names.reply().await);
    assert_eq!((names.value("a"), names.value("getetag")), ("", ""));
    alice.setting("/m/none", "<X:a/>").gives(404).await;
}

#[tokio::test]
async fn xml_in_utf_16_is_read() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    for (mark, to_bytes) in [("\u{FEFF}", u16::to_le_bytes as fn(u16) -> [u8; 2]), ("", u16::to_be_bytes)] {
        let xml = format!(
            "{mark}<?xml version='1.0' encoding='UTF-16'?>\r\n<propertyupdate xmlns='DAV:'>\
             <set><prop><a xmlns='urn:x'>ß😀{}</a></prop></set></propertyupdate>",
            mark.len()
        );
        let body: Vec<u8> = xml.encode_utf16().flat_map(to_bytes).collect();
        alice.request("PROPPATCH", "/m").body(body).gives(207).await;
        assert_eq!(alice.properties("/m", "X:a").await.value("a"), format!("ß😀{}", mark.len()));
    }
}

#[tokio::test]
async fn times_and_properties_follow_moves_and_copies_through_every_store() {
    let places = Kind::ALL.map(Place::new);
    let mounts: String =
        places.iter().enumerate().map(|(index, place)| place.mount(&format!("/{index}"))).collect();
    let node = Node::start(&mounts).await;
    let alice = node.alice();
    alice.mkcol("/0/d").await.expect(201);
    let put = alice.request("PUT", "/0/d/f").header("X-OC-Mtime", format!("{OLD_SECONDS}.25")).body("x");
    assert_eq!(put.gives(201).await.header("x-oc-mtime"), "accepted");
    alice.setting("/0/d/f", "<X:a>kept</X:a>").gives(207).await;
    alice.setting("/0/d", &format!("<D:lastmodified>{OLD_SECONDS}</D:lastmodified>")).gives(207).await;
    let steps = ["/0/d", "/1/d", "/1/e", "/2/d", "/2/e", "/3/d", "/3/e", "/0/e"];
    for (from, to) in steps.iter().zip(&steps[1..]) {
        alice.transfer("MOVE", from, to).gives(201).await;
        let file = format!("{to}/f");
        assert_eq!([alice.modified(to).await, alice.modified(&file).await], [OLD, OLD], "{to}");
        assert_eq!(alice.get(&file).await.header("last-modified"), OLD);
        assert_eq!(alice.properties(&file, "X:a").await.value("a"), "kept");
    }
    alice.transfer("COPY", "/0/e/f", "/1/copy").gives(201).await;
    assert_eq!(alice.properties("/1/copy", "X:a").await.value("a"), "kept");
    alice.put("/1/plain", "y").await.expect(201);
    alice.transfer("MOVE", "/1/plain", "/1/copy").gives(204).await;
    assert_eq!(alice.properties("/1/copy", "X:a").await.status("a"), 404);
}

#[tokio::test]
async fn renaming_a_file_in_a_bucket_keeps_its_time() {
    let (_node, alice, _place) = start(Kind::S3, "").await;
    alice.put("/m/a", "x").await.expect(201);
    let before = alice.modified("/m/a").await;
    tokio::time::sleep(std::time::Duration::from_millis(1100)).await;
    alice.transfer("MOVE", "/m/a", "/m/b").gives(201).await;
    assert_eq!(alice.modified("/m/b").await, before);
}

#[tokio::test]
async fn a_time_belongs_to_one_version() {
    // On S3 the same content has the same ETag.
    let (_node, alice, _place) = start(Kind::S3, "").await;
    let put = |time| alice.request("PUT", "/m/f").header("X-OC-Mtime", time).body("x");
    put(OLD_SECONDS).gives(201).await;
    let cached_later =
        alice.request("GET", "/m/f").header("If-Modified-Since", "Mon, 01 Jan 2024 00:00:00 GMT");
    cached_later.gives(200).await;
    alice.put("/m/f", "x").await.expect(204);
    assert_ne!(alice.modified("/m/f").await, OLD);
    put("yesterday").gives(400).await;
    put("9223372036854775807").gives(204).await;
    assert_eq!(alice.modified("/m/f").await, "Fri, 31 Dec 9999 23:59:59 GMT");
    let sent = httpdate::parse_http_date(alice.get("/m/f").await.header("last-modified")).unwrap();
    assert!(sent <= std::time::SystemTime::now());
}

#[tokio::test]
async fn what_another_tool_replaces_or_deletes_loses_its_record() {
    let (_node, alice, place) = start(Kind::Local, "").await;
    for path in ["/m/replaced", "/m/deleted"] {
        alice.request("PUT", path).header("X-OC-Mtime", OLD_SECONDS).body("x").gives(201).await;
        alice.setting(path, "<X:a>1</X:a>").gives(207).await;
    }
    std::fs::write(place.folder().join("replaced"), "y").unwrap();
    std::fs::remove_file(place.folder().join("deleted")).unwrap();
    eventually("the changes show", async || {
        alice.modified("/m/replaced").await != OLD && alice.propfind("/m/deleted", "0").await.status == 404
    })
    .await;
    alice.put("/m/deleted", "x").await.expect(201);
    assert_eq!(alice.properties("/m/deleted", "X:a").await.status("a"), 404);
}
