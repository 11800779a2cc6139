use bytes::Bytes;
use futures::StreamExt;
use h2::client::SendRequest;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{Client, Kind, Node, Place, Sending, Setup, eventually};
use crate::{alices_login, begin, node_with_files, rest};

#[tokio::test]
async fn tls_carries_http1_and_http2() {
    let place = Place::new(Kind::Local);
    let node = Setup::new().tls().start(&place.mount("/files")).await;
    let content: Vec<u8> = (0..20_000_000_u32).map(|n| (n % 251) as u8).collect();
    for (builder, version) in [
        (Client::builder().http1_only(), http::Version::HTTP_11),
        (Client::builder().http2_prior_knowledge(), http::Version::HTTP_2),
    ] {
        let mut alice = node.alice();
        alice.http = builder.build().unwrap();
        assert!(alice.put("/files/a", content.clone()).await.status < 300);
        let reply = alice.request("GET", "/files/a").send().await.unwrap();
        assert_eq!(reply.version(), version);
        assert!(reply.bytes().await.unwrap() == content);
    }
}

#[tokio::test]
async fn large_headers_are_refused() {
    let node = Node::start("").await;
    let with = async |size| {
        node.anonymous().request("OPTIONS", "/").header("X-Filler", "a".repeat(size)).reply().await
    };
    with(60_000).await.expect(200);
    assert!(with(70_000).await.expect(431).text().contains("65536 bytes"));
}

#[tokio::test]
async fn connections_over_a_limit_are_told_why() {
    for (limit, status) in [("connections", 503), ("connections_per_address", 429)] {
        let node = Node::start(&format!("server.limits.{limit} = 1")).await;
        let held = TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
        assert!(
            node.anonymous()
                .get("/.fedav/healthz")
                .await
                .expect(status)
                .text()
                .contains("too many connections")
        );
        drop(held);
        eventually("there is room", async || node.anonymous().get("/.fedav/healthz").await.status == 200)
            .await;
    }
}

#[tokio::test]
async fn a_client_that_never_finishes_its_head_is_dropped() {
    let node = Node::start("server.limits.header_timeout = '1s'").await;
    let openings = ["", "GET / HTTP/1.1\r\nHost:", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"].map(async |opening| {
        let mut stream = TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
        stream.write_all(opening.as_bytes()).await.unwrap();
        rest(stream).await
    });
    futures::future::join_all(openings).await;
    eventually("nothing is held", async || node.metric("fedav_connections").await == 0.0).await;
}

#[tokio::test]
async fn a_trickling_upload_is_refused_and_leaves_the_old_file() {
    let (node, _place) = node_with_files("server.limits.stall_timeout = '1s'").await;
    node.alice().put("/files/a", "old").await.expect(201);
    let (mut reader, mut writer) = begin(&node, "PUT", "/files/a", 100_000).await.into_split();
    tokio::spawn(async move {
        while writer.write_all(b"x").await.is_ok() {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    });
    let mut status = [0; 12];
    reader.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 408");
    assert_eq!(node.alice().get("/files/a").await.text(), "old");
}

#[tokio::test]
async fn a_reader_that_stops_is_dropped() {
    let (node, place) = node_with_files("server.limits.stall_timeout = '1s'").await;
    std::fs::File::create(place.folder().join("large")).unwrap().set_len(1 << 30).unwrap();
    let mut stream = begin(&node, "GET", "/files/large", 0).await;
    stream.read_exact(&mut [0; 100]).await.unwrap();
    eventually("the connection is closed", async || node.metric("fedav_connections").await == 0.0).await;
    assert!(rest(stream).await.len() < 1 << 29);
}

#[tokio::test]
async fn credentials_are_checked_before_the_body_is_asked_for() {
    let (node, _place) = node_with_files("").await;
    let mut stream = TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
    let head = "PUT /files/a HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 9999999\r\n\r\n";
    stream.write_all(head.as_bytes()).await.unwrap();
    assert!(rest(stream).await.starts_with("HTTP/1.1 401"));
}

#[tokio::test]
async fn a_client_that_sends_its_whole_body_first_still_gets_the_refusal() {
    let (node, _place) = node_with_files("").await;
    let mut stream = begin(&node, "PUT", "/files/no/folder", 30 << 20).await;
    stream.write_all(&vec![0; 30 << 20]).await.unwrap();
    assert!(rest(stream).await.starts_with("HTTP/1.1 409"));
}

#[tokio::test]
async fn a_refused_head_has_no_body_over_http2() {
    let (node, _place) = node_with_files("").await;
    let http2 = Client::builder().http2_prior_knowledge().build().unwrap();
    for (path, status) in [("/files/x", 401), ("/.fedav/saml/acs", 404)] {
        let reply = http2.head(node.url() + path).send().await.unwrap();
        assert_eq!(reply.status(), status);
        assert_eq!(reply.bytes().await.unwrap(), "");
    }
}

async fn connect_by_http2(node: &Node) -> SendRequest<Bytes> {
    let socket = TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
    socket.set_nodelay(true).unwrap();
    let (http2, connection) = h2::client::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    http2
}

/// What a client whose TLS handshake is slow may send before it hears from the server, and its open connection.
async fn window_from_afar(node: &Node) -> (usize, SendRequest<Bytes>) {
    let socket = TcpStream::connect(("127.0.0.1", node.port)).await.unwrap();
    // By its answer to a later connection, the node has taken this one.
    node.anonymous().get("/.fedav/healthz").await.expect(200);
    tokio::time::sleep(std::time::Duration::from_millis(30)).await;
    let mut tls = Client::tls();
    tls.alpn_protocols = vec![b"h2".into()];
    let connector = tokio_rustls::TlsConnector::from(std::sync::Arc::new(tls));
    let socket = connector.connect("localhost".try_into().unwrap(), socket).await.unwrap();
    let handshake = h2::client::Builder::new().max_send_buffer_size(1 << 30).handshake(socket);
    let (mut http2, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    let options = http::Request::options(node.url()).body(()).unwrap();
    http2.send_request(options, true).unwrap().0.await.unwrap();
    let put = http::Request::put(node.url() + "/files/x").header("authorization", alices_login());
    let (_reply, mut upload) = http2.send_request(put.body(()).unwrap(), false).unwrap();
    upload.reserve_capacity(1 << 30);
    (std::future::poll_fn(|context| upload.poll_capacity(context)).await.unwrap().unwrap(), http2)
}

#[tokio::test]
async fn a_limited_number_of_distant_clients_may_send_far_ahead() {
    let place = Place::new(Kind::Local);
    let node = Setup::new()
        .tls()
        .start(&format!("server.limits.header_timeout = '10m'{}", place.mount("/files")))
        .await;
    let mut open = Vec::new();
    for _ in 0..65 {
        open.push(window_from_afar(&node).await);
    }
    let windows: Vec<_> = open.drain(..).map(|(window, _)| window >> 20).collect();
    assert_eq!(windows, [vec![16; 64], vec![2]].concat());
    eventually("a place is free again", async || window_from_afar(&node).await.0 == 16 << 20).await;
}

/// A replay of curl, which ends its upload short at a refusal's head. The stream is then reset.
async fn be_refused(node: &Node, http2: &mut SendRequest<Bytes>) -> Result<(), h2::Error> {
    let put = http::Request::put(node.url() + "/files/x").header("content-length", 5_000_000);
    let (reply, mut upload) = http2.send_request(put.body(()).unwrap(), false)?;
    let mut reply = reply.await?;
    assert_eq!(reply.status(), 401);
    upload.send_data(Bytes::new(), true).ok();
    let reason = reply.body_mut().data().await.unwrap()?;
    assert!(reason.ends_with(b"\n"));
    Ok(())
}

#[tokio::test]
async fn a_refusal_over_http2_is_whole_for_a_client_that_stops_at_its_head() {
    let (node, _place) = node_with_files("").await;
    let connection = async |_| {
        let mut http2 = connect_by_http2(&node).await;
        for _ in 0..100 {
            be_refused(&node, &mut http2).await.unwrap();
        }
    };
    futures::stream::iter(0..40).for_each_concurrent(2, connection).await;
}

#[tokio::test]
async fn many_refused_uploads_end_their_connection_but_not_its_other_transfers() {
    let (node, _place) = node_with_files("").await;
    let mut http2 = connect_by_http2(&node).await;
    let put = http::Request::put(node.url() + "/files/good").header("authorization", alices_login());
    let (reply, mut upload) = http2.send_request(put.body(()).unwrap(), false).unwrap();
    upload.send_data("first ".into(), false).unwrap();
    let mut refused = 0;
    while refused < 2000 && be_refused(&node, &mut http2).await.is_ok() {
        refused += 1;
    }
    upload.send_data("last".into(), true).unwrap();
    assert_eq!(reply.await.unwrap().status(), 201);
    assert_eq!(node.alice().get("/files/good").await.text(), "first last");
    assert!((499..1000).contains(&refused), "{refused}");
}
