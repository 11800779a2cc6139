//! Downloads that break off, from a mock that cuts its replies short.

use std::sync::{Arc, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::user::{User, multistatus};

#[derive(Default)]
struct Script {
    content: &'static str,
    /// How many bytes of each coming download are sent; the rest are whole.
    cuts: Vec<usize>,
    ignores_if_range: bool,
    /// The first byte of each download so far.
    starts: Vec<usize>,
}

impl Script {
    fn reply(&mut self, request: &str) -> String {
        let header = |name| request.lines().find_map(|line| line.strip_prefix(name));
        let head = |status, length, more: &str| {
            format!("HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {length}\r\n{more}\r\n")
        };
        if request.starts_with("PROPFIND") {
            let listing = multistatus(&["/file"]);
            return head(207, listing.len(), "") + &listing;
        }
        // The client's search for a login asks for a page.
        if !request.starts_with("GET /file") || request.contains("text/html") {
            return head(404, 0, "");
        }
        let (tag, size) = (format!("\"{}\"", self.content), self.content.len());
        let range =
            header("range: bytes=").filter(|_| self.ignores_if_range || header("if-range: ") == Some(&tag));
        let start = range.map_or(0, |range| range.trim_end_matches('-').parse().unwrap());
        self.starts.push(start);
        let rest = &self.content[start..];
        let sent = &rest[..if self.cuts.is_empty() { rest.len() } else { self.cuts.remove(0) }];
        let described = format!("etag: {tag}\r\ncontent-range: bytes {start}-{}/{size}\r\n", size - 1);
        head(if start > 0 { 206 } else { 200 }, rest.len(), &described) + sent
    }
}

async fn serve(script: Arc<Mutex<Script>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/file", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut socket, _)) = listener.accept().await {
            let mut request = String::new();
            while !request.ends_with(if request.starts_with("PROPFIND") { "</propfind>" } else { "\r\n\r\n" })
            {
                request.push(socket.read_u8().await.unwrap().into());
            }
            let reply = script.lock().unwrap().reply(&request);
            socket.write_all(reply.as_bytes()).await.unwrap();
        }
    });
    url
}

#[tokio::test]
async fn a_download_goes_on_where_it_broke_and_never_mixes_versions() {
    let script = Arc::<Mutex<Script>>::default();
    let (alice, url) = (User::alice(), serve(script.clone()).await);
    let get = async |content, cuts: &[usize], ignores_if_range| {
        *script.lock().unwrap() = Script { content, cuts: cuts.into(), ignores_if_range, starts: Vec::new() };
        alice.run(&["get", &url, "--no-session"]).await
    };
    let starts = || script.lock().unwrap().starts.clone();

    alice.write("file", "the only copy");
    get("0123456789", &[3, 2, 0], false).await.fails(6, "/file");
    assert_eq!((starts(), alice.read("file")), (vec![0, 3, 5], b"the only copy".into()));
    get("0123456789", &[], false).await.ok();
    assert_eq!((starts(), alice.read("file")), (vec![5], b"0123456789".into()));

    for (ignores_if_range, expected) in [(false, vec![0]), (true, vec![4, 0])] {
        get("old-version", &[4, 0], false).await.fails(6, "/file");
        get("new-VERSION", &[], ignores_if_range).await.ok();
        assert_eq!((starts(), alice.read("file")), (expected, b"new-VERSION".into()));
    }
    assert_eq!(std::fs::read_dir(alice.home.path()).unwrap().count(), 1, "no part is left");
}
