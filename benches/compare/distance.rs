//! A loopback proxy that makes a store distant: 30 ms a round trip, and 50 MB/s a connection.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep_until};

const ONE_WAY: Duration = Duration::from_millis(15);
const BYTES_PER_SECOND: f64 = 50e6;
const PIECE: usize = 256 << 10;
/// How far a sender may run ahead of the line.
const SEND_AHEAD: Duration = Duration::from_millis(5);

/// Returns the proxy's URL.
pub async fn start(endpoint: &str) -> String {
    let store = endpoint.trim_start_matches("http://").to_owned();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let (client, server) =
                (listener.accept().await.unwrap().0, TcpStream::connect(&store).await.unwrap());
            let [(from_client, to_client), (from_server, to_server)] = [client, server].map(|socket| {
                socket.set_nodelay(true).unwrap();
                socket.into_split()
            });
            tokio::spawn(carry(from_client, to_server));
            tokio::spawn(carry(from_server, to_client));
        }
    });
    url
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf) {
    let (line, mut arrivals) = tokio::sync::mpsc::channel(256);
    let send = async move {
        let (mut line_free, mut buffer) = (Instant::now(), BytesMut::with_capacity(PIECE));
        while let Ok(size @ 1..) = from.read_buf(&mut buffer).await {
            line_free =
                line_free.max(Instant::now()) + Duration::from_secs_f64(size as f64 / BYTES_PER_SECOND);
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
