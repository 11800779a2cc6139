//! File operations on `saml+https` mounts.

use crate::support::{Apache, Kind, Node, Place, Sending, assert_litmus_passes, rig, unique_name};
use crate::{count, random_bytes};

#[tokio::test]
async fn one_login_moves_files_among_two_providers_and_ceph() {
    let (shibboleth, mellon) = tokio::join!(Apache::start("shibboleth"), Apache::start("mellon"));
    let ceph = Place::new(Kind::S3);
    let mounts =
        shibboleth.mount("/shib", "/dav", "") + &mellon.mount("/mellon", "/dav", "") + &ceph.mount("/ceph");
    let node = Node::start(&mounts).await;
    for (address, way) in [("alice@alpha.example", "ecp"), ("zoe@beta.example", "web")] {
        let (user, content) = (node.user(address), random_bytes(3 << 20));
        user.mkcol("/ceph/tree").await.expect(201);
        user.mkcol("/ceph/tree/empty").await.expect(201);
        user.put("/ceph/tree/Größe 100% #1?&+.bin", content.clone()).await.expect(201);
        for (from, to) in [("/ceph", "/shib"), ("/shib", "/mellon"), ("/mellon", "/ceph")] {
            user.transfer("MOVE", &format!("{from}/tree"), &format!("{to}/tree")).reply().await.expect(201);
            assert_eq!(user.list(&format!("{to}/tree")).await, ["Größe 100% #1?&+.bin", "empty/"]);
            assert!(user.get(&format!("{to}/tree/Größe 100% #1?&+.bin")).await.expect(200).body == content);
            user.propfind(&format!("{from}/tree"), "0").await.expect(404);
        }
        user.delete("/ceph/tree").await.expect(204);

        for provider in [&shibboleth, &mellon] {
            assert_eq!(
                count(&provider.log(), &[&format!("{address} PUT /dav/tree/"), " 201"]),
                1,
                "{}",
                provider.log()
            );
        }
        let log = node.log();
        assert_eq!(count(&log, &["logged in at the identity provider", address]), 1, "{log}");
        assert_eq!(
            count(&log, &["signed in at a provider", &format!("way=\"{way}\""), "not sent"]),
            2,
            "{log}"
        );
    }
    assert!(
        !shibboleth.log().contains("no-discovery-service") && !mellon.log().contains("no-discovery-service")
    );
}

#[tokio::test]
async fn litmus_passes() {
    let provider = Apache::start("shibboleth").await;
    let node = Node::start(&provider.mount("/shib", "/dav", "")).await;
    let address = "alice@beta.example";
    assert_litmus_passes(&format!("{}/shib/", node.url()), address, &rig::password(address)).await;
}

#[tokio::test]
async fn ranges_conditions_and_homes_work_and_no_draft_is_left() {
    let provider = Apache::start("mellon").await;
    let node = Node::start(&provider.mount("/home", "/dav/homes/{user}", "")).await;
    let alice = node.alice();
    assert!(alice.list("/home").await.is_empty());
    let etag = alice.put("/home/a", "0123456789").await.expect(201).header("etag").to_owned();
    let part = alice.request("GET", "/home/a").header("Range", "bytes=2-4").reply().await.expect(206);
    assert_eq!((part.text().as_str(), part.header("etag")), ("234", etag.as_str()));
    alice.request("GET", "/home/a").header("Range", "bytes=10-").reply().await.expect(416);
    alice.get("/home/a/below").await.expect(404);
    alice.put("/home/a/below", "x").await.expect(409);

    let replace = |body| alice.request("PUT", "/home/a").header("If-Match", &etag).body(body).reply();
    replace("second").await.expect(204);
    replace("third").await.expect(412);
    alice.transfer("COPY", "/home/a", "/home/b").reply().await.expect(201);

    let large = random_bytes(700_000);
    let chunks: Vec<_> = large.chunks(9_000).map(|chunk| std::io::Result::Ok(chunk.to_vec())).collect();
    alice.put("/home/chunked", reqwest::Body::wrap_stream(futures::stream::iter(chunks))).await.expect(201);

    let home = provider.file("homes/alice@alpha.example");
    assert_eq!(std::fs::read_to_string(home.join("b")).unwrap(), "second");
    assert!(std::fs::read(home.join("chunked")).unwrap() == large);
    assert_eq!(std::fs::read_dir(home).unwrap().count(), 3);
}

#[tokio::test]
async fn a_reader_sees_the_old_file_or_the_new_one() {
    let provider = Apache::start("mellon").await;
    let node = Node::start(&provider.mount("/p", "/dav", "")).await;
    let alice = node.alice();
    alice.put("/p/file", "0").await.expect(201);
    let write = async {
        for round in 1..40 {
            alice.put("/p/file", round.to_string()).await.expect(204);
        }
    };
    let read = async { while alice.get("/p/file").await.expect(200).text().parse::<u32>().unwrap() < 39 {} };
    tokio::join!(write, read);
}

#[tokio::test]
async fn an_s3_style_service_is_a_store_too() {
    let mut provider = Apache::start("shibboleth").await;
    let keys = "bucket = 'one'\nlogin_url = '/Shibboleth.sso/Login?entityID={idp}&target=/one/'";
    let node = Node::start(&provider.mount("/rest", &format!("/{}", unique_name()), keys)).await;
    let (user, content) = (node.user("bob@beta.example"), random_bytes(17 << 20));
    user.mkcol("/rest/folder").await.expect(201);
    user.put("/rest/folder/ä b", "small").await.expect(201);
    provider.restart().await;
    user.put("/rest/folder/large", content.clone()).await.expect(201);
    user.transfer("MOVE", "/rest/folder", "/rest/moved").reply().await.expect(201);
    assert_eq!(user.list("/rest/moved").await, ["large", "ä b"]);
    assert!(user.get("/rest/moved/large").await.expect(200).body == content);
    user.delete("/rest/moved").await.expect(204);
    assert!(user.list("/rest").await.is_empty());
    assert!(provider.log().contains("bob@beta.example PUT /one/"), "{}", provider.log());
}
