//! Several ranges in one GET.

use std::ops::Range;

use crate::dav::{Requesting, start};
use crate::proxy::Proxy;
use crate::support::{Client, Kind, Reply};

const SIZE: usize = 3_000_000;

fn content() -> Vec<u8> {
    (0..SIZE).map(|index| (index % 251) as u8).collect()
}

fn asking(client: &Client, ranges: &str) -> reqwest::RequestBuilder {
    client.request("GET", "/m/events").header("Range", format!("bytes={ranges}"))
}

#[track_caller]
fn assert_parts(reply: &Reply, parts: &[Range<usize>]) {
    let boundary = reply.header("content-type").strip_prefix("multipart/byteranges; boundary=").unwrap();
    let (mut expected, content) = (Vec::new(), content());
    for part in parts {
        let range = format!("Content-Range: bytes {}-{}/{SIZE}", part.start, part.end - 1);
        expected.extend(
            format!("\r\n--{boundary}\r\nContent-Type: application/octet-stream\r\n{range}\r\n\r\n").bytes(),
        );
        expected.extend(&content[part.clone()]);
    }
    expected.extend(format!("\r\n--{boundary}--\r\n").bytes());
    assert!(reply.body == expected && reply.header("content-length") == expected.len().to_string());
}

#[tokio::test]
async fn each_range_comes_as_it_was_asked_for() {
    for kind in Kind::ALL {
        let (_node, alice, _place) = start(kind, "").await;
        let etag = alice.put("/m/events", content()).await.header("etag").to_owned();
        assert_parts(&asking(&alice, "0-9,900000-900009").gives(206).await, &[0..10, 900_000..900_010]);
        let reply = asking(&alice, "-5, 10-600000,600001-600001,9000000-,5-20,2999990-")
            .header("If-Range", &etag)
            .gives(206)
            .await;
        assert_parts(&reply, &[SIZE - 5..SIZE, 10..600_001, 600_001..600_002, 5..21, SIZE - 10..SIZE]);
        assert_eq!(reply.header("etag"), etag);
        assert_eq!(asking(&alice, "1-2,9000000-").gives(206).await.body, [1, 2].as_slice());
        asking(&alice, "8000000-,9000000-").gives(416).await;
        asking(&alice, "0-1,5-6").header("If-None-Match", &etag).gives(304).await;
        let whole = [
            asking(&alice, "0-1,5-6").header("If-Range", "\"older\""),
            asking(&alice, &"0-,".repeat(100)),
            asking(&alice, &"0-0,".repeat(2001)),
        ];
        for request in whole {
            assert_eq!(request.gives(200).await.body.len(), SIZE);
        }
    }
}

#[tokio::test]
async fn near_ranges_cost_one_request_and_a_failed_one_breaks_the_reply() {
    let (_node, alice, store) = Proxy::start().await;
    alice.put("/m/events", content()).await.expect(201);
    let parts: Vec<_> = (0..500).chain(2000..2500).map(|index| index * 1000..index * 1000 + 10).collect();
    let ranges: String = parts.iter().map(|part| format!("{}-{},", part.start, part.end - 1)).collect();
    store.requests_for("");
    assert_parts(&asking(&alice, &ranges).gives(206).await, &parts);
    assert_eq!(store.requests_for("bytes=").len(), 2);

    store.fail(Some("bytes=2000000"));
    assert!(asking(&alice, &ranges).send().await.unwrap().bytes().await.is_err());
}
