//! A loopback proxy that makes a server distant: 30 ms a round trip, and a limited speed for each connection.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep_until};

const ONE_WAY: Duration = Duration::from_millis(15);
const PIECE: usize = 256 << 10;
/// How far a sender may run ahead of the line.
const SEND_AHEAD: Duration = Duration::from_millis(5);

/// Returns the proxy's URL.
pub async fn start(endpoint: &str, bytes_per_second: f64) -> String {
    let (scheme, address) = endpoint.split_once("://").unwrap();
    let address = address.to_owned();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let (client, server) =
                (listener.accept().await.unwrap().0, TcpStream::connect(&address).await.unwrap());
            let [(from_client, to_client), (from_server, to_server)] = [client, server].map(|socket| {
                socket.set_nodelay(true).unwrap();
                socket.into_split()
            });
            tokio::spawn(carry(from_client, to_server, bytes_per_second));
            tokio::spawn(carry(from_server, to_client, bytes_per_second));
        }
    });
    url
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, bytes_per_second: f64) {
    let (line, mut arrivals) = tokio::sync::mpsc::channel(4096);
    let send = async move {
        let (mut line_free, mut buffer) = (Instant::now(), BytesMut::with_capacity(PIECE));
        while let Ok(size @ 1..) = from.read_buf(&mut buffer).await {
            line_free =
                line_free.max(Instant::now()) + Duration::from_secs_f64(size as f64 / bytes_per_second);
            if line.send((line_free + ONE_WAY, buffer.split())).await.is_err() {
                return;
            }
            if buffer.capacity() < PIECE / 4 {
                buffer.reserve(PIECE);
            }
            if line_free > Instant::now() + SEND_AHEAD {
                sleep_until(line_free - SEND_AHEAD).await;
            }
        }
    };
    let receive = async move {
        while let Some((arrival, bytes)) = arrivals.recv().await {
            sleep_until(arrival).await;
            if to.write_all(&bytes).await.is_err() {
                return;
            }
        }
    };
    tokio::join!(send, receive);
}
