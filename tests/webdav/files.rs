//! GET, HEAD and PUT.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::dav::{ALICE, Dav, Requesting, SlowUpload, fewest_statements, only, start};
use crate::proxy::Proxy;
use crate::support::{Kind, Sending, rig, unique_name};

#[tokio::test]
async fn ranges_conditions_and_one_etag_on_every_store() {
    for kind in Kind::ALL {
        let (_node, alice, _place) = start(kind, "").await;
        let etag = alice.put("/m/f.txt", "0123456789").await.expect(201).header("etag").to_owned();
        let get = || alice.request("GET", "/m/f.txt");
        let whole = get().gives(200).await;
        let date = whole.header("last-modified");
        assert!(etag.starts_with('"'));
        assert_eq!(
            (whole.header("etag"), whole.header("content-type")),
            (&*etag, "text/plain; charset=utf-8")
        );
        let head = alice.request("HEAD", "/m/f.txt").gives(200).await;
        assert_eq!((head.header("etag"), head.header("content-length")), (&*etag, "10"));
        assert_eq!(only(alice.propfind("/m/f.txt", "0").await).value("getetag"), etag);
        assert!(alice.propfind("/m", "1").await.text().contains(&etag), "{kind:?}");

        for (range, extent, bytes) in [
            ("2-4", "2-4", "234"),
            ("7-", "7-9", "789"),
            ("-2", "8-9", "89"),
            ("8-99999999999999999999", "8-9", "89"),
            ("-99", "0-9", "0123456789"),
        ] {
            let part = get().header("Range", format!("bytes={range}")).gives(206).await;
            assert_eq!(
                (part.header("content-range"), &*part.text()),
                (&*format!("bytes {extent}/10"), bytes)
            );
        }
        for range in ["bytes=10-", "bytes=-0"] {
            assert_eq!(get().header("Range", range).gives(416).await.header("content-range"), "bytes */10");
        }
        assert_eq!(get().header("Range", "bytes=0-1,four").gives(200).await.body, whole.body);
        for (validator, status) in
            [(&*etag, 206), (date, 206), ("\"old\"", 200), ("Mon, 01 Jan 2001 00:00:00 GMT", 200)]
        {
            let reply = get().header("Range", "bytes=5-").header("If-Range", validator).gives(status).await;
            assert_eq!(reply.body.len(), if status == 206 { 5 } else { 10 });
        }
        assert_eq!(
            get().header("If-None-Match", format!("\"x\", W/{etag}")).gives(304).await.header("etag"),
            etag
        );
        get().header("If-Modified-Since", date).gives(304).await;
        get().header("If-Match", format!("W/{etag}")).gives(412).await;

        let put = |header, value: &str| alice.request("PUT", "/m/f.txt").header(header, value).body("new");
        put("If-None-Match", "*").gives(412).await;
        put("If-Match", "\"old\"").gives(412).await;
        put("If-Unmodified-Since", "Mon, 01 Jan 2001 00:00:00 GMT").gives(412).await;
        alice.request("DELETE", "/m/f.txt").header("If-Match", "\"old\"").gives(412).await;
        assert_ne!(put("If-Match", &etag).gives(204).await.header("etag"), etag);

        alice.put("/m/empty", "").await.expect(201);
        assert_eq!(alice.get("/m/empty").await.expect(200).header("content-length"), "0");
    }
}

#[tokio::test]
async fn an_upload_that_is_not_the_whole_file_changes_nothing() {
    let (node, alice, _place) = start(Kind::Local, "").await;
    let etag = alice.put("/m/f", "good").await.expect(201).header("etag").to_owned();
    let put = |header, value| alice.request("PUT", "/m/f").header(header, value);
    put("Content-Range", "bytes 0-1/4").body("ba").gives(400).await;
    for (header, value) in [
        ("Range", "bytes=3-6/7"),
        ("X-Update-Range", "append"),
        ("OC-Chunked", "1"),
        ("OC-Total-Length", "9"),
        ("Upload-Offset", "2"),
        ("Upload-Complete", "?0"),
        ("Content-Type", "Multipart/ByteRanges; boundary=b"),
        ("Content-Transfer-Encoding", "base64"),
        ("Transfer-Encoding", "gzip, chunked"),
    ] {
        let refusal = put(header, value).body("ba").gives(400).await.text();
        assert!(refusal.contains(&header.to_lowercase()), "{refusal}");
    }
    put("Content-Encoding", "gzip").body("ba").gives(415).await;
    put("X-Expected-Entity-Length", "9").body("").gives(400).await;
    for name in ["X-Expected-Entity-Length", "OC-Total-Length"] {
        SlowUpload::begin(put(name, "9"), "short").finish().await.expect(400);
    }
    alice.request("PATCH", "/m/f").header("X-Update-Range", "append").body("ba").gives(405).await;

    let login = base64::Engine::encode(
        &base64::prelude::BASE64_STANDARD,
        format!("{ALICE}:{}", rig::password(ALICE)),
    );
    let mut socket = tokio::net::TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
    let request = format!(
        "PUT /m/f HTTP/1.1\r\nHost: h\r\nAuthorization: Basic {login}\r\nContent-Length: 9\r\n\r\nshort"
    );
    socket.write_all(request.as_bytes()).await.unwrap();
    socket.shutdown().await.unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).await.unwrap();
    assert!(!answer.starts_with("HTTP/1.1 2"), "{answer}");

    let kept = alice.get("/m/f").await;
    assert_eq!((&*kept.text(), kept.header("etag")), ("good", &*etag));
    alice.put("/m/missing/f", "x").await.expect(409);
    alice.put("/m/f/below", "x").await.expect(409);
    alice.put("/m/slash/", "x").await.expect(405);
}

#[tokio::test]
async fn if_match_is_decided_when_the_upload_ends() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    let first = alice.put("/m/f", "first").await;
    let slow =
        SlowUpload::begin(alice.request("PUT", "/m/f").header("If-Match", first.header("etag")), "slow");
    tokio::time::sleep(Duration::from_millis(300)).await;
    alice.put("/m/f", "second").await.expect(204);
    slow.finish().await.expect(412);
    assert_eq!(alice.get("/m/f").await.text(), "second");
}

#[tokio::test]
async fn a_download_that_ends_early_is_broken_off_not_padded() {
    let (_node, alice, place) = start(Kind::Local, "").await;
    let file = std::fs::File::create(place.folder().join("large")).unwrap();
    file.set_len(1 << 30).unwrap();
    let download = alice.request("GET", "/m/large").send().await.unwrap();
    assert_eq!(download.content_length(), Some(1 << 30));
    file.set_len(0).unwrap();
    assert!(download.bytes().await.is_err());
}

#[tokio::test]
async fn a_get_is_one_store_request_that_names_the_range() {
    let (_node, alice, store) = Proxy::start().await;
    alice.put("/m/wanted", "0123456789").await.expect(201);
    store.requests_for("");
    alice.get("/m/wanted").await.expect(200);
    assert_eq!(store.requests_for("wanted").len(), 1);
    alice.request("GET", "/m/wanted").header("Range", "bytes=2-4").gives(206).await;
    let requests = store.requests_for("wanted");
    assert!(matches!(&requests[..], [only] if only.contains("bytes=2-4")), "{requests:?}");
}

#[tokio::test]
async fn small_puts_and_gets_need_no_sql_of_their_own() {
    let (node, alice, _place) = start(Kind::Local, "").await;
    alice.lock("/m/unrelated").await;
    let fewest = fewest_statements(&node, async || {
        for name in [format!("/m/{}", unique_name()), "/m/old".into()] {
            assert!(alice.put(&name, "x").await.status < 300);
            alice.get(&name).await.expect(200);
        }
    })
    .await;
    assert_eq!(fewest, 0.0);
}

#[tokio::test]
async fn a_browser_gets_users_markup_in_a_sandbox() {
    let (_node, alice, _place) = start(Kind::Local, "").await;
    alice.put("/m/<script>.html", "<script>1</script>").await.expect(201);
    alice.put("/m/a.svg", "<svg onload='1'/>").await.expect(201);
    for path in ["/m/<script>.html", "/m/a.svg", "/m"] {
        let reply = alice.request("GET", path).reply().await.expect(200);
        let policy = reply.header("content-security-policy");
        assert!(policy.starts_with("sandbox") && !policy.contains("allow-s"), "{policy}");
        assert_eq!(reply.header("x-content-type-options"), "nosniff");
    }
    let index = alice.get("/m").await.text();
    assert!(index.contains("&lt;script&gt;.html") && !index.contains("<script"), "{index}");
}

#[tokio::test]
async fn any_printable_name_round_trips_in_either_unicode_spelling() {
    for kind in [Kind::Local, Kind::S3] {
        let (_node, alice, _place) = start(kind, "").await;
        let mut names =
            ["a b ", " #1?", "%41+;=", "<&>\"'", "back\\slash", "~$*|:", "日本語😀", "\u{FFFF}x", "café"]
                .to_vec();
        names.retain(|name| kind == Kind::Local || !name.contains('\u{FFFF}'));
        names.sort_unstable();
        for name in &names {
            let href = format!(
                "/m/{}",
                percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC)
            );
            alice.put("/m/new", *name).await.expect(201);
            alice.request("MOVE", "/m/new").header("Destination", href).gives(201).await;
            assert_eq!(alice.get(&format!("/m/{name}")).await.text(), *name);
        }
        alice.put("/m/cafe\u{301}", "decomposed").await.expect(204);
        assert_eq!(alice.get("/m/café").await.text(), "decomposed");
        assert_eq!(alice.list("/m").await, names);
    }
}

#[tokio::test]
async fn a_raw_hash_in_an_address_is_refused_and_one_in_a_body_is_not() {
    let (node, alice, _place) = start(Kind::Local, "").await;
    let login = &alice.request("GET", "/").build().unwrap().headers()["authorization"].clone();
    let request = |line: &str, body: &str| {
        let login = login.to_str().unwrap();
        format!(
            "{line} HTTP/1.1\r\nHost: h\r\nAuthorization: {login}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    };
    let text = "PUT /m/report#1 HTTP/1.1\r\n\r\n";
    for second in ["PUT /m/report#2", "DELETE /m/report#2", "PUT /m/report?a#2"] {
        let mut socket = tokio::net::TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
        let requests = request("PUT /m/report", text)
            + &request(second, "")
            + &request("BYE /", "").replace("Host: h", "Connection: close");
        socket.write_all(requests.as_bytes()).await.unwrap();
        let mut replies = String::new();
        tokio::io::AsyncReadExt::read_to_string(&mut socket, &mut replies).await.unwrap();
        assert!(
            replies.starts_with("HTTP/1.1 20") && replies.contains(" 400 ") && replies.contains("%23"),
            "{replies}"
        );
        assert_eq!(alice.get("/m/report").await.text(), text);
    }
}
