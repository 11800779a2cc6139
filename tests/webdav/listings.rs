//! PROPFIND of folders.

use crate::dav::{ALICE, BOB, Dav, Properties, Requesting, fewest_statements, multistatus, start};
use crate::proxy::Proxy;
use crate::support::{Kind, Node, Place, Sending, rig};

#[tokio::test]
async fn a_listing_with_locks_and_properties_is_one_sql_statement() {
    for settings in [String::new(), format!("server.database = '{}'", rig::empty_postgres())] {
        let (node, alice, _place) = start(Kind::Local, &settings).await;
        alice.mkcol("/m/d").await.expect(201);
        for number in 0..10 {
            let path = format!("/m/d/{number}");
            alice.request("PUT", &path).header("X-OC-Mtime", number).gives(201).await;
            alice.setting(&path, &format!("<X:n>{number}</X:n>")).gives(207).await;
            alice.lock(&path).await;
        }
        let list = async || {
            let listing = multistatus(alice.propfind("/m/d", "1").await);
            let member = &listing["/m/d/7"];
            assert_eq!((listing.len(), member.value("n")), (11, "7"));
            assert_eq!(member.value("getlastmodified"), "Thu, 01 Jan 1970 00:00:07 GMT");
            assert!(member.value("lockdiscovery").contains("<D:href>/m/d/7</D:href>"));
            assert_eq!(listing["/m/d/"].value("lockdiscovery"), "");
        };
        assert_eq!(fewest_statements(&node, list).await, 1.0);
    }
}

#[tokio::test]
async fn a_listing_is_one_store_request_per_page() {
    let (_node, alice, store) = Proxy::start().await;
    alice.mkcol("/m/listed").await.expect(201);
    for name in ["a", "b", "c"] {
        alice.put(&format!("/m/listed/{name}"), "x").await.expect(201);
    }
    alice.transfer("MOVE", "/m/listed", "/m/unseen").gives(201).await;
    store.requests_for("");
    assert_eq!(alice.list("/m/unseen/").await, ["a", "b", "c"]);
    let requests = store.requests_for("unseen");
    assert_eq!(requests.len(), 1, "{requests:?}");
}

#[tokio::test]
async fn a_large_folder_is_streamed_whole() {
    let (_node, alice, place) = start(Kind::Local, "").await;
    for number in 0..3000 {
        std::fs::write(place.folder().join(format!("f{number}")), "").unwrap();
    }
    let reply = alice.asking("/m", "1", "D:getetag").gives(207).await;
    assert_eq!(reply.header("transfer-encoding"), "chunked");
    assert_eq!(multistatus(reply).len(), 3001);
}

#[tokio::test]
async fn a_failed_listing_is_never_a_valid_reply() {
    let (_node, alice, store) = Proxy::start().await;
    for folder in ["/m/first", "/m/second"] {
        alice.mkcol(folder).await.expect(201);
        alice.put(&format!("{folder}/f"), "x").await.expect(201);
    }
    store.fail(Some("list-type"));
    alice.propfind("/m/first", "1").await.expect(503);

    store.fail(Some("continuation-token"));
    let reply = alice.request("PROPFIND", "/m/second").header("Depth", "1").send().await.unwrap();
    assert_eq!(reply.status(), 207);
    assert!(reply.bytes().await.is_err());

    store.fail(None);
    assert_eq!(alice.list("/m/second").await, ["f"]);
}

#[tokio::test]
async fn listings_are_compressed_on_request_and_files_never() {
    let (_node, alice, place) = start(Kind::Local, "").await;
    for number in 0..3000 {
        std::fs::write(place.folder().join(format!("f{number}.txt")), "text ".repeat(100)).unwrap();
    }
    for (method, path, is_listing) in
        [("PROPFIND", "/m", true), ("GET", "/m/", true), ("GET", "/m/f1.txt", false)]
    {
        let asking = |codings| alice.request(method, path).header("Accept-Encoding", codings).reply();
        let (plain, reply) = (asking("br, gzip;q=0").await, asking("br, GZIP;q=0.5").await);
        assert!(!plain.headers.contains_key("content-encoding"));
        assert_eq!(reply.headers.contains_key("content-encoding"), is_listing);
        if is_listing {
            let unpacked = std::io::read_to_string(flate2::read::GzDecoder::new(&reply.body[..])).unwrap();
            assert!(unpacked == plain.text() && reply.body.len() * 4 < unpacked.len());
            assert_eq!(reply.header("vary"), "Accept-Encoding");
        }
    }
}

#[tokio::test]
async fn each_mount_reports_its_quota_and_the_root_all_that_the_user_can_fill() {
    let places = [(); 3].map(|()| Place::new(Kind::Local));
    let mounts = [
        places[0].mount_with("/a", "/{user}", "write = ['*']\nquota = 1000"),
        places[1].mount_with("/b", "", &format!("write = ['{ALICE}']\nread = ['*']\nquota = 50")),
        places[2].mount("/c"),
    ]
    .concat();
    let node = Node::start(&mounts).await;
    let alice = node.alice();
    alice.put("/a/f", "0123456789").await.expect(201);
    alice.mkcol("/a/d").await.expect(201);
    let names = "D:quota-used-bytes D:quota-available-bytes";
    let figures =
        |of: &Properties| ["quota-used-bytes", "quota-available-bytes"].map(|name| of.value(name).to_owned());
    assert_eq!(figures(&alice.properties("/a/d", names).await), ["10", "990"]);
    let root = multistatus(alice.asking("/", "1", names).gives(207).await);
    assert_eq!([figures(&root["/b/"]), figures(&root["/"])], [["0", "50"], ["10", "1040"]]);
    assert_eq!(root["/c/"].status("quota-used-bytes"), 404);
    assert_eq!(figures(&node.user(BOB).properties("/", names).await), ["0", "1000"]);
    assert!(!alice.propfind("/a", "0").await.text().contains("quota"));
    assert!(node.reload(&format!("webdav.free_space_at_root = false{mounts}")).await);
    assert_eq!(alice.properties("/", names).await.status("quota-used-bytes"), 404);
}
